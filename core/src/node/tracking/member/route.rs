//! A member's way to the root: choosing a parent, changing it, and noticing that there is no root.
//!
//! A node takes only a parent that already has a way in the present epoch, and once it has a way
//! itself, only one that is nearer the root. So parents on two-way links can't form a loop.

use std::time::Duration;

use super::{Member, Place, Surroundings};
use crate::datagram::beacon::{Flags, RelayedEcho, Term};
use crate::identity::ShortId;
use crate::time::Moment;
use crate::tracking::pacer::Tempo;
use crate::tracking::peer::Peer;
use crate::tracking::relayed::{Way, hash_of};
use crate::tracking::timers;

/// A better parent is looked for this often, on links measured over this many datagrams.
const IMPROVE_EVERY: Duration = Duration::from_secs(2);
/// Each change may cost a round, and most after the first few only follow noise. So each lengthens that time.
const SLOWER_AFTER_A_CHANGE: u32 = 4;
const IMPROVE_AT_LEAST_EVERY: Duration = Duration::from_secs(300);
const ENOUGH_SAMPLES: f64 = 12.0;

#[derive(Clone, Copy, Debug)]
struct Parent {
    id: ShortId,
    chosen: Moment,
    /// For a parent that this node doesn't hear, the cost of the way through it.
    one_way: Option<u16>,
}

#[derive(Debug)]
pub(super) struct Route {
    parent: Option<Parent>,
    /// Since when this node has had a way in this epoch, and its cost. Children may have built on it.
    routed: Option<(Moment, u16)>,
    /// Since when another neighbour has had a way in this epoch, while the parent hasn't.
    lagging_since: Option<Moment>,
    /// Since when this node has not been counted, and the epoch of the first outcome that lacked it.
    adrift: Option<(Moment, u32)>,
    /// When it last had a parent, or joined.
    attached: Moment,
    has_lost_a_parent: bool,
    reviewed: Moment,
    improve_every: Duration,
    /// How long a relayed receipt may take to come.
    receipt_time: Duration,
}

impl Route {
    pub fn new(now: Moment) -> Self {
        Self {
            parent: None,
            routed: None,
            lagging_since: None,
            adrift: Some((now, 0)),
            attached: now,
            has_lost_a_parent: false,
            reviewed: now,
            improve_every: IMPROVE_EVERY,
            receipt_time: Duration::ZERO,
        }
    }

    pub fn begin_epoch(&mut self) {
        self.routed = None;
        self.lagging_since = None;
    }

    pub fn note_outcome(&mut self, epoch: u32, counted: bool, now: Moment) {
        self.adrift = if counted { None } else { self.adrift.or(Some((now, epoch))) };
    }

    pub fn routed_since(&self) -> Option<Moment> {
        self.parent.and(self.routed).map(|(since, _)| since)
    }

    /// With its present parent.
    fn uncounted_for(&self, now: Moment) -> Duration {
        self.adrift.zip(self.parent).map_or(Duration::ZERO, |((since, _), parent)| now.since(since.max(parent.chosen)))
    }

    fn choose(&mut self, id: ShortId, one_way: Option<u16>, now: Moment) {
        self.parent = Some(Parent { id, chosen: now, one_way });
        self.lagging_since = None;
        self.reviewed = now;
    }
}

fn distance_through(peer: &Peer) -> u16 {
    peer.said.distance.saturating_add(peer.cost())
}

impl Member {
    fn route(&self) -> Option<&Route> {
        match &self.place {
            Place::Root(_) => None,
            Place::Branch(route) => Some(route),
        }
    }

    pub fn parent(&self) -> Option<ShortId> {
        Some(self.route()?.parent?.id)
    }

    /// Whether `parent` has echoed this node since being chosen.
    pub(super) fn is_acknowledged_by(&self, parent: &Peer) -> bool {
        self.route().and_then(|route| route.parent).is_some_and(|chosen| parent.echo_heard > chosen.chosen)
    }

    /// Whether some two-way neighbour is neither its parent nor its child.
    pub fn has_a_spare(&self, peers: &[Peer]) -> bool {
        peers.iter().any(|peer| peer.is_two_way() && !self.is_child(peer) && Some(peer.id) != self.parent())
    }

    pub fn has_a_place(&self) -> bool {
        self.is_root() || self.parent().is_some()
    }

    pub fn is_one_way(&self) -> bool {
        self.route().and_then(|route| route.parent?.one_way).is_some()
    }

    /// The cost of its way to the root, if it has one in this epoch.
    pub(super) fn distance(&self) -> Option<u16> {
        match self.route() {
            None => Some(0),
            Some(route) => route.parent.and(route.routed).map(|(_, distance)| distance),
        }
    }

    pub(super) fn is_seeking(&self, tempo: Tempo) -> bool {
        let Some(route) = self.route() else { return false };
        let Some(parent) = route.parent else { return tempo.now.since(route.attached) > tempo.span(timers::SEEKING) };
        let may_be_in_a_loop = self.holding.held.as_ref().is_some_and(|held| held.outcome.census.one_way);
        (parent.one_way.is_some() || may_be_in_a_loop) && route.uncounted_for(tempo.now) > route.receipt_time
    }

    pub(super) fn tend_route(&mut self, around: &mut Surroundings) {
        if self.is_root() || self.turnover.is_newborn(around.tempo.now) {
            return;
        }
        if !self.is_counted() && around.relayed.proves_counted(self.own.id, self.term, self.held_epoch()) {
            self.holding.take_receipt();
        }
        let hears_the_root = self.hears_the_pulse(around.peers, 1, around.tempo);
        self.drop_failed_parent(hears_the_root, around);
        let (seeking, counted) = (hears_the_root && self.is_seeking(around.tempo), self.is_counted());
        let (own, term, epoch, now) = (self.own.id, self.term, self.work.round.epoch, around.tempo.now);
        // While nothing has to get through, a link that is in doubt is given time to come back.
        let is_urgent = self.round_is_open() || self.work.wanted || !counted;
        // A better parent could not take a sum that is still to be made, or is on its way to this one.
        let (round, is_in_the_midst) = (self.work.round, self.owes_a_sum() || self.sum_is_needed(around.peers));
        let Place::Branch(route) = &mut self.place else { return };
        route.receipt_time = around.relayed.renewal(around.tempo);
        if counted {
            route.adrift = None;
        }

        let has_a_way = |peer: &&Peer| {
            peer.said.term == term && peer.said.round.epoch == epoch && peer.said.has(Flags::ROUTED) && !peer.is_lost()
        };
        let is_safe = |peer: &&Peer| {
            let nearer = route.routed.is_none_or(|(_, distance)| peer.said.distance < distance);
            peer.is_two_way()
                && peer.is_fresh(now)
                && !peer.is_failing(around.tempo)
                && peer.said.parent != Some(own)
                && nearer
        };
        let parent = route.parent.and_then(|parent| around.peers.iter().find(|peer| peer.id == parent.id));
        let is_content = counted
            && route.routed_since().is_some()
            && (is_in_the_midst || now.since(route.reviewed) < route.improve_every);
        let must_leave = is_urgent && parent.is_some_and(|parent| parent.is_failing(around.tempo));
        if is_content && !must_leave {
            route.attached = now;
            return;
        }
        let best = around.peers.iter().filter(has_a_way).filter(is_safe).min_by_key(|peer| distance_through(peer));
        // To change to a neighbour that has made its sum is to miss this round for certain.
        let would_miss_out =
            |best: &Peer| counted && is_in_the_midst && best.said.round == round && best.said.has(Flags::REPORTED);
        let is_better = |best: &&Peer| {
            should_change(route, parent, best, counted, around.tempo) && (parent.is_none() || !would_miss_out(best))
        };
        if let Some(best) = if must_leave { best } else { best.filter(is_better) } {
            let by_choice = !must_leave && route.routed_since().is_some();
            route.improve_every = if by_choice {
                IMPROVE_AT_LEAST_EVERY.min(route.improve_every * SLOWER_AFTER_A_CHANGE)
            } else {
                IMPROVE_EVERY
            };
            route.choose(best.id, None, now);
        } else if seeking && now.since(route.reviewed) >= around.tempo.beat / 2 {
            route.reviewed = now;
            seek(route, own, term, around);
        } else if counted && route.routed_since().is_some() {
            route.reviewed = now;
        }

        let Some(parent) = route.parent else {
            // Nodes that built on its way must not be taken for a way, which only a new epoch makes sure of.
            if route.routed.is_some() {
                self.announce_new_membership();
            }
            return;
        };
        route.attached = now;
        let through_peer = || around.peers.iter().filter(has_a_way).find(|peer| peer.id == parent.id);
        if let Some(distance) = parent.one_way.or_else(|| through_peer().map(distance_through)) {
            route.routed.get_or_insert((now, distance));
        }
    }

    fn drop_failed_parent(&mut self, hears_the_root: bool, around: &mut Surroundings) {
        let (now, beat, counted, term) = (around.tempo.now, around.tempo.beat, self.is_counted(), self.term);
        let is_seeking = self.is_seeking(around.tempo);
        let Place::Branch(route) = &mut self.place else { return };
        let Some(parent) = route.parent else { return };
        if parent.one_way.is_some() {
            // A node that no round can reach must not keep a parent waiting for it.
            if hears_the_root {
                return;
            }
        } else if let Some(peer) = around.peers.iter_mut().find(|peer| peer.id == parent.id) {
            // A parent echoes each child that isn't counted, so one that doesn't has stopped hearing this node.
            let asking_since = route.adrift.map_or(now, |(since, _)| since).max(parent.chosen);
            let unanswered = now.since(peer.echo_heard.max(asking_since));
            let by_loss = beat.div_f64(1.0 - peer.round_trip_loss().min(0.95)) * 4;
            let patience = peer.link.patience(now).max(by_loss) + peer.link.round_trip();
            // A node about to take another way must settle this first, or it would keep coming back.
            if !counted && (unanswered > patience || is_seeking && unanswered > route.receipt_time) {
                peer.loss_outward = None;
            }
            if peer.is_two_way() && peer.said.term == term {
                return;
            }
        }
        route.parent = None;
        route.has_lost_a_parent = true;
        self.doubt_held();
    }

    /// Whether the root's heartbeats still arrive. `caution` stretches the wait.
    pub fn hears_the_pulse(&self, peers: &[Peer], caution: u32, tempo: Tempo) -> bool {
        let silence = tempo.now.since(self.pulse.heard);
        let least = tempo.span(timers::PULSE) * caution + tempo.span(timers::PULSE_PER_HOP) * self.pulse.hops.into();
        let in_term = peers.iter().filter(|peer| peer.said.term == self.term && !peer.is_lost());
        silence <= least
            || in_term.map(|peer| peer.link.patience(tempo.now)).min().is_some_and(|it| silence <= least + it)
    }

    /// Whether there is no root in reach, and there are others to lead.
    pub fn needs_a_new_root(&self, around: &Surroundings, caution: u32) -> bool {
        let Some(route) = self.route() else { return false };
        let (tempo, now) = (around.tempo, around.tempo.now);
        let mut live = around.peers.iter().filter(|peer| !peer.is_lost());
        if around.peers.iter().any(|peer| peer.id == self.term.root && peer.said.has(Flags::LEAVING)) {
            return live.next().is_some();
        }

        // A node that hears nobody may be the one at fault, so it takes a neighbour that lacks the pulse too.
        let is_orphan = route.parent.is_none() && route.has_lost_a_parent;
        let stalled_at = self.pulse.heard + tempo.span(timers::ORPHANED) * caution;
        if (is_orphan || !self.hears_the_pulse(around.peers, caution, tempo))
            && live.clone().any(|peer| peer.heard > stalled_at)
        {
            return true;
        }

        // The root is heard, but may not hear. A node that only listens leads nobody.
        let is_stray = |peer: &Peer| peer.said.term == self.term && !peer.said.has(Flags::COUNTED);
        route.parent.is_none()
            && now.since(route.attached) > around.relayed.renewal(tempo) * 2 * caution
            && (live.any(|peer| peer.is_two_way() && peer.is_fresh(now) && is_stray(peer))
                || around.relayed.is_heard_by_a_stray(self.own.id, self.term, tempo))
    }

    /// Answers neighbours that can't hear an ordinary echo.
    pub(super) fn issue_relayed_echoes(&self, around: &mut Surroundings) {
        let held = self.held_epoch();
        for peer in around.peers.iter().filter(|peer| peer.said.term == self.term && !peer.is_lost()) {
            let included = held > 0 && peer.included.contains(&held);
            let lacks_a_receipt = included && peer.said.has(Flags::ONE_WAY) && !peer.said.has(Flags::COUNTED);
            if (lacks_a_receipt || peer.said.has(Flags::SEEKING)) && peer.is_fresh(around.tempo.now) {
                let echo = RelayedEcho {
                    speaker: peer.id,
                    listener: self.own.id,
                    serial: 0,
                    term: hash_of(self.term),
                    held,
                    loss: peer.link.wary_loss(),
                    included,
                    distance: self.distance().filter(|_| self.is_counted()),
                };
                around.relayed.issue(echo, peer.seeking_since, around.tempo);
            }
        }
    }
}

/// Whether to leave the present parent for `best`, a two-way neighbour that is safe to take.
fn should_change(route: &mut Route, parent: Option<&Peer>, best: &Peer, counted: bool, tempo: Tempo) -> bool {
    let Some(current) = route.parent else { return true };
    if current.one_way.is_some() {
        // A two-way link needs no relayed echoes. But an uncounted neighbour may hang from this very node.
        return best.said.has(Flags::COUNTED) && !best.said.has(Flags::ONE_WAY) && best.cost() < 200;
    }
    let Some(parent) = parent.filter(|parent| parent.id != best.id) else { return false };
    if route.routed.is_none() {
        let lag = tempo.now.since(*route.lagging_since.get_or_insert(tempo.now));
        let is_stray = parent.said.parent.is_none() && parent.id != parent.said.term.root;
        let is_absent = parent.said.round.epoch < best.said.round.epoch && lag > tempo.span(timers::PARENT_ABSENT);
        return is_stray || is_absent || lag > tempo.span(timers::PARENT_LAGGING);
    }
    // The margin keeps noise in the measured losses from moving a node back and forth.
    // Bursts make them noisier.
    let margin = (f64::from(parent.cost() / 3 + distance_through(parent) / 8) / tempo.recovery) as u16;
    counted
        && best.link.samples().min(parent.link.samples()) >= ENOUGH_SAMPLES
        && distance_through(best).saturating_add(margin) < distance_through(parent)
}

/// Looks for a way by relayed echoes.
fn seek(route: &mut Route, own: ShortId, term: Term, around: &Surroundings) {
    let (tempo, since) = (around.tempo, route.adrift.map_or(0, |(_, epoch)| epoch));
    match around.relayed.find_way(own, term, since, tempo) {
        Some(way) if route.parent.is_some_and(|parent| parent.id == way.parent) => {}
        Some(Way { parent, distance }) => route.choose(parent, Some(distance), tempo.now),
        None if route.uncounted_for(tempo.now) > 3 * route.receipt_time => route.parent = None,
        None => {}
    }
}
