//! One Wi-Fi cell: stations and their access point, taking turns on one channel.
//!
//! It has no I/O and is handed the time, so it can carry the simulator's datagrams or real daemons' packets.
//! Every frame goes up to the access point and down again. Only collisions and full queues lose frames:
//! there is no fading, no hidden station and no neighbouring network.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;
use serde::{Deserialize, Serialize};

use crate::airtime::{DIFS_US, SLOT_US, quick_frame_us, slow_frame_us};
use crate::time::Moment;

const DIFS: Duration = Duration::from_micros(DIFS_US as u64);
const SLOT: Duration = Duration::from_micros(SLOT_US as u64);
/// A backoff is drawn from this many slots at first, and from twice as many after each collision.
const FIRST_WINDOW: u64 = 16;
const WIDEST_WINDOW: u64 = 1024;
const RETRIES: u32 = 7;
const BEACON_INTERVAL: Duration = Duration::from_micros(102_400);
/// About 150 bytes at the slow rate.
const BEACON: Duration = Duration::from_micros(1400);

/// Frames that may wait at a station, and in each of the access point's queues.
const STATION_QUEUE: usize = 256;
const UNICAST_QUEUE: usize = 1024;
const MULTICAST_QUEUE: usize = 128;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CellSettings {
    /// While any station sleeps, multicast waits for the next DTIM beacon. This is the time between those,
    /// or zero if none sleeps.
    #[serde(rename = "dtim_s", with = "crate::testbed::seconds")]
    pub dtim: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Destination {
    /// Every station but the sender.
    Group,
    Station(usize),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Frame<T> {
    pub from: usize,
    pub to: Destination,
    /// Bytes beyond the headers of IPv4 and UDP.
    pub payload: usize,
    /// Whatever the caller wants back on arrival.
    pub content: T,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Sender {
    Station(usize),
    AccessPoint,
}

/// A frame whose sender is waiting for its turn, or sending it.
struct Attempt<T> {
    sender: Sender,
    frame: Frame<T>,
    collisions: u32,
}

impl<T> Attempt<T> {
    /// Nobody acknowledges such a frame, so it goes at the slow rate and is never sent again.
    fn is_to_all(&self) -> bool {
        self.sender == Sender::AccessPoint && self.frame.to == Destination::Group
    }

    fn length(&self) -> Duration {
        let micros = if self.is_to_all() { slow_frame_us } else { quick_frame_us };
        Duration::from_secs_f64(micros(self.frame.payload) / 1e6)
    }
}

enum Medium<T> {
    Idle {
        since: Moment,
    },
    /// With no attempt it is a beacon, and with several a collision.
    Busy {
        since: Moment,
        length: Duration,
        attempts: Vec<Attempt<T>>,
    },
}

#[derive(Clone, Copy)]
enum Event {
    Finish,
    Beacon,
    Transmit,
    Release,
}

/// A station's or the access point's place in the contest for the channel.
struct Radio<T> {
    /// From taking a frame off its queue until it is done with that frame.
    is_occupied: bool,
    backing_off: Option<Attempt<T>>,
}

/// Times handed to it must not go backward.
pub struct Cell<T> {
    dtim: Duration,
    now: Moment,
    medium: Medium<T>,
    /// The stations', then the access point's.
    radios: Vec<Radio<T>>,
    /// Idle slots before the medium last fell idle. Backoffs count only these, so they freeze while it is busy.
    slots: u64,
    /// The slot in which each radio that is backing off will send.
    turns: BinaryHeap<Reverse<(u64, usize)>>,
    /// Per station.
    uplinks: Vec<VecDeque<Frame<T>>>,
    unicasts: VecDeque<Frame<T>>,
    multicasts: VecDeque<Frame<T>>,
    multicast_went_last: bool,
    held: VecDeque<Frame<T>>,
    next_release: Option<Moment>,
    next_beacon: Moment,
    arrived: VecDeque<Frame<T>>,
    busy: Duration,
    random: Pcg32,
}

impl<T> Cell<T> {
    /// Its clock starts at the origin of [`Moment`].
    pub fn new(stations: usize, settings: CellSettings, seed: u64) -> Self {
        Self {
            dtim: settings.dtim,
            now: Moment::default(),
            medium: Medium::Idle { since: Moment::default() },
            radios: (0..=stations).map(|_| Radio { is_occupied: false, backing_off: None }).collect(),
            slots: 0,
            turns: BinaryHeap::new(),
            uplinks: (0..stations).map(|_| VecDeque::new()).collect(),
            unicasts: VecDeque::new(),
            multicasts: VecDeque::new(),
            multicast_went_last: false,
            held: VecDeque::new(),
            next_release: None,
            next_beacon: Moment::after_origin(BEACON_INTERVAL),
            arrived: VecDeque::new(),
            busy: Duration::ZERO,
            random: Pcg32::seed_from_u64(seed),
        }
    }

    /// Hands a frame to its station. It is lost if there is no such station, or its queue is full.
    pub fn send(&mut self, now: Moment, frame: Frame<T>) {
        self.advance(now);
        let station = frame.from;
        if let Some(queue) = self.uplinks.get_mut(station).filter(|queue| queue.len() < STATION_QUEUE) {
            queue.push_back(frame);
            self.take_next_frame(Sender::Station(station));
        }
    }

    /// The next frame that has reached its destination by now.
    pub fn poll_arrival(&mut self, now: Moment) -> Option<Frame<T>> {
        self.advance(now);
        self.arrived.pop_front()
    }

    /// Nothing arrives before this, unless more is sent.
    pub fn next_wake(&self) -> Moment {
        if self.arrived.is_empty() { self.next_event().0 } else { self.now }
    }

    /// The time so far with a frame on the air, beacons and collisions included. As in a radio's own survey of
    /// its channel, backoffs count as idle.
    pub fn busy(&self) -> Duration {
        self.busy
    }

    fn next_event(&self) -> (Moment, Event) {
        let on_air = match self.medium {
            Medium::Busy { since, length, .. } => (since + length, Event::Finish),
            Medium::Idle { since } => {
                let first_turn = self.turns.peek().map(|&Reverse((turn, _))| turn);
                match first_turn.map(|turn| since + DIFS + SLOT * (turn - self.slots) as u32) {
                    Some(time) if time < self.next_beacon => (time, Event::Transmit),
                    _ => (self.next_beacon.max(self.now), Event::Beacon),
                }
            }
        };
        self.next_release.filter(|&time| time < on_air.0).map_or(on_air, |time| (time, Event::Release))
    }

    fn advance(&mut self, now: Moment) {
        while let Some((time, event)) = Some(self.next_event()).filter(|next| next.0 <= now) {
            self.now = time;
            match event {
                Event::Finish => self.finish(),
                Event::Beacon => self.beacon(),
                Event::Transmit => self.transmit(),
                Event::Release => self.release(),
            }
        }
        self.now = self.now.max(now);
    }

    fn radio_of(&self, sender: Sender) -> usize {
        match sender {
            Sender::Station(station) => station,
            Sender::AccessPoint => self.uplinks.len(),
        }
    }

    fn take_next_frame(&mut self, sender: Sender) {
        let radio = self.radio_of(sender);
        if self.radios[radio].is_occupied {
            return;
        }
        let frame = match sender {
            Sender::Station(station) => self.uplinks[station].pop_front(),
            Sender::AccessPoint => self.next_downlink(),
        };
        if let Some(frame) = frame {
            self.radios[radio].is_occupied = true;
            self.back_off(Attempt { sender, frame, collisions: 0 });
        }
    }

    /// The access point's two queues take turns, so that neither starves the other.
    fn next_downlink(&mut self) -> Option<Frame<T>> {
        let frame = if self.multicast_went_last {
            self.unicasts.pop_front().or_else(|| self.multicasts.pop_front())
        } else {
            self.multicasts.pop_front().or_else(|| self.unicasts.pop_front())
        }?;
        self.multicast_went_last = frame.to == Destination::Group;
        Some(frame)
    }

    fn back_off(&mut self, attempt: Attempt<T>) {
        let mut turn = self.slots + self.random.random_range(0..WIDEST_WINDOW.min(FIRST_WINDOW << attempt.collisions));
        match &mut self.medium {
            Medium::Idle { since } if self.turns.is_empty() => *since = self.now,
            // Others are counting already, and a latecomer falls in with their slots.
            Medium::Idle { since } => turn += self.now.since(*since).as_nanos().div_ceil(SLOT.as_nanos()) as u64,
            Medium::Busy { .. } => {}
        }
        let radio = self.radio_of(attempt.sender);
        self.radios[radio].backing_off = Some(attempt);
        self.turns.push(Reverse((turn, radio)));
    }

    fn count_idle_slots(&mut self) {
        if let Medium::Idle { since } = self.medium {
            self.slots += (self.now.since(since + DIFS).as_nanos() / SLOT.as_nanos()) as u64;
        }
    }

    fn beacon(&mut self) {
        self.count_idle_slots();
        self.next_beacon = self.next_beacon + BEACON_INTERVAL;
        self.medium = Medium::Busy { since: self.now, length: BEACON, attempts: Vec::new() };
    }

    /// All whose turn is this slot send, as none can hear the others in time.
    fn transmit(&mut self) {
        self.count_idle_slots();
        let mut attempts = Vec::new();
        while let Some(&Reverse((_, radio))) = self.turns.peek().filter(|next| next.0.0 == self.slots) {
            self.turns.pop();
            attempts.extend(self.radios[radio].backing_off.take());
        }
        let length = attempts.iter().map(Attempt::length).max().unwrap_or_default();
        self.medium = Medium::Busy { since: self.now, length, attempts };
    }

    fn finish(&mut self) {
        let idle = Medium::Idle { since: self.now };
        let Medium::Busy { length, attempts, .. } = std::mem::replace(&mut self.medium, idle) else { return };
        self.busy += length;
        let collided = attempts.len() > 1;
        for attempt in attempts {
            if collided && !attempt.is_to_all() && attempt.collisions < RETRIES {
                self.back_off(Attempt { collisions: attempt.collisions + 1, ..attempt });
                continue;
            }
            match attempt.sender {
                _ if collided => {}
                Sender::Station(_) => self.relay(attempt.frame),
                Sender::AccessPoint => self.arrived.push_back(attempt.frame),
            }
            let radio = self.radio_of(attempt.sender);
            self.radios[radio].is_occupied = false;
            self.take_next_frame(attempt.sender);
        }
    }

    fn relay(&mut self, frame: Frame<T>) {
        match frame.to {
            Destination::Station(_) => push_out_oldest(&mut self.unicasts, UNICAST_QUEUE, frame),
            Destination::Group if self.dtim.is_zero() => push_out_oldest(&mut self.multicasts, MULTICAST_QUEUE, frame),
            Destination::Group => {
                push_out_oldest(&mut self.held, MULTICAST_QUEUE, frame);
                let past_dtim = self.now.since(Moment::default()).as_nanos() % self.dtim.as_nanos();
                self.next_release.get_or_insert(self.now + (self.dtim - Duration::from_nanos(past_dtim as u64)));
            }
        }
        self.take_next_frame(Sender::AccessPoint);
    }

    fn release(&mut self) {
        self.next_release = None;
        for frame in self.held.drain(..) {
            push_out_oldest(&mut self.multicasts, MULTICAST_QUEUE, frame);
        }
        self.take_next_frame(Sender::AccessPoint);
    }
}

fn push_out_oldest<T>(queue: &mut VecDeque<T>, room: usize, item: T) {
    if queue.len() == room {
        queue.pop_front();
    }
    queue.push_back(item);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::airtime::{WIFI_RATE, multicast_cost, unicast_cost};

    /// 100 bytes and 80 of headers: at 54 Mbit/s with an acknowledgement, and at 1 Mbit/s without.
    const QUICK_US: f64 = 70.0 + 1440.0 / 54.0;
    const SLOW_US: f64 = 192.0 + 1440.0;
    const TRIALS: u64 = 20_000;

    fn at(micros: u64) -> Moment {
        Moment::after_origin(Duration::from_micros(micros))
    }

    fn cell(dtim_ms: u64, seed: u64) -> Cell<usize> {
        Cell::new(2, CellSettings { dtim: Duration::from_millis(dtim_ms) }, seed)
    }

    fn frame(from: usize, to: Destination, content: usize) -> Frame<usize> {
        Frame { from, to, payload: 100, content }
    }

    /// Each with its time in microseconds.
    fn arrivals(cell: &mut Cell<usize>, until: Moment) -> Vec<(f64, usize)> {
        let mut arrivals = Vec::new();
        while let Some(now) = Some(cell.next_wake()).filter(|&now| now <= until) {
            arrivals.extend(cell.poll_arrival(now).map(|frame| (micros(now.since(at(0))), frame.content)));
        }
        arrivals
    }

    fn micros(span: Duration) -> f64 {
        span.as_secs_f64() * 1e6
    }

    #[test]
    fn a_lone_frame_takes_what_the_budget_counts_for_it() {
        for (to, cost, on_air) in [
            (Destination::Group, multicast_cost(100), QUICK_US + SLOW_US),
            (Destination::Station(1), unicast_cost(100), 2.0 * QUICK_US),
        ] {
            let delay = |seed| {
                let mut cell = cell(0, seed);
                cell.send(at(0), frame(0, to, 0));
                let arrivals = arrivals(&mut cell, at(10_000));
                assert!((micros(cell.busy()) - on_air).abs() < 0.01);
                arrivals[0].0
            };
            let mean = (0..TRIALS).map(delay).sum::<f64>() / TRIALS as f64;
            assert!((mean - 1e6 * cost / WIFI_RATE).abs() < 2.0, "{mean}");
        }
    }

    #[test]
    fn an_idle_cell_carries_only_beacons() {
        let mut cell = cell(0, 1);
        assert_eq!(cell.poll_arrival(at(1_000_000)), None);
        assert_eq!(cell.busy(), 9 * BEACON);
    }

    #[test]
    fn unicasts_that_collide_are_sent_again() {
        let is_clean = |&seed: &u64| {
            let mut cell = cell(0, seed);
            (0..2).for_each(|from| cell.send(at(0), frame(from, Destination::Station(1 - from), from)));
            assert_eq!(arrivals(&mut cell, at(100_000)).len(), 2);
            micros(cell.busy()) < 4.5 * QUICK_US
        };
        // The stations draw the same one of 16 slots once in 16 times, and the access point may collide too.
        let clean = (0..TRIALS).filter(is_clean).count() as f64 / TRIALS as f64;
        assert!(((15.0f64 / 16.0).powi(3)..15.0 / 16.0).contains(&clean), "{clean}");
    }

    #[test]
    fn a_multicast_that_collides_on_its_way_down_is_lost() {
        // The access point and the other station start their backoffs together, at the DTIM beacon.
        let is_lost = |&seed: &u64| {
            let mut cell = cell(10, seed);
            cell.send(at(0), frame(0, Destination::Group, 0));
            cell.send(at(10_000), frame(1, Destination::Station(0), 1));
            let arrivals = arrivals(&mut cell, at(100_000));
            assert_eq!(arrivals.last().map(|arrival| arrival.1), Some(1));
            arrivals.len() == 1
        };
        let lost = (0..TRIALS).filter(is_lost).count() as f64 / TRIALS as f64;
        assert!((lost - 1.0 / 16.0).abs() < 0.006, "{lost}");
    }

    #[test]
    fn multicast_waits_for_the_dtim_beacon_and_unicast_does_not() {
        let mut cell = cell(250, 1);
        cell.send(at(260_000), frame(0, Destination::Group, 0));
        cell.send(at(270_000), frame(0, Destination::Station(1), 1));
        let [(unicast, 1), (multicast, 0)] = arrivals(&mut cell, at(1_000_000))[..] else { panic!() };
        let backoff = 27.9..=28.1 + 15.0 * 9.0;
        assert!(backoff.contains(&((unicast - 270_000.0) / 2.0 - QUICK_US)));
        assert!(backoff.contains(&(multicast - 500_000.0 - SLOW_US)));
    }

    #[test]
    fn a_station_keeps_its_first_frames_and_the_access_point_its_last() {
        let mut cell = cell(500, 1);
        (0..1000).for_each(|number| cell.send(at(0), frame(0, Destination::Group, number)));
        let numbers: Vec<usize> = arrivals(&mut cell, at(2_000_000)).iter().map(|arrival| arrival.1).collect();
        // One is in the radio, and the queue is behind it.
        let taken = 1 + STATION_QUEUE;
        assert_eq!(numbers, (taken - MULTICAST_QUEUE..taken).collect::<Vec<_>>());
    }
}
