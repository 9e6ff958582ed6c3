//! A node downstream of a tree that can't hear it. Without a key, it shows that tree's result.
//!
//! Every copy carries the pulse of the upstream root, which only that root can advance. So
//! followers that hear each other can't keep a dead tree's result alive between them.

use std::time::Duration;

use super::pacer::Tempo;
use super::peer::Peer;
use super::timers;
use crate::datagram::beacon::{Flags, Followed, Section, Shift};
use crate::identity::{Instance, ShortId};
use crate::time::Moment;

/// A follower that has missed its source for so many heartbeats may have missed a change.
const FRESH_BEATS: f64 = 2.5;
/// After so many with no pulse it is unsettled, and after so many it gives the tree up.
const PULSE_BEATS: u32 = 8;
const FORGET_BEATS: u32 = 40;

#[derive(Debug)]
pub(super) struct Follower {
    source: Instance,
    source_beat: Duration,
    heard: Moment,
    copy: Followed,
    /// The epoch of that outcome, if the source is a member of its tree.
    epoch: Option<u32>,
    began: Moment,
    /// When the pulse last advanced, if it has since this node began to follow that tree.
    pulse_heard: Option<Moment>,
    /// When it last heard of an upstream tree with another root.
    rival_heard: Option<Moment>,
}

/// What a neighbour's section has for a follower.
struct Offer {
    copy: Followed,
    epoch: Option<u32>,
}

impl Offer {
    /// `own_root` is that of a tree in which this node has a place.
    fn new(
        peer: &Peer,
        section: &Section,
        own_root: Option<ShortId>,
        current: Option<&Follower>,
        tempo: Tempo,
    ) -> Option<Self> {
        if let Some(followed) = section.followed.as_ref().filter(|followed| Some(followed.origin) != own_root) {
            return Some(Self { copy: followed.clone(), epoch: None });
        }
        let standing = &section.standing;
        let is_apart = peer.apart_since.is_some_and(|since| tempo.now.since(since) >= tempo.span(timers::APART));
        // Most beacons leave the outcome out, and only say which one the sender holds.
        let known = current.filter(|it| it.copy.origin == standing.term.root && it.epoch == Some(standing.held));
        let outcome = section.outcome.as_ref().or(known.map(|follower| &follower.copy.outcome))?;
        (is_apart && standing.has(Flags::COUNTED) && outcome.census.members > 1 && !outcome.short).then(|| Self {
            copy: Followed {
                origin: standing.term.root,
                pulse: standing.pulse,
                settled: standing.has(Flags::SETTLED),
                shift: standing.shift_since_held,
                outcome: outcome.clone(),
            },
            epoch: Some(standing.held),
        })
    }
}

impl Follower {
    fn new(peer: &Peer, Offer { copy, epoch }: Offer, now: Moment) -> Self {
        let (source, source_beat) = (peer.instance, peer.link.heartbeat);
        Self { source, source_beat, heard: now, copy, epoch, began: now, pulse_heard: None, rival_heard: None }
    }

    /// Takes in a neighbour's section.
    pub fn hear(slot: &mut Option<Self>, peer: &Peer, section: &Section, own_root: Option<ShortId>, tempo: Tempo) {
        let (offer, now) = (Offer::new(peer, section, own_root, slot.as_ref(), tempo), tempo.now);
        let Some(follower) = slot else {
            *slot = offer.filter(|offer| offer.copy.settled).map(|offer| Self::new(peer, offer, now));
            return;
        };
        let is_source = follower.source == peer.instance;
        match offer {
            Some(offer) if offer.copy.origin == follower.copy.origin => {
                let is_newer = offer.copy.pulse > follower.copy.pulse;
                if is_source || is_newer && !follower.is_fresh(tempo) {
                    follower.take(peer, offer, now);
                }
            }
            Some(offer) if offer.copy.settled && !is_source && follower.is_alive(tempo) => {
                follower.rival_heard = Some(now)
            }
            Some(offer) if offer.copy.settled => *follower = Self::new(peer, offer, now),
            None if is_source && peer.apart_since.is_none() => *slot = None,
            _ if is_source => {
                follower.copy.settled = false;
                follower.copy.shift = Shift::Unknown;
            }
            _ => {}
        }
    }

    fn take(&mut self, peer: &Peer, offer: Offer, now: Moment) {
        if offer.copy.pulse > self.copy.pulse {
            self.pulse_heard = Some(now);
        }
        self.source = peer.instance;
        self.source_beat = peer.link.heartbeat;
        self.heard = now;
        self.copy = Followed { pulse: offer.copy.pulse.max(self.copy.pulse), ..offer.copy };
        self.epoch = offer.epoch;
    }

    fn is_fresh(&self, tempo: Tempo) -> bool {
        tempo.now.since(self.heard) <= self.source_beat.mul_f64(FRESH_BEATS)
            && self.pulse_heard.is_some()
            && self.is_alive(tempo)
    }

    /// Unlike being fresh, this gives a tree that was only just heard of the benefit of the doubt.
    fn is_alive(&self, tempo: Tempo) -> bool {
        tempo.now.since(self.pulse_heard.unwrap_or(self.began)) <= self.source_beat * PULSE_BEATS
    }

    pub fn hears_several_trees(&self, tempo: Tempo) -> bool {
        self.rival_heard.is_some_and(|heard| tempo.now.since(heard) < tempo.span(timers::APART))
    }

    pub fn is_forgotten(&self, tempo: Tempo) -> bool {
        tempo.now.since(self.pulse_heard.unwrap_or(self.began)) > self.source_beat.max(tempo.beat) * FORGET_BEATS
    }

    /// What it shows, and passes on.
    pub fn followed(&self, tempo: Tempo) -> Followed {
        let is_sound = self.is_fresh(tempo) && !self.hears_several_trees(tempo);
        Followed {
            settled: self.copy.settled && is_sound,
            shift: if is_sound { self.copy.shift } else { Shift::Unknown },
            ..self.copy.clone()
        }
    }
}
