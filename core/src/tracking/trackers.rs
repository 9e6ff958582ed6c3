//! All of a node's tracking: what comes in goes to its tracker, and what goes out is paced.

use std::collections::BTreeMap;
use std::time::Duration;

use super::fallback::Fallback;
use super::gauge::Gauge;
use super::member::Identity;
use super::pacer::{Pacer, SHORTEST_BEAT, Tempo};
use super::tracker::Tracker;
use super::{TrackingConfig, TrackingStatus, timers, version1};
use crate::airtime::Audience;
use crate::datagram::beacon::{Beacon, Flags, Section};
use crate::datagram::{Body, HEADER_BYTES, Header, Hello, Kind, Protocol, Rejection, Summary};
use crate::datagram::{TAG_BYTES, UNFRAGMENTED_BYTES};
use crate::identity::{Instance, check_name, short_hash};
use crate::limits;
use crate::neighbours::{LinkEstimate, Liveness, Neighbour, Neighbours};
use crate::time::{Moment, Timestamp};

/// A hello goes out once in so many heartbeats, and sooner for a new neighbour.
const HELLO_BEATS: u32 = 8;
const WELCOME_BEATS: u32 = 2;
/// A quantity is passed on for so many heartbeats after a node last vouched for it.
const RELAY_BEATS: u32 = 120;

/// What a node says of itself in a hello.
#[derive(Clone, Copy)]
pub(crate) struct Greeting<'a> {
    pub name: &'a str,
    pub control_port: u16,
}

pub(crate) struct Trackers {
    /// Its tick is no longer than a heartbeat, so that this node holds nobody up.
    config: TrackingConfig,
    /// The tick that was asked for, which spaces the heartbeats of a node that nobody depends on.
    long_tick: Duration,
    own: Instance,
    keyed: bool,
    /// The unnamed quantity's first, then the named ones in order, then those that are only passed on.
    trackers: Vec<Tracker>,
    /// For each that is only passed on, when a node last vouched for it.
    vouched: BTreeMap<u32, Moment>,
    /// The tracker whose section goes first in the next beacon, in case they don't all fit.
    first_section: usize,
    sent_a_beacon: bool,
    pacer: Pacer,
    tidied: Moment,
    next_hello: Moment,
    fallback: Fallback,
    /// Made when first needed, and then kept, as its counters must never start again.
    version_1: Option<Box<version1::Tracker>>,
    /// Reused, so that beacons allocate nothing.
    section: Section,
}

impl Trackers {
    pub fn new(mut config: TrackingConfig, own: Instance, keyed: bool, now: Moment) -> Result<Self, String> {
        let long_tick = config.tick;
        config.tick = long_tick.min(SHORTEST_BEAT);
        let gauge = Gauge::new(&config)?;
        Ok(Self {
            trackers: vec![Tracker::new(gauge.fingerprint, Identity::new(own), keyed, Some(gauge), now)],
            vouched: BTreeMap::new(),
            first_section: 0,
            sent_a_beacon: false,
            pacer: Pacer::new(config.channel_budget, config.tick, now),
            config,
            long_tick,
            own,
            keyed,
            tidied: now,
            next_hello: now,
            fallback: Fallback::default(),
            version_1: None,
            section: Section::default(),
        })
    }

    pub fn tick_length(&self) -> Duration {
        self.config.tick
    }

    pub fn fingerprint(&self) -> u32 {
        self.trackers[0].quantity
    }

    /// Tells what else bears on this node's airtime.
    pub fn share_the_air(&mut self, audience: Audience, is_beside_a_run: bool) {
        self.pacer.audience = audience;
        self.pacer.is_beside_a_run = is_beside_a_run;
    }

    /// Takes its tick and budget from the unnamed quantity.
    pub fn add_quantity(&mut self, name: &str, config: &TrackingConfig, now: Moment) -> Result<(), String> {
        check_name(name)?;
        let named = || self.trackers.iter().filter_map(|tracker| tracker.name.as_deref());
        if named().any(|taken| taken == name) {
            return Err(format!("there are two quantities called {name:?}"));
        }
        if named().count() == limits::QUANTITIES {
            return Err(format!("a node may have {} named quantities at most", limits::QUANTITIES));
        }
        let gauge = Gauge::new(config)?;
        let quantity = short_hash(&format!("{name};{:08x}", gauge.fingerprint));
        let mut tracker = Tracker::new(quantity, Identity::new(self.own), self.keyed, Some(gauge), now);
        tracker.name = Some(name.into());
        self.trackers.retain(|other| other.quantity != quantity);
        self.trackers.push(tracker);
        Ok(())
    }

    pub fn handle_reading_of(&mut self, name: &str, reading: Option<&[f64]>) {
        if let Some(tracker) = self.trackers.iter_mut().find(|tracker| tracker.name.as_deref() == Some(name)) {
            tracker.handle_reading(reading);
        }
    }

    pub fn handle_reading(&mut self, reading: Option<&[f64]>) {
        self.trackers[0].handle_reading(reading);
        if let Some(version_1) = &mut self.version_1 {
            version_1.handle_reading(reading);
        }
    }

    pub fn handle(&mut self, link: &mut Neighbour, header: &Header, body: &Body, now: Moment) -> Result<(), Rejection> {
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
        link: &mut Neighbour,
        header: &Header,
        mut beacon: Beacon,
        now: Moment,
    ) -> Result<(), Rejection> {
        // A beacon says where its sender stands now, so one that was overtaken is out of date.
        if header.sequence < link.newest {
            return Err(Rejection::Old);
        }
        // What waited in the socket while this node slept says nothing of the link.
        let is_timely = now.since(self.tidied) <= self.pacer.tempo(now).span(timers::PAUSE);
        if is_timely {
            link.note_clock(header.timestamp, now);
        }
        let mut outcome = Err(Rejection::OtherStatistic);
        while beacon.next_section(&mut self.section)? {
            let quantity = self.section.quantity;
            if is_timely {
                self.measure(&mut link.link, now);
            }
            if self.section.standing.has(Flags::NAMED) {
                self.pass_on(quantity, now);
            }
            if let Some(tracker) = self.trackers.iter_mut().find(|tracker| tracker.quantity == quantity) {
                outcome = outcome.or(tracker.handle_section(link, &self.section, self.pacer.tempo(now)));
            }
        }
        outcome
    }

    /// Takes what the section just read tells of the link that it came by.
    fn measure(&mut self, link: &mut LinkEstimate, now: Moment) {
        link.recovery_there = self.section.recovery.unwrap_or(1.0);
        let own = self.trackers[0].own.id;
        if let Some(clock) = self.section.echoes.iter().find(|echo| echo.speaker == own).and_then(|echo| echo.clock) {
            // Arrivals are timed to within a tick, so a quick trip may come out below zero.
            let behind = Timestamp::of(now).coarse().wrapping_sub(clock).cast_signed().max(0);
            link.note_round_trip(Duration::from_micros(1024 * behind as u64));
            self.pacer.longest_trip = self.pacer.longest_trip.max(link.round_trip());
        }
    }

    /// Takes part in a named quantity that this node lacks, so that it doesn't cut that tree in two.
    fn pass_on(&mut self, quantity: u32, now: Moment) {
        if let Some(vouched) = self.vouched.get_mut(&quantity) {
            *vouched = now;
        } else if self.vouched.len() < limits::QUANTITIES && self.trackers.iter().all(|it| it.quantity != quantity) {
            self.vouched.insert(quantity, now);
            self.trackers.push(Tracker::new(quantity, Identity::new(self.own), self.keyed, None, now));
        }
    }

    fn tidy(&mut self, neighbours: &Neighbours, now: Moment) {
        self.tidied = now;
        let lapse = self.pacer.tempo(now).beat * RELAY_BEATS;
        self.vouched.retain(|_, vouched| now.since(*vouched) < lapse);
        self.trackers.retain(|tracker| tracker.gauge.is_some() || self.vouched.contains_key(&tracker.quantity));
        let children = self.trackers.iter().map(Tracker::children).sum::<usize>().div_ceil(self.trackers.len());
        self.pacer.divide(neighbours.present(now).count(), children, self.trackers.len());
        let heard = neighbours.present(now).filter(|neighbour| neighbour.liveness(now) != Liveness::Lost);
        self.pacer.longest_trip = heard.map(|neighbour| neighbour.link.round_trip()).max().unwrap_or_default();
        self.pacer.recovery = neighbours.recovery();
    }

    /// The longest that this node stays quiet.
    fn heartbeat(&mut self, tempo: Tempo) -> Duration {
        let is_idle = |tracker: &Tracker| tracker.may_doze() || tracker.peers.is_empty();
        let dozes = self.long_tick > tempo.beat && self.trackers.iter().all(is_idle);
        self.trackers.iter_mut().for_each(|tracker| tracker.dozes = dozes);
        if dozes { self.long_tick } else { tempo.beat }
    }

    fn version_1_in_use(&mut self, now: Moment) -> Option<&mut version1::Tracker> {
        self.fallback.age(now)?;
        if self.version_1.is_none() {
            let mut tracker = version1::Tracker::new(&self.config, self.own, self.keyed, now).ok()?;
            tracker.handle_reading(self.trackers[0].gauge.as_ref().and_then(|gauge| gauge.reading.as_deref()));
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
        if now.since(self.tidied) >= SHORTEST_BEAT / 4 {
            self.tidy(neighbours, now);
        }
        let (tempo, version_1_heard) = (self.pacer.tempo(now), self.fallback.age(now));
        let heartbeat = self.heartbeat(tempo);
        // Version 1 takes the unnamed quantity over, and knows no others.
        let trackers = &mut self.trackers[usize::from(version_1_heard.is_some())..];
        for tracker in trackers.iter_mut() {
            tracker.tick(tempo);
            tracker.note_if_current(tempo);
        }
        let may_send = self.pacer.may_send(now);
        let others_turn = match version_1_heard {
            Some(_) => std::mem::take(&mut self.sent_a_beacon),
            // A hello waits for a free tick, but not for ever.
            None => now >= self.next_hello + tempo.beat * WELCOME_BEATS,
        };
        if may_send && !others_turn && trackers.iter().any(|tracker| tracker.wants_to_send(heartbeat, tempo)) {
            self.write_beacon(false, now, out);
            self.sent_a_beacon = true;
            return Some(Kind::Beacon);
        }
        if let Some(version_1) = self.version_1_in_use(now) {
            let kind = version_1.tick(now, neighbours, out)?;
            if kind == Kind::Hello {
                Hello::write(greeting.name, greeting.control_port, version_1.heartbeat(), version_1.summary(), out);
                Protocol::write_both(version_1_heard, out);
            }
            return Some(kind);
        }
        if !may_send || now < self.next_hello {
            return None;
        }
        self.next_hello = now + heartbeat * HELLO_BEATS;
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
        let heartbeat = self.heartbeat(tempo);
        self.section.recovery = Some(tempo.recovery);
        Beacon::begin(out);
        let (count, first) = (self.trackers.len(), self.first_section);
        let in_version_1 = self.fallback.age(now).is_some();
        self.first_section = (first + 1) % count;
        for at in (0..count).map(|turn| (first + turn) % count).filter(|&at| at > 0 || !in_version_1) {
            let tracker = &mut self.trackers[at];
            if leaving || count == 1 || tracker.is_nearly_due(tempo) || tracker.wants_to_send(heartbeat, tempo) {
                let room = (UNFRAGMENTED_BYTES - TAG_BYTES).saturating_sub(out.len());
                tracker.write(&mut self.section, leaving, room, tempo, out);
            }
        }
        // The heartbeat that it promises allows for paying this beacon off.
        let beat = heartbeat.max(self.pacer.spend(out.len() + self.tag_bytes()));
        Beacon::set_beat(beat, &mut out[HEADER_BYTES..]);
    }

    pub fn status(&self, now: Moment) -> Option<TrackingStatus> {
        match self.version_1.as_ref().filter(|_| self.fallback.age(now).is_some()) {
            Some(version_1) => Some(version_1.status(now)),
            None => self.trackers[0].status(self.pacer.tempo(now)),
        }
    }

    pub fn named_statuses(&self, now: Moment) -> Vec<(String, TrackingStatus)> {
        let status = |tracker: &Tracker| Some((tracker.name.clone()?, tracker.status(self.pacer.tempo(now))?));
        self.trackers.iter().filter_map(status).collect()
    }
}
