//! The root's own work: it begins rounds, and takes their totals to the judge.

use std::time::Duration;

use super::roster::{Attendance, Roster};
use super::{Member, Place, Surroundings};
use crate::Values;
use crate::datagram::beacon::{EpochOutcome, Round, Shift, Sum};
use crate::datagram::reduction::Ruling;
use crate::envelope::Envelope;
use crate::judge::{Verdict, judge};
use crate::statistic::{Assessment, Evidence, Finding, Focus, Rounding};
use crate::time::Moment;
use crate::tracking::events::{Decision, Objection};
use crate::tracking::gauge::Gauge;
use crate::tracking::progress::Progress;
use crate::tracking::reduction::total_of;
use crate::tracking::subject::Subject;

/// Of the tolerance: what the result itself may take, and what it and unannounced moves may take together.
const RESULTS_SHARE: f64 = 0.05;
const USED_SHARE: f64 = 0.95;
const MOST_STAGES: u8 = 200;

#[derive(Debug)]
pub(super) struct Root {
    roster: Roster,
    /// Where the next epoch looks first.
    last_found: Option<Finding>,
    /// That of this epoch's first stage, which every stage must have.
    digest: u64,
    /// In a reduction: whether the last epoch was begun again for a member that may still be at work.
    has_asked_again: bool,
    /// The most weight that has taken part in any stage.
    whole_weight: f64,
    /// A result that stands if nobody takes part in the present stage.
    unconfirmed: Option<(Assessment, f64)>,
}

impl Root {
    pub fn new(last: Option<&EpochOutcome>, now: Moment) -> Self {
        Self {
            roster: Roster::new(last, now),
            last_found: last.map(|last| last.finding.clone()).filter(|found| !found.result.is_empty()),
            digest: 0,
            has_asked_again: false,
            whole_weight: 0.0,
            unconfirmed: None,
        }
    }

    fn conclude(&mut self, gauge: &Gauge, sum: &Sum, focus: Focus) -> Progress {
        let no_result = EpochOutcome { census: sum.census, ..EpochOutcome::default() };
        let formula = gauge.readout.formula();
        let with_result = |found: Assessment, weight: f64| {
            let slack = (USED_SHARE * sum.tolerance.allowed(found.scale) - found.bound).max(0.0);
            EpochOutcome {
                census: sum.census,
                weight,
                bound: Some(found.bound).filter(|bound| bound.is_finite()),
                slack: formula.most_slack(&found.finding).map_or(slack, |most| slack.min(most)),
                scale: found.scale.max(0.0),
                finding: formula.condense(&found, sum.tolerance),
                ..EpochOutcome::default()
            }
        };
        if sum.census.contributors == 0 || sum.lanes.len() != gauge.readout.lanes() {
            return Progress::Concluded(no_result);
        }
        let (weight, unconfirmed) = (sum.lanes[0], self.unconfirmed.take());
        self.whole_weight = self.whole_weight.max(weight);
        if weight <= 0.0 {
            return match unconfirmed {
                Some((found, weight)) => Progress::Concluded(with_result(found, weight)),
                None if focus.is_empty() => Progress::Concluded(no_result),
                None => Progress::AnotherStage(Focus::default()),
            };
        }

        let means: Values = sum.lanes[1..].iter().map(|lane| lane / weight).collect();
        let evidence = Evidence {
            envelope: &Envelope { low: means.clone(), high: means.clone() },
            focus,
            rounding: Rounding::of_sum(sum.census.members),
            largest_input: None,
            contributors: sum.census.contributors as usize,
            share_taking_part: weight / self.whole_weight,
            timed: false,
            tolerance: sum.tolerance.times(RESULTS_SHARE),
        };
        let verdict = match judge(&gauge.readout, &evidence) {
            // Rounding has taken more than its share, so the rest of the tolerance is tried too.
            Verdict::Open(_) => judge(&gauge.readout, &Evidence { tolerance: sum.tolerance, ..evidence }),
            verdict => verdict,
        };
        match verdict {
            Verdict::Settled(found) => Progress::Concluded(with_result(found, weight)),
            // Each node compares the bound with its own tolerance. A search that isn't over has no bound.
            Verdict::Open(found) if !formula.searches() => Progress::Concluded(with_result(found, weight)),
            Verdict::NoMajority(_) => Progress::Concluded(EpochOutcome { no_majority: true, ..no_result }),
            Verdict::Refocus(next) => Progress::AnotherStage(next),
            Verdict::Confirm(found, next) => {
                self.unconfirmed = Some((found, weight));
                Progress::AnotherStage(next)
            }
            Verdict::Open(_) | Verdict::NoResult(_) | Verdict::Unknown => Progress::Concluded(EpochOutcome {
                finding: Finding { result: Values::new(), means, focus },
                ..no_result
            }),
        }
    }
}

impl Member {
    pub(super) fn lead(&mut self, around: &mut Surroundings) {
        let (tempo, is_open) = (around.tempo, self.round_is_open());
        let Place::Root(root) = &mut self.place else { return };
        self.pulse.advance(tempo);
        if !is_open {
            let is_in_doubt = |held: &super::Held| {
                held.shift == Shift::Unknown
                    || held.outcome.short && tempo.now.since(held.arrived) > root.roster.grace(tempo)
            };
            if self.work.wanted || self.holding.held.as_ref().is_some_and(is_in_doubt) {
                self.begin_epoch(around);
            }
            return;
        }
        let Some(report) = &self.work.report else { return };
        let (total, waited) = (self.work.parcels.total(&report.sum), tempo.now.since(report.made));
        let attendance = root.roster.attendance(&total);
        let is_gathering = around.subject.reduction().is_some_and(|it| it.is_gathering(&total, tempo));
        let is_as_before = self.work.round.stage > 0 && total.census.digest == root.digest;
        if is_gathering || !is_as_before && waited < root.roster.patience(attendance, tempo) {
            return;
        }
        match self.check_members(&total, attendance, tempo.now.since(self.work.began) - waited, around) {
            Ok(is_short) => {
                // Nobody watches a member that is missing unexplained, so only another epoch can tell if it is gone.
                self.work.wanted |= is_short && attendance == Attendance::Unexplained;
                self.judge(&total, is_short, around)
            }
            Err(why) => {
                around.diary.note(Decision::Withheld { epoch: self.work.round.epoch, why });
                // Older daemons wait for every epoch's outcome.
                if !total.is_named() {
                    let outcome = EpochOutcome { census: total.census, short: true, ..EpochOutcome::default() };
                    self.hold(self.work.round.epoch, outcome, tempo.now);
                }
                self.begin_epoch(around);
            }
        }
    }

    /// Returns whether the total is short of a member that may be alive. The tree's own sums took `by_tree`.
    fn check_members(
        &mut self,
        total: &Sum,
        attendance: Attendance,
        by_tree: Duration,
        around: &mut Surroundings,
    ) -> Result<bool, Objection> {
        let (Place::Root(root), tempo) = (&mut self.place, around.tempo) else { return Ok(false) };
        let is_a_reduction = around.subject.reduction().is_some();
        let is_short = root.roster.is_short(total, self.work.parcels.strays().next().is_some());
        // A program may be at work under a parent that it came to too late. In a new epoch that parent waits for it.
        // A total that is known to be short gets that epoch anyway.
        root.has_asked_again = is_a_reduction && attendance == Attendance::Unexplained && !root.has_asked_again;
        if root.has_asked_again && !is_short {
            return Err(Objection::MemberMissing);
        }
        let is_once = root.roster.holds_each_host_once(total);
        root.roster.accept(total, self.work.epoch_began, self.work.began + by_tree, tempo, around.diary);
        if attendance == Attendance::Full && total.census.members > 1 {
            root.roster.note_round_time(by_tree, tempo.now.since(self.work.began));
        }
        if self.work.round.stage == 0 {
            root.digest = total.census.digest;
        }
        if total.census.digest != root.digest {
            Err(Objection::StagesDiffer)
        } else if !is_once {
            Err(Objection::MayCountTwice)
        } else if is_short && is_a_reduction {
            // A program can't take a total back, so it gets none that may change.
            Err(Objection::MemberMissing)
        } else {
            Ok(is_short)
        }
    }

    fn judge(&mut self, total: &Sum, is_short: bool, around: &mut Surroundings) {
        let (Place::Root(root), now, round) = (&mut self.place, around.tempo.now, self.work.round) else { return };
        let progress = match around.subject {
            Subject::Readings(gauge) => root.conclude(gauge, total, self.work.focus),
            Subject::Steps(reduction) => {
                reduction.conclude(total, &self.work.focus, self.work.part.shift == Shift::Unknown)
            }
            Subject::Unknown => return,
        };
        let mut outcome = match progress {
            Progress::Concluded(outcome) => outcome,
            Progress::AnotherStage(focus) if round.stage < MOST_STAGES => {
                self.work.carried = total.offers.map(|_| total_of(total));
                return self.enter(Round { stage: round.stage + 1, ..round }, focus, now);
            }
            Progress::AnotherStage(_) => EpochOutcome { census: total.census, ..EpochOutcome::default() },
        };
        outcome.took = Some(now.since(self.work.epoch_began));
        outcome.short = is_short;
        let is_news = self.holding.held.as_ref().is_none_or(|held| held.outcome.census.digest != total.census.digest);
        let strays = self.work.parcels.strays().map(|(maker, _)| maker);
        outcome.roll = Some(root.roster.roll(&outcome, total, is_news, strays));
        root.last_found = Some(outcome.finding.clone()).filter(|found| !found.result.is_empty());
        around.diary.note(Decision::Concluded {
            epoch: round.epoch,
            members: total.census.members,
            is_whole: !is_short,
        });
        let goes_on = outcome.ruling.is_some_and(Ruling::calls_for_another_epoch);
        self.hold(round.epoch, outcome, now);
        if goes_on {
            self.begin_epoch(around);
        }
    }

    fn begin_epoch(&mut self, around: &mut Surroundings) {
        let Place::Root(root) = &mut self.place else { return };
        if let Some(held) = self.holding.held.as_ref().filter(|_| self.work.was_too_soon) {
            root.roster.expect_one_more(around.tempo.now.since(held.arrived), around.tempo.now);
        }
        root.roster.begin_epoch();
        root.unconfirmed = None;
        root.whole_weight = 0.0;
        let last = root.last_found.as_ref().zip(around.subject.gauge());
        let focus = last.map(|(found, gauge)| gauge.readout.formula().resume_at(found));
        let epoch = self.work.round.epoch + 1;
        self.enter(Round { epoch, stage: 0 }, focus.unwrap_or_default(), around.tempo.now);
        self.work.follows = Some(self.held_epoch());
        around.diary.note(Decision::BeganEpoch(epoch));
    }
}
