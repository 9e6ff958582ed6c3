//! One incoming link of a run: emulation, ordering and the age of the state held.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use smallvec::SmallVec;

use super::{LinkReport, WiredLink};
use crate::datagram::{Header, Rejection, States};
use crate::emulation::Emulator;
use crate::time::{Moment, Timestamp};

#[derive(Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Arrival {
    due: Moment,
    sequence: u64,
    timestamp: Timestamp,
    states: SmallVec<[u8; 36]>,
}

#[derive(Debug)]
pub(super) struct Incoming {
    /// An unused link is only counted, in case the controller wants it later.
    used: bool,
    emulator: Emulator,
    queue: BinaryHeap<Reverse<Arrival>>,
    queue_limit: usize,
    /// The newest arrival that is due. Its buffer is reused, so a plain link never allocates.
    newest: Arrival,
    /// The sequence and timestamp that the integrator holds.
    held: (u64, Timestamp),
    received: u64,
    last_received: Moment,
    age_integral: f64,
    aged_seconds: f64,
}

impl Incoming {
    pub fn new(link: &WiredLink, tick: Duration, seed: u64, now: Moment) -> Self {
        Self {
            used: link.weight > 0.0,
            emulator: Emulator::new(link.channel, seed),
            queue: BinaryHeap::new(),
            // Room for a burst after a stall, and for a sender whose clock runs fast.
            queue_limit: 2 * link.channel.queue_length(tick) + 64,
            newest: Arrival::default(),
            held: (0, Timestamp::default()),
            received: 0,
            last_received: now,
            age_integral: 0.0,
            aged_seconds: 0.0,
        }
    }

    pub fn receive(&mut self, header: &Header, states: States, now: Moment) -> Result<(), Rejection> {
        if header.sequence <= self.newest.sequence {
            return Err(Rejection::Old);
        }
        let Some(due) = self.emulator.arrival(now) else { return Ok(()) };
        (self.received, self.last_received) = (self.received + 1, now);
        if !self.used {
            return Ok(());
        }
        if due == now {
            (self.newest.sequence, self.newest.timestamp) = (header.sequence, header.timestamp);
            self.newest.states.clear();
            self.newest.states.extend_from_slice(states.0);
        } else if self.queue.len() < self.queue_limit {
            let states = SmallVec::from_slice(states.0);
            self.queue.push(Reverse(Arrival { due, sequence: header.sequence, timestamp: header.timestamp, states }));
        }
        Ok(())
    }

    /// States are running totals, so the newest makes up for all that it overtook or that were lost.
    pub fn newest_due(&mut self, now: Moment) -> Option<States<'_>> {
        while self.queue.peek().is_some_and(|next| next.0.due <= now) {
            if let Some(Reverse(arrival)) = self.queue.pop().filter(|next| next.0.sequence > self.newest.sequence) {
                self.newest = arrival;
            }
        }
        (self.newest.sequence > self.held.0).then(|| {
            self.held = (self.newest.sequence, self.newest.timestamp);
            States(&self.newest.states)
        })
    }

    /// Accounts for a step of `seconds` that ended at `clock`.
    pub fn note_age(&mut self, clock: Timestamp, seconds: f64) {
        if self.held.0 > 0 {
            self.age_integral += (clock.apparent_age(self.held.1) - seconds / 2.0) * seconds;
            self.aged_seconds += seconds;
        }
    }

    /// In use, but yet to deliver a state.
    pub fn is_awaited(&self) -> bool {
        self.used && self.held.0 == 0
    }

    pub fn report(&self, now: Moment) -> LinkReport {
        LinkReport {
            held: self.held.0,
            received: self.received,
            silence: now.since(self.last_received),
            age_integral: self.age_integral,
            aged_seconds: self.aged_seconds,
        }
    }
}
