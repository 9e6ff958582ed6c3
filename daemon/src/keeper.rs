//! Housekeeping, once a second: the interface, the group, peers' addresses, the log and the watchdog.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::journal::Journal;
use crate::network::{self, Choice, Interface, LinkState, PeerState, PortClaim, Radio};
use crate::{Daemon, Snapshot, lock};

const ROUND: Duration = Duration::from_secs(1);
/// While nobody is heard, the group is joined again this often.
const REJOIN_IN_SILENCE: Duration = Duration::from_secs(3);
/// And this often regardless, since a switch may forget this node while another is still heard.
/// Switches forget after about 260 s.
const REJOIN: Duration = Duration::from_secs(120);

#[derive(Clone, PartialEq)]
struct Placement {
    interfaces: Vec<Interface>,
    takes_unicast: bool,
}

impl Placement {
    /// With no interface, there is still one for the peers.
    fn open(&self, group: SocketAddr) -> std::io::Result<Vec<Radio>> {
        let open_first = if self.takes_unicast { Radio::open } else { Radio::open_beside };
        let others = self.interfaces.iter().skip(1).map(|interface| Radio::eavesdrop(group, interface.clone()));
        [open_first(group, self.interfaces.first().cloned())].into_iter().chain(others).collect()
    }
}

pub(crate) struct Keeper {
    daemon: Arc<Daemon>,
    /// What the open socket was made for.
    open_for: Option<Placement>,
    choice: Choice,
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
        Self {
            daemon,
            open_for: None,
            choice: Choice::default(),
            claim,
            joined: Instant::now(),
            peers,
            journal: Journal::new(),
        }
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
            self.note_where_neighbours_are(&snapshot);
            self.tend_network(snapshot.node.neighbours.iter().all(|neighbour| neighbour.age > REJOIN_IN_SILENCE)).await;
        }
    }

    fn note_where_neighbours_are(&mut self, snapshot: &Snapshot) {
        let in_use = self.open_for.as_ref().and_then(|placement| placement.interfaces.first());
        let heard = snapshot.node.neighbours.iter().filter(|neighbour| neighbour.age <= ROUND);
        // Peers and daemons on this host are heard on whichever interface is in use.
        let is_a_peer =
            |source: IpAddr| self.peers.borrow().iter().any(|peer| peer.address.is_some_and(|it| it.ip() == source));
        let mut hosts = heard.filter_map(|neighbour| neighbour.source).filter(|&source| !is_a_peer(source));
        let has_company = |it: &&Interface| hosts.any(|host| host != it.address && !host.is_loopback());
        let heard_on = in_use.filter(has_company).map(|interface| interface.name.as_str());
        self.choice.note(heard_on, ROUND);
    }

    pub async fn tend_network(&mut self, silent: bool) {
        let (placement, mut problem) = self.place();
        let group = self.daemon.settings.network.group;
        let names: Vec<String> = placement.interfaces.iter().map(|interface| interface.name.clone()).collect();
        let mut opened = None;
        if self.open_for.as_ref() != Some(&placement) {
            match placement.open(group) {
                Ok(radios) => {
                    opened = Some(radios);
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
            if let Some(opened) = opened {
                engine.radios = opened;
            }
            engine.radios.first_mut()?.set_peers(&mut peers);
            (!rejoin || engine.radios.iter().all(|radio| radio.rejoin().is_ok())).then_some(peers)
        });
        let peers = tended.await.ok().flatten().unwrap_or_else(|| {
            self.open_for = None;
            self.peers.borrow().clone()
        });
        *lock(&self.daemon.link) =
            LinkState { interface: (!names.is_empty()).then(|| names.join(", ")), problem, peers };
    }

    /// Each interface that is named, or else the one that is chosen.
    fn find_interfaces(&self) -> Vec<Result<Interface, String>> {
        let settings = &self.daemon.settings.network;
        let find = |name: Option<&str>| Interface::find(name, settings.group.is_ipv6());
        if !settings.interfaces.is_empty() {
            return settings.interfaces.iter().map(|name| find(Some(name))).collect();
        }
        let preferred = self.choice.preferred().and_then(|name| find(Some(name)).ok()).filter(Interface::has_carrier);
        vec![preferred.map_or_else(|| find(None), Ok)]
    }

    /// Where the sockets belong now, and what is wrong with that.
    fn place(&mut self) -> (Placement, Option<String>) {
        let settings = &self.daemon.settings.network;
        let found = if settings.multicast { self.find_interfaces() } else { Vec::new() };
        let takes_unicast = self.claim.try_take();
        let with_an_interface = found.iter().find_map(|found| match found {
            Err(problem) => Some(problem.clone()),
            Ok(interface) if interface.has_carrier() => None,
            Ok(Interface { name, .. }) => {
                Some(format!("{name} has no carrier: its cable is out, or it has joined no Wi-Fi network"))
            }
        });
        let with_peers = (!takes_unicast && !settings.peers.is_empty()).then(|| {
            format!(
                "another selfsyncd on this host gets what peers send to UDP port {}; give each its own port in `group`",
                settings.group.port()
            )
        });
        (
            Placement { interfaces: found.into_iter().flatten().collect(), takes_unicast },
            with_an_interface.or(with_peers),
        )
    }

    /// A link-local peer that names no zone is on this node's interface.
    fn peers_with_zones(&self) -> Vec<PeerState> {
        let mut peers = self.peers.borrow().clone();
        for peer in &mut peers {
            if let Some(SocketAddr::V6(address)) = &mut peer.address
                && address.ip().is_unicast_link_local()
                && address.scope_id() == 0
                && let Ok(interface) = &self.find_interfaces()[0]
            {
                address.set_scope_id(interface.index);
            }
        }
        peers
    }
}
