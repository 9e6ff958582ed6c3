//! The root's own work: it begins rounds, and takes their totals to the judge.

use std::time::Duration;

use super::{Member, Place, Surroundings};
use crate::Values;
use crate::datagram::beacon::{Census, EpochOutcome, Round, Shift, Sum};
use crate::datagram::reduction::Ruling;
use crate::envelope::Envelope;
use crate::judge::{Verdict, judge};
use crate::neighbours::Liveness;
use crate::statistic::{Assessment, Evidence, Finding, Focus, Rounding};
use crate::time::Moment;
use crate::tracking::gauge::Gauge;
use crate::tracking::pacer::Tempo;
use crate::tracking::peer::Peer;
use crate::tracking::progress::Progress;
use crate::tracking::reduction::total_of;
use crate::tracking::timers;

/// Of the tolerance: what the result itself may take, and what it and unannounced moves may take together.
const RESULTS_SHARE: f64 = 0.05;
const USED_SHARE: f64 = 0.95;
/// Bursts of loss stretch the grace for missing members by up to this factor.
const MOST_STRETCH: f64 = 8.0;
const MOST_STAGES: u8 = 200;
/// A stage that lacks a member is tried this many times more, as that member may only have changed its parent.
const MOST_RETRIES: u8 = 2;

#[derive(Debug)]
pub(super) struct Root {
    /// The number of members in the last whole outcome.
    expected: u32,
    expects_one_way: bool,
    /// Since when outcomes have been short of that.
    short_since: Option<Moment>,
    /// Since when the held outcome has been in doubt, with no epoch under way.
    doubted_since: Option<Moment>,
    last_digest: Option<u64>,
    whole_digest: Option<u64>,
    /// How long the last whole outcome's round took: two crossings of the network.
    round_time: Duration,
    /// Where the next epoch looks first.
    last_found: Option<Finding>,
    /// This epoch's census, which every stage must have.
    census: Census,
    /// How many times in a row a stage has had another.
    retries: u8,
    /// The most weight that has taken part in any of them.
    whole_weight: f64,
    /// A result that stands if nobody takes part in the present stage.
    unconfirmed: Option<(Assessment, f64)>,
}

impl Root {
    pub fn new(last: Option<&EpochOutcome>) -> Self {
        Self {
            expected: last.map_or(0, |last| last.census.members),
            expects_one_way: last.is_some_and(|last| last.census.one_way),
            short_since: None,
            doubted_since: None,
            last_digest: None,
            whole_digest: None,
            round_time: Duration::ZERO,
            last_found: last.map(|last| last.finding.clone()).filter(|found| !found.result.is_empty()),
            census: Census::default(),
            retries: 0,
            whole_weight: 0.0,
            unconfirmed: None,
        }
    }

    fn grace_is_over(&self, times: u32, tempo: Tempo) -> bool {
        let plain = tempo.span(if self.expects_one_way { timers::ONE_WAY_GRACE } else { timers::GRACE });
        let grace = plain.mul_f64(MOST_STRETCH.min(1.0 / tempo.recovery)) + self.round_time;
        self.short_since.is_some_and(|since| tempo.now.since(since) >= grace * times)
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

    /// How many members have gone since the last whole outcome, less those that have come.
    fn known_to_be_gone(&self, sum: &Sum, peers: &[Peer]) -> i32 {
        if self.whole_digest.is_some() {
            return sum.departed.into();
        }
        // Nobody in a new term knows whom the last one gave up. Its root is presumed gone, with any that have fallen silent here.
        let silent = peers.iter().filter(|peer| peer.was_member && peer.liveness != Liveness::Alive).count();
        i32::from(sum.departed) + silent.max(1) as i32
    }

    /// Marks an outcome from which members are missing unexplained, and remembers a whole one.
    fn check_census(&mut self, outcome: &mut EpochOutcome, sum: &Sum, round_time: Duration, around: &Surroundings) {
        let tempo = around.tempo;
        // Whoever skipped a child asks for another epoch once it knows whether that child lives.
        if sum.skipped && self.whole_digest != Some(outcome.census.digest) {
            outcome.short = true;
            self.short_since = None;
            return;
        }
        let accounted_for = outcome.census.members.saturating_add_signed(self.known_to_be_gone(sum, around.peers));
        // Members that are really gone are missing twice in a row. Those changing parent are not.
        let is_lasting = self.last_digest.replace(outcome.census.digest) == Some(outcome.census.digest);
        outcome.short = accounted_for < self.expected && !self.grace_is_over(if is_lasting { 1 } else { 2 }, tempo);
        if outcome.short {
            self.short_since.get_or_insert(tempo.now);
            return;
        }
        self.short_since = None;
        self.whole_digest = Some(outcome.census.digest);
        // A round that waited for a dead child says nothing of how far the network reaches.
        if sum.departed <= 0 {
            self.round_time = round_time;
        }
        self.expected = outcome.census.members;
        self.expects_one_way = outcome.census.one_way;
        self.last_found = Some(outcome.finding.clone()).filter(|found| !found.result.is_empty());
    }
}

impl Member {
    pub(super) fn lead(&mut self, around: &mut Surroundings) {
        let (tempo, is_open) = (around.tempo, self.round_is_open());
        let (Place::Root(root), gauge) = (&mut self.place, around.gauge) else { return };
        self.pulse.advance(tempo);

        if !is_open {
            // A doubt usually comes with a wish for another epoch, once the tree has mended. But not always.
            let is_doubted = self.holding.held.as_ref().is_some_and(|held| held.shift == Shift::Unknown);
            root.doubted_since = is_doubted.then(|| root.doubted_since.unwrap_or(tempo.now));
            let is_overdue =
                root.doubted_since.is_some_and(|since| tempo.now.since(since) > tempo.span(timers::DOUBTED));
            if self.work.wanted || is_overdue || root.grace_is_over(1, tempo) {
                self.begin_epoch(gauge, tempo.now);
            }
            return;
        }
        let Some((sum, _)) = &self.work.sum else { return };
        if self.work.round.stage == 0 {
            root.census = sum.census;
        } else if sum.census.digest != root.census.digest {
            root.retries += 1;
            if sum.census.members < root.census.members
                && root.retries <= MOST_RETRIES
                && self.work.round.stage < MOST_STAGES
            {
                return self.begin_stage(self.work.focus, tempo.now);
            }
            // Stages over different members prove nothing together.
            // Their members still need to hear that they were counted, or they would go on looking for other ways.
            let outcome = EpochOutcome { census: sum.census, short: true, ..EpochOutcome::default() };
            self.hold(self.work.round.epoch, outcome, tempo.now);
            return self.begin_epoch(gauge, tempo.now);
        }
        root.retries = 0;
        let progress = match (gauge, around.reduction.as_deref_mut()) {
            (Some(gauge), _) => root.conclude(gauge, sum, self.work.focus),
            (None, Some(reduction)) if !reduction.is_gathering(sum, tempo) => {
                reduction.conclude(sum, &self.work.focus, self.work.part.shift == Shift::Unknown)
            }
            (None, _) => return,
        };
        let mut outcome = match progress {
            Progress::Concluded(outcome) => outcome,
            Progress::AnotherStage(focus) if self.work.round.stage < MOST_STAGES => {
                self.work.carried = sum.offers.map(|_| total_of(sum));
                return self.begin_stage(focus, tempo.now);
            }
            Progress::AnotherStage(_) => EpochOutcome { census: sum.census, ..EpochOutcome::default() },
        };
        outcome.took = Some(tempo.now.since(self.work.epoch_began));
        root.check_census(&mut outcome, sum, tempo.now.since(self.work.began), around);
        let goes_on = !outcome.short && outcome.ruling.is_some_and(Ruling::calls_for_another_epoch);
        self.hold(self.work.round.epoch, outcome, tempo.now);
        if goes_on {
            self.begin_epoch(gauge, tempo.now);
        }
    }

    fn begin_stage(&mut self, focus: Focus, now: Moment) {
        self.enter(Round { stage: self.work.round.stage + 1, ..self.work.round }, focus, now);
    }

    fn begin_epoch(&mut self, gauge: Option<&Gauge>, now: Moment) {
        let Place::Root(root) = &mut self.place else { return };
        root.doubted_since = None;
        root.unconfirmed = None;
        root.whole_weight = 0.0;
        let focus = root.last_found.as_ref().zip(gauge).map(|(found, gauge)| gauge.readout.formula().resume_at(found));
        self.enter(Round { epoch: self.work.round.epoch + 1, stage: 0 }, focus.unwrap_or_default(), now);
    }
}
