//! Whom a member needs to hear from, and what it does when one falls silent.
//!
//! Whoever takes a node's sum watches that node until the next whole outcome. So every member but the root is watched.

use super::{Member, Surroundings};
use crate::datagram::beacon::{Flags, Shift};
use crate::datagram::members::Absence;
use crate::identity::Instance;
use crate::tracking::events::{Cause, Decision};
use crate::tracking::peer::{Liveness, Need, Peer};

/// A sum names no more absent neighbours of its maker than this. The root waits longer for any others.
const MOST_ABSENT: usize = 8;

impl Member {
    /// Whether this node is not known to be in the newest outcome, and its parent has not answered it since.
    fn is_let_down_by(&self, peer: &Peer) -> bool {
        let is_its_parent = Some(peer.id) == self.parent() && !self.is_one_way();
        is_its_parent && !self.is_counted() && self.held().is_some_and(|held| peer.answered < held.arrived)
    }

    fn need_of_parent(&self, parent: &Peer) -> Need {
        let is_open = self.round_is_open();
        let lags = is_open && parent.said.round < self.work.round || self.is_behind();
        if lags
            || parent.is_probing
            || !parent.is_alive()
            || !self.is_acknowledged_by(parent)
            || self.has_news_for(parent)
        {
            Need::Answer
        } else if is_open && self.distance().is_none() {
            Need::NextBeacon
        } else {
            Need::Heartbeats
        }
    }

    fn need_of(&self, peer: &Peer) -> Need {
        if self.is_let_down_by(peer) {
            Need::AnswerAtOnce
        } else if Some(peer.id) == self.parent() && !self.is_one_way() {
            self.need_of_parent(peer)
        } else if self.owes_a_sum() && self.is_awaited(peer) {
            if peer.said.round < self.work.round { Need::Answer } else { Need::NextBeacon }
        } else if peer.is_watched {
            Need::Heartbeats
        } else {
            Need::Nothing
        }
    }

    pub(super) fn watch(&mut self, around: &mut Surroundings) {
        self.release_those_accounted_for(around.peers);
        let may_stray = !self.is_among_older_daemons(around.peers);
        for peer in around.peers.iter_mut() {
            peer.is_watched |= self.is_child(peer);
            let (before, need) = (peer.liveness, self.need_of(peer));
            peer.review(need, may_stray, around.tempo);
            match peer.liveness {
                _ if peer.liveness == before || need == Need::Nothing => {}
                Liveness::Alive => {}
                Liveness::InDoubt => around.diary.note(Decision::Doubted(peer.instance)),
                Liveness::Lost => {
                    around.diary.note(Decision::GaveUp(peer.instance));
                    if peer.is_watched && !self.has_gone_on_without(peer) {
                        // The next outcome will say that it is gone, or else the one after.
                        self.holding.note_shift(Shift::Unknown);
                    }
                }
            }
        }
    }

    /// A whole outcome either holds a node, through whoever took its sum, or has given it up.
    fn release_those_accounted_for(&mut self, peers: &mut [Peer]) {
        let is_news = |held: &&super::Held| held.epoch > self.watching_since && !held.outcome.short;
        let Some(epoch) = self.held().filter(is_news).map(|held| held.epoch) else { return };
        self.watching_since = epoch;
        for peer in peers.iter_mut().filter(|peer| peer.is_watched && peer.taken_in < epoch) {
            peer.is_watched = false;
            // If it had still taken this node for its parent, its sum would have come here.
            peer.said.parent.take_if(|parent| *parent == self.own.id && peer.said.round.epoch < epoch);
        }
    }

    /// The watched neighbours that this node's sum goes on without.
    pub(super) fn absent_among(&self, peers: &[Peer]) -> Vec<(Instance, Absence)> {
        let absence = |peer: &Peer| match peer.liveness {
            Liveness::Alive => None,
            Liveness::InDoubt => Some((peer.instance, Absence::InDoubt)),
            Liveness::Lost if peer.said.has(Flags::LEAVING) => Some((peer.instance, Absence::Left)),
            Liveness::Lost => Some((peer.instance, Absence::Lost)),
        };
        let lacking = peers.iter().filter(|peer| peer.is_watched && !self.work.parcels.has(peer.instance.tag()));
        lacking.filter_map(absence).take(MOST_ABSENT).collect()
    }

    /// Whether the outcome that this node holds lacks that member already, so that giving it up moves nothing.
    fn has_gone_on_without(&self, peer: &Peer) -> bool {
        let roll = self.held().filter(|held| held.outcome.short).and_then(|held| held.outcome.roll.as_ref());
        roll.is_some_and(|roll| roll.missing.contains(&peer.instance))
    }

    fn has_told_of_losing(&self, peer: &Peer) -> bool {
        let is_it = |&(name, absence): &(Instance, Absence)| name == peer.instance && absence != Absence::InDoubt;
        self.work.report.as_ref().is_some_and(|report| report.sum.members.absent.iter().any(is_it))
    }

    /// Between epochs.
    pub(super) fn look_for_a_change_among(&mut self, peers: &[Peer]) {
        let is_whole = self.held().is_some_and(|held| !held.outcome.short);
        for peer in peers.iter().filter(|peer| peer.is_watched) {
            let has_defected = peer.taken_in > 0 && peer.said.term != self.term;
            // An older daemon leaves it to its parent to ask for it.
            let is_an_older_newcomer = self.is_child(peer)
                && !peer.said.flags.intersects(Flags::NAMES_MEMBERS | Flags::COUNTED)
                && !peer.included.contains(&self.held_epoch());
            match peer.liveness {
                Liveness::Lost if !is_whole && self.has_told_of_losing(peer) => {}
                Liveness::Lost if self.has_gone_on_without(peer) => self.ask_for_an_epoch(Cause::Departure),
                Liveness::Lost => self.announce_new_membership(Cause::Departure),
                Liveness::InDoubt if is_whole => self.ask_for_an_epoch(Cause::Silence),
                Liveness::Alive if has_defected && is_whole => self.announce_new_membership(Cause::Departure),
                Liveness::Alive if is_an_older_newcomer => self.announce_new_membership(Cause::NotCounted),
                _ => {}
            }
        }
    }
}
