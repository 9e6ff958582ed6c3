//! Adding up a subtree, once in each round, and seeing that sum on its way.

use super::work::Report;
use super::{Member, Place, Surroundings};
use crate::datagram::beacon::{Census, Flags, Section, Sum};
use crate::datagram::members::{Absence, Members};
use crate::limits;
use crate::statistic::Tolerance;
use crate::time::Moment;
use crate::tracking::events::{Cause, Decision};
use crate::tracking::peer::Peer;
use crate::tracking::timers;

/// A node that only passes a quantity on asks nothing of its accuracy.
const ANY: Tolerance = Tolerance { relative: *limits::TOLERANCE.end(), absolute: *limits::ABSOLUTE_TOLERANCE.end() };

impl Member {
    pub(super) fn round_is_open(&self) -> bool {
        self.work.round.epoch > self.holding.closed
    }

    pub(super) fn owes_a_sum(&self) -> bool {
        self.round_is_open() && self.work.report.is_none() && !self.work.part.sits_out
    }

    fn has_reported(&self, peer: &Peer) -> bool {
        let says_so =
            peer.said.term == self.term && peer.said.round == self.work.round && peer.said.has(Flags::REPORTED);
        says_so || self.work.parcels.has(peer.instance.tag())
    }

    pub(super) fn is_awaited(&self, peer: &Peer) -> bool {
        self.is_child(peer) && !self.has_reported(peer)
    }

    /// Whether `peer` has a shorter way to the root than this node.
    fn is_nearer(&self, peer: &Peer) -> bool {
        peer.said.has(Flags::ROUTED) && peer.said.distance < self.distance().unwrap_or(u16::MAX)
    }

    /// Takes in a section of the open round.
    pub(super) fn take_sums(&mut self, from: &mut Peer, section: &Section, now: Moment) {
        let (theirs, maker) = (&section.standing, from.instance.tag());
        let is_child = theirs.parent == Some(self.own.id);
        // A sum that is sent one way may be meant for this host's last life.
        let may_be_astray = theirs.has(Flags::ONE_WAY) && !self.has_a_place();
        let is_on_its_way =
            is_child || theirs.has(Flags::STRAYING) || self.distance().is_some_and(|own| own < theirs.distance);
        let (owes_a_sum, own) = (self.owes_a_sum(), self.work.report.as_ref().map(|report| &report.sum));
        match &section.sum {
            Some(sum) if is_child && owes_a_sum => self.work.parcels.take_to_merge(maker, sum, now),
            Some(sum) if is_child || may_be_astray => self.work.parcels.take_stray(maker, sum, own, now),
            _ => {}
        }
        for stray in section.strays.iter().filter(|stray| is_on_its_way && stray.maker != self.own.instance.tag()) {
            self.work.parcels.take_stray(stray.maker, &stray.sum, own, now);
        }
        let has_sent_its_own = section.sum.is_some() || section.strays.iter().any(|stray| stray.maker == maker);
        if has_sent_its_own && self.work.parcels.has(maker) {
            from.is_watched = true;
            from.taken_in = self.work.round.epoch;
        }

        if self.is_nearer(from) {
            self.work.parcels.note_keeper(from.id, &section.taken);
        }
        if let Some(report) = self.work.report.as_mut().filter(|report| report.taker == Some(from.id)) {
            if section.taken.contains(&self.own.instance.tag()) {
                report.is_taken = true;
                from.note_answer(now);
            }
            // An older daemon doesn't say what it has taken, and takes nothing once it has made its own sum.
            report.is_taken |= theirs.has(Flags::REPORTED) && !theirs.has(Flags::NAMES_MEMBERS);
        }
    }

    /// This node's sum, while its parent may lack it.
    pub(super) fn sum_to_send(&self) -> Option<&Report> {
        let is_needed = |report: &&Report| !report.is_taken && report.taker.is_some() && report.taker == self.parent();
        self.work.report.as_ref().filter(is_needed).filter(|_| self.round_is_open())
    }

    /// Whether this node waits for its parent to confirm a sum or a stray.
    pub(super) fn has_news_for(&self, parent: &Peer) -> bool {
        if !parent.said.has(Flags::NAMES_MEMBERS) {
            return self.sum_to_send().is_some_and(|report| parent.answered < report.made);
        }
        let has_strays = self.round_is_open() && self.work.parcels.has_strays_to_send();
        self.sum_to_send().is_some() || has_strays && self.is_nearer(parent)
    }

    /// Whether a neighbour may yet choose this node as its parent, or this node may yet find one.
    fn is_choosing(&self, around: &Surroundings) -> bool {
        let (tempo, since) = (around.tempo, self.routed_since().unwrap_or(self.work.began));
        let is_undecided = |peer: &Peer| {
            let has_a_place = peer.said.term == self.term && (peer.said.parent.is_some() || peer.id == self.term.root);
            peer.is_alive() && !has_a_place && !self.has_reported(peer)
        };
        let waited = tempo.now.since(since);
        self.work.round.stage == 0
            && (waited < tempo.span(timers::CHOOSING) && around.peers.iter().any(is_undecided)
                || waited < tempo.local_span(timers::CHOOSING) && !self.has_a_place())
    }

    fn is_ready(&self, around: &Surroundings) -> bool {
        let (epoch, tempo) = ((self.term, self.work.round.epoch), around.tempo);
        let follows = self.work.follows.unwrap_or(self.work.round.epoch - 1);
        let program_is_ready = self.work.part.reported.is_some()
            || around
                .subject
                .reduction()
                .is_none_or(|it| it.is_ready(epoch, follows, tempo.now.since(self.work.began), tempo));
        // Only one parent can merge the sum, so it is worth seeing first whether that parent is in the round.
        let lags =
            |peer: &Peer| Some(peer.id) == self.parent() && !self.is_one_way() && peer.said.round < self.work.round;
        program_is_ready
            && !around.peers.iter().any(|peer| peer.is_alive() && (lags(peer) || self.is_awaited(peer)))
            && !self.is_choosing(around)
    }

    pub(super) fn report_if_ready(&mut self, around: &mut Surroundings) {
        if !self.owes_a_sum() {
            return;
        }
        // An older root can't tell that a sum holds this host's last life, so a newcomer waits for a later epoch.
        if !self.root_checks && self.work.epoch_began.since(self.joined) < around.tempo.beat {
            self.work.part.sits_out = true;
            return self.announce_new_membership(Cause::NotCounted);
        }
        if !self.is_ready(around) {
            return;
        }

        let is_among_older_daemons = self.is_among_older_daemons(around.peers);
        let (mut sum, epoch, is_root) = (self.own_sum(around), self.work.round.epoch, self.is_root());
        // Only an epoch's last stage tells who is counted.
        for peer in around.peers.iter_mut().filter(|peer| peer.included[0] == epoch) {
            peer.included = [peer.included[1], 0];
        }
        self.work.parcels.merge_children(|maker, theirs| {
            if is_among_older_daemons && !is_root && !sum.has_room_for(theirs) {
                sum.members = Members::default();
            }
            let is_merged = (is_root || !sum.is_named() || sum.has_room_for(theirs)) && sum.add(theirs);
            if let Some(child) = around.peers.iter_mut().find(|peer| is_merged && peer.instance.tag() == maker) {
                child.included = [epoch, child.included[0]];
            }
            is_merged
        });
        if !sum.is_named() {
            sum.members = Members::default();
        }
        if let Place::Branch(route) = &mut self.place {
            route.below.clone_from(&sum.members.names);
        }
        self.work.report = Some(Report { sum, made: around.tempo.now, taker: self.parent(), is_taken: false });
    }

    fn own_sum(&mut self, around: &mut Surroundings) -> Sum {
        let (epoch, part) = ((self.term, self.work.round.epoch), &mut self.work.part);
        if part.reported.replace(around.tempo.now).is_none() {
            part.reading = around.subject.gauge().and_then(|gauge| gauge.reading.clone());
            around.subject.reduction_mut().into_iter().for_each(|reduction| reduction.freeze(epoch));
        }
        let (gauge, reduction) = (around.subject.gauge(), around.subject.reduction());
        let (offers, piece) = reduction.and_then(|it| it.contribution(epoch, &self.work.focus)).unzip();
        let lanes = gauge.and_then(|gauge| gauge.inputs(part.reading.as_deref(), &self.work.focus));
        let contributes = lanes.is_some() && part.reading.is_some() || offers.is_some();
        part.left_out = contributes && lanes.as_ref().is_some_and(|lanes| lanes[0] == 0.0);
        let absent = self.absent_among(around.peers);
        Sum {
            census: Census {
                members: 1,
                contributors: contributes.into(),
                digest: if contributes { self.own.hash } else { !self.own.hash.rotate_left(1) },
                one_way: self.is_one_way() || !self.has_a_place(),
            },
            skipped: absent.iter().any(|&(_, absence)| absence == Absence::InDoubt),
            members: Members {
                names: [self.own.instance].into_iter().collect(),
                absent,
                lack_a_receipt: !self.is_counted(),
            },
            tolerance: gauge.map_or(ANY, |gauge| gauge.tolerance),
            lanes: lanes.or(piece).unwrap_or_default(),
            offers,
        }
    }

    /// Makes this node's own sum a stray if its taker has failed, and sends again those whose keeper has.
    pub(super) fn tend_strays(&mut self, around: &mut Surroundings) {
        let Some(route) = self.route() else { return };
        let (own, working_parent) = (self.own.instance.tag(), route.working_parent());
        let is_late = |id| around.peers.iter().any(|peer| peer.id == id && peer.is_late);
        // Among older daemons no stray is added, so one is sent only to show that a member is missing for certain.
        let is_failing = |taker, is_taken: bool| Some(taker) != working_parent || !is_taken && is_late(taker);
        let may_be_lost = |report: &&Report| {
            report.taker.is_none_or(|it| is_failing(it, report.is_taken) && !self.is_among_older_daemons(around.peers))
        };
        if let Some(report) = self.work.report.as_ref().filter(may_be_lost)
            && !self.work.parcels.has(own)
        {
            self.work.parcels.take_stray(own, &report.sum, None, around.tempo.now);
            around.diary.note(Decision::SentStray { epoch: self.work.round.epoch });
        }
        let mut parcels = std::mem::take(&mut self.work.parcels);
        let is_sound = |peer: &Peer| peer.is_alive() && self.is_nearer(peer);
        parcels.review_keepers(|keeper| around.peers.iter().any(|peer| peer.id == keeper && is_sound(peer)));
        self.work.parcels = parcels;
    }
}
