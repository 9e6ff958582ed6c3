//! Adding up a subtree, once in each round.

use super::{Member, Place, Surroundings};
use crate::datagram::beacon::{Census, Flags, Sum};
use crate::datagram::reduction::Offers;
use crate::limits;
use crate::neighbours::Liveness;
use crate::statistic::Tolerance;
use crate::tracking::pacer::Tempo;
use crate::tracking::peer::Peer;
use crate::tracking::reduction::Reduction;
use crate::tracking::timers;

/// A node that only passes a quantity on asks nothing of its accuracy.
const ANY: Tolerance = Tolerance { relative: *limits::TOLERANCE.end(), absolute: *limits::ABSOLUTE_TOLERANCE.end() };

impl Sum {
    fn add(&mut self, other: &Self) {
        let census = &mut self.census;
        census.members = census.members.saturating_add(other.census.members);
        census.contributors = census.contributors.saturating_add(other.census.contributors);
        census.digest = census.digest.wrapping_add(other.census.digest);
        census.one_way |= other.census.one_way;
        self.departed = self.departed.saturating_add(other.departed);
        self.skipped |= other.skipped;
        self.offers = self.offers.into_iter().chain(other.offers).reduce(Offers::merge);
        self.tolerance = self.tolerance.tightest(other.tolerance);
        self.lanes.resize(self.lanes.len().max(other.lanes.len()), 0.0);
        for (lane, more) in self.lanes.iter_mut().zip(&other.lanes) {
            *lane += more;
        }
    }
}

impl Member {
    pub(super) fn round_is_open(&self) -> bool {
        self.work.round.epoch > self.holding.closed
    }

    pub(super) fn owes_a_sum(&self) -> bool {
        self.round_is_open() && self.work.sum.is_none() && !self.work.part.sits_out
    }

    pub(super) fn is_awaited(&self, peer: &Peer) -> bool {
        self.is_child(peer) && (peer.said.round < self.work.round || !peer.said.has(Flags::REPORTED))
    }

    pub(super) fn report_if_ready(&mut self, around: &mut Surroundings) {
        if !self.owes_a_sum() {
            return;
        }
        let (epoch, waited) = ((self.term, self.work.round.epoch), around.tempo.now.since(self.work.began));
        let awaits_its_program = |reduction: &Reduction| !reduction.is_ready(epoch, waited, around.tempo);
        if self.work.part.reported.is_none() && around.reduction.as_deref().is_some_and(awaits_its_program) {
            return;
        }
        // The sum can go to one parent only, so that parent must first show that it is in the round.
        let is_ready_parent = |peer: &Peer| {
            Some(peer.id) == self.parent() && peer.said.round == self.work.round && peer.said.parent.is_some()
        };
        let ready_since = match &self.place {
            Place::Root(_) => self.work.began,
            Place::Branch(route) => match route.routed_since() {
                Some(since) => since,
                None if around.peers.iter().any(is_ready_parent) => around.tempo.now,
                None => return,
            },
        };
        let (tempo, now) = (around.tempo, around.tempo.now);
        let is_stray = |peer: &Peer| {
            let has_a_place = peer.said.term == self.term && (peer.said.parent.is_some() || peer.id == self.term.root);
            let is_orphan = |parent: &Peer| Some(parent.id) == peer.said.parent && parent.said.round < self.work.round;
            let is_in_round = peer.said.round == self.work.round && !peer.said.has(Flags::REPORTED);
            let may_move =
                is_in_round && around.peers.iter().any(|parent| is_orphan(parent) && parent.is_failing(tempo));
            (!has_a_place || may_move) && peer.is_fresh(now)
        };
        let waits_for_strays = self.work.round.stage == 0 && now.since(ready_since) < tempo.span(timers::STRAYS);
        if around
            .peers
            .iter()
            .any(|peer| self.is_awaited(peer) && !peer.is_dispensable() || waits_for_strays && is_stray(peer))
        {
            return;
        }

        self.count_the_departed(around.peers);
        let mut sum = self.own_sum(around);
        for peer in around.peers.iter_mut() {
            peer.was_skipped = self.is_awaited(peer);
            sum.skipped |= peer.was_skipped;
            let epoch = self.work.round.epoch;
            let theirs = peer.sum.as_ref().filter(|_| self.is_child(peer) && peer.said.round == self.work.round);
            theirs.into_iter().for_each(|theirs| sum.add(theirs));
            // Only an epoch's latest stage tells who is counted, as an earlier one may have been tried again.
            let before = peer.included[usize::from(peer.included[0] == epoch)];
            peer.included = match theirs {
                Some(_) => [epoch, before],
                None if peer.included[0] == epoch => [before, 0],
                None => peer.included,
            };
        }
        self.work.sum = Some((sum, self.parent()));
    }

    fn own_sum(&mut self, around: &mut Surroundings) -> Sum {
        let epoch = (self.term, self.work.round.epoch);
        if self.work.part.reported.replace(around.tempo.now).is_none() {
            self.work.part.reading = around.gauge.and_then(|gauge| gauge.reading.clone());
            around.reduction.iter_mut().for_each(|reduction| reduction.freeze(epoch));
        }
        let (offers, piece) = around.reduction.as_ref().and_then(|it| it.contribution(epoch, &self.work.focus)).unzip();
        let lanes = around.gauge.and_then(|gauge| gauge.inputs(self.work.part.reading.as_deref(), &self.work.focus));
        let contributes = lanes.is_some() && self.work.part.reading.is_some() || offers.is_some();
        self.work.part.left_out = contributes && lanes.as_ref().is_some_and(|lanes| lanes[0] == 0.0);
        Sum {
            census: Census {
                members: 1,
                contributors: contributes.into(),
                digest: if contributes { self.own.hash } else { !self.own.hash.rotate_left(1) },
                one_way: self.is_one_way(),
            },
            departed: self.turnover.net_departures(),
            skipped: false,
            tolerance: around.gauge.map_or(ANY, |gauge| gauge.tolerance),
            lanes: lanes.or(piece).unwrap_or_default(),
            offers,
        }
    }

    /// Those that were in this node's sum for the epoch before, and have been given up.
    fn count_the_departed(&mut self, peers: &[Peer]) {
        let last = self.work.previous_part.epoch;
        if self.work.round.stage == 0 && last > 0 {
            let departed =
                peers.iter().filter(|peer| peer.is_lost() && (peer.included[0] == last || peer.was_skipped)).count();
            self.turnover.note_departures(departed);
        }
    }

    /// Asks for another epoch if this node's children are no longer those in its sum.
    pub(super) fn watch_children(&mut self, peers: &[Peer], tempo: Tempo) {
        if self.owes_a_sum() || self.work.round.epoch == 0 {
            return;
        }
        for peer in peers {
            let was_included = peer.included[0] == self.work.round.epoch;
            if was_included == self.is_child(peer) || peer.was_skipped && peer.liveness == Liveness::InDoubt {
                continue;
            }
            // A counted node that only changes its parent leaves the result as it is.
            let only_moved = !peer.is_lost() && peer.said.has(Flags::COUNTED) && peer.said.term == self.term;
            if only_moved && peer.said.parent.is_some() {
                self.work.wanted |= tempo.now.since(peer.changed_parent) >= tempo.span(timers::HANDOVER);
            } else {
                self.announce_new_membership();
            }
        }
    }
}
