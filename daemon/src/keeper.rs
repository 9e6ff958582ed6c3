//! Housekeeping, once a second: the interface, the group, peers' addresses, the log and the watchdog.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::journal::Journal;
use crate::network::{self, Interface, LinkState, PeerState, PortClaim, Radio};
use crate::{Daemon, lock};

const ROUND: Duration = Duration::from_secs(1);
/// While nobody is heard, the group is joined again this often.
const REJOIN_IN_SILENCE: Duration = Duration::from_secs(3);
/// And this often regardless, since a switch may forget this node while another is still heard.
/// Switches forget after about 260 s.
const REJOIN: Duration = Duration::from_secs(120);

#[derive(Clone, PartialEq)]
struct Placement {
    interface: Option<Interface>,
    takes_unicast: bool,
}

pub(crate) struct Keeper {
    daemon: Arc<Daemon>,
    /// What the open socket was made for.
    open_for: Option<Placement>,
    claim: PortClaim,
    joined: Instant,
    peers: tokio::sync::watch::Receiver<Vec<PeerState>>,
    journal: Journal,
}

impl Keeper {
    pub fn new(daemon: Arc<Daemon>) -> Self {
        let settings = &daemon.settings.network;
        let claim = PortClaim::new(settings.group, !settings.peers.is_empty());
        let peers = network::watch_addresses(settings);
        Self { daemon, open_for: None, claim, joined: Instant::now(), peers, journal: Journal::new() }
    }

    pub async fn run(&mut self) -> Result<(), String> {
        let mut rounds = tokio::time::interval_at((Instant::now() + ROUND).into(), ROUND);
        rounds.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                _ = rounds.tick() => {}
                Ok(()) = self.peers.changed() => {
                    self.tend_network(false).await;
                    continue;
                }
            }
            // Only the integrator loop can answer this, so only a loop that turns feeds the watchdog.
            let Ok(snapshot) = self.daemon.snapshot().await else { continue };
            _ = sd_notify::notify(&[sd_notify::NotifyState::Watchdog]);
            self.journal.note(&snapshot);
            self.tend_network(snapshot.node.neighbours.iter().all(|neighbour| neighbour.age > REJOIN_IN_SILENCE)).await;
        }
    }

    pub async fn tend_network(&mut self, silent: bool) {
        let (placement, mut problem) = self.place();
        let (group, interface) = (self.daemon.settings.network.group, placement.interface.clone());
        let mut opened = None;
        if self.open_for.as_ref() != Some(&placement) {
            let open = if placement.takes_unicast { Radio::open } else { Radio::open_beside };
            match open(group, interface.clone()) {
                Ok(radio) => {
                    opened = Some(radio);
                    self.open_for = Some(placement);
                    self.joined = Instant::now();
                }
                Err(error) => problem = Some(format!("can't open {group}: {error}")),
            }
        }
        let rejoin = self.joined.elapsed() > if silent { REJOIN_IN_SILENCE } else { REJOIN };
        if rejoin {
            self.joined = Instant::now();
        }
        let mut peers = self.peers_with_zones();
        let tended = self.daemon.engine.call(move |engine, _| {
            engine.radio = opened.or(engine.radio.take());
            let radio = engine.radio.as_mut()?;
            radio.set_peers(&mut peers);
            (!rejoin || radio.rejoin().is_ok()).then_some(peers)
        });
        let peers = tended.await.ok().flatten().unwrap_or_else(|| {
            self.open_for = None;
            self.peers.borrow().clone()
        });
        *lock(&self.daemon.link) = LinkState { interface: interface.map(|interface| interface.name), problem, peers };
    }

    /// Where the socket belongs now, and what is wrong with that.
    fn place(&mut self) -> (Placement, Option<String>) {
        let settings = &self.daemon.settings.network;
        let found =
            settings.multicast.then(|| Interface::find(settings.interface.as_deref(), settings.group.is_ipv6()));
        let takes_unicast = self.claim.try_take();
        let problem = match &found {
            Some(Err(problem)) => Some(problem.clone()),
            Some(Ok(interface)) if !interface.has_carrier() => {
                Some(format!("{} has no carrier: its cable is out, or it has joined no Wi-Fi network", interface.name))
            }
            _ if !takes_unicast && !settings.peers.is_empty() => Some(format!(
                "another selfsyncd on this host gets what peers send to UDP port {}; give each its own port in `group`",
                settings.group.port()
            )),
            _ => None,
        };
        (Placement { interface: found.and_then(Result::ok), takes_unicast }, problem)
    }

    /// A link-local peer that names no zone is on this node's interface.
    fn peers_with_zones(&self) -> Vec<PeerState> {
        let mut peers = self.peers.borrow().clone();
        for peer in &mut peers {
            if let Some(SocketAddr::V6(address)) = &mut peer.address
                && address.ip().is_unicast_link_local()
                && address.scope_id() == 0
                && let Ok(interface) = Interface::find(self.daemon.settings.network.interface.as_deref(), true)
            {
                address.set_scope_id(interface.index);
            }
        }
        peers
    }
}
