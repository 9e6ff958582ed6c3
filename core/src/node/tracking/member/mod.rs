//! A node in a tree, for one term.
//!
//! In each round, a member adds its lanes to its children's sums and names one parent to take the
//! total. It does so once, so no reading can be counted twice, however the tree changes. The root
//! judges the total, and the outcome spreads by any link.

mod beacon;
mod holding;
mod pulse;
mod root;
mod route;
mod sum;
mod turnover;
mod work;

use super::age::Dating;
use super::gauge::Gauge;
use super::pacer::Tempo;
use super::peer::{Peer, Reliance};
use super::reduction::{Reduction, piece_of};
use super::relayed::RelayedEchoes;
use super::timers;
use crate::Values;
use crate::datagram::beacon::{EpochOutcome, Flags, Round, Section, Shift, Term};
use crate::identity::{Instance, ShortId};
use crate::statistic::Focus;
use crate::time::Moment;
pub(super) use beacon::Repeats;
use holding::{Held, Holding};
use pulse::Pulse;
use root::Root;
use route::Route;
use turnover::Turnover;
use work::Work;

/// After so many epochs in a row have lacked members, a node is slower to go round a silent neighbour.
const MOST_RISKY_TRIES: u8 = 3;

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
    /// In place of a gauge, where the tree sums programs' vectors.
    pub reduction: Option<&'a mut Reduction>,
    pub peers: &'a mut [Peer],
    pub relayed: &'a mut RelayedEchoes,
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
    pulse: Pulse,
    work: Work,
    holding: Holding,
    turnover: Turnover,
}

impl Member {
    pub fn join(own: Identity, term: Term, now: Moment) -> Self {
        Self {
            own,
            term,
            place: Place::Branch(Route::new(now)),
            pulse: Pulse::new(now),
            work: Work { began: now, ..Work::default() },
            holding: Holding::default(),
            turnover: Turnover::default(),
        }
    }

    /// As the root of a new term. `last` is the outcome that this node showed before.
    pub fn found(own: Identity, number: u32, last: Option<&EpochOutcome>, now: Moment) -> Self {
        let mut member = Self::join(own, Term { number, root: own.id }, now);
        member.place = Place::Root(Box::new(Root::new(last)));
        member.work.wanted = true;
        member
    }

    /// Keeps a host that restarts from being counted twice in one epoch, once for each life.
    pub fn sit_out_what_is_under_way(&mut self, until: Moment) {
        self.turnover = Turnover::arriving(until);
    }

    pub fn is_root(&self) -> bool {
        matches!(self.place, Place::Root(_))
    }

    pub fn held(&self) -> Option<&Held> {
        self.holding.held.as_ref()
    }

    pub fn held_epoch(&self) -> u32 {
        self.holding.epoch()
    }

    pub fn is_counted(&self) -> bool {
        self.holding.is_counted()
    }

    pub fn dating(&self, now: Moment) -> Option<Dating> {
        self.holding.dating(now)
    }

    pub fn is_behind(&self) -> bool {
        self.holding.is_behind()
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
            self.pulse.hear(theirs, now);
            if let Some(outcome) = section.outcome.as_ref().filter(|_| theirs.held > self.held_epoch()) {
                self.hold(theirs.held, outcome.clone(), now);
            }
            self.holding.closed = self.holding.closed.max(theirs.held);
            // A later stage of a reduction must bring the piece that the one before it added up.
            let carried = section.reduction.as_ref().map(|part| &part.carried);
            let lacks_a_piece = piece_of(&section.focus) > 0 && carried.is_some_and(Option::is_none);
            if theirs.round > self.work.round && !lacks_a_piece {
                self.enter(theirs.round, section.focus, now);
                self.work.carried = carried.cloned().flatten();
            }
        }
        if theirs.round.epoch == self.work.round.epoch {
            self.work.wanted |= theirs.has(Flags::WANTED);
            self.work.part.shift = self.work.part.shift.max(theirs.shift_in_epoch);
        }
        if theirs.held == self.held_epoch() {
            self.holding.note_shift(theirs.shift_since_held);
            if section.echoes.iter().any(|echo| echo.speaker == self.own.id && echo.counted) {
                self.holding.take_receipt();
            }
        }
    }

    fn enter(&mut self, round: Round, focus: Focus, now: Moment) {
        if let Place::Branch(route) = &mut self.place
            && round.epoch > self.work.round.epoch
        {
            route.begin_epoch();
        }
        self.work.enter(round, focus, self.turnover.is_newborn(now), now);
    }

    fn hold(&mut self, epoch: u32, outcome: EpochOutcome, now: Moment) {
        let part = self.work.part_in(epoch);
        if !outcome.short {
            self.turnover.note_whole_outcome(part.reported.is_some());
        }
        self.holding.take(epoch, outcome, part);
        match &mut self.place {
            Place::Root(_) => self.holding.take_receipt(),
            Place::Branch(route) => route.note_outcome(epoch, self.holding.is_counted(), now),
        }
    }

    /// Passes on what this node has learnt of its program's step.
    pub fn inform(&self, reduction: &mut Reduction) {
        if let Some(held) = self.held() {
            reduction.note_outcome((self.term, held.epoch), &held.outcome);
        }
        if let Some(carried) = &self.work.carried {
            reduction.note_carried((self.term, self.work.round.epoch), &self.work.focus, carried);
        }
    }

    /// For a program that has handed something in or left, which is news unless this node's sum is still to be made.
    pub fn announce_program(&mut self, has_just_joined: bool) {
        if self.round_is_open() && self.work.part.reported.is_none() {
            return;
        }
        if has_just_joined { self.announce_new_membership() } else { self.work.wanted = true }
    }

    /// Tells the network that who is counted has changed, or may have.
    pub fn announce_new_membership(&mut self) {
        self.work.wanted = true;
        self.work.part.shift = Shift::Unknown;
        self.doubt_held();
    }

    fn doubt_held(&mut self) {
        self.holding.note_shift(Shift::Unknown);
    }

    /// Tells the network of a reading that has moved by more than the outcome's slack.
    pub fn announce_shift(&mut self, gauge: &Gauge) {
        let Some(held) = &mut self.holding.held else { return };
        let beyond_slack = |before: &Option<Values>| match gauge.shift(&held.outcome.finding, before.as_deref()) {
            Some(distance) if distance <= held.outcome.slack => Shift::NONE,
            Some(distance) => Shift::Within(distance),
            None => Shift::Unknown,
        };
        let part = &mut self.work.part;
        if part.reported.is_some() {
            part.shift = part.shift.max(beyond_slack(&part.reading));
            self.work.wanted |= part.shift != Shift::NONE;
        }
        if held.took_part() {
            held.shift = held.shift.max(beyond_slack(&held.reading));
        }
        if held.epoch == part.epoch {
            held.shift = held.shift.max(part.shift);
        }
    }

    /// Halfway to `max_age`, so that a young result is at hand when a reading next changes.
    fn ask_for_a_fresh_result(&mut self, around: &Surroundings) {
        let (now, max_age) = (around.tempo.now, around.gauge.and_then(|gauge| gauge.max_age));
        if let Some(max_age) = max_age.filter(|_| self.is_counted() && !self.round_is_open()) {
            self.work.wanted |= self.dating(now).is_none_or(|dating| dating.age(now) > max_age / 2);
        }
    }

    /// Whether epochs have lately come out whole, and no stage has to match an earlier one.
    fn may_take_risks(&self) -> bool {
        let is_in_a_later_stage = self.round_is_open() && self.work.round.stage > 0;
        self.held().is_some() && self.holding.short_in_a_row < MOST_RISKY_TRIES && !is_in_a_later_stage
    }

    pub fn tick(&mut self, around: &mut Surroundings) {
        let (parent, may_take_risks) = (self.parent(), self.may_take_risks());
        for peer in around.peers.iter_mut() {
            let is_child = self.is_child(peer);
            let was_lost = peer.is_lost();
            let reliance = if !is_child && Some(peer.id) != parent {
                Reliance::None
            } else if self.round_is_open() && (peer.said.round < self.work.round || self.is_awaited(peer)) {
                Reliance::Waiting
            } else {
                Reliance::Standing
            };
            // One that has been heard in this epoch is very likely still there.
            let has_joined = self.round_is_open() && peer.said.round.epoch == self.work.round.epoch;
            peer.review(reliance, may_take_risks && !has_joined, around.tempo);
            if peer.is_lost() && !was_lost && is_child {
                if peer.was_skipped { self.announce_new_membership() } else { self.doubt_held() }
            }
        }
        // Those who hear only this node would otherwise never learn that their outcome is not the latest.
        if self.holding.time_behind(around.tempo.now) > around.tempo.span(timers::BEHIND) {
            self.doubt_held();
        }
        self.ask_for_a_fresh_result(around);
        self.tend_route(around);
        self.report_if_ready(around);
        self.watch_children(around.peers, around.tempo);
        self.lead(around);
        self.issue_relayed_echoes(around);
    }
}
