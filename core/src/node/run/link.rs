//! One incoming link of a run: emulation, ordering and the age of the state held.

use std::collections::VecDeque;
use std::time::Duration;

use super::backlog::Backlog;
use super::{LinkReport, WiredLink};
use crate::datagram::{Header, Rejection};
use crate::emulation::Emulator;
use crate::time::{Moment, Timestamp};
use crate::wide::LaneStates;

/// A datagram's states. Under run protocol 1 they have no step, which is given as zero.
#[derive(Debug)]
pub(crate) struct Heard {
    pub header: Header,
    pub step: u64,
    pub states: LaneStates,
}

#[derive(Debug)]
pub(super) struct Incoming {
    /// An unused link is only counted, in case the controller wants it later.
    pub used: bool,
    emulator: Emulator,
    /// What the integrator has yet to take, with when it is due, in order of that.
    queue: VecDeque<(Moment, Heard)>,
    queue_limit: usize,
    /// The newest sequence that has come through.
    newest: u64,
    /// These two are for a node that counts steps.
    pub backlog: Backlog,
    pub lag: u64,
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
            queue: VecDeque::new(),
            // Room for a burst after a stall, and for a sender whose clock runs fast.
            queue_limit: 2 * link.channel.queue_length(tick) + 64,
            newest: 0,
            backlog: Backlog::default(),
            lag: link.lag.into(),
            held: (0, Timestamp::default()),
            received: 0,
            last_received: now,
            age_integral: 0.0,
            aged_seconds: 0.0,
        }
    }

    pub fn receive(&mut self, heard: Heard, now: Moment) -> Result<(), Rejection> {
        if heard.header.sequence <= self.newest {
            return Err(Rejection::Old);
        }
        let Some(due) = self.emulator.arrival(now) else { return Ok(()) };
        (self.received, self.last_received) = (self.received + 1, now);
        if !self.used {
            return Ok(());
        }
        if due == now {
            self.newest = heard.header.sequence;
        }
        if self.queue.len() >= self.queue_limit {
            self.queue.pop_back();
        }
        let place = self.queue.iter().rposition(|(other, _)| *other <= due).map_or(0, |at| at + 1);
        self.queue.insert(place, (due, heard));
        Ok(())
    }

    /// The next state that is due, unless a later one has overtaken it. States are running totals, so
    /// each makes up for all that were lost before it.
    pub fn next_due(&mut self, now: Moment) -> Option<Heard> {
        while self.queue.front()?.0 <= now {
            let (_, heard) = self.queue.pop_front()?;
            if heard.header.sequence > self.held.0 {
                self.held = (heard.header.sequence, heard.header.timestamp);
                self.newest = self.newest.max(heard.header.sequence);
                return Some(heard);
            }
        }
        None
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
