//! Housekeeping, once a second: the interface, the group, peers' addresses, the log and the watchdog.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::journal::Journal;
use crate::network::{Interface, LinkState, Radio};
use crate::{Daemon, lock};

const ROUND: Duration = Duration::from_secs(1);
/// While nobody is heard, the group is joined again this often.
const REJOIN_IN_SILENCE: Duration = Duration::from_secs(3);
/// And this often regardless, since a switch may forget this node while another is still heard.
/// Switches forget after about 260 s.
const REJOIN: Duration = Duration::from_secs(120);
const RESOLVE: Duration = Duration::from_secs(15);

pub(crate) struct Keeper {
    daemon: Arc<Daemon>,
    /// What the open socket was made for.
    open_on: Option<Option<Interface>>,
    joined: Instant,
    peers: tokio::sync::watch::Receiver<Vec<SocketAddr>>,
    journal: Journal,
}

impl Keeper {
    pub fn new(daemon: Arc<Daemon>) -> Self {
        let (resolved, peers) = tokio::sync::watch::channel(Vec::new());
        tokio::spawn(resolve_peers(daemon.clone(), resolved));
        Self { daemon, open_on: None, joined: Instant::now(), peers, journal: Journal::new() }
    }

    pub async fn run(&mut self) -> Result<(), String> {
        loop {
            tokio::select! {
                () = tokio::time::sleep(ROUND) => {}
                Ok(()) = self.peers.changed() => {}
            }
            // Only the integrator loop can answer this, so only a loop that turns feeds the watchdog.
            let Ok(snapshot) = self.daemon.snapshot().await else { continue };
            _ = sd_notify::notify(&[sd_notify::NotifyState::Watchdog]);
            self.journal.note(&snapshot);
            self.tend_network(snapshot.node.neighbours.iter().all(|neighbour| neighbour.age > REJOIN_IN_SILENCE)).await;
        }
    }

    pub async fn tend_network(&mut self, silent: bool) {
        let settings = &self.daemon.settings.network;
        let found = settings
            .multicast
            .then(|| Interface::find(settings.interface.as_deref(), settings.group.is_ipv6()))
            .transpose();
        let (interface, mut problem) = (found.clone().unwrap_or(None), found.err());
        let mut opened = None;
        if self.open_on.as_ref() != Some(&interface) {
            match Radio::open(settings.group, interface.clone()) {
                Ok(radio) => {
                    (opened, self.open_on, self.joined) = (Some(radio), Some(interface.clone()), Instant::now())
                }
                Err(error) => problem = Some(format!("can't open {}: {error}", settings.group)),
            }
        }
        let rejoin = self.joined.elapsed() > if silent { REJOIN_IN_SILENCE } else { REJOIN };
        if rejoin {
            self.joined = Instant::now();
        }
        let peers = self.peers.borrow().clone();
        let tended = self.daemon.engine.call(move |engine, _| {
            engine.radio = opened.or(engine.radio.take());
            engine.radio.as_mut().is_some_and(|radio| {
                radio.peers = peers;
                !rejoin || radio.rejoin().is_ok()
            })
        });
        if !tended.await.unwrap_or(false) {
            self.open_on = None;
        }
        *lock(&self.daemon.link) = LinkState { interface: interface.map(|interface| interface.name), problem };
    }
}

/// A peer keeps its last address while its name fails to resolve.
async fn resolve_peers(daemon: Arc<Daemon>, resolved: tokio::sync::watch::Sender<Vec<SocketAddr>>) {
    let settings = &daemon.settings.network;
    let mut addresses: Vec<Option<SocketAddr>> = settings.peers.iter().map(|peer| peer.parse().ok()).collect();
    let mut warned = false;
    while !addresses.is_empty() {
        for (at, peer) in settings.peers.iter().enumerate() {
            let found = tokio::net::lookup_host(peer)
                .await
                .ok()
                .and_then(|mut found| found.find(|it| it.is_ipv4() == settings.group.is_ipv4()));
            addresses[at] = found.or(addresses[at]);
            if addresses[at].is_none() && !std::mem::replace(&mut warned, true) {
                tracing::warn!("can't resolve the peer {peer}; still trying");
            }
            let known: Vec<SocketAddr> = addresses.iter().flatten().copied().collect();
            resolved.send_if_modified(|before| std::mem::replace(before, known.clone()) != known);
        }
        tokio::time::sleep(if addresses.contains(&None) { 2 * ROUND } else { RESOLVE }).await;
    }
}
