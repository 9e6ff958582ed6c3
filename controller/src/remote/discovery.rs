//! Finds daemons by their hellos, then by asking each whom it hears.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use clap::Args;
use selfsync_core::conductor::Failure;
use selfsync_core::datagram::{Codec, MAX_DATAGRAM_BYTES, Rejection};
use selfsync_core::identity::{Key, check_name};
use selfsync_core::limits;
use selfsync_core::testbed::{NodeSpec, abbreviate};
use selfsync_daemon::network::{Interface, Radio, parse_group};
use selfsync_proto::{DEFAULT_GROUP, DEFAULT_TESTBED, key_file};

use super::Daemons;
use crate::{Fallible, output, testbed};

#[derive(Clone, Debug, Args)]
#[command(next_help_heading = "Reaching the daemons")]
pub struct Network {
    /// The testbed key [default: the testbed file's]
    #[arg(long, value_name = "FILE", env = "SELFSYNC_KEY_FILE")]
    pub key_file: Option<PathBuf>,
    /// For discovery: where to listen [default: the default route's interface]
    #[arg(long, value_name = "IF", env = "SELFSYNC_INTERFACE")]
    interface: Option<String>,
    /// For discovery: the daemons' multicast group
    #[arg(long, value_name = "ADDR:PORT", env = "SELFSYNC_GROUP", value_parser = parse_group, default_value_t = DEFAULT_GROUP)]
    group: SocketAddr,
    /// For discovery: the daemons' testbed name
    #[arg(long, value_name = "NAME", env = "SELFSYNC_TESTBED", default_value = DEFAULT_TESTBED)]
    testbed: String,
    /// For discovery: how long to listen
    #[arg(long, value_name = "TIME", value_parser = testbed::parse_duration, default_value = "2.2s")]
    listen: Duration,
}

/// What was heard on the group.
pub struct Listening {
    place: String,
    interface: String,
    /// Names and control addresses, by instance.
    found: BTreeMap<u64, (String, String)>,
    /// Hosts whose datagrams were of no use, by a description of why.
    strangers: BTreeMap<&'static str, BTreeSet<IpAddr>>,
}

impl Listening {
    /// A link-local address is of use only with the interface on which this host reaches it.
    fn with_zone(&self, address: SocketAddr) -> String {
        match address {
            SocketAddr::V6(v6) if v6.ip().is_unicast_link_local() => {
                format!("[{}%{}]:{}", v6.ip(), self.interface, v6.port())
            }
            other => other.to_string(),
        }
    }

    pub fn strangers(&self) -> impl Iterator<Item = String> {
        self.strangers
            .iter()
            .map(|(why, hosts)| format!("{} sent datagrams {why}", abbreviate(hosts.iter().map(IpAddr::to_string))))
    }
}

impl Network {
    /// The flag's key, or else the file's.
    pub fn key(&self, from_file: Option<&PathBuf>) -> Fallible<Option<Key>> {
        self.key_file.as_ref().or(from_file).map(|path| key_file::read(path)).transpose().map_err(Failure::bad_input)
    }

    fn listen(&self, key: Option<&Key>, announce: bool) -> Fallible<Listening> {
        let interface = Interface::find(self.interface.as_deref(), self.group.is_ipv6()).map_err(Failure::bad_input)?;
        let place = format!("{} at {}", interface.name, self.group);
        let radio = Radio::eavesdrop(self.group, interface.clone())
            .map_err(|error| Failure::other(format!("can't listen on {place}: {error}")))?;
        if announce {
            output::note(&format!("listening for daemons on {place}"));
        }
        let mut listening =
            Listening { place, interface: interface.name, found: BTreeMap::new(), strangers: BTreeMap::new() };
        let (codec, began, mut buffer) = (Codec::new(&self.testbed, key), Instant::now(), [0; MAX_DATAGRAM_BYTES]);
        while began.elapsed() < self.listen && listening.found.len() < limits::NEIGHBOURS {
            let Some((length, mut source)) = radio.receive(&mut buffer) else {
                std::thread::sleep(Duration::from_millis(5));
                continue;
            };
            let why = match codec.read_hello(&buffer[..length]) {
                Ok(Some((instance, name, port))) => {
                    source.set_port(port);
                    listening.found.insert(instance.0, (name.into(), listening.with_zone(source)));
                    continue;
                }
                Err(Rejection::WrongKey) if key.is_some() => "with another key, or none",
                Err(Rejection::WrongKey) => "with a key; give it with --key-file",
                Err(Rejection::ForeignTestbed) => "of another testbed; name it with --testbed",
                Err(Rejection::UnknownVersion) => "in a format that this version doesn't know",
                _ => continue,
            };
            let hosts = listening.strangers.entry(why).or_default();
            if hosts.len() < limits::NEIGHBOURS {
                hosts.insert(source.ip());
            }
        }
        Ok(listening)
    }

    /// Listens again, and gives these daemons the addresses from which their names are now heard.
    pub(super) fn find_again(&self, daemons: &mut Daemons, lost: &[usize]) {
        let Ok(listening) = self.key(None).and_then(|key| self.listen(key.as_ref(), false)) else { return };
        for (name, address) in listening.found.values() {
            // A clone has the same name, but is listed already.
            let is_new = !daemons.addresses.contains(address);
            if let Some(&node) = lost.iter().find(|&&node| is_new && daemons.names[node] == *name) {
                daemons.readdress(node, address);
            }
        }
    }

    /// A testbed file's text, and what else was heard.
    pub fn discover(&self) -> Fallible<(String, Listening)> {
        let key = self.key(None)?;
        let mut listening = self.listen(key.as_ref(), true)?;
        if listening.found.is_empty() {
            let mut lines = vec![format!("no daemon of testbed {:?} was heard on {}", self.testbed, listening.place)];
            lines.extend(listening.strangers());
            lines.push(
                "Check --interface. If this network passes no multicast, list the nodes' addresses in a testbed file."
                    .into(),
            );
            return Err(Failure::node_lost(lines.join("\n")));
        }
        let spec = |(name, address): &(String, String)| NodeSpec {
            name: name.clone(),
            address: Some(address.clone()),
            ..NodeSpec::default()
        };
        let mut unasked: Vec<NodeSpec> = listening.found.values().map(spec).collect();
        while !unasked.is_empty() && listening.found.len() < limits::NEIGHBOURS {
            let statuses = Daemons::new(&std::mem::take(&mut unasked), key.as_ref())?.statuses();
            let heard = statuses.into_iter().flatten().flat_map(|status| status.neighbours);
            for neighbour in heard.filter(|it| it.age_seconds < 2.0 && check_name(&it.name).is_ok()) {
                let Ok(address) = neighbour.address.parse().map(|it| listening.with_zone(it)) else { continue };
                listening.found.entry(neighbour.instance).or_insert_with(|| {
                    let found = (neighbour.name, address);
                    unasked.push(spec(&found));
                    found
                });
            }
        }

        // A node that restarted meanwhile is there twice, with one address.
        let distinct: BTreeSet<&(String, String)> = listening.found.values().collect();
        let mut nodes: Vec<NodeSpec> = distinct.into_iter().map(spec).collect();
        let mut taken = BTreeSet::new();
        for (at, node) in nodes.iter_mut().enumerate() {
            if !taken.insert(node.name.clone()) {
                output::warn(&format!("several daemons are called {:?}; give each its own name", node.name));
                node.name = format!("{} ({})", node.name.chars().take(14).collect::<String>(), at + 1);
            }
        }
        Ok((testbed::to_toml(&format!("Discovered on {}.", listening.place), &nodes, &[]), listening))
    }
}
