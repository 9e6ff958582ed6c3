//! One quantity's section of the next beacon, and whether it is worth a beacon yet.

use std::time::Duration;

use super::member::Member;
use super::pacer::Tempo;
use super::peer::Peer;
use super::subject::Subject;
use super::tracker::{State, Tracker};
use crate::datagram::beacon::{Flags, Section, Shift, Standing};
use crate::datagram::reduction::ReductionPart;
use crate::datagram::{HEADER_BYTES, TAG_BYTES, UNFRAGMENTED_BYTES};

/// Echoes that someone is waiting for go first. A few of the others are renewed in turn.
const MOST_ECHOES: usize = 24;
const RENEWED_ECHOES: usize = 1;
const MOST_RELAYED: usize = 32;
/// What a datagram has for one section, less a few echoes.
const MOST_ROOM: usize = UNFRAGMENTED_BYTES - HEADER_BYTES - TAG_BYTES - 2 - 2 * Section::ECHO_BYTES;
/// A shift must have grown by this factor to be news.
const GROWTH: f64 = 1.05;

/// A reduction repeats a beacon after one pace at this loss, and proportionally later at less. Each repeat
/// spends airtime that the next step needs.
const LOSS_WORTH_A_PACE: f64 = 0.1;

fn is_news(now: &Standing, last: &Standing) -> bool {
    let gist = |it: &Standing| (it.flags - Flags::BUSY, it.term, it.round, it.parent, it.held);
    let has_grown = |before: f64| now.shift_since_held > Shift::Within(before * GROWTH);
    gist(now) != gist(last) || last.shift_since_held.distance().is_some_and(has_grown)
}

/// Each drops one of a section's large parts.
const DROPS: [fn(&mut Section); 6] = [
    |section| section.followed = None,
    |section| section.outcome = None,
    |section| section.reduction.iter_mut().for_each(|part| part.carried = None),
    |section| section.strays.clear(),
    |section| section.taken.clear(),
    |section| {
        // Or the parent would take it that no sum is coming.
        if section.sum.take().is_some() {
            section.standing.flags.remove(Flags::REPORTED);
        }
    },
];

impl Tracker {
    fn standing(&self, tempo: Tempo) -> Standing {
        let own_tempo = self.own_tempo(tempo);
        let mut standing = self.member().map_or_else(Standing::default, |it| it.standing(&self.relayed, own_tempo));
        let is_a_reduction = self.subject.reduction().is_some();
        standing.flags.insert(Flags::NAMES_MEMBERS);
        // Only followers read this, and there are none with a key.
        standing.flags.set(Flags::SETTLED, !self.keyed && !is_a_reduction && self.is_sound(tempo));
        // A node that only passes it on vouches for it just while it is counted, so that it can't outlive its trackers.
        let is_vouched_for = match self.subject {
            Subject::Readings(_) => self.name.is_some(),
            Subject::Steps(_) => false,
            Subject::Unknown => self.is_sound(tempo),
        };
        standing.flags.set(Flags::NAMED, is_vouched_for);
        standing.flags.set(Flags::BUSY, tempo.is_busy);
        standing.flags.set(Flags::DOZING, self.dozes && self.may_doze());
        standing
    }

    /// Whether nobody depends on this node's heartbeats to carry the root's.
    pub fn may_doze(&self) -> bool {
        let is_a_leaf = |member: &Member| member.is_counted() && !member.is_root() && !member.has_one_way_members();
        self.member().is_some_and(is_a_leaf) && self.children() == 0
    }

    /// Whether its heartbeat is near enough to go in a beacon that is sent anyway.
    pub fn is_nearly_due(&self, tempo: Tempo) -> bool {
        tempo.now.since(self.last_sent.1) >= tempo.beat / 2
    }

    pub fn wants_to_send(&self, heartbeat: Duration, tempo: Tempo) -> bool {
        let (last, sent) = &self.last_sent;
        // Half a tick of slack, since ticks fall a little to either side of a deadline.
        let quiet_for = tempo.now.since(*sent) + tempo.tick / 2;
        if quiet_for >= heartbeat || self.owes_an_answer || self.relayed.has_news() {
            return true;
        }
        let Some(member) = self.member() else { return false };
        let standing = self.standing(tempo);
        let (mut has_news, mut least_gap) = (is_news(&standing, last), Duration::ZERO);
        if self.subject.reduction().is_some() {
            // A leaf's sum will tell all that it has to say, so a step takes it one datagram.
            let is_a_leaf =
                self.children() == 0 && member.is_counted() && !member.is_root() && !member.has_one_way_members();
            let has_moved = (standing.term, standing.parent) != (last.term, last.parent);
            has_news &= !is_a_leaf || has_moved || standing.flags.intersects(Flags::REPORTED | Flags::WANTED);
            least_gap = tempo.pace.mul_f64(LOSS_WORTH_A_PACE / member.worst_loss(&self.peers).max(0.01));
        }
        let repeat_after = || member.repeat_after(&standing, &self.peers, &self.repeats, tempo);
        // A neighbour that is already late is not worth the airtime that is kept for news.
        let is_worth_probing = |peer: &Peer| peer.probe_due && !(peer.is_late && tempo.is_busy);
        has_news
            || member.has_urgent_strays()
            || self.peers.iter().any(is_worth_probing)
            || quiet_for >= least_gap && repeat_after().is_some_and(|gap| quiet_for >= gap)
    }

    /// Appends the section, if it fits in `room` bytes. `section` is scratch space.
    pub fn write(&mut self, section: &mut Section, leaving: bool, room: usize, tempo: Tempo, out: &mut Vec<u8>) {
        let mut standing = self.standing(tempo);
        standing.flags.set(Flags::LEAVING, leaving);
        let last = self.last_sent.0;
        if is_news(&standing, &last) {
            self.repeats.of_news = 0;
        }
        if (standing.term, standing.held) != (last.term, last.held) {
            self.repeats.of_outcome = 0;
        }
        section.quantity = self.quantity;
        section.name_hash = self.name_hash;
        section.standing = standing;
        section.focus = Default::default();
        section.sum = None;
        section.outcome = None;
        section.followed = self.follower.as_ref().map(|follower| follower.followed(tempo));
        section.echoes.clear();
        section.relayed.clear();
        section.strays.clear();
        section.taken.clear();
        let mut reduction =
            self.subject.reduction().map(|it| ReductionPart { idle_for: it.idle_for(tempo.now), ..Default::default() });
        if let Some(member) = self.member() {
            let hears_of_seekers = !self.relayed.is_empty();
            let has_followers = hears_of_seekers || !self.keyed && reduction.is_none();
            member.fill(section, &self.peers, &self.repeats, has_followers, tempo);
            reduction.iter_mut().for_each(|part| member.fill_reduction(section, &self.peers, part, hears_of_seekers));
        }
        section.reduction = reduction;

        let start = out.len();
        let mut size_of = |section: &Section| {
            section.write(out);
            out.drain(start..).len()
        };
        // Parts that are too large to go together take turns. Each beacon drops the next ones in the list.
        for _ in 0..DROPS.len() {
            if size_of(section) <= MOST_ROOM {
                break;
            }
            DROPS[self.next_to_drop](section);
            self.next_to_drop = (self.next_to_drop + 1) % DROPS.len();
        }
        while let Some(stray) = self.member().and_then(|member| member.next_stray(&section.strays)) {
            section.strays.push(stray);
            if size_of(section) > MOST_ROOM.min(room.saturating_sub(2 * Section::ECHO_BYTES)) {
                section.strays.pop();
                break;
            }
        }
        let Some(spare) = room.checked_sub(size_of(section) + Section::ECHO_BYTES * RENEWED_ECHOES + 1) else {
            return;
        };
        self.choose_echoes(MOST_ECHOES.min(RENEWED_ECHOES + spare / Section::ECHO_BYTES), section, tempo);
        let spare = spare.saturating_sub(section.echoes.len() * Section::ECHO_BYTES);
        self.relayed.pass_on(MOST_RELAYED.min(spare / Section::RELAYED_BYTES), tempo, &mut section.relayed);
        section.write(out);

        if let State::Member(member) = &mut self.state {
            member.note_sent(section);
        }
        self.last_sent = (standing, tempo.now);
        self.repeats.of_news = self.repeats.of_news.saturating_add(1).min(100);
        self.repeats.of_outcome = self.repeats.of_outcome.wrapping_add(1);
        self.owes_an_answer = false;
    }

    fn choose_echoes(&mut self, most: usize, section: &mut Section, tempo: Tempo) {
        let mut renewed = 0;
        while section.echoes.len() < most {
            let member = self.member();
            let is_waiting = |peer: &Peer| {
                let lacks_a_parent = peer.said.parent.is_none() && peer.id != peer.said.term.root && peer.is_alive();
                peer.echoes_owed > 0 || lacks_a_parent || member.is_some_and(|member| member.awaits_a_receipt(peer))
            };
            // An echo passes for an answer, so a neighbour that has fallen silent gets none unasked.
            let is_worth_one = |peer: &Peer| {
                peer.probe_due
                    || is_waiting(peer) && peer.is_alive()
                    || tempo.now.since(peer.heard) <= peer.link.heartbeat
            };
            let unsent = |&at: &usize| {
                let peer = &self.peers[at];
                !peer.is_lost() && peer.echo_sent != tempo.now && is_worth_one(peer)
            };
            let turn = |&at: &usize| {
                let peer = &self.peers[at];
                (!peer.probe_due, !is_waiting(peer), peer.echo_sent)
            };
            let Some(at) = (0..self.peers.len()).filter(unsent).min_by_key(turn) else { return };
            let peer = &self.peers[at];
            renewed += usize::from(!peer.probe_due && !is_waiting(peer));
            if renewed > RENEWED_ECHOES {
                return;
            }
            let counted = member.is_some_and(|member| member.vouches_for(peer));
            section.echoes.push(self.peers[at].echo(counted, tempo.now));
        }
    }
}
