//! A node in a tree, for one term.
//!
//! In each round, a member adds its lanes to its children's sums and names one parent to take the
//! total. It does so once, so no reading can be counted twice, however the tree changes. The root
//! judges the total, and the outcome spreads by any link.

mod beacon;
mod root;
mod route;
mod sum;

use super::gauge::Gauge;
use super::pacer::Tempo;
use super::peer::{Peer, Reliance};
use super::relayed::RelayedEchoes;
use super::timers;
use crate::Values;
use crate::datagram::beacon::{Flags, Outcome, Round, Section, Sum, Term};
use crate::identity::{Instance, ShortId};
use crate::statistic::Focus;
use crate::time::Moment;
pub(super) use beacon::Repeats;
use root::Root;
use route::Route;

/// This node's names.
#[derive(Clone, Copy, Debug)]
pub(super) struct Identity {
    pub id: ShortId,
    /// Its term in a census's digest.
    pub hash: u64,
}

impl Identity {
    pub fn new(instance: Instance) -> Self {
        Self { id: instance.short(), hash: instance.scrambled() }
    }
}

/// What a member works with, which outlasts its term.
pub(super) struct Surroundings<'a> {
    pub tempo: Tempo,
    /// `None` on a node that only passes this quantity on.
    pub gauge: Option<&'a Gauge>,
    pub peers: &'a mut [Peer],
    pub relayed: &'a mut RelayedEchoes,
}

/// This node's part in one epoch.
#[derive(Clone, Debug, Default)]
struct Part {
    epoch: u32,
    /// Frozen when it first reports.
    reading: Option<Values>,
    has_reported: bool,
    sits_out: bool,
    /// Whether it had a reading that took no part in the latest stage.
    left_out: bool,
    /// See [`crate::datagram::beacon::Standing`].
    moved: f64,
}

/// The newest outcome of this term.
#[derive(Clone, Debug)]
pub(super) struct Held {
    pub epoch: u32,
    pub outcome: Outcome,
    /// This node's reading in it.
    pub reading: Option<Values>,
    /// Whether this node sent a sum toward it, which shows that it is no recording.
    pub took_part: bool,
    pub left_out: bool,
    pub drift: f64,
}

#[derive(Debug)]
enum Place {
    Root(Box<Root>),
    Branch(Route),
}

#[derive(Debug)]
pub(super) struct Member {
    own: Identity,
    pub term: Term,
    place: Place,
    pulse: u32,
    pulse_heard: Moment,
    pulse_hops: u16,
    round: Round,
    focus: Focus,
    round_began: Moment,
    /// The sum that this node made in this round, and the parent that it is for.
    sum: Option<(Sum, Option<ShortId>)>,
    /// The newest epoch that is known to have an outcome.
    closed: u32,
    /// Since when this node has lacked that outcome.
    behind_since: Option<Moment>,
    /// Whether any outcome of this term has had a member that doesn't hear its parent.
    has_had_one_way: bool,
    wanted: bool,
    part: Part,
    previous_part: Part,
    pub held: Option<Held>,
    /// The digest of the last census that this node was proven to be in.
    counted_in: Option<u64>,
    /// Children given up since the last whole outcome.
    departed: i16,
    /// Whether this node has just started, and has yet to take part in a whole outcome.
    is_arriving: bool,
    /// A node that has just started takes no part in epochs that it hears of before this.
    newborn_until: Option<Moment>,
}

impl Member {
    pub fn join(own: Identity, term: Term, now: Moment) -> Self {
        Self {
            own,
            term,
            place: Place::Branch(Route::new(now)),
            pulse: 0,
            pulse_heard: now,
            pulse_hops: 0,
            round: Round::default(),
            focus: Focus::default(),
            round_began: now,
            sum: None,
            closed: 0,
            behind_since: None,
            has_had_one_way: false,
            wanted: false,
            part: Part::default(),
            previous_part: Part::default(),
            held: None,
            counted_in: None,
            departed: 0,
            is_arriving: false,
            newborn_until: None,
        }
    }

    /// As the root of a new term. `last` is the outcome that this node showed before.
    pub fn found(own: Identity, number: u32, last: Option<&Outcome>, now: Moment) -> Self {
        let place = Place::Root(Box::new(Root::new(last)));
        Self { place, wanted: true, ..Self::join(own, Term { number, root: own.id }, now) }
    }

    /// Keeps a host that restarts from being counted twice in one epoch, once for each life.
    pub fn sit_out_what_is_under_way(&mut self, until: Moment) {
        self.newborn_until = Some(until);
        self.is_arriving = true;
    }

    fn is_newborn(&self, now: Moment) -> bool {
        self.newborn_until.is_some_and(|until| now < until)
    }

    pub fn is_root(&self) -> bool {
        matches!(self.place, Place::Root(_))
    }

    pub fn is_counted(&self) -> bool {
        self.held.as_ref().is_some_and(|held| held.took_part && Some(held.outcome.census.digest) == self.counted_in)
    }

    /// Whether this node has heard of an outcome that it doesn't have.
    pub fn is_behind(&self) -> bool {
        self.held_epoch() < self.closed
    }

    pub fn held_epoch(&self) -> u32 {
        self.held.as_ref().map_or(0, |held| held.epoch)
    }

    pub fn is_child(&self, peer: &Peer) -> bool {
        !peer.is_lost() && peer.said.term == self.term && peer.said.parent == Some(self.own.id)
    }

    /// Takes in a section of this term. `from` has already noted its standing.
    pub fn hear(&mut self, from: &mut Peer, section: &Section, now: Moment) {
        let theirs = &section.standing;
        if theirs.parent == Some(self.own.id) && section.sum.is_some() {
            from.sum.clone_from(&section.sum);
        }
        if !self.is_root() {
            if theirs.pulse > self.pulse {
                self.pulse = theirs.pulse;
                self.pulse_heard = now;
                self.pulse_hops = theirs.pulse_hops.saturating_add(1);
            }
            if let Some(outcome) = section.outcome.as_ref().filter(|_| theirs.held > self.held_epoch()) {
                self.hold(theirs.held, outcome.clone(), now);
            }
            self.closed = self.closed.max(theirs.held);
            if theirs.round > self.round {
                self.enter(theirs.round, section.focus, now);
            }
        }
        if theirs.round.epoch == self.round.epoch {
            self.wanted |= theirs.has(Flags::WANTED);
            self.part.moved = self.part.moved.max(theirs.moved);
        }
        if let Some(held) = self.held.as_mut().filter(|held| held.epoch == theirs.held) {
            held.drift = held.drift.max(theirs.drift);
            if section.echoes.iter().any(|echo| echo.speaker == self.own.id && echo.counted) {
                self.counted_in = Some(held.outcome.census.digest);
            }
        }
    }

    fn enter(&mut self, round: Round, focus: Focus, now: Moment) {
        if round.epoch > self.round.epoch {
            let sits_out = self.is_newborn(now);
            self.previous_part =
                std::mem::replace(&mut self.part, Part { epoch: round.epoch, sits_out, ..Part::default() });
            self.wanted = false;
            if let Place::Branch(route) = &mut self.place {
                route.begin_epoch();
            }
        }
        self.round = round;
        self.focus = focus;
        self.round_began = now;
        self.sum = None;
    }

    fn hold(&mut self, epoch: u32, outcome: Outcome, now: Moment) {
        let part = [&self.part, &self.previous_part].into_iter().find(|part| part.epoch == epoch);
        let part = part.cloned().unwrap_or_default();
        if !outcome.short {
            self.departed = 0;
            self.is_arriving &= !part.has_reported;
        }
        if self.is_root() {
            self.counted_in = Some(outcome.census.digest);
        }
        self.closed = self.closed.max(epoch);
        self.behind_since = None;
        self.has_had_one_way |= outcome.census.one_way;
        self.held = Some(Held {
            epoch,
            outcome,
            reading: part.reading,
            took_part: part.has_reported,
            left_out: part.left_out,
            drift: part.moved,
        });
        let counted = self.is_counted();
        if let Place::Branch(route) = &mut self.place {
            route.note_outcome(epoch, counted, now);
        }
    }

    /// Tells the network that who is counted has changed, or may have.
    pub fn announce_new_membership(&mut self) {
        self.wanted = true;
        self.part.moved = f64::INFINITY;
        self.doubt_held();
    }

    fn doubt_held(&mut self) {
        if let Some(held) = &mut self.held {
            held.drift = f64::INFINITY;
        }
    }

    /// Tells the network of a reading that has moved by more than the outcome's slack.
    pub fn announce_shift(&mut self, gauge: &Gauge) {
        let Some(held) = &mut self.held else { return };
        let beyond_slack = |before: &Option<Values>| {
            let shift = gauge.shift(&held.outcome.finding, before.as_deref()).unwrap_or(f64::INFINITY);
            if shift > held.outcome.slack { shift } else { 0.0 }
        };
        if self.part.has_reported {
            self.part.moved = self.part.moved.max(beyond_slack(&self.part.reading));
            self.wanted |= self.part.moved > 0.0;
        }
        if held.took_part {
            held.drift = held.drift.max(beyond_slack(&held.reading));
        }
        if held.epoch == self.part.epoch {
            held.drift = held.drift.max(self.part.moved);
        }
    }

    pub fn tick(&mut self, around: &mut Surroundings) {
        let parent = self.parent();
        for peer in around.peers.iter_mut() {
            let is_child = self.is_child(peer);
            let was_lost = peer.is_lost();
            let reliance = if !is_child && Some(peer.id) != parent {
                Reliance::None
            } else if self.round_is_open() && (peer.said.round < self.round || self.is_awaited(peer)) {
                Reliance::Waiting
            } else {
                Reliance::Standing
            };
            peer.review(reliance, around.tempo);
            if peer.is_lost() && !was_lost && is_child {
                if peer.was_skipped { self.announce_new_membership() } else { self.doubt_held() }
            }
        }
        // Those who hear only this node would otherwise never learn that their outcome is not the latest.
        let now = around.tempo.now;
        if self.is_behind() && now.since(*self.behind_since.get_or_insert(now)) > around.tempo.span(timers::BEHIND) {
            self.doubt_held();
        }
        self.tend_route(around);
        self.report_if_ready(around);
        self.watch_children(around.peers, around.tempo);
        self.lead(around);
        self.issue_relayed_echoes(around);
    }
}
