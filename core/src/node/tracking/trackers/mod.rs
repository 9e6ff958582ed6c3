//! All of a node's tracking: what comes in goes to its tracker, and what goes out is paced.

mod reductions;

use std::collections::BTreeMap;
use std::time::Duration;

use super::events::Event;
use super::fallback::{Speaks, Start, needed_until};
use super::gauge::Gauge;
use super::member::Identity;
use super::pacer::{Pacer, SHORTEST_BEAT, Tempo};
use super::subject::Subject;
use super::tracker::Tracker;
use super::{TrackingConfig, TrackingStatus, timers};
use crate::airtime::Audience;
use crate::datagram::beacon::{Beacon, Flags, Section};
use crate::datagram::{Body, HEADER_BYTES, Header, Hello, Kind, Protocol, Rejection, Summary};
use crate::datagram::{TAG_BYTES, UNFRAGMENTED_BYTES};
use crate::identity::{Instance, check_name, short_hash};
use crate::limits;
use crate::neighbours::{LinkEstimate, Neighbour, Neighbours};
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
    /// The unnamed quantity's first, then the named ones in order, then reductions and those only passed on.
    trackers: Vec<Tracker>,
    /// For each that is only passed on, when a node last vouched for it.
    vouched: BTreeMap<u32, Moment>,
    /// The tracker whose section goes first in the next beacon, in case they don't all fit.
    first_section: usize,
    pacer: Pacer,
    tidied: Moment,
    next_hello: Moment,
    speaks: Speaks,
    /// Reused, so that beacons allocate nothing.
    section: Section,
}

impl Trackers {
    pub fn new(mut config: TrackingConfig, own: Instance, keyed: bool, now: Moment) -> Result<Self, String> {
        let long_tick = config.tick;
        config.tick = long_tick.min(SHORTEST_BEAT);
        let gauge = Box::new(Gauge::new(&config)?);
        Ok(Self {
            trackers: vec![Tracker::new(
                gauge.fingerprint,
                Identity::new(own, now),
                keyed,
                Subject::Readings(gauge),
                now,
            )],
            vouched: BTreeMap::new(),
            first_section: 0,
            pacer: Pacer::new(config.channel_budget, config.tick, now),
            config,
            long_tick,
            own,
            keyed,
            tidied: now,
            next_hello: now,
            speaks: Speaks::default(),
            section: Section::default(),
        })
    }

    fn new_tracker(&self, quantity: u32, subject: Subject, now: Moment) -> Tracker {
        let mut tracker = Tracker::new(quantity, self.trackers[0].own, self.keyed, subject, now);
        tracker.diary.is_kept = self.trackers[0].diary.is_kept;
        tracker
    }

    pub fn keep_events(&mut self) {
        self.trackers.iter_mut().for_each(|tracker| tracker.diary.is_kept = true);
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.trackers.iter_mut().enumerate().find_map(|(at, tracker)| {
            let decision = tracker.diary.take()?;
            let name = || tracker.name.clone().unwrap_or_else(|| format!("{:08x}", tracker.quantity));
            Some(Event { quantity: (at > 0).then(name), decision })
        })
    }

    pub fn tick_length(&self) -> Duration {
        self.config.tick
    }

    pub fn channel_budget(&self) -> f64 {
        self.config.channel_budget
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
        let named = || self.trackers.iter().filter_map(Tracker::quantity_name);
        if named().any(|taken| taken == name) {
            return Err(format!("there are two quantities called {name:?}"));
        }
        if named().count() == limits::QUANTITIES {
            return Err(format!("a node may have {} named quantities at most", limits::QUANTITIES));
        }
        let gauge = Gauge::new(config)?;
        let quantity = short_hash(&format!("{name};{:08x}", gauge.fingerprint));
        let mut tracker = self.new_tracker(quantity, Subject::Readings(Box::new(gauge)), now);
        tracker.name = Some(name.into());
        tracker.name_hash = Some(short_hash(name));
        self.trackers.retain(|other| other.quantity != quantity);
        self.trackers.push(tracker);
        Ok(())
    }

    pub fn handle_reading_of(&mut self, name: &str, reading: Option<&[f64]>) {
        if let Some(tracker) = self.trackers.iter_mut().find(|tracker| tracker.quantity_name() == Some(name)) {
            tracker.handle_reading(reading);
        }
    }

    pub fn handle_reading(&mut self, reading: Option<&[f64]>) {
        self.trackers[0].handle_reading(reading);
        self.speaks.handle_reading(reading);
    }

    pub fn handle(&mut self, link: &mut Neighbour, header: &Header, body: &Body, now: Moment) -> Result<(), Rejection> {
        if link.first_heard == now {
            self.next_hello = self.next_hello.min(now + self.pacer.tempo(now).beat * WELCOME_BEATS);
        }
        if let Body::Beacon(beacon) = body {
            return self.handle_beacon(link, header, beacon.clone(), now);
        }
        if header.run != self.fingerprint() && !matches!(body, Body::Hello(_)) {
            return Err(Rejection::OtherStatistic);
        }
        if let Some(until) = needed_until(link, body, now).filter(|_| header.run == self.fingerprint()) {
            let reading = self.trackers[0].subject.gauge().and_then(|gauge| gauge.reading.as_deref());
            self.speaks.fall_back(
                until,
                &Start { config: &self.config, own: self.own, keyed: self.keyed, reading },
                now,
            );
        }
        match &mut self.speaks {
            Speaks::Version1(fallback) => fallback.tracker.handle(header, body, now),
            _ => Ok(()),
        }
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
            if let Some(idle_for) = self.section.reduction.as_ref().map(|part| part.idle_for) {
                self.relay(quantity, idle_for, now);
            }
            let is_a_reduction = self.section.reduction.is_some();
            let is_its_own = |tracker: &&mut Tracker| {
                tracker.quantity == quantity && tracker.subject.reduction().is_some() == is_a_reduction
            };
            if let Some(tracker) = self.trackers.iter_mut().find(is_its_own) {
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
            self.trackers.push(self.new_tracker(quantity, Subject::Unknown, now));
        }
    }

    fn tidy(&mut self, neighbours: &Neighbours, now: Moment) {
        self.tidied = now;
        let lapse = self.pacer.tempo(now).beat * RELAY_BEATS;
        self.vouched.retain(|_, vouched| now.since(*vouched) < lapse);
        let disused = self.pacer.tempo(now).span(timers::DISUSED);
        self.trackers.retain(|tracker| match &tracker.subject {
            Subject::Readings(_) => true,
            Subject::Steps(reduction) => reduction.idle_for(now) < disused,
            Subject::Unknown => self.vouched.contains_key(&tracker.quantity),
        });
        for at in 0..self.trackers.len() {
            let hash = self.trackers[at].name_hash;
            self.trackers[at].has_a_namesake =
                hash.is_some() && self.trackers.iter().filter(|it| it.name_hash == hash).count() > 1;
        }
        let children = self.trackers.iter().map(Tracker::children).sum::<usize>().div_ceil(self.trackers.len());
        self.pacer.divide(neighbours.sharing_a_channel(now), children, self.trackers.len());
        let heard = neighbours.present(now).filter(|neighbour| !neighbour.is_lost(now));
        self.pacer.longest_trip = heard.map(|neighbour| neighbour.link.round_trip()).max().unwrap_or_default();
        self.pacer.recovery = neighbours.recovery();
        self.pacer.round_time = self.trackers[0].round_time();
    }

    /// The longest that this node stays quiet.
    fn heartbeat(&mut self, tempo: Tempo) -> Duration {
        let is_idle = |tracker: &Tracker| tracker.may_doze() || tracker.peers.is_empty();
        let dozes = self.long_tick > tempo.beat && self.trackers.iter().all(is_idle);
        self.trackers.iter_mut().for_each(|tracker| tracker.dozes = dozes);
        if dozes { self.long_tick } else { tempo.beat }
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
        self.speaks.move_on_if_due(now);
        let tempo = self.pacer.tempo(now);
        let heartbeat = self.heartbeat(tempo);
        let trackers = &mut self.trackers[self.speaks.trackers_replaced()..];
        for tracker in trackers.iter_mut() {
            tracker.tick(tempo);
            tracker.note_if_current(tempo);
        }
        let may_send = self.pacer.may_send(now);
        let has_a_beacon = may_send && trackers.iter().any(|tracker| tracker.wants_to_send(heartbeat, tempo));
        let sends_a_beacon = match &mut self.speaks {
            Speaks::Version1(fallback) => {
                fallback.sent_a_beacon = has_a_beacon && !fallback.sent_a_beacon;
                if !fallback.sent_a_beacon {
                    return fallback.tick(now, neighbours, greeting, out);
                }
                true
            }
            // A hello waits for a free tick, but not for ever.
            _ => has_a_beacon && now < self.next_hello + tempo.beat * WELCOME_BEATS,
        };
        if sends_a_beacon {
            self.write_beacon(false, now, out);
            return Some(Kind::Beacon);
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
        let speaks_beacons = self.speaks.trackers_replaced() == 0;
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
        let replaced = self.speaks.trackers_replaced();
        self.first_section = (first + 1) % count;
        for at in (0..count).map(|turn| (first + turn) % count).filter(|&at| at >= replaced) {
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
        match &self.speaks {
            Speaks::Version1(fallback) => Some(fallback.tracker.status(now)),
            _ => self.trackers[0].status(self.pacer.tempo(now)),
        }
    }

    pub fn status_of(&self, name: &str, now: Moment) -> Option<TrackingStatus> {
        self.trackers.iter().find(|tracker| tracker.quantity_name() == Some(name))?.status(self.pacer.tempo(now))
    }

    pub fn named_statuses(&self, now: Moment) -> Vec<(String, TrackingStatus)> {
        let status = |tracker: &Tracker| Some((tracker.name.clone()?, tracker.status(self.pacer.tempo(now))?));
        self.trackers.iter().filter_map(status).collect()
    }
}
