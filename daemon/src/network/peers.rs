//! Unicast peers. Each has its own look-up and its own socket, so that none can hold up another.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use tokio::sync::watch;

use super::{NetworkSettings, resolve, shared_socket};

const LOOK_AGAIN: Duration = Duration::from_secs(15);
const LOOK_AGAIN_AFTER_FAILURE: Duration = Duration::from_secs(2);

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct PeerState {
    /// As in the settings.
    pub name: String,
    /// The last that the name resolved to.
    pub address: Option<SocketAddr>,
    pub problem: Option<String>,
}

/// Keeps the peers' addresses up to date, for as long as the daemon runs.
pub(crate) fn watch_addresses(settings: &NetworkSettings) -> watch::Receiver<Vec<PeerState>> {
    let unresolved = |name: &String| PeerState {
        name: name.clone(),
        address: None,
        problem: Some("its name has not resolved yet".into()),
    };
    let (states, receiver) = watch::channel(settings.peers.iter().map(unresolved).collect());
    for (at, name) in settings.peers.iter().enumerate() {
        tokio::spawn(follow(name.clone(), settings.group.is_ipv4(), at, states.clone()));
    }
    receiver
}

async fn follow(name: String, ipv4: bool, at: usize, states: watch::Sender<Vec<PeerState>>) {
    loop {
        let found = match resolve(&name).await {
            Ok(found) => (found.into_iter().find(|address| address.is_ipv4() == ipv4))
                .ok_or(format!("it has no IPv{} address, as the group has", if ipv4 { 4 } else { 6 })),
            Err(error) => Err(format!("its name doesn't resolve: {error}")),
        };
        states.send_if_modified(|states| {
            let state = &mut states[at];
            let before = state.clone();
            state.address = found.clone().ok().or(state.address);
            state.problem = found.clone().err().filter(|_| state.address.is_none());
            *state != before
        });
        tokio::time::sleep(if found.is_ok() { LOOK_AGAIN } else { LOOK_AGAIN_AFTER_FAILURE }).await;
    }
}

/// The way out to one peer. Datagrams for a host that is off wait for ARP, and fill the send buffer
/// of their socket while they do.
#[derive(Debug)]
pub(super) struct Outlet {
    socket: UdpSocket,
    pub address: SocketAddr,
    /// Of the last send.
    pub error: Option<io::Error>,
}

impl Outlet {
    pub fn open(address: SocketAddr, own_port: u16) -> io::Result<Self> {
        let socket = shared_socket(deaf_address(address.is_ipv4(), own_port))?;
        Ok(Self { socket: socket.into(), address, error: None })
    }

    pub fn send(&mut self, bytes: &[u8]) {
        self.error = self.socket.send_to(bytes, self.address).err();
    }

    pub fn problem(&self) -> Option<String> {
        Some(match self.error.as_ref()? {
            error if error.raw_os_error() == Some(nix::errno::Errno::EACCES as i32) => {
                format!("{} is a broadcast address, or a route prohibits it; list each host", self.address.ip())
            }
            error if error.kind() == io::ErrorKind::WouldBlock => {
                "datagrams for it pile up; is it switched off?".into()
            }
            error => format!("sending fails: {error}"),
        })
    }
}

/// A socket bound here sends from the daemon's port, as firewalls expect, and receives nothing:
/// the address is of a group that it never joins.
pub(super) fn deaf_address(ipv4: bool, port: u16) -> SocketAddr {
    if ipv4 {
        (Ipv4Addr::new(239, 255, 0, 0), port).into()
    } else {
        (Ipv6Addr::new(0xff15, 0, 0, 0, 0, 0, 0, 0), port).into()
    }
}
