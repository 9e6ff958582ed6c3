//! A node downstream of a tree that can't hear it. Without a key, it shows that tree's result.

use std::time::Duration;

use super::pacer::Tempo;
use super::peer::Peer;
use crate::datagram::beacon::{Flags, Followed, Section, Term};
use crate::identity::{Instance, ShortId};
use crate::time::Moment;

/// A tree that hasn't let this node in for so many heartbeats is taken to be upstream.
const APART_BEATS: u32 = 10;
/// A follower that has missed its source for so many heartbeats may have missed a change.
const FRESH_BEATS: f64 = 2.5;
/// After so many, it gives the source up.
const FORGET_BEATS: u32 = 40;

#[derive(Debug)]
pub(super) struct Follower {
    source: Instance,
    source_beat: Duration,
    heard: Moment,
    /// As it was then.
    copy: Followed,
    /// Which of the source's outcomes that is, if the source is a member.
    version: Option<(Term, u32)>,
    /// When it last heard of an upstream tree with another root.
    rival_heard: Option<Moment>,
}

impl Follower {
    /// Takes in a neighbour's section. `own_root` is that of a tree in which this node is counted.
    pub fn hear(follower: &mut Option<Self>, peer: &Peer, section: &Section, own_root: Option<ShortId>, tempo: Tempo) {
        let standing = &section.standing;
        let is_upstream = standing.has(Flags::COUNTED)
            && peer.apart_since.is_some_and(|since| tempo.now.since(since) >= tempo.beat * APART_BEATS);
        let passed_on = section.followed.as_ref().filter(|followed| Some(followed.origin) != own_root);
        let version = passed_on.is_none().then_some((standing.term, standing.held));
        let own_outcome = section.outcome.as_ref().filter(|it| is_upstream && it.census.members > 1 && !it.short);
        let offered = passed_on.cloned().or_else(|| {
            Some(Followed {
                origin: standing.term.root,
                age: Duration::ZERO,
                settled: standing.has(Flags::SETTLED),
                drift: standing.drift,
                outcome: own_outcome?.clone(),
            })
        });

        let now = tempo.now;
        match (follower.as_mut(), offered) {
            (Some(current), Some(copy)) if current.source != peer.instance => {
                if copy.origin != current.copy.origin && current.is_fresh(now) {
                    current.rival_heard = Some(now);
                } else if !current.is_vouched_for(now) && copy.age < current.age(now) {
                    // Only newer word is taken, so followers can't keep each other's copies alive.
                    *current =
                        Self { source: peer.instance, source_beat: peer.beat, heard: now, copy, version, ..*current };
                }
            }
            (current, Some(copy)) => {
                let rival_heard = current.and_then(|current| current.rival_heard);
                if copy.age < tempo.beat * FORGET_BEATS / 2 || follower.is_some() {
                    let source = peer.instance;
                    *follower = Some(Self { source, source_beat: peer.beat, heard: now, copy, version, rival_heard });
                }
            }
            (Some(current), None) if current.source == peer.instance => {
                if peer.apart_since.is_none() {
                    *follower = None;
                } else if is_upstream && version == current.version {
                    current.heard = now;
                    current.copy.settled = standing.has(Flags::SETTLED);
                    current.copy.drift = standing.drift;
                } else {
                    current.copy.settled = false;
                    current.copy.drift = f64::INFINITY;
                }
            }
            (_, None) => {}
        }
    }

    fn age(&self, now: Moment) -> Duration {
        self.copy.age + now.since(self.heard)
    }

    fn is_fresh(&self, now: Moment) -> bool {
        now.since(self.heard) <= self.source_beat.mul_f64(FRESH_BEATS)
    }

    fn is_vouched_for(&self, now: Moment) -> bool {
        self.is_fresh(now) && self.copy.settled
    }

    pub fn hears_several_trees(&self, tempo: Tempo) -> bool {
        self.rival_heard.is_some_and(|heard| tempo.now.since(heard) < tempo.beat * APART_BEATS)
    }

    pub fn is_forgotten(&self, tempo: Tempo) -> bool {
        self.age(tempo.now) > tempo.beat * FORGET_BEATS
    }

    /// What it shows, and passes on.
    pub fn followed(&self, tempo: Tempo) -> Followed {
        let sound = self.is_fresh(tempo.now) && !self.hears_several_trees(tempo);
        Followed {
            age: self.age(tempo.now) + tempo.tick,
            settled: self.copy.settled && sound,
            drift: if sound { self.copy.drift } else { f64::INFINITY },
            ..self.copy.clone()
        }
    }
}
