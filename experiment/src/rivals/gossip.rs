//! Gossip of readings: every node relays every reading that it knows, and forgets one that isn't refreshed.
//!
//! It never says "settled", as it has no proof. It is told every node's weight and model for free.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use selfsync_core::airtime::OVERHEAD_BYTES;
use selfsync_core::conductor::Failure;
use selfsync_core::datagram::{Codec, UNFRAGMENTED_BYTES};
use selfsync_core::fusion::reference;
use selfsync_core::simulator::Station;
use selfsync_core::time::Moment;

use super::Algorithm;
use crate::{Observation, Scenario, Simulated, play};

/// A node's number, a version and a reading.
const ENTRY_BYTES: usize = 4 + 2 + 8;
/// The patiences tried, in the time that it takes to send every reading once.
const PATIENCES: [f64; 10] = [2.0, 3.0, 4.0, 5.0, 6.0, 8.0, 11.0, 16.0, 24.0, 40.0];

#[derive(Clone, Copy)]
struct Entry {
    version: u16,
    /// NaN for a node with no reading.
    reading: f64,
    refreshed: Moment,
}

pub struct GossipNode {
    own: usize,
    reading: Option<f64>,
    /// An entry that has lapsed keeps its version, so that an old copy can't revive it.
    entries: Vec<Option<Entry>>,
    cursor: usize,
    next_send: Moment,
    plan: Plan,
}

#[derive(Clone, Copy)]
struct Plan {
    header_bytes: usize,
    /// Entries in a datagram.
    batch: usize,
    period: Duration,
    patience: Duration,
}

impl GossipNode {
    fn is_current(&self, entry: &Entry, now: Moment) -> bool {
        now.since(entry.refreshed) <= self.plan.patience
    }
}

impl Station for GossipNode {
    fn next_wake(&self) -> Moment {
        self.next_send
    }

    fn receive(&mut self, now: Moment, bytes: &[u8]) {
        for &[a, b, c, d, e, f, reading @ ..] in bytes[self.plan.header_bytes..].as_chunks::<ENTRY_BYTES>().0 {
            let (node, version) = (u32::from_le_bytes([a, b, c, d]) as usize, u16::from_le_bytes([e, f]));
            if node != self.own && self.entries[node].is_none_or(|known| version.wrapping_sub(known.version) as i16 > 0)
            {
                self.entries[node] = Some(Entry { version, reading: f64::from_le_bytes(reading), refreshed: now });
            }
        }
    }

    fn poll_transmit(&mut self, now: Moment, out: &mut Vec<u8>) -> bool {
        if now < self.next_send {
            return false;
        }
        self.next_send = now + self.plan.period;
        // A version from the clock outlasts a restart.
        let version = (now.since(Moment::default()).as_nanos() / self.plan.period.as_nanos()) as u16;
        self.entries[self.own] = Some(Entry { version, reading: self.reading.unwrap_or(f64::NAN), refreshed: now });
        out.clear();
        out.resize(self.plan.header_bytes, 0);
        for _ in 0..self.entries.len() {
            if out.len() == self.plan.header_bytes + self.plan.batch * ENTRY_BYTES {
                break;
            }
            if let Some(entry) = self.entries[self.cursor].filter(|entry| self.is_current(entry, now)) {
                out.extend((self.cursor as u32).to_le_bytes());
                out.extend(entry.version.to_le_bytes());
                out.extend(entry.reading.to_le_bytes());
            }
            self.cursor = (self.cursor + 1) % self.entries.len();
        }
        true
    }
}

pub struct Gossip<'a> {
    scenario: &'a Scenario,
    plan: Plan,
    /// Results by a hash of their readings, as most nodes hold the same ones.
    results: HashMap<u64, Option<Vec<f64>>>,
}

impl<'a> Gossip<'a> {
    /// Each node keeps a table of all the others.
    pub const MOST_NODES: usize = 2000;

    /// Sending up to `rate` bytes a second, and within the channel's budget. It plays the scenario at
    /// several patiences, and keeps the one that is right most often.
    pub fn at_its_best(scenario: &'a Scenario, rate: f64) -> Result<Self, Failure> {
        let nodes = &scenario.testbed.nodes;
        if nodes.len() > Self::MOST_NODES || nodes.iter().any(|node| node.value.as_ref().is_some_and(|it| it.len() > 1))
        {
            let most = Self::MOST_NODES;
            return Err(Failure::bad_input(format!(
                "gossip takes up to {most} nodes, with one number in each reading"
            )));
        }
        let header_bytes = Codec::run_bytes(0, scenario.keyed);
        let batch = nodes.len().min((UNFRAGMENTED_BYTES - header_bytes) / ENTRY_BYTES);
        let bytes = header_bytes + batch * ENTRY_BYTES;
        let mut heard = vec![1; nodes.len()];
        for link in scenario.testbed.possible_links() {
            heard[link.to] += 1;
        }
        let share = scenario.channel_budget / heard.into_iter().max().unwrap_or(1) as f64;
        let period = (bytes as f64 / rate).max((bytes + OVERHEAD_BYTES) as f64 / share);
        let period = Duration::from_secs_f64(period).max(scenario.testbed.settings.tick);
        let cycle = period.mul_f64(nodes.len() as f64 / batch as f64);

        let with =
            |patience| Self { scenario, plan: Plan { header_bytes, batch, period, patience }, results: HashMap::new() };
        let mut best = (0.0, cycle.mul_f64(PATIENCES[PATIENCES.len() - 1]));
        for patience in PATIENCES.map(|cycles| cycle.mul_f64(cycles)) {
            let right = play(scenario, &mut Simulated::new(scenario, with(patience)), &mut |_| Ok(()))?.right;
            if right >= best.0 {
                best = (right, patience);
            }
        }
        Ok(with(best.1))
    }

    /// How long it keeps a reading that isn't refreshed.
    pub fn patience(&self) -> Duration {
        self.plan.patience
    }
}

impl Algorithm for Gossip<'_> {
    type Station = GossipNode;

    fn boot(&mut self, own: usize, chance: u32, now: Moment) -> Result<GossipNode, String> {
        let next_send = now + self.plan.period.mul_f64(f64::from(chance) / f64::from(u32::MAX));
        let entries = vec![None; self.scenario.testbed.nodes.len()];
        Ok(GossipNode { own, reading: None, entries, cursor: own, next_send, plan: self.plan })
    }

    fn read(node: &mut GossipNode, reading: Option<&[f64]>) {
        node.reading = reading.and_then(|reading| reading.first().copied());
    }

    fn observe(&mut self, node: &mut GossipNode, now: Moment) -> Observation {
        let mut readings: Vec<(usize, &[f64])> = Vec::new();
        let mut hasher = DefaultHasher::new();
        for (other, entry) in node.entries.iter().enumerate() {
            let relayed = entry.as_ref().filter(|entry| node.is_current(entry, now)).map(|entry| &entry.reading);
            let reading = if other == node.own { node.reading.as_ref() } else { relayed };
            if let Some(reading) = reading.filter(|reading| !reading.is_nan()) {
                (other, reading.to_bits()).hash(&mut hasher);
                readings.push((other, std::slice::from_ref(reading)));
            }
        }
        if self.results.len() > 10_000 {
            self.results.clear();
        }
        let fuse = || reference(&self.scenario.testbed, &readings).map(|it| it.value.as_slice().to_vec());
        let estimate = self.results.entry(hasher.finish()).or_insert_with(fuse).clone();
        Observation { estimate, uncertainty: None, settled: false, contributors: readings.len() }
    }
}
