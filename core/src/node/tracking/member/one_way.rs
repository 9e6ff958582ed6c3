//! Finding a parent by relayed echoes, where a node has no two-way path to the root.
//!
//! Such a node is counted as a stray meanwhile. A parent only spares the network the cost of passing that on.

use super::{Member, Place, Surroundings};
use crate::datagram::beacon::{Flags, RelayedEcho};
use crate::tracking::events::Decision;
use crate::tracking::pacer::Tempo;
use crate::tracking::peer::Peer;
use crate::tracking::relayed::{RelayedEchoes, Way, hash_of};
use crate::tracking::timers;

impl Member {
    /// Whether some member may depend on a listener that it doesn't hear.
    pub fn has_one_way_members(&self) -> bool {
        self.is_one_way() || self.held().is_some_and(|held| held.outcome.census.one_way)
    }

    pub(super) fn is_seeking(&self, relayed: &RelayedEchoes, tempo: Tempo) -> bool {
        let Some(route) = self.route() else { return false };
        match (route.parent, route.adrift) {
            (None, _) => tempo.now.since(route.attached) > tempo.span(timers::SEEKING),
            // A relayed receipt may still be on its way.
            (Some(parent), Some((since, _))) if self.has_one_way_members() => {
                tempo.now.since(since.max(parent.chosen)) > relayed.renewal(tempo)
            }
            (Some(_), _) => false,
        }
    }

    fn is_heard_by_an_uncounted_node(&self, around: &Surroundings) -> bool {
        let is_uncounted = |peer: &Peer| peer.said.term == self.term && !peer.said.has(Flags::COUNTED);
        around.peers.iter().any(|peer| peer.is_two_way() && peer.is_alive() && is_uncounted(peer))
            || around.relayed.is_heard_by_an_uncounted_node(self.own.id, self.term, around.tempo)
    }

    pub(super) fn seek_a_way(&mut self, around: &mut Surroundings) {
        let (tempo, own, epoch) = (around.tempo, self.own.id, self.held_epoch());
        if !self.is_counted() && around.relayed.proves_counted(own, self.term, epoch) {
            self.holding.take_receipt();
        }
        let is_seeking = self.is_seeking(around.relayed, tempo) && self.hears_the_pulse(around.peers, 1, tempo);
        let is_counted = self.is_counted();
        // Until an epoch has ended, the root may only be waiting for a far sum, and a new term would throw that work away.
        let is_left_out = !is_counted && self.holding.closed > 0;
        let is_shut_out = is_left_out && !self.has_a_place() && self.is_heard_by_an_uncounted_node(around);
        let Place::Branch(route) = &mut self.place else { return };
        route.shut_out = is_shut_out.then(|| route.shut_out.unwrap_or(tempo.now));
        if is_counted && !route.was_failing {
            route.adrift = None;
        }
        if !is_seeking || tempo.now.since(route.reviewed) < tempo.beat / 2 {
            return;
        }
        route.reviewed = tempo.now;
        let (adrift_since, first_epoch) = route.adrift.unwrap_or((tempo.now, 0));
        // While this node is counted, those below it are too, and take themselves for a way to the root.
        let leads_back = |id| is_counted && route.below.iter().any(|name| name.short() == id);
        match around.relayed.find_way(own, self.term, first_epoch, leads_back, tempo) {
            Some(Way { parent, distance }) => {
                if route.parent.is_none_or(|present| present.id != parent) {
                    route.choose(parent, Some(distance), tempo.now);
                    around.diary.note(Decision::ChoseParent(None));
                }
                route.adrift.take_if(|_| is_counted);
            }
            None => {
                let is_in_vain = |chosen| tempo.now.since(adrift_since.max(chosen)) > 2 * around.relayed.renewal(tempo);
                route.parent.take_if(|parent| !is_counted && is_in_vain(parent.chosen));
            }
        }
    }

    /// Answers neighbours that can't hear an ordinary echo.
    pub(super) fn issue_relayed_echoes(&self, around: &mut Surroundings) {
        let held = self.held_epoch();
        let is_a_way = self.is_counted() && self.route().is_none_or(|route| route.adrift.is_none());
        for peer in around.peers.iter().filter(|peer| peer.said.term == self.term && peer.is_alive()) {
            let included = held > 0 && peer.included.contains(&held);
            let lacks_a_receipt = included && peer.said.has(Flags::ONE_WAY) && !peer.said.has(Flags::COUNTED);
            if lacks_a_receipt || peer.said.has(Flags::SEEKING) {
                let echo = RelayedEcho {
                    speaker: peer.id,
                    listener: self.own.id,
                    serial: 0,
                    term: hash_of(self.term),
                    held,
                    loss: peer.link.wary_loss(),
                    included,
                    distance: self.distance().filter(|_| is_a_way),
                };
                around.relayed.issue(echo, peer.seeking_since, around.tempo);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::super::Identity;
    use super::*;
    use crate::datagram::beacon::Term;
    use crate::identity::Instance;
    use crate::time::Moment;
    use crate::tracking::events::Diary;
    use crate::tracking::pacer::Pacer;
    use crate::tracking::subject::Subject;

    #[test]
    fn a_node_is_not_shut_out_while_its_terms_first_epoch_is_open() {
        let (now, term) = (Moment::default(), Term { number: 1, root: Instance::new("root", 1).short() });
        let mut member = Member::join(Identity::new(Instance::new("a", 1), now), term, now);
        // It is not counted either, and hears this node.
        let mut peer = Peer::new(Instance::new("b", 1), now);
        (peer.said.term, peer.loss_outward) = (term, Some(0.0));
        let mut around = Surroundings {
            tempo: Pacer::new(1e5, Duration::from_millis(20), now).tempo(now),
            subject: &mut Subject::Unknown,
            peers: &mut [peer],
            relayed: &mut RelayedEchoes::default(),
            diary: &mut Diary::default(),
        };
        for (closed, shut_out) in [(0, None), (1, Some(now))] {
            member.holding.closed = closed;
            member.seek_a_way(&mut around);
            assert_eq!(member.route().unwrap().shut_out, shut_out);
        }
    }
}
