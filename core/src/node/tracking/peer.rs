//! What a node knows of one neighbour in one quantity's tree, and how it finds out whether a silent one is still there.

use std::time::Duration;

use super::pacer::{PACES_PER_BEAT, SHORTEST_BEAT, Tempo};
use crate::datagram::beacon::{Echo, Flags, Standing, Sum};
use crate::identity::{Instance, ShortId};
use crate::neighbours::{LinkEstimate, Liveness, Neighbour, Silence};
use crate::time::{Moment, Timestamp};

/// A neighbour is probed once it has missed this many heartbeats.
const SUSPICIOUS_BEATS: f64 = 2.0;
/// But not in more than this share of its heartbeats, so that loss can't make probing cost more.
const MOST_PROBED: f64 = 0.3;
/// A neighbour that goes on probing this node has stopped hearing it once so many answers have been in vain,
/// and loss would explain that with no more than this chance.
const UNHEARD_ANSWERS: f64 = 8.0;
const ALL_ANSWERS_LOST: f64 = 1e-5;
/// A busy neighbour's beacons are about twice the size of a heartbeat.
const PACES_PER_BUSY_ANSWER: u32 = 2;
/// What it adds to a link's cost if a node would have to stay awake for it.
const DOZERS_COST: u16 = 100;
/// The cost of a link that loses nothing.
const UNIT_COST: f64 = 8.0;
/// A new neighbour or child is echoed in this many beacons in a row.
pub(super) const FIRST_ECHOES: u8 = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Reliance {
    None,
    /// It is this node's parent or child.
    Standing,
    /// It is that, and has yet to join a round that is under way.
    Waiting,
}

/// The probes of one silence.
#[derive(Clone, Copy, Debug)]
struct Probes {
    first: Moment,
    last: Moment,
    count: u32,
}

impl Probes {
    fn and_another(probes: Option<Self>, now: Moment) -> Self {
        probes.map_or(Self { first: now, last: now, count: 1 }, |it| Self { last: now, count: it.count + 1, ..it })
    }

    /// How many were sent at least this long ago, taking them to be evenly spaced.
    fn older_than(self, age: Duration, now: Moment) -> f64 {
        if now.since(self.last) >= age {
            return self.count.into();
        }
        let early = now.since(self.first).saturating_sub(age);
        if early.is_zero() { 0.0 } else { f64::from(self.count) * early.div_duration_f64(self.last.since(self.first)) }
    }
}

#[derive(Debug)]
pub(super) struct Peer {
    pub instance: Instance,
    pub id: ShortId,
    /// Its latest word.
    pub said: Standing,
    /// Its sum for `said.round`, if that is meant for this node.
    pub sum: Option<Sum>,
    pub heard: Moment,
    /// From it to this node, as of then.
    pub link: LinkEstimate,
    clock: Option<(Timestamp, Moment)>,
    /// From this node to it, once it has said that it hears this node.
    pub loss_outward: Option<f64>,
    /// When it last echoed this node, and this node it.
    pub echo_heard: Moment,
    pub echo_sent: Moment,
    pub echoes_owed: u8,
    /// Whether it is proven to be alive, rather than a recording.
    pub trusted: bool,
    pub liveness: Liveness,
    /// Whether it is in doubt, and a burst of loss would hardly explain that.
    is_cut_off: bool,
    /// Whether a round has gone on without it, as it was in doubt.
    pub was_skipped: bool,
    /// Whether it was in this node's tree at the last whole outcome.
    pub was_member: bool,
    /// The last two epochs of this term in which its sum went into this node's. Zero is none.
    pub included: [u32; 2],
    /// Since when it has been in a tree that this node has no way into.
    pub apart_since: Option<Moment>,
    /// When it last began to ask for relayed echoes.
    pub seeking_since: Moment,
    /// When it was last heard to change its parent.
    pub changed_parent: Moment,
    pub probe_due: bool,
    /// This node's, since it was last heard, and its own of this node.
    probes: Option<Probes>,
    probes_heard: Option<Probes>,
}

impl Peer {
    pub fn new(instance: Instance, now: Moment) -> Self {
        Self {
            instance,
            id: instance.short(),
            said: Standing::default(),
            sum: None,
            heard: now,
            link: LinkEstimate::default(),
            clock: None,
            loss_outward: None,
            echo_heard: now,
            echo_sent: Moment::default(),
            echoes_owed: FIRST_ECHOES,
            trusted: false,
            liveness: Liveness::Alive,
            is_cut_off: false,
            was_skipped: false,
            was_member: false,
            included: [0; 2],
            apart_since: None,
            seeking_since: now,
            changed_parent: now,
            probe_due: false,
            probes: None,
            probes_heard: None,
        }
    }

    pub fn hear(&mut self, standing: Standing, neighbour: &Neighbour, now: Moment) {
        if (standing.term, standing.round, standing.parent) != (self.said.term, self.said.round, self.said.parent) {
            self.sum = None;
        }
        if standing.has(Flags::SEEKING) && !self.said.has(Flags::SEEKING) {
            self.seeking_since = now;
        }
        if standing.parent != self.said.parent {
            self.changed_parent = now;
        }
        self.said = standing;
        if self.sum.is_some() {
            // A long sum takes turns with other parts, and a beacon that lacks it doesn't take it back.
            self.said.flags.insert(Flags::REPORTED);
        }
        self.heard = now;
        self.link = neighbour.link;
        self.clock = neighbour.clock;
        self.liveness = if standing.has(Flags::LEAVING) { Liveness::Lost } else { Liveness::Alive };
        self.is_cut_off = false;
        self.probes = None;
        self.probe_due = false;
    }

    /// An echo names this life of this node, so it can't have been recorded before it.
    pub fn hear_echo(&mut self, echo: &Echo, now: Moment) {
        self.loss_outward = Some(echo.loss);
        self.echo_heard = now;
        self.trusted = true;
        let recent = self.probes_heard.filter(|probes| now.since(probes.last) < self.link.heartbeat);
        self.probes_heard = echo.probe.then(|| Probes::and_another(recent, now));
        self.echoes_owed = self.echoes_owed.max(echo.probe.into());
    }

    pub fn is_lost(&self) -> bool {
        self.liveness == Liveness::Lost
    }

    /// Whether it has missed so few heartbeats that it is very likely still there.
    pub fn is_fresh(&self, now: Moment) -> bool {
        self.liveness == Liveness::Alive && self.link.is_fresh(now.since(self.heard))
    }

    /// Whether datagrams have stopped getting through, one way or the other. A node that changes its parent may
    /// cost an epoch, so a burst of loss is not enough.
    pub fn is_failing(&self, tempo: Tempo) -> bool {
        let by_loss =
            ALL_ANSWERS_LOST.ln() / self.link.wary_loss().max(self.loss_outward.unwrap_or(0.0)).min(0.95).ln();
        let each_answer =
            self.answer_time(tempo).max(tempo.pace * if tempo.is_busy { PACES_PER_BUSY_ANSWER } else { 1 });
        let answers = each_answer.mul_f64(by_loss.max(UNHEARD_ANSWERS) / self.link.recovery());
        let is_unheard = |probes: Probes| probes.last.since(probes.first) > 2 * self.link.round_trip() + answers;
        self.is_lost() || self.is_cut_off || self.probes_heard.is_some_and(is_unheard)
    }

    /// A child that has other ways is likely to have taken one. If it hasn't, the root will miss it.
    pub fn is_dispensable(&self) -> bool {
        self.is_cut_off && self.said.has(Flags::HAS_SPARE)
    }

    pub fn is_two_way(&self) -> bool {
        !self.is_lost() && self.loss_outward.is_some()
    }

    /// The chance that a datagram or its answer is lost.
    pub fn round_trip_loss(&self) -> f64 {
        self.link.round_trip_loss(self.loss_outward.unwrap_or(1.0))
    }

    pub fn cost(&self) -> u16 {
        cost_of(self.round_trip_loss()) + if self.said.has(Flags::DOZING) { DOZERS_COST } else { 0 }
    }

    /// Looks at its silence. One that this node relies on is probed, to learn the truth sooner.
    pub fn review(&mut self, reliance: Reliance, may_take_risks: bool, tempo: Tempo) {
        let (now, length) = (tempo.now, tempo.now.since(self.heard));
        if self.is_lost() || length <= self.link.heartbeat + 2 * tempo.tick {
            return;
        }
        // A probe is unanswered only once a round trip has passed.
        let answer_is_due = self.link.round_trip() + self.link.lateness() + 2 * self.answer_time(tempo);
        let unanswered = self.probes.map_or(0.0, |probes| probes.older_than(answer_is_due, now));
        let silence = Silence { length, unanswered, loss_outward: self.loss_outward.unwrap_or(1.0) };
        self.liveness = self.link.liveness(silence, now);
        // Its last word may not have said that it is busy, so only a node that takes risks counts on quick answers.
        let affordable = self.answer_time(tempo).div_duration_f64(tempo.pace * PACES_PER_BUSY_ANSWER).min(1.0);
        let weighed = Silence { unanswered: unanswered * if may_take_risks { 1.0 } else { affordable }, ..silence };
        self.is_cut_off = self.liveness == Liveness::InDoubt && self.link.is_cut_off(weighed, may_take_risks);

        let missed = self.link.missed_beats(length);
        let is_suspect = match reliance {
            Reliance::None => false,
            Reliance::Standing if self.said.has(Flags::DOZING) => missed >= 1.0,
            Reliance::Standing => missed >= SUSPICIOUS_BEATS && self.link.wary_loss().powf(missed) < MOST_PROBED,
            Reliance::Waiting => missed >= 1.0,
        };
        let if_all_go_unanswered = Silence { unanswered: self.probes.map_or(0.0, |it| it.count.into()), ..silence };
        self.probe_due = is_suspect
            && self.is_two_way()
            && !self.link.is_hopeless(if_all_go_unanswered)
            && length > self.link.heartbeat + self.link.usual_stall(now)
            && self.probes.is_none_or(|probes| now.since(probes.last) + tempo.tick / 2 >= self.answer_time(tempo));
    }

    /// How often it can afford to answer.
    fn answer_time(&self, tempo: Tempo) -> Duration {
        match self.link.heartbeat {
            _ if self.said.has(Flags::DOZING) => SHORTEST_BEAT,
            beat if beat > SHORTEST_BEAT => beat.div_f64(PACES_PER_BEAT).max(tempo.tick),
            // Its share of the channel is taken to be like this node's.
            _ if self.said.has(Flags::BUSY) => tempo.pace * PACES_PER_BUSY_ANSWER,
            _ => tempo.tick,
        }
    }

    /// The echo to send now. `counted` says that it is in the outcome that this node holds.
    pub fn echo(&mut self, counted: bool, now: Moment) -> Echo {
        self.echo_sent = now;
        self.echoes_owed = self.echoes_owed.saturating_sub(1);
        let probe = std::mem::take(&mut self.probe_due);
        if probe {
            self.probes = Some(Probes::and_another(self.probes, now));
        }
        let clock =
            self.clock.map(|(theirs, heard)| theirs.coarse().wrapping_add(Timestamp::new(now.since(heard)).coarse()));
        Echo { speaker: self.id, loss: self.link.wary_loss(), counted, probe, clock }
    }
}

/// The square of the expected tries, so that two good links are preferred to one poor one.
pub(super) fn cost_of(loss: f64) -> u16 {
    (UNIT_COST / (1.0 - loss).powi(2)).min(2000.0) as u16
}
