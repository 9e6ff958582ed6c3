//! Settles which daemon on a host gets the unicast datagrams for a port.
//!
//! Daemons share a port so that each can join the group, but the kernel hands a unicast datagram
//! only to the socket that was bound last. So they agree, through abstract Unix sockets: these
//! belong to the network namespace, need no file, and vanish with their process.

use std::io;
use std::net::SocketAddr;
use std::os::unix::net::{self, UnixDatagram};

/// The first daemon with peers has the port. While there is none, the first without peers has it.
pub(crate) struct PortClaim {
    /// The port and its family.
    port: String,
    has_peers: bool,
    held: Option<UnixDatagram>,
}

impl PortClaim {
    pub fn new(group: SocketAddr, has_peers: bool) -> Self {
        Self { port: format!("udp{}-{}", if group.is_ipv4() { 4 } else { 6 }, group.port()), has_peers, held: None }
    }

    /// Whether unicast is this daemon's. The answer changes as others come and go.
    pub fn try_take(&mut self) -> bool {
        if self.held.is_none() {
            match self.name(self.has_peers).and_then(|name| UnixDatagram::bind_addr(&name)) {
                Ok(socket) => self.held = Some(socket),
                // Where claims can't be made, each daemon must take the port to be its own.
                Err(error) => return error.kind() != io::ErrorKind::AddrInUse,
            }
        }
        self.has_peers || self.name(true).and_then(|name| UnixDatagram::unbound()?.connect_addr(&name)).is_err()
    }

    fn name(&self, has_peers: bool) -> io::Result<net::SocketAddr> {
        abstract_name(&format!("selfsync-{}-{}", self.port, if has_peers { "peers" } else { "group" }))
    }
}

#[cfg(target_os = "linux")]
fn abstract_name(name: &str) -> io::Result<net::SocketAddr> {
    use std::os::linux::net::SocketAddrExt;
    net::SocketAddr::from_abstract_name(name)
}

#[cfg(not(target_os = "linux"))]
fn abstract_name(_: &str) -> io::Result<net::SocketAddr> {
    Err(io::ErrorKind::Unsupported.into())
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn one_daemon_has_the_port_and_one_with_peers_comes_first() {
        let free = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
        let mut claims =
            [false, false, true, true].map(|has_peers| PortClaim::new(free.local_addr().unwrap(), has_peers));
        assert_eq!([claims[0].try_take(), claims[1].try_take()], [true, false]);
        assert_eq!([claims[2].try_take(), claims[3].try_take(), claims[0].try_take()], [true, false, false]);
    }
}
