//! All of a node's tracking: what comes in goes to its tracker, and what goes out is paced.

use super::fallback::Fallback;
use super::gauge::Gauge;
use super::member::Identity;
use super::pacer::{Pacer, SHORTEST_BEAT};
use super::tracker::Tracker;
use super::{TrackingConfig, TrackingStatus, version1};
use crate::datagram::beacon::{Beacon, Section};
use crate::datagram::{Body, HEADER_BYTES, Header, Hello, Kind, Protocol, Rejection, Summary};
use crate::datagram::{TAG_BYTES, UNFRAGMENTED_BYTES};
use crate::identity::Instance;
use crate::neighbours::{Neighbour, Neighbours};
use crate::time::Moment;

/// A hello goes out once in so many heartbeats, and sooner for a new neighbour.
const HELLO_BEATS: u32 = 8;
const WELCOME_BEATS: u32 = 2;

/// What a node says of itself in a hello.
#[derive(Clone, Copy)]
pub(crate) struct Greeting<'a> {
    pub name: &'a str,
    pub control_port: u16,
}

pub(crate) struct Trackers {
    config: TrackingConfig,
    own: Instance,
    keyed: bool,
    tracker: Tracker,
    pacer: Pacer,
    divided: Moment,
    next_hello: Moment,
    fallback: Fallback,
    /// Made when first needed, and then kept, as its counters must never start again.
    version_1: Option<Box<version1::Tracker>>,
    /// Reused, so that beacons allocate nothing.
    section: Section,
}

impl Trackers {
    pub fn new(config: TrackingConfig, own: Instance, keyed: bool, now: Moment) -> Result<Self, String> {
        let gauge = Gauge::new(&config)?;
        Ok(Self {
            tracker: Tracker::new(gauge.fingerprint, Identity::new(own), keyed, Some(gauge), now),
            pacer: Pacer::new(config.channel_budget, config.tick, now),
            config,
            own,
            keyed,
            divided: now,
            next_hello: now,
            fallback: Fallback::default(),
            version_1: None,
            section: Section::default(),
        })
    }

    pub fn fingerprint(&self) -> u32 {
        self.tracker.quantity
    }

    pub fn handle_reading(&mut self, reading: Option<&[f64]>) {
        self.tracker.handle_reading(reading);
        if let Some(version_1) = &mut self.version_1 {
            version_1.handle_reading(reading);
        }
    }

    pub fn handle(&mut self, link: &Neighbour, header: &Header, body: &Body, now: Moment) -> Result<(), Rejection> {
        if link.first_heard == now {
            self.next_hello = self.next_hello.min(now + self.pacer.tempo(now).beat * WELCOME_BEATS);
        }
        if let Body::Beacon(beacon) = body {
            return self.handle_beacon(link, header, beacon.clone(), now);
        }
        if header.run == self.fingerprint() {
            match body {
                _ if link.introduction.as_ref().is_some_and(|it| it.only_version_1) => self.fallback.hear_directly(now),
                Body::Hello(Hello { protocol: Protocol::Both(Some(age)), .. }) => self.fallback.hear_of(*age, now),
                _ => {}
            }
        } else if !matches!(body, Body::Hello(_)) {
            return Err(Rejection::OtherStatistic);
        }
        self.version_1_in_use(now).map_or(Ok(()), |version_1| version_1.handle(header, body, now))
    }

    fn handle_beacon(
        &mut self,
        link: &Neighbour,
        header: &Header,
        mut beacon: Beacon,
        now: Moment,
    ) -> Result<(), Rejection> {
        // A beacon says where its sender stands now, so one that was overtaken is out of date.
        if header.sequence < link.newest {
            return Err(Rejection::Old);
        }
        let mut outcome = Err(Rejection::OtherStatistic);
        while beacon.next_section(&mut self.section)? {
            if self.section.quantity == self.tracker.quantity {
                outcome = self.tracker.handle_section(link, &self.section, self.pacer.tempo(now));
            }
        }
        outcome
    }

    fn version_1_in_use(&mut self, now: Moment) -> Option<&mut version1::Tracker> {
        self.fallback.age(now)?;
        if self.version_1.is_none() {
            let mut tracker = version1::Tracker::new(&self.config, self.own, self.keyed, now).ok()?;
            tracker.handle_reading(self.tracker.gauge.as_ref().and_then(|gauge| gauge.reading.as_deref()));
            self.version_1 = Some(Box::new(tracker));
        }
        self.version_1.as_deref_mut()
    }

    /// Does a tick's work, and appends the body to send if there is one.
    pub fn tick(
        &mut self,
        now: Moment,
        neighbours: &Neighbours,
        greeting: Greeting,
        out: &mut Vec<u8>,
    ) -> Option<Kind> {
        let version_1_heard = self.fallback.age(now);
        if let Some(version_1) = self.version_1_in_use(now) {
            let kind = version_1.tick(now, neighbours, out)?;
            if kind == Kind::Hello {
                Hello::write(greeting.name, greeting.control_port, version_1.heartbeat(), version_1.summary(), out);
                Protocol::write_both(version_1_heard, out);
            }
            return Some(kind);
        }

        if now.since(self.divided) >= SHORTEST_BEAT / 4 {
            self.divided = now;
            self.pacer.divide(neighbours.present(now).count(), self.tracker.children());
        }
        let tempo = self.pacer.tempo(now);
        self.tracker.tick(tempo);
        self.tracker.note_if_current(tempo);
        if !self.pacer.may_send(now) {
            return None;
        }
        // A hello waits for a free tick, but not for ever.
        let hello_is_overdue = now >= self.next_hello + tempo.beat * WELCOME_BEATS;
        if !hello_is_overdue && self.tracker.wants_to_send(tempo) {
            self.write_beacon(false, now, out);
            return Some(Kind::Beacon);
        }
        if now < self.next_hello {
            return None;
        }
        self.next_hello = now + tempo.beat * HELLO_BEATS;
        let heartbeat = SHORTEST_BEAT.max(self.config.tick);
        Hello::write(greeting.name, greeting.control_port, heartbeat, (Summary::default(), &[]), out);
        Protocol::write_both(None, out);
        self.pacer.spend(out.len() + self.tag_bytes());
        Some(Kind::Hello)
    }

    fn tag_bytes(&self) -> usize {
        if self.keyed { TAG_BYTES } else { 0 }
    }

    /// Appends a beacon that says goodbye. Returns false in version 1, which has none.
    pub fn write_goodbye(&mut self, now: Moment, out: &mut Vec<u8>) -> bool {
        let speaks_beacons = self.fallback.age(now).is_none();
        if speaks_beacons {
            self.write_beacon(true, now, out);
        }
        speaks_beacons
    }

    fn write_beacon(&mut self, leaving: bool, now: Moment, out: &mut Vec<u8>) {
        let tempo = self.pacer.tempo(now);
        Beacon::begin(out);
        let room = UNFRAGMENTED_BYTES - TAG_BYTES - out.len();
        self.tracker.write(&mut self.section, leaving, room, tempo, out);
        // The heartbeat that it promises allows for paying this beacon off.
        let beat = tempo.beat.max(self.pacer.spend(out.len() + self.tag_bytes()));
        Beacon::set_beat(beat, &mut out[HEADER_BYTES..]);
    }

    pub fn status(&self, now: Moment) -> Option<TrackingStatus> {
        match self.version_1.as_ref().filter(|_| self.fallback.age(now).is_some()) {
            Some(version_1) => Some(version_1.status(now)),
            None => self.tracker.status(self.pacer.tempo(now)),
        }
    }
}
