//! What a node knows of one neighbour in one quantity's tree, and when it gives that neighbour up.

use std::time::Duration;

use super::pacer::{PACES_PER_BEAT, SHORTEST_BEAT, Tempo};
use crate::datagram::beacon::{Flags, Standing, Sum};
use crate::identity::{Instance, ShortId};
use crate::neighbours::Neighbour;
use crate::time::Moment;

/// A neighbour is probed once it has missed this many heartbeats.
const SUSPICIOUS_BEATS: f64 = 2.0;
/// But not in more than this share of its heartbeats, so that loss can't make probing cost more.
const MOST_PROBED: f64 = 0.3;
/// A silence that loss alone would cause less often than this is unusual.
const UNUSUAL: f64 = 0.04;
/// One that loss alone would cause this seldom is reason to look for another parent.
const DOUBTFUL: f64 = 2e-3;
/// A neighbour is given up at a silence that loss alone would cause this seldom.
const HOPELESS: f64 = 1e-5;
/// The same where it can't be probed, and so has no second chance.
const HOPELESS_UNPROBED: f64 = 1e-6;
const LEAST_BEATS: u32 = 3;
const MOST_BEATS: f64 = 80.0;
/// No link is taken for better than this.
const LEAST_LOSS: f64 = 0.03;
/// A neighbour that comes back within this has stalled rather than failed, and may do so again.
const LONGEST_STALL: Duration = Duration::from_secs(4);
const STALL_MARGIN: f64 = 1.3;
const STALL_MEMORY: Duration = Duration::from_secs(600);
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

#[derive(Debug)]
pub(super) struct Peer {
    pub instance: Instance,
    pub id: ShortId,
    /// Its latest word.
    pub said: Standing,
    /// Its sum for `said.round`, if that is meant for this node.
    pub sum: Option<Sum>,
    pub heard: Moment,
    pub beat: Duration,
    /// From it to this node, and how many datagrams that rests on.
    pub loss: f64,
    pub samples: f64,
    /// From this node to it, once it has said that it hears this node.
    pub loss_outward: Option<f64>,
    /// When it last echoed this node, and this node it.
    pub echo_heard: Moment,
    pub echo_sent: Moment,
    pub echoes_owed: u8,
    /// Whether it is proven to be alive, rather than a recording.
    pub trusted: bool,
    /// Given up, until it is heard again.
    pub lost: bool,
    /// The last two epochs of this term in which its sum went into this node's. Zero is none.
    pub included: [u32; 2],
    /// Since when it has been in a tree that this node has no way into.
    pub apart_since: Option<Moment>,
    /// When it last began to ask for relayed echoes.
    pub seeking_since: Moment,
    /// When it was last heard to change its parent.
    pub moved: Moment,
    pub probe_due: bool,
    probes: u32,
    probed: Moment,
    /// The longest silence that it has come back from, and when.
    stall: Option<(Duration, Moment)>,
}

impl Peer {
    pub fn new(instance: Instance, now: Moment) -> Self {
        Self {
            instance,
            id: instance.short(),
            said: Standing::default(),
            sum: None,
            heard: now,
            beat: SHORTEST_BEAT,
            loss: 0.5,
            samples: 0.0,
            loss_outward: None,
            echo_heard: now,
            echo_sent: Moment::default(),
            echoes_owed: FIRST_ECHOES,
            trusted: false,
            lost: false,
            included: [0; 2],
            apart_since: None,
            seeking_since: now,
            moved: now,
            probe_due: false,
            probes: 0,
            probed: now,
            stall: None,
        }
    }

    pub fn hear(&mut self, standing: Standing, link: &Neighbour, now: Moment) {
        let silence = now.since(self.heard);
        if self.lost && silence < LONGEST_STALL + self.beat * LEAST_BEATS {
            self.stall = Some((silence.max(self.usual_stall(now)), now));
        }
        if (standing.term, standing.round, standing.parent) != (self.said.term, self.said.round, self.said.parent) {
            self.sum = None;
        }
        if standing.has(Flags::SEEKING) && !self.said.has(Flags::SEEKING) {
            self.seeking_since = now;
        }
        if standing.parent != self.said.parent {
            self.moved = now;
        }
        self.said = standing;
        self.heard = now;
        self.beat = link.heartbeat;
        self.loss = link.wary_loss().max(LEAST_LOSS);
        self.samples = link.samples();
        self.lost = standing.has(Flags::LEAVING);
        self.probes = 0;
        self.probe_due = false;
    }

    fn usual_stall(&self, now: Moment) -> Duration {
        self.stall.filter(|&(_, when)| now.since(when) < STALL_MEMORY).map_or(Duration::ZERO, |(stall, _)| stall)
    }

    /// Whether it has missed so few heartbeats that it is very likely still there.
    pub fn is_fresh(&self, now: Moment) -> bool {
        !self.lost && now.since(self.heard) <= self.beat.mul_f64(1.2 + self.beats_until(UNUSUAL))
    }

    /// Whether it is probably gone, though not so surely that it can be given up.
    pub fn is_overdue(&self, now: Moment) -> bool {
        let (silence, least) = (now.since(self.heard), self.beat * LEAST_BEATS);
        let by_loss_alone = self.loss.powf(silence.div_duration_f64(self.beat).floor());
        let with_probes = by_loss_alone * self.round_trip_loss().powf(self.probes.into());
        silence > least.max(self.usual_stall(now)) && with_probes < DOUBTFUL
    }

    pub fn is_two_way(&self) -> bool {
        !self.lost && self.loss_outward.is_some()
    }

    /// The chance that a datagram or its answer is lost.
    pub fn round_trip_loss(&self) -> f64 {
        1.0 - (1.0 - self.loss) * (1.0 - self.loss_outward.unwrap_or(1.0).max(LEAST_LOSS))
    }

    pub fn cost(&self) -> u16 {
        cost_of(self.round_trip_loss())
    }

    /// How many heartbeats in a row loss alone would take with this chance.
    fn beats_until(&self, chance: f64) -> f64 {
        (chance.ln() / self.loss.min(0.999).ln()).min(MOST_BEATS)
    }

    /// How long it may stay silent if it can't be probed.
    pub fn patience(&self, now: Moment) -> Duration {
        let by_loss = self.beat.mul_f64(1.0 + self.beats_until(HOPELESS_UNPROBED));
        by_loss.max(self.usual_stall(now).mul_f64(STALL_MARGIN))
    }

    /// Looks at its silence. One that this node relies on is probed, to learn the truth sooner.
    pub fn review(&mut self, reliance: Reliance, tempo: Tempo) {
        let (now, silence) = (tempo.now, tempo.now.since(self.heard));
        if self.lost || silence <= self.beat + 2 * tempo.tick {
            return;
        }
        let missed = (silence - 2 * tempo.tick).div_duration_f64(self.beat).floor();
        let by_loss_alone = self.loss.powf(missed);
        let with_probes = by_loss_alone * self.round_trip_loss().powf(self.probes.into());
        let stalling = silence < self.usual_stall(now).mul_f64(STALL_MARGIN);
        let answer_is_due = now.since(self.probed) > self.answer_time(tempo) * 2;
        if silence > self.patience(now)
            || with_probes < HOPELESS && answer_is_due && silence > self.beat * LEAST_BEATS && !stalling
        {
            self.lost = true;
        }
        let is_suspect = match reliance {
            Reliance::None => false,
            Reliance::Standing => missed >= SUSPICIOUS_BEATS && by_loss_alone < MOST_PROBED,
            Reliance::Waiting => true,
        };
        self.probe_due = is_suspect
            && self.is_two_way()
            && (with_probes >= HOPELESS || silence + 3 * self.answer_time(tempo) < self.beat * LEAST_BEATS)
            && silence > self.usual_stall(now)
            && now.since(self.probed) + tempo.tick / 2 >= self.answer_time(tempo);
    }

    /// How often it can afford to answer.
    fn answer_time(&self, tempo: Tempo) -> Duration {
        if self.beat > SHORTEST_BEAT { self.beat.div_f64(PACES_PER_BEAT).max(tempo.tick) } else { tempo.tick }
    }

    pub fn note_echo_sent(&mut self, now: Moment) {
        self.echo_sent = now;
        self.echoes_owed = self.echoes_owed.saturating_sub(1);
        if self.probe_due {
            self.probe_due = false;
            self.probes += 1;
            self.probed = now;
        }
    }
}

/// The square of the expected tries, so that two good links are preferred to one poor one.
pub(super) fn cost_of(loss: f64) -> u16 {
    (UNIT_COST / (1.0 - loss).powi(2)).min(2000.0) as u16
}
