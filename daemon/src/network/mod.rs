//! The UDP socket: multicast on one interface, and unicast to listed peers.

mod interface;

pub use interface::Interface;

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};

use socket2::{Domain, SockRef, Socket, Type};

/// Holds a tick's datagrams from a few hundred neighbours, where the kernel allows it.
const RECEIVE_BUFFER: usize = 1 << 20;

#[derive(Clone, Debug)]
pub(crate) struct NetworkSettings {
    pub interface: Option<String>,
    /// Its port and family hold for peers too.
    pub group: SocketAddr,
    /// `host:port`.
    pub peers: Vec<String>,
    pub multicast: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct LinkState {
    pub interface: Option<String>,
    pub problem: Option<String>,
}

pub fn parse_group(text: &str) -> Result<SocketAddr, String> {
    let group = text.parse().ok().filter(|group: &SocketAddr| group.ip().is_multicast() && group.port() != 0);
    group.ok_or(format!("{text:?} is not a multicast group and port, such as 239.255.74.57:7457 or [ff02::7457]:7457"))
}

/// `host:port`, from a name or an address with or without its port.
pub fn with_port(address: &str, default_port: u16) -> Result<String, String> {
    let bare = address.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(address);
    if let Ok(ip) = bare.parse::<IpAddr>() {
        return Ok(SocketAddr::new(ip, default_port).to_string());
    }
    if address.parse::<SocketAddr>().is_ok() {
        return Ok(address.into());
    }
    let (host, port) =
        address.split_once(':').map_or((address, Some(default_port)), |(host, port)| (host, port.parse().ok()));
    let plain = (1..=253).contains(&host.len())
        && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte));
    port.filter(|_| plain).map(|port| format!("{host}:{port}")).ok_or(format!("{address:?} is not a host or host:port"))
}

/// A socket that never blocks.
#[derive(Debug)]
pub struct Radio {
    socket: UdpSocket,
    group: SocketAddr,
    interface: Option<Interface>,
    pub(crate) peers: Vec<SocketAddr>,
}

impl Radio {
    /// With no interface it doesn't join, and only peers can be reached.
    pub fn open(group: SocketAddr, interface: Option<Interface>) -> io::Result<Self> {
        let any: IpAddr = if group.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
        Self::bind(SocketAddr::new(any, group.port()), group, interface)
    }

    /// For listening alone. Bound to the group, it can't take unicast meant for a daemon on this host.
    pub fn eavesdrop(group: SocketAddr, interface: Interface) -> io::Result<Self> {
        Self::bind(scoped(group, &interface), group, Some(interface))
    }

    fn bind(local: SocketAddr, group: SocketAddr, interface: Option<Interface>) -> io::Result<Self> {
        let socket = Socket::new(Domain::for_address(group), Type::DGRAM, None)?;
        socket.set_reuse_address(true)?;
        socket.set_nonblocking(true)?;
        _ = socket.set_recv_buffer_size(RECEIVE_BUFFER);
        // Or Linux hands it every group that any process has joined. Where the option is missing,
        // the testbed's name in each datagram still keeps strangers out.
        #[cfg(target_os = "linux")]
        let _ = if group.is_ipv4() { socket.set_multicast_all_v4(false) } else { socket.set_multicast_all_v6(false) };
        if group.is_ipv6() {
            socket.set_only_v6(true)?;
        }
        socket.bind(&local.into())?;
        if let Some(interface) = &interface {
            send_on(&socket, interface, group.is_ipv4())?;
        }
        let group = interface.as_ref().map_or(group, |interface| scoped(group, interface));
        let radio = Self { socket: socket.into(), group, interface, peers: Vec::new() };
        radio.set_membership(true)?;
        Ok(radio)
    }

    fn set_membership(&self, join: bool) -> io::Result<()> {
        let Some(interface) = &self.interface else { return Ok(()) };
        let socket = SockRef::from(&self.socket);
        match (self.group.ip(), join) {
            (IpAddr::V4(group), true) => socket.join_multicast_v4(&group, &interface.address),
            (IpAddr::V4(group), false) => socket.leave_multicast_v4(&group, &interface.address),
            (IpAddr::V6(group), true) => socket.join_multicast_v6(&group, interface.index),
            (IpAddr::V6(group), false) => socket.leave_multicast_v6(&group, interface.index),
        }
    }

    /// Makes the kernel announce the membership again, for a switch that has forgotten it.
    pub(crate) fn rejoin(&self) -> io::Result<()> {
        _ = self.set_membership(false);
        self.set_membership(true)
    }

    pub fn receive(&self, buffer: &mut [u8]) -> Option<(usize, SocketAddr)> {
        self.socket.recv_from(buffer).ok()
    }

    /// Tries every destination, even after one fails.
    pub(crate) fn send(&self, bytes: &[u8]) -> io::Result<()> {
        let mut outcome = Ok(());
        for destination in self.interface.iter().map(|_| &self.group).chain(&self.peers) {
            outcome = self.socket.send_to(bytes, destination).map(drop).and(outcome);
        }
        outcome
    }
}

fn send_on(socket: &Socket, interface: &Interface, ipv4: bool) -> io::Result<()> {
    let chosen =
        if ipv4 { socket.set_multicast_if_v4(&interface.address) } else { socket.set_multicast_if_v6(interface.index) };
    match chosen {
        // Older qemu-user lacks these options. Binding does as well, but ties peers to the interface too.
        #[cfg(target_os = "linux")]
        Err(error) if error.raw_os_error() == Some(nix::errno::Errno::ENOPROTOOPT as i32) => {
            socket.bind_device(Some(interface.name.as_bytes()))
        }
        outcome => outcome,
    }
}

fn scoped(mut group: SocketAddr, interface: &Interface) -> SocketAddr {
    if let SocketAddr::V6(group) = &mut group {
        group.set_scope_id(interface.index);
    }
    group
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ports_are_optional() {
        for (address, full) in [
            ("pi-a.local", "pi-a.local:9"),
            ("pi:7", "pi:7"),
            ("::1", "[::1]:9"),
            ("[::1]", "[::1]:9"),
            ("[::1]:7", "[::1]:7"),
        ] {
            assert_eq!(with_port(address, 9).unwrap(), full);
        }
        assert!(["", "http://pi", "pi:70000", "a b"].iter().all(|address| with_port(address, 9).is_err()));
    }
}
