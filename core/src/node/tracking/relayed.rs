//! Echoes that go round the network, for nodes with no two-way path to the root.
//!
//! Such a node can't hear who hears it, so its listeners tell everyone. From these it finds a way
//! to the root, and learns that it was counted. A network of two-way links relays none.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap, VecDeque};
use std::time::Duration;

use super::pacer::Tempo;
use super::peer::cost_of;
use super::timers;
use crate::datagram::beacon::{RelayedEcho, Term};
use crate::identity::ShortId;
use crate::limits;
use crate::time::Moment;

/// Each echo is passed on this often without delay, and up to this often in later beacons.
const URGENT_SENDS: u8 = 2;
const MOST_SENDS: f64 = 12.0;
const MOST_SENDS_IN_BURSTS: f64 = 60.0;
/// So many of this node's own echoes are timed at once.
const MOST_TIMED: usize = 32;
/// A measured loop is remembered for this long, and for so many times its own length.
const REMEMBERED_LOOPS: u32 = 50;
const LOOP_MEMORY: Duration = Duration::from_secs(300);
/// A measured loop may grow by its own length and this, at one time.
const LEAST_RISE: Duration = Duration::from_secs(1);
/// In renewals: how long an echo is believed, and how long it is kept so that it isn't taken for news.
const BELIEVED_FOR: u32 = 3;
const KEPT_FOR: u32 = 10;

#[derive(Debug)]
struct Entry {
    echo: RelayedEcho,
    learnt: Moment,
    sends: u8,
}

/// A first hop, and the cost of the whole way.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Way {
    pub parent: ShortId,
    pub distance: u16,
}

#[derive(Debug, Default)]
pub(super) struct RelayedEchoes {
    /// By speaker and listener.
    entries: BTreeMap<(ShortId, ShortId), Entry>,
    serial: u32,
    /// This node's own echoes that have yet to come back, and when each was issued.
    on_their_way: VecDeque<(RelayedEcho, Moment)>,
    /// How long the last took to come back, and when it did.
    last_loop: (Duration, Moment),
}

pub(super) fn hash_of(term: Term) -> u32 {
    term.root.0 ^ term.number.wrapping_mul(0x9e37_79b9)
}

impl RelayedEchoes {
    /// Longer where there are many to get through.
    pub fn renewal(&self, tempo: Tempo) -> Duration {
        tempo.span(timers::RENEWAL) + tempo.pace * self.entries.len() as u32 / 2
    }

    /// The time that word takes to go round, where links are one-way and no round trip can be measured.
    pub fn loop_time(&self, now: Moment) -> Duration {
        let (taken, measured) = self.last_loop;
        if now.since(measured) < LOOP_MEMORY + taken * REMEMBERED_LOOPS { taken } else { Duration::ZERO }
    }

    /// Takes in an echo from a neighbour, which may be one of this node's own.
    pub fn hear(&mut self, echo: RelayedEcho, now: Moment) {
        let is_it = |(own, _): &(RelayedEcho, Moment)| (own.listener, own.serial) == (echo.listener, echo.serial);
        if let Some(at) = self.on_their_way.iter().position(is_it) {
            let (taken, usual) = (now.since(self.on_their_way[at].1), self.loop_time(now));
            // Echoes that waited for a sleeper seem slow and come all at once, so the time rises once in each loop at most.
            let most =
                if usual.is_zero() { taken } else { usual + now.since(self.last_loop.1).min(usual + LEAST_RISE) };
            // A quick way round doesn't show that there is no slow one, so it falls only by degrees.
            self.last_loop = (taken.clamp(usual.mul_f64(0.75), most), now);
            self.on_their_way.drain(..=at);
        }
        self.learn(echo, now);
    }

    fn learn(&mut self, echo: RelayedEcho, now: Moment) {
        let key = (echo.speaker, echo.listener);
        let is_news = match self.entries.get(&key) {
            Some(known) => echo.serial > known.echo.serial,
            None => self.entries.len() < limits::RELAYED_ECHOES,
        };
        if is_news {
            self.entries.insert(key, Entry { echo, learnt: now, sends: 0 });
        }
    }

    /// Sends this node's own echo on its way, if it says something new, or if the last has grown old or
    /// is from before the speaker began to ask.
    pub fn issue(&mut self, echo: RelayedEcho, asked_since: Moment, tempo: Tempo) {
        let is_due =
            self.entries.get(&(echo.speaker, echo.listener)).is_none_or(|Entry { echo: last, learnt, .. }| {
                let is_better = echo.distance.is_some() && last.distance.is_none();
                let is_new_receipt = echo.included && (!last.included || last.held != echo.held);
                let is_old = *learnt < asked_since || tempo.now.since(*learnt) > self.renewal(tempo);
                last.term != echo.term || is_better || is_new_receipt || is_old
            });
        if is_due {
            self.serial = self.serial.saturating_add(1);
            let echo = RelayedEcho { serial: self.serial, ..echo };
            self.learn(echo, tempo.now);
            if self.on_their_way.len() == MOST_TIMED {
                // The oldest stays, as the loop may be longer than all of these took to issue.
                self.on_their_way = self.on_their_way.iter().step_by(2).copied().collect();
            }
            self.on_their_way.push_back((echo, tempo.now));
        }
    }

    pub fn forget_old(&mut self, tempo: Tempo) {
        let kept = self.renewal(tempo) * KEPT_FOR;
        self.entries.retain(|_, entry| tempo.now.since(entry.learnt) < kept);
    }

    /// Whether no node has lately asked for any.
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn has_news(&self) -> bool {
        self.entries.values().any(|entry| entry.sends < URGENT_SENDS)
    }

    /// Adds up to `room` echoes, those sent least often first.
    pub fn pass_on(&mut self, room: usize, tempo: Tempo, out: &mut Vec<RelayedEcho>) {
        let most_sends = (MOST_SENDS / tempo.recovery).min(MOST_SENDS_IN_BURSTS) as u8;
        let mut waiting: Vec<&Entry> = self.entries.values().filter(|entry| entry.sends < most_sends).collect();
        waiting.sort_by_key(|entry| entry.sends);
        // Repeats that aren't urgent only fill a small beacon up.
        let fits = |&(at, entry): &(usize, &&Entry)| at < if entry.sends < URGENT_SENDS { room } else { room / 2 };
        out.extend(waiting.iter().enumerate().take_while(fits).map(|(_, entry)| entry.echo));
        for echo in out {
            if let Some(entry) = self.entries.get_mut(&(echo.speaker, echo.listener)) {
                entry.sends += 1;
            }
        }
    }

    fn listeners_of(&self, speaker: ShortId, term: Term) -> impl Iterator<Item = &Entry> {
        let entries = self.entries.range((speaker, ShortId(0))..=(speaker, ShortId(u32::MAX)));
        entries.map(|(_, entry)| entry).filter(move |entry| entry.echo.term == hash_of(term))
    }

    fn believed(&self, speaker: ShortId, term: Term, tempo: Tempo) -> impl Iterator<Item = &RelayedEcho> {
        let span = self.renewal(tempo) * BELIEVED_FOR;
        self.listeners_of(speaker, term).filter(move |entry| tempo.now.since(entry.learnt) < span).map(|it| &it.echo)
    }

    /// Whether a node that isn't counted either is known to hear `own`.
    pub fn is_heard_by_an_uncounted_node(&self, own: ShortId, term: Term, tempo: Tempo) -> bool {
        self.believed(own, term, tempo).any(|echo| echo.distance.is_none())
    }

    /// Whether `own` went into a sum that went into a sum, and so on, up to a node counted in epoch `held`.
    pub fn proves_counted(&self, own: ShortId, term: Term, held: u32) -> bool {
        let mut node = own;
        for _ in 0..self.entries.len() {
            let mut echoes = self.listeners_of(node, term).map(|entry| entry.echo);
            let Some(receipt) = echoes.find(|echo| echo.included && echo.held == held) else { return false };
            if receipt.distance.is_some() {
                return true;
            }
            node = receipt.listener;
        }
        false
    }

    /// The cheapest way from `own` to a counted node, by echoes from epoch `since` on. Nodes that know
    /// the same echoes choose ways that form no loop.
    pub fn find_way(
        &self,
        own: ShortId,
        term: Term,
        since: u32,
        is_barred: impl Fn(ShortId) -> bool,
        tempo: Tempo,
    ) -> Option<Way> {
        // Each candidate: its cost, whether it has arrived, the node it has got to, and its first hop.
        let mut frontier = BinaryHeap::from([Reverse((0u32, false, own, None))]);
        let mut visited = BTreeSet::new();
        while let Some(Reverse((cost, arrived, node, first_hop))) = frontier.pop() {
            if arrived {
                return Some(Way { parent: first_hop?, distance: u16::try_from(cost).unwrap_or(u16::MAX) });
            }
            if !visited.insert(node) {
                continue;
            }
            for echo in self.believed(node, term, tempo).filter(|echo| echo.held >= since && !is_barred(echo.listener))
            {
                let cost = cost + u32::from(cost_of(echo.loss)) + u32::from(echo.distance.unwrap_or(0));
                let first_hop = first_hop.or(Some(echo.listener));
                frontier.push(Reverse((cost, echo.distance.is_some(), echo.listener, first_hop)));
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_way_does_not_end_at_a_node_whose_own_way_leads_back() {
        let (term, [own, child, other]) = (Term::default(), [1, 2, 3].map(ShortId));
        let tempo =
            super::super::pacer::Pacer::new(1e5, Duration::from_millis(20), Moment::default()).tempo(Moment::default());
        let mut relayed = RelayedEchoes::default();
        for (listener, distance) in [(child, Some(10)), (other, Some(500))] {
            let echo = RelayedEcho { speaker: own, listener, term: hash_of(term), distance, ..RelayedEcho::default() };
            relayed.hear(echo, tempo.now);
        }
        let parent = |barred| relayed.find_way(own, term, 0, |id| id == barred, tempo).map(|way| way.parent);
        assert_eq!([parent(own), parent(child)], [Some(child), Some(other)]);
    }

    #[test]
    fn echoes_that_waited_for_a_sleeper_raise_the_loops_time_only_once() {
        let at = |seconds| Moment::after_origin(Duration::from_secs(seconds));
        let echo = |serial| RelayedEcho { serial, ..RelayedEcho::default() };
        let mut relayed = RelayedEchoes { last_loop: (Duration::from_secs(1), at(0)), ..RelayedEchoes::default() };
        relayed.on_their_way.extend((1..=5).map(|serial| (echo(serial), at(serial.into()))));
        (1..=5).for_each(|serial| relayed.hear(echo(serial), at(30)));
        // Its own length, and the least rise.
        assert_eq!(relayed.loop_time(at(30)), Duration::from_secs(3));
    }
}
