//! A member's way to the root: choosing a parent, and changing it.
//!
//! A node takes only a parent that already has a way in the present epoch, and once it has a way
//! itself, only one that is nearer the root. So parents on two-way links can't form a loop.

use std::time::Duration;

use super::{Member, Place, Surroundings};
use crate::datagram::beacon::Flags;
use crate::datagram::members::Names;
use crate::identity::{Instance, ShortId};
use crate::time::Moment;
use crate::tracking::events::{Cause, Decision};
use crate::tracking::pacer::Tempo;
use crate::tracking::peer::Peer;
use crate::tracking::timers;

/// A better parent is looked for this often, on links measured over this many datagrams.
const IMPROVE_EVERY: Duration = Duration::from_secs(2);
const ENOUGH_SAMPLES: f64 = 12.0;
/// A way with a one-way link in it costs this at least, which is more than any that has none.
const ONE_WAY_COST: u16 = 1 << 15;

#[derive(Clone, Copy, Debug)]
pub(super) struct Parent {
    pub id: ShortId,
    pub chosen: Moment,
    /// For a parent that this node doesn't hear, the cost of the way through it.
    pub one_way: Option<u16>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Health {
    Sound,
    /// The parent answers, but its own way is in doubt.
    FailingFurtherOn,
    /// There is no parent, or it doesn't answer.
    Failing,
}

#[derive(Debug)]
pub(super) struct Route {
    pub parent: Option<Parent>,
    health: Health,
    /// Since when this node has had a way in this epoch, and its cost. Children may have built on it.
    routed: Option<(Moment, u16)>,
    /// Since when its parent is not known to bring its sums to the root, and the epoch of the outcome that showed it.
    pub adrift: Option<(Moment, u32)>,
    /// Whether its way was in doubt when the last outcome came, so that a stray may have been counted in its place.
    pub was_failing: bool,
    /// When it last had a parent, or joined.
    pub attached: Moment,
    pub has_lost_a_parent: bool,
    /// Since when it has known that it and a node that hears it are both shut out of the tree.
    pub shut_out: Option<Moment>,
    pub reviewed: Moment,
    /// The members of its last sum, whose own ways lead through this node.
    pub below: Names,
}

impl Route {
    pub fn new(now: Moment) -> Self {
        Self {
            parent: None,
            health: Health::Failing,
            routed: None,
            adrift: Some((now, 0)),
            was_failing: false,
            attached: now,
            has_lost_a_parent: false,
            shut_out: None,
            reviewed: now,
            below: Names::new(),
        }
    }

    pub fn begin_epoch(&mut self) {
        self.routed = None;
    }

    pub fn note_outcome(&mut self, epoch: u32, counted: bool, now: Moment) {
        self.was_failing = self.health != Health::Sound;
        self.adrift = if counted && !self.was_failing { None } else { self.adrift.or(Some((now, epoch))) };
    }

    pub fn working_parent(&self) -> Option<ShortId> {
        self.parent.filter(|_| self.health != Health::Failing).map(|parent| parent.id)
    }

    pub fn choose(&mut self, id: ShortId, one_way: Option<u16>, now: Moment) {
        let one_way = one_way.map(|cost| cost | ONE_WAY_COST);
        self.parent = Some(Parent { id, chosen: now, one_way });
        self.reviewed = now;
    }
}

fn distance_through(peer: &Peer) -> u16 {
    peer.said.distance.saturating_add(peer.cost())
}

/// The margin keeps noise in the measured losses from moving a node back and forth. Bursts make them noisier.
fn is_clearly_better(rival: &Peer, parent: &Peer, tempo: Tempo) -> bool {
    let margin = (f64::from(parent.cost() / 3 + distance_through(parent) / 8) / tempo.recovery) as u16;
    rival.link.samples().min(parent.link.samples()) >= ENOUGH_SAMPLES
        && distance_through(rival).saturating_add(margin) < distance_through(parent)
}

impl Member {
    pub(super) fn route(&self) -> Option<&Route> {
        match &self.place {
            Place::Root(_) => None,
            Place::Branch(route) => Some(route),
        }
    }

    pub fn parent(&self) -> Option<ShortId> {
        Some(self.route()?.parent?.id)
    }

    /// Whether `parent` has answered this node since being chosen.
    pub(super) fn is_acknowledged_by(&self, parent: &Peer) -> bool {
        self.route().and_then(|route| route.parent).is_some_and(|chosen| parent.answered > chosen.chosen)
    }

    pub fn has_a_place(&self) -> bool {
        self.is_root() || self.parent().is_some()
    }

    pub fn is_one_way(&self) -> bool {
        self.route().and_then(|route| route.parent?.one_way).is_some()
    }

    pub(super) fn is_straying(&self) -> bool {
        self.route().is_some_and(|route| route.health != Health::Sound)
    }

    pub(super) fn routed_since(&self) -> Option<Moment> {
        self.route()?.routed.map(|(since, _)| since)
    }

    /// The cost of its way to the root, if it has a sound one in this epoch.
    pub(super) fn distance(&self) -> Option<u16> {
        match self.route() {
            None => Some(0),
            Some(route) => route.routed.filter(|_| route.health == Health::Sound).map(|(_, distance)| distance),
        }
    }

    fn has_a_way(&self, peer: &Peer) -> bool {
        peer.said.term == self.term && peer.said.round.epoch == self.work.round.epoch && peer.said.has(Flags::ROUTED)
    }

    fn could_be_parent(&self, peer: &Peer) -> bool {
        self.has_a_way(peer) && peer.is_alive() && peer.is_two_way() && peer.said.parent != Some(self.own.id)
    }

    fn two_way_parent<'a>(&self, peers: &'a [Peer]) -> Option<&'a Peer> {
        self.parent().filter(|_| !self.is_one_way()).and_then(|id| peers.iter().find(|peer| peer.id == id))
    }

    fn health(&self, around: &Surroundings) -> Health {
        let tempo = around.tempo;
        // A parent that isn't heard can't answer, so only a round that drags on shows that it may have failed.
        // The outcome usually comes a crossing after the sum. If a round that is merely slow made every node stray,
        // the strays would make the next one slower still.
        let drags_on = |made| {
            self.round_is_open() && tempo.now.since(made) > 2 * timers::STRAYS.span(tempo.beat, tempo.crossing())
        };
        match self.two_way_parent(around.peers) {
            Some(parent) if !parent.is_alive() => Health::Failing,
            Some(parent) if parent.said.has(Flags::STRAYING) => Health::FailingFurtherOn,
            Some(_) => Health::Sound,
            None if !self.is_one_way() => Health::Failing,
            None if self.work.report.as_ref().is_some_and(|report| drags_on(report.made)) => Health::Failing,
            None => Health::Sound,
        }
    }

    /// The neighbour to take in place of the present parent, if any.
    fn better_parent<'a>(&self, route: &Route, around: &'a Surroundings) -> Option<&'a Peer> {
        let best = || {
            let is_nearer = |peer: &&Peer| route.routed.is_none_or(|(_, distance)| peer.said.distance < distance);
            let safe = around.peers.iter().filter(|peer| self.could_be_parent(peer)).filter(is_nearer);
            safe.min_by_key(|peer| distance_through(peer))
        };
        // A change by choice waits for a moment when it can't turn a sum into a stray.
        let may_improve = around.tempo.now.since(route.reviewed) >= IMPROVE_EVERY
            && (!self.round_is_open() || route.routed.is_none() && self.work.report.is_none());
        match (self.two_way_parent(around.peers), self.health(around)) {
            // A two-way path needs no relayed echoes, and can't lead back through this node.
            _ if self.is_one_way() => {
                best().filter(|best| distance_through(best) < ONE_WAY_COST && !best.said.has(Flags::ONE_WAY))
            }
            (Some(parent), Health::Sound) if may_improve && self.has_a_way(parent) => {
                best().filter(|best| is_clearly_better(best, parent, around.tempo))
            }
            (_, Health::Sound) => None,
            (_, Health::Failing | Health::FailingFurtherOn) => best(),
        }
    }

    fn parent_is_gone(&self, around: &Surroundings) -> bool {
        match self.two_way_parent(around.peers) {
            Some(parent) => !parent.is_two_way() || parent.said.term != self.term,
            // A node that no round can reach must not keep a parent waiting for it.
            None if self.is_one_way() => !self.hears_the_pulse(around.peers, 1, around.tempo),
            None => self.parent().is_some(),
        }
    }

    pub(super) fn tend_route(&mut self, around: &mut Surroundings) {
        let (now, is_gone) = (around.tempo.now, self.parent_is_gone(around));
        if is_gone {
            self.distrust_a_silent_parent(around.peers);
        }
        let Place::Branch(route) = &mut self.place else { return };
        if is_gone {
            route.parent = None;
            route.has_lost_a_parent = true;
            around.diary.note(Decision::LostParent);
        }
        match self.route().and_then(|route| self.better_parent(route, around)).map(|peer| (peer.id, peer.instance)) {
            Some((id, instance)) => self.change_parent(id, instance, around),
            None => self.seek_a_way(around),
        }

        let health = self.health(around);
        let through_parent = self.two_way_parent(around.peers).filter(|it| self.has_a_way(it)).map(distance_through);
        let Place::Branch(route) = &mut self.place else { return };
        route.health = health;
        if let Some(parent) = route.parent {
            route.attached = now;
            route.routed = route.routed.or(parent.one_way.or(through_parent).map(|distance| (now, distance)));
        }
        if route.parent.is_none() && route.routed.is_some() {
            self.announce_new_membership(Cause::NoWay);
        }
    }

    /// One that has stopped answering must show that it hears this node before it is taken again.
    fn distrust_a_silent_parent(&self, peers: &mut [Peer]) {
        if let Some(left) = peers.iter_mut().find(|peer| Some(peer.id) == self.parent() && !peer.is_alive()) {
            left.loss_outward = None;
        }
    }

    fn change_parent(&mut self, id: ShortId, instance: Instance, around: &mut Surroundings) {
        self.distrust_a_silent_parent(around.peers);
        if let Place::Branch(route) = &mut self.place {
            route.choose(id, None, around.tempo.now);
            around.diary.note(Decision::ChoseParent(Some(instance)));
        }
    }
}
