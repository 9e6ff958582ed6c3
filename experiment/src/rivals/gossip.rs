//! Gossip of readings: every node relays every reading that it knows, and forgets one that isn't refreshed.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use bytes::{Buf, BufMut};
use selfsync_core::datagram::{Codec, UNFRAGMENTED_BYTES};
use selfsync_core::fusion::reference;

use super::{Answer, Briefing, Design, NEWS_COPIES, Rival};

pub(super) const DESIGN: Design =
    Design { name: "gossip", boot, uses_graph: false, can_stop: true, only_the_mean: false };

/// A node's number, a version and a reading.
const ENTRY_BYTES: usize = 2 + 4 + 8;

#[derive(Clone, Copy)]
struct Entry {
    version: u32,
    /// NaN for a node with no reading.
    reading: f64,
    refreshed: Duration,
}

struct Gossip {
    briefing: Rc<Briefing>,
    own: usize,
    reading: Option<f64>,
    /// An entry that has lapsed keeps its version, so that an old copy can't revive it.
    entries: Vec<Option<Entry>>,
    /// The nodes whose readings are new or have changed, and how many more times each is to go first.
    news: BTreeMap<usize, u32>,
    /// Where the next message begins, if the entries don't fit in one.
    cursor: usize,
    /// The last answer, and the readings that gave it.
    last: (Vec<(usize, f64)>, Option<Answer>),
}

fn boot(briefing: Rc<Briefing>, own: usize) -> Box<dyn Rival> {
    let entries = vec![None; briefing.graph.size()];
    Box::new(Gossip {
        briefing,
        own,
        reading: None,
        entries,
        news: BTreeMap::new(),
        cursor: own,
        last: (Vec::new(), None),
    })
}

impl Gossip {
    fn current(&self, node: usize, now: Duration) -> Option<Entry> {
        self.entries[node].filter(|entry| now - entry.refreshed <= self.briefing.patience)
    }

    fn learn(&mut self, node: usize, entry: Entry) {
        if self.current(node, entry.refreshed).is_none_or(|known| known.reading.to_bits() != entry.reading.to_bits()) {
            self.news.insert(node, NEWS_COPIES);
        }
        self.entries[node] = Some(entry);
    }

    /// Returns whether there was room.
    fn put(&self, node: usize, now: Duration, message: &mut Vec<u8>) -> bool {
        let has_room = Codec::run_bytes(0, true) + message.len() + ENTRY_BYTES <= UNFRAGMENTED_BYTES;
        if let Some(entry) = self.current(node, now).filter(|_| has_room) {
            message.put_u16(node as u16);
            message.put_u32(entry.version);
            message.put_f64(entry.reading);
        }
        has_room
    }

    /// Returns the nodes whose entries it has put in, in order.
    fn put_news(&mut self, now: Duration, message: &mut Vec<u8>) -> Vec<usize> {
        // A version from the clock outlasts a restart.
        let version = now.as_millis() as u32;
        self.learn(self.own, Entry { version, reading: self.reading.unwrap_or(f64::NAN), refreshed: now });
        let sent: Vec<usize> = self.news.keys().copied().take_while(|&node| self.put(node, now, message)).collect();
        for copies in self.news.values_mut().take(sent.len()) {
            *copies -= 1;
        }
        self.news.retain(|_, copies| *copies > 0);
        sent
    }
}

impl Rival for Gossip {
    fn read(&mut self, reading: Option<f64>) {
        self.reading = reading;
    }

    fn send(&mut self, now: Duration, message: &mut Vec<u8>) {
        let sent = self.put_news(now, message);
        for _ in 0..self.entries.len() {
            if sent.binary_search(&self.cursor).is_err() && !self.put(self.cursor, now, message) {
                break;
            }
            self.cursor = (self.cursor + 1) % self.entries.len();
        }
    }

    fn send_news(&mut self, now: Duration, message: &mut Vec<u8>) -> bool {
        !self.put_news(now, message).is_empty()
    }

    fn receive(&mut self, now: Duration, _: usize, mut message: &[u8]) {
        while message.has_remaining() {
            let (node, version, reading) = (usize::from(message.get_u16()), message.get_u32(), message.get_f64());
            if node != self.own && self.entries[node].is_none_or(|known| version.wrapping_sub(known.version) as i32 > 0)
            {
                self.learn(node, Entry { version, reading, refreshed: now });
            }
        }
    }

    fn answer(&mut self, now: Duration) -> Option<Answer> {
        let reading_of = |node: usize| {
            let reading = if node == self.own { self.reading? } else { self.current(node, now)?.reading };
            (!reading.is_nan()).then_some((node, reading))
        };
        let readings: Vec<(usize, f64)> = (0..self.entries.len()).filter_map(reading_of).collect();
        if readings != self.last.0 {
            let slices: Vec<_> =
                readings.iter().map(|(node, reading)| (*node, std::slice::from_ref(reading))).collect();
            let answer = reference(&self.briefing.testbed, &slices)
                .map(|result| Answer { estimate: result.value.as_slice().to_vec(), contributors: readings.len() });
            self.last = (readings, answer);
        }
        self.last.1.clone()
    }
}
