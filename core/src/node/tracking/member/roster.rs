//! Whom the root expects in a total, and how long it waits for those that are missing.

use std::collections::VecDeque;
use std::time::Duration;

use super::parcels::LISTS_BYTES;
use crate::datagram::beacon::{EpochOutcome, Sum};
use crate::datagram::members::{Absence, Names, Roll};
use crate::identity::{Instance, Tag};
use crate::neighbours::Longest;
use crate::time::Moment;
use crate::tracking::events::{Decision, Diary};
use crate::tracking::pacer::Tempo;
use crate::tracking::timers;

/// An outcome names up to so many members that went within this time.
const MOST_MISSING: usize = 8;
const MISSED_FOR: Duration = Duration::from_secs(600);
/// A reduction's digest changes with who has handed in, so several may take turns.
const DIGESTS_KEPT: usize = 8;
/// How long the root stays more patient after it has given a member up too soon, at least.
const LESSON: Duration = Duration::from_secs(60);

/// How a total differs from what the root expects. Each calls for a longer wait than the one before.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(super) enum Attendance {
    /// Nobody is missing but those that said goodbye.
    Full,
    /// The last total lacked the same members, which have had their time and are now given up.
    Confirmed,
    /// A neighbour has given each missing member up, but a stray could still bring it.
    GivenUp,
    /// A neighbour has stopped waiting for each. A living one needs as long again to find that its parent has.
    Doubted,
    /// A missing member may be on its way, or beyond a broken link.
    Unexplained,
}

#[derive(Debug)]
struct Missing {
    name: Instance,
    /// When the root began to wait for it.
    since: Moment,
    /// If it is back by then, it was only late.
    was_late_until: Moment,
}

#[derive(Debug, Default)]
pub(super) struct Roster {
    /// Those of the last total, and those that it lacked but may be alive. Only their number is known to a new root,
    /// and among older daemons.
    names: Names,
    count: u32,
    /// Those of them that the last total lacked, and that the last epoch's did.
    lacked: Names,
    lacked_last_epoch: Names,
    is_one_way: bool,
    /// Those of the latest totals that differ, and that of the last whole outcome.
    digests: VecDeque<u64>,
    whole_digest: Option<u64>,
    missing: Vec<Missing>,
    /// By how much members that were given up have turned out to be late, and by how much newcomers have.
    lateness: Longest,
    newcomers_lateness: Longest,
    round_time: Option<Duration>,
}

fn learn(longest: &mut Longest, lateness: Duration, now: Moment) {
    longest.note(lateness, LESSON + 20 * lateness, now);
}

fn holds(total: &Sum, name: Instance) -> bool {
    total.members.names.binary_search(&name).is_ok()
}

/// The neighbours that members went on without, and that no stray has brought.
fn absent_from(total: &Sum) -> impl Iterator<Item = (Instance, Absence)> + Clone {
    total.members.absent.iter().copied().filter(|&(name, _)| !holds(total, name))
}

impl Roster {
    /// `last` is from the term before.
    pub fn new(last: Option<&EpochOutcome>, now: Moment) -> Self {
        let Some(last) = last else { return Self::default() };
        let missing = last.roll.iter().flat_map(|roll| &roll.missing);
        Self {
            count: last.census.members,
            is_one_way: last.census.one_way,
            missing: missing.map(|&name| Missing { name, since: now, was_late_until: now }).collect(),
            round_time: last.roll.as_ref().map(|roll| roll.round_time),
            ..Self::default()
        }
    }

    pub fn begin_epoch(&mut self) {
        self.lacked_last_epoch.clone_from(&self.lacked);
    }

    /// For word that an epoch ended too soon for some node, which came so long `after` the outcome.
    pub fn expect_one_more(&mut self, after: Duration, now: Moment) {
        self.count = self.count.saturating_add(1);
        learn(&mut self.newcomers_lateness, after, now);
    }

    /// Whether the total has a new life of that host, so that the old one is over. Namesakes that were both expected
    /// are two hosts.
    fn has_restarted(&self, name: Instance, total: &Sum) -> bool {
        let is_expected = |it: Instance| self.names.binary_search(&it).is_ok();
        let mut namesakes = total.members.names.iter().filter(|other| other.shares_name_with(name));
        namesakes.any(|&other| !(is_expected(name) && is_expected(other)))
    }

    fn lacking<'a>(&'a self, total: &'a Sum) -> impl Iterator<Item = Instance> + 'a {
        let expected = self.names.iter().copied().filter(|_| total.is_named());
        expected.filter(|&name| !holds(total, name) && !self.has_restarted(name, total))
    }

    pub fn attendance(&self, total: &Sum) -> Attendance {
        let absent = absent_from(total).filter(|&(name, _)| !self.has_restarted(name, total));
        let is_explained = |name| absent.clone().any(|(absent, _)| absent == name);
        let accounted_for = (total.census.members as usize).saturating_add(absent.clone().count());
        if accounted_for < self.count as usize || !self.lacking(total).all(is_explained) {
            Attendance::Unexplained
        } else if absent.clone().all(|(_, absence)| absence == Absence::Left) {
            Attendance::Full
        } else if absent.clone().all(|(_, absence)| absence != Absence::InDoubt) {
            let is_as_before = self.digests.front() == Some(&total.census.digest);
            if is_as_before { Attendance::Confirmed } else { Attendance::GivenUp }
        } else {
            Attendance::Doubted
        }
    }

    /// How long the root waits for strays, once its children's sums are in.
    pub fn patience(&self, attendance: Attendance, tempo: Tempo) -> Duration {
        match attendance {
            Attendance::Full => Duration::ZERO,
            Attendance::Confirmed => self.lateness.get(tempo.now),
            Attendance::GivenUp => tempo.local_span(timers::STRAYS) + self.lateness.get(tempo.now),
            // Among bursts a doubt says little, and the late sum may meet more of them all the way here.
            // A member that doesn't hear its parent sends no stray until the round has dragged on.
            Attendance::Doubted => {
                let way_here = if self.is_one_way { self.grace(tempo) } else { tempo.crossing() };
                let for_bursts = way_here.mul_f64(1.0 - tempo.recovery);
                2 * tempo.local_span(timers::STRAYS) + for_bursts + self.lateness.get(tempo.now)
            }
            Attendance::Unexplained => {
                self.grace(tempo) + self.lateness.get(tempo.now).max(self.newcomers_lateness.get(tempo.now))
            }
        }
    }

    pub fn grace(&self, tempo: Tempo) -> Duration {
        let for_one_way_links = match (self.is_one_way, self.names.is_empty()) {
            (false, _) => Duration::ZERO,
            // Such a node takes another crossing to notice that its sum is lost.
            (true, false) => tempo.crossing(),
            // In a new term, or among older daemons, it may first have to find a parent by relayed echoes.
            (true, true) => 2 * tempo.span(timers::RENEWAL),
        };
        timers::GRACE.span(tempo.beat, tempo.crossing()) + for_one_way_links
    }

    /// The missing members that may be alive: those whose silence a link may explain, and those of which nobody has
    /// said anything. The latter are taken for gone if the next epoch lacks them too.
    fn perhaps_alive<'a>(&'a self, total: &'a Sum) -> impl Iterator<Item = Instance> + 'a {
        let in_doubt = absent_from(total).filter(|&(_, absence)| absence == Absence::InDoubt).map(|(name, _)| name);
        let is_unexplained = |name: &Instance| absent_from(total).all(|(absent, _)| absent != *name);
        let unexplained =
            self.lacking(total).filter(is_unexplained).filter(|name| !self.lacked_last_epoch.contains(name));
        in_doubt.filter(|&name| !self.has_restarted(name, total)).chain(unexplained)
    }

    /// Whether a member is missing that may be alive, or whose stray can't be added.
    pub fn is_short(&self, total: &Sum, has_strays: bool) -> bool {
        if total.is_named() {
            self.perhaps_alive(total).next().is_some()
        } else {
            (total.skipped || has_strays) && self.whole_digest != Some(total.census.digest)
        }
    }

    /// Whether the total is proven to hold no host twice.
    ///
    /// It is if its members all have different names. Otherwise it must have the same members as an earlier total.
    /// They had then all started before this epoch began, when a host's earlier life could no longer take part.
    pub fn holds_each_host_once(&self, total: &Sum) -> bool {
        let names = &total.members.names;
        let has_namesakes = names.windows(2).any(|pair| pair[0].shares_name_with(pair[1]));
        total.is_named() && !has_namesakes || self.digests.contains(&total.census.digest)
    }

    /// From now on the root expects this total's members. It has waited for them `since` then, in an epoch that `began` then.
    pub fn accept(&mut self, total: &Sum, began: Moment, since: Moment, tempo: Tempo, diary: &mut Diary) {
        let now = tempo.now;
        let were_late = self.missing.iter().filter(|it| holds(total, it.name) && began < it.was_late_until);
        let lateness = were_late.map(|it| began.since(it.since)).max().unwrap_or_default();
        learn(&mut self.lateness, lateness, now);
        let is_back = |name: Instance| total.members.names.iter().any(|other| other.shares_name_with(name));
        self.missing.retain(|it| !is_back(it.name) && now.since(it.since) < MISSED_FOR);

        let said_goodbye = |name| total.members.absent.contains(&(name, Absence::Left));
        let gone = self.lacking(total).chain(absent_from(total).map(|(name, _)| name));
        for name in gone.filter(|&name| !said_goodbye(name) && !is_back(name)).collect::<Names>() {
            if self.missing.iter().all(|it| it.name != name) {
                diary.note(Decision::LeftOut(name));
                self.missing.push(Missing { name, since, was_late_until: now + now.since(since) + self.grace(tempo) });
            }
        }
        self.missing.drain(..self.missing.len().saturating_sub(MOST_MISSING));
        // The next total must account for those too.
        self.lacked = self.perhaps_alive(total).filter(|_| total.is_named()).collect();
        self.names = total.members.names.iter().chain(&self.lacked).copied().collect();
        self.names.sort_unstable();
        self.names.dedup();
        self.count = total.census.members.max(self.names.len() as u32);
        self.is_one_way = total.census.one_way;
        self.digests.retain(|&digest| digest != total.census.digest);
        self.digests.truncate(DIGESTS_KEPT - 1);
        self.digests.push_front(total.census.digest);
    }

    /// For a round that lacked nobody. The tree's own sums took `by_tree`, and the last stray `in_all`.
    pub fn note_round_time(&mut self, by_tree: Duration, in_all: Duration) {
        // Strays on one-way links wait for this time to pass, so they must not lengthen it.
        self.round_time = Some(in_all.min(self.round_time.map_or(in_all, |usual| usual.max(by_tree))));
    }

    /// What to say of the outcome's members. `strays` are the makers of those in its total.
    pub fn roll(
        &mut self,
        outcome: &EpochOutcome,
        total: &Sum,
        is_news: bool,
        strays: impl Iterator<Item = Tag>,
    ) -> Roll {
        if !outcome.short {
            self.whole_digest = Some(total.census.digest);
        }
        let found = &outcome.finding;
        let numbers = found.result.len() + found.means.len() + found.focus.len() + self.missing.len();
        let (names, room) = (&total.members.names, LISTS_BYTES.saturating_sub(8 * numbers) / 4);
        Roll {
            receipts: match is_news || total.members.lack_a_receipt {
                false => Default::default(),
                true if names.len() <= room => names.iter().map(|name| name.tag()).collect(),
                // The others hear it from their parents.
                true => strays.take(room).collect(),
            },
            missing: self.missing.iter().map(|it| it.name).collect(),
            round_time: self.round_time.unwrap_or_default(),
            has_older_daemons: !total.is_named(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::datagram::beacon::Census;
    use crate::datagram::members::Members;
    use crate::statistic::Tolerance;

    const BEAT: Duration = Duration::from_millis(250);
    const CROSSING: Duration = Duration::from_secs(5);

    fn tempo(recovery: f64) -> Tempo {
        let (now, none) = (Moment::default(), Duration::ZERO);
        let (beat, round_time) = (BEAT, CROSSING);
        Tempo { now, tick: none, pace: none, beat, link_trip: none, trip: none, round_time, recovery, is_busy: false }
    }

    fn total(members: &[&str], absent: &[(&str, Absence)]) -> Sum {
        let mut names: Names = members.iter().map(|name| Instance::new(name, 1)).collect();
        names.sort_unstable();
        let absent = absent.iter().map(|&(name, absence)| (Instance::new(name, 1), absence)).collect();
        Sum {
            census: Census { members: names.len() as u32, digest: names.len() as u64, ..Census::default() },
            members: Members { names, absent, lack_a_receipt: false },
            skipped: false,
            tolerance: Tolerance { relative: 1e-6, absolute: 0.0 },
            lanes: Default::default(),
            offers: None,
        }
    }

    fn roster_after(totals: &[Sum]) -> Roster {
        let (mut roster, now) = (Roster::default(), Moment::default());
        for total in totals {
            roster.accept(total, now, now, tempo(1.0), &mut Diary::default());
            roster.begin_epoch();
        }
        roster
    }

    #[test]
    fn a_member_that_was_left_out_in_doubt_is_still_expected() {
        let without_c = |absence| total(&["a", "b"], &[("c", absence)]);
        let roster = roster_after(&[total(&["a", "b", "c"], &[]), without_c(Absence::InDoubt)]);
        // Its watcher hears it again and so says nothing of it, but its sum has gone to a parent that doesn't.
        assert_eq!(roster.attendance(&total(&["a", "b"], &[])), Attendance::Unexplained);
        assert_eq!(roster.attendance(&without_c(Absence::Lost)), Attendance::Confirmed);
        assert_eq!(roster.attendance(&total(&["a", "b", "c"], &[])), Attendance::Full);

        let roster = roster_after(&[without_c(Absence::InDoubt), without_c(Absence::Lost)]);
        assert_eq!(roster.attendance(&total(&["a", "b"], &[])), Attendance::Full);
    }

    #[test]
    fn a_member_of_which_nothing_is_known_is_taken_for_gone_only_the_second_time() {
        let (whole, without_c) = (total(&["a", "b", "c"], &[]), total(&["a", "b"], &[]));
        assert!(roster_after(std::slice::from_ref(&whole)).is_short(&without_c, false));
        let roster = roster_after(&[whole, without_c.clone()]);
        assert_eq!(roster.attendance(&without_c), Attendance::Unexplained);
        assert!(!roster.is_short(&without_c, false));
    }

    #[test]
    fn a_doubt_about_a_hosts_former_life_unsettles_no_later_epoch() {
        let mut restarted = total(&["a", "b"], &[]);
        restarted.members.absent.push((Instance::new("b", 0), Absence::InDoubt));
        assert!(!roster_after(std::slice::from_ref(&restarted)).is_short(&restarted, false));
    }

    #[test]
    fn among_bursts_the_root_outwaits_a_member_that_cannot_hear_its_parent() {
        let mut whole = total(&["a", "b", "c"], &[]);
        whole.census.one_way = true;
        // Such a member sends its stray after twice a heartbeat and a crossing.
        assert!(roster_after(&[whole]).patience(Attendance::Doubted, tempo(0.125)) > 2 * (BEAT + CROSSING));
    }
}
