//! What a node knows of one neighbour in one quantity's tree, and how it finds out whether a silent one is still there.

use std::time::Duration;

use super::pacer::{PACES_PER_BEAT, SHORTEST_BEAT, Tempo};
use crate::datagram::beacon::{Echo, Flags, Standing};
use crate::identity::{Instance, ShortId};
use crate::neighbours::{Explanation, LinkEstimate, Neighbour, Silence};
use crate::time::{Moment, Timestamp};

/// A quiet neighbour is probed in no more than this share of its heartbeats, so that loss can't make probing cost more.
const MOST_PROBED: f64 = 0.3;
/// What it adds to a link's cost if a node would have to stay awake for it.
const DOZERS_COST: u16 = 100;
/// The cost of a link that loses nothing.
const UNIT_COST: f64 = 8.0;
/// A new neighbour or child is echoed in this many beacons in a row.
pub(super) const FIRST_ECHOES: u8 = 4;

/// What this node waits for from a neighbour.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Need {
    Nothing,
    /// Only a sign of life. A doubt costs an epoch here, so bad luck is not enough for one.
    Heartbeats,
    /// What a round is waiting for, once the neighbour has it.
    NextBeacon,
    /// Proof that it has heard what this node last said.
    Answer,
    /// The same, with no allowance for a stall, as the network has gone on without this node.
    AnswerAtOnce,
}

impl Need {
    fn is_an_answer(self) -> bool {
        matches!(self, Self::Answer | Self::AnswerAtOnce)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Liveness {
    Alive,
    /// Rounds go on without it, but a result that lacks it is not settled.
    InDoubt,
    /// Given up, until it is heard again.
    Lost,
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
    pub heard: Moment,
    /// From it to this node, as of then.
    pub link: LinkEstimate,
    clock: Option<(Timestamp, Moment)>,
    /// From this node to it, once it has said that it hears this node.
    pub loss_outward: Option<f64>,
    /// When it last showed that it hears this node, and when this node last echoed it.
    pub answered: Moment,
    pub echo_sent: Moment,
    pub echoes_owed: u8,
    /// Whether it is proven to be alive, rather than a recording.
    pub trusted: bool,
    pub liveness: Liveness,
    /// Whether it is up to this node to notice if it dies. Whoever takes a node's sum watches that node.
    pub is_watched: bool,
    /// The last epoch of this term in which this node took its sum. Zero is none.
    pub taken_in: u32,
    /// The last two in which that sum went into this node's own.
    pub included: [u32; 2],
    /// Since when it has been in a tree that this node has no way into.
    pub apart_since: Option<Moment>,
    /// When it last began to ask for relayed echoes.
    pub seeking_since: Moment,
    /// Whether it is this node's parent, and its last word was that it doesn't hear this node.
    pub is_probing: bool,
    /// Whether it has left two probes unanswered.
    pub is_late: bool,
    need: (Need, Moment),
    pub probe_due: bool,
    probes: Option<Probes>,
}

impl Peer {
    pub fn new(instance: Instance, now: Moment) -> Self {
        Self {
            instance,
            id: instance.short(),
            said: Standing::default(),
            heard: now,
            link: LinkEstimate::default(),
            clock: None,
            loss_outward: None,
            answered: now,
            echo_sent: Moment::default(),
            echoes_owed: FIRST_ECHOES,
            trusted: false,
            liveness: Liveness::Alive,
            is_watched: false,
            taken_in: 0,
            included: [0; 2],
            apart_since: None,
            seeking_since: now,
            is_probing: false,
            is_late: false,
            need: (Need::Nothing, now),
            probe_due: false,
            probes: None,
        }
    }

    pub fn hear(&mut self, standing: Standing, neighbour: &Neighbour, is_parent: bool, now: Moment) {
        if standing.has(Flags::SEEKING) && !self.said.has(Flags::SEEKING) {
            self.seeking_since = now;
        }
        // A child that has joined the round finds out for itself whether it hears this node.
        let has_caught_up = !is_parent && standing.round != self.said.round;
        if !self.need.0.is_an_answer() || has_caught_up || self.is_lost() {
            self.end_silence();
        }
        if standing.has(Flags::LEAVING) {
            self.liveness = Liveness::Lost;
        }
        self.said = standing;
        self.heard = now;
        self.link = neighbour.link;
        self.clock = neighbour.clock;
    }

    fn end_silence(&mut self) {
        self.liveness = Liveness::Alive;
        self.is_late = false;
        self.probes = None;
        self.probe_due = false;
    }

    /// An echo names this life of this node, so it can't have been recorded before it.
    pub fn hear_echo(&mut self, echo: &Echo, is_parent: bool, now: Moment) {
        if !echo.probe {
            self.loss_outward = Some(echo.loss);
        }
        self.trusted = true;
        self.echoes_owed = self.echoes_owed.max(echo.probe.into());
        // A parent probes only while it doesn't hear its child.
        self.is_probing = echo.probe && is_parent;
        if !self.is_probing {
            self.note_answer(now);
        }
    }

    pub fn note_answer(&mut self, now: Moment) {
        self.answered = now;
        self.is_probing = false;
        if !self.is_lost() {
            self.end_silence();
        }
    }

    pub fn is_alive(&self) -> bool {
        self.liveness == Liveness::Alive
    }

    pub fn is_lost(&self) -> bool {
        self.liveness == Liveness::Lost
    }

    pub fn is_two_way(&self) -> bool {
        !self.is_lost() && self.loss_outward.is_some()
    }

    pub fn cost(&self) -> u16 {
        let loss = self.link.round_trip_loss(self.loss_outward.unwrap_or(1.0));
        cost_of(loss) + if self.said.has(Flags::DOZING) { DOZERS_COST } else { 0 }
    }

    /// The one judgement of a neighbour. One that this node needs is probed, to learn the truth sooner.
    ///
    /// Going on without a neighbour is safe only if its sum `may_stray`.
    pub fn review(&mut self, need: Need, may_stray: bool, tempo: Tempo) {
        let (now, length) = (tempo.now, tempo.now.since(self.heard));
        // A stray may get this node counted meanwhile, which says nothing of this link.
        let need = if self.need.0 == Need::AnswerAtOnce && self.probes.is_some() { self.need.0 } else { need };
        if need != self.need.0 {
            self.need = (need, now);
        }
        self.probe_due = false;
        let is_on_time = length <= self.link.heartbeat + 2 * tempo.tick && self.probes.is_none();
        if self.is_lost() || is_on_time && !need.is_an_answer() {
            return;
        }
        let stall = if need == Need::AnswerAtOnce { Duration::ZERO } else { self.link.usual_stall(now) };
        let answer_time = self.answer_time(tempo);
        let answer_is_due = self.link.round_trip() + self.link.lateness() + stall + 2 * answer_time;
        let unanswered = self.probes.map_or(0.0, |probes| probes.older_than(answer_is_due, now));
        let silence = Silence { length, unanswered, loss_outward: self.loss_outward.unwrap_or(1.0) };
        self.is_late = unanswered >= 2.0;
        self.liveness = match (self.link.explain(silence, stall), need) {
            (Explanation::OrdinaryLoss, _) | (Explanation::BadLuck, Need::Heartbeats) => Liveness::Alive,
            (Explanation::BadLuck | Explanation::ABurst, _) if may_stray || need == Need::Nothing => Liveness::InDoubt,
            (Explanation::BadLuck | Explanation::ABurst, _) => Liveness::Alive,
            (Explanation::None, _) => Liveness::Lost,
        };
        // It is still heard, so only the way there has failed.
        let is_deaf = |probes: Probes| {
            self.heard > probes.last + answer_is_due && self.link.is_hopeless(silence)
                || length <= self.link.heartbeat && self.link.outlasts_any_burst(now.since(probes.first))
        };
        if self.probes.is_some_and(is_deaf) {
            self.loss_outward = None;
            self.end_silence();
        }

        let missed = self.link.missed_beats(length.saturating_sub(stall));
        let is_overdue = match need {
            Need::Nothing => false,
            Need::Heartbeats if self.said.has(Flags::DOZING) => missed >= 1.0,
            Need::Heartbeats => missed >= 2.0 && self.link.wary_loss().powf(missed) < MOST_PROBED,
            Need::NextBeacon => missed >= 1.0,
            Need::Answer | Need::AnswerAtOnce => {
                self.probes.is_some() || now.since(self.need.1.max(self.answered)) >= answer_is_due
            }
        };
        let if_all_go_unanswered = Silence { unanswered: self.probes.map_or(0.0, |it| it.count.into()), ..silence };
        self.probe_due = is_overdue
            && self.is_two_way()
            && !self.link.is_hopeless(if_all_go_unanswered)
            && self.probes.is_none_or(|probes| now.since(probes.last) + tempo.tick / 2 >= answer_time);
    }

    /// How often it can afford to answer.
    fn answer_time(&self, tempo: Tempo) -> Duration {
        match self.link.heartbeat {
            _ if self.said.has(Flags::DOZING) => SHORTEST_BEAT,
            beat if beat > SHORTEST_BEAT => beat.div_f64(PACES_PER_BEAT).max(tempo.tick),
            // Its share of the channel is taken to be like this node's.
            _ if self.said.has(Flags::BUSY) => tempo.pace,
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
