//! The one judge of whether a result is settled. Runs and tracking both bring their evidence here.
//!
//! The evidence is a range for each lane that holds the truth and every node's ratio. The judge
//! widens it for rounding, has the statistic carry it through to the result, and compares that
//! with the tolerance. Nothing else may call a result settled.

use std::time::Duration;

use crate::Values;
use crate::envelope::Envelope;
use crate::limits;
use crate::statistic::{Assessment, Evidence, Finding, Focus, Inference, Next, Readout, Totals};

/// A lane that isn't exactly zero is never known better than this, as it nears underflow.
const UNDERFLOW: f64 = limits::SMALLEST_INPUT / *limits::WEIGHT.start();
/// Lanes this narrow that give no result never will.
const CONVERGED: f64 = 1e-9;

impl Assessment {
    /// The inference at one node's `means`. It takes no decision that the bound leaves open.
    pub fn infer(&self, readout: &Readout, means: &[f64], result: &[f64], totals: Totals) -> Inference {
        let margin = self.bound + self.threshold_spread(readout, totals);
        readout.infer(means, result, totals).unless_too_close(result, margin)
    }

    /// How far a threshold that rests on side lanes may be off.
    pub fn threshold_spread(&self, readout: &Readout, totals: Totals) -> f64 {
        if readout.formula().side_ratios().is_empty() {
            return 0.0;
        }
        let threshold = |means: &[f64]| readout.infer(means, &self.finding.result, totals).threshold;
        if threshold(&self.finding.means).is_none() {
            return 0.0;
        }
        self.ranges.carry_through(|means| Some(Values::from_elem(threshold(means)?, 1))).unwrap_or(f64::INFINITY)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Verdict {
    /// Some node has no ratios yet, or they give no result so far.
    Unknown,
    /// Not within the tolerance.
    Open(Assessment),
    Settled(Assessment),
    /// Settled, unless some reading takes part in a stage at this focus.
    Confirm(Assessment, Focus),
    /// Another stage is needed, at this focus.
    Refocus(Focus),
    /// The lanes have converged on values that give no result.
    NoResult(String),
    NoMajority(String),
}

impl Verdict {
    pub fn assessment(&self) -> Option<&Assessment> {
        match self {
            Self::Open(assessment) | Self::Settled(assessment) | Self::Confirm(assessment, _) => Some(assessment),
            Self::Unknown | Self::Refocus(_) | Self::NoResult(_) | Self::NoMajority(_) => None,
        }
    }
}

pub(crate) fn judge(readout: &Readout, evidence: &Evidence) -> Verdict {
    let formula = readout.formula();
    let Some(mut means) = evidence.envelope.middle() else { return Verdict::Unknown };
    means.truncate(formula.ratios());
    let magnitudes: Values = (0..means.len()).map(|lane| formula.magnitude(lane, &means)).collect();
    let is_within = |share: f64| {
        let mut lanes = evidence.envelope.ranges().zip(&magnitudes);
        lanes.all(|((low, high), magnitude)| high - low <= share * magnitude)
    };
    let result = match readout.result_at(&means, &evidence.focus) {
        Ok(result) => result,
        Err(problem) if is_within(CONVERGED) => return Verdict::NoResult(problem),
        Err(_) => return Verdict::Unknown,
    };

    let ranges = widen_for_rounding(readout, evidence);
    let scale = least_scale(readout, &ranges, &means, &evidence.focus);
    let assessment = Assessment {
        bound: formula.spread(&ranges, &evidence.focus).filter(|bound| !bound.is_nan()).unwrap_or(f64::INFINITY),
        scale,
        allowed: evidence.tolerance.allowed(scale),
        side_excess: side_excess(readout, evidence, &magnitudes),
        exhausted: is_within(evidence.rounding.share()),
        ranges,
        finding: Finding { result, means, focus: evidence.focus },
    };
    match formula.next(&assessment, evidence) {
        Next::Refocus(focus) => Verdict::Refocus(focus),
        Next::NoMajority(why) => Verdict::NoMajority(why),
        _ if assessment.excess() > 1.0 => Verdict::Open(assessment),
        Next::Confirm(focus) => Verdict::Confirm(assessment, focus),
        Next::Conclude => Verdict::Settled(assessment),
    }
}

/// How far the statistic of the present readings may be from a tracked result.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Uncertainty {
    /// From the result's bound and the shifts that have been announced.
    Proven(f64),
    /// A guess, which is never below what has been announced.
    Estimated(f64),
    Unknown,
}

impl Uncertainty {
    pub fn size(self) -> Option<f64> {
        match self {
            Self::Proven(size) | Self::Estimated(size) => Some(size),
            Self::Unknown => None,
        }
    }
}

/// What a tracking node knows of the result that it shows.
pub(crate) struct Tracked {
    /// Whether the node is in touch with its network, and has that network's latest word.
    pub is_current: bool,
    pub uncertainty: Uncertainty,
    /// The proven error for the readings that it counted, and how long ago they can have been frozen.
    pub bound: Option<f64>,
    pub age: Option<Duration>,
    pub contributors: usize,
}

/// What a tracking node's user asks of a result.
pub(crate) struct Demands {
    pub allowed: f64,
    pub max_age: Option<Duration>,
    pub min_contributors: usize,
}

pub(crate) enum TrackedVerdict {
    /// With the error that is proven of it.
    Settled(f64),
    TooFewContributors,
    TooOld,
    Open,
}

pub(crate) fn judge_tracked(tracked: &Tracked, demands: &Demands) -> TrackedVerdict {
    let is_young = tracked.age.zip(demands.max_age).map(|(age, most)| age <= most);
    match (tracked.bound, tracked.uncertainty) {
        _ if tracked.contributors < demands.min_contributors => TrackedVerdict::TooFewContributors,
        (Some(bound), _) if bound <= demands.allowed && is_young == Some(true) => TrackedVerdict::Settled(bound),
        (_, Uncertainty::Proven(size)) if tracked.is_current && size <= demands.allowed => {
            TrackedVerdict::Settled(size)
        }
        _ if is_young == Some(false) => TrackedVerdict::TooOld,
        _ => TrackedVerdict::Open,
    }
}

fn widen_for_rounding(readout: &Readout, evidence: &Evidence) -> Envelope {
    let formula = readout.formula();
    let lanes = evidence.envelope.ranges().take(formula.ratios());
    let sizes: Values = lanes.clone().map(|(low, high)| low.abs().max(high.abs())).collect();
    let mut widened = Envelope::default();
    for (lane, (low, high)) in lanes.enumerate() {
        let stated = formula.magnitude(lane, &sizes);
        // Inputs near zero still round when h is applied, hence the 1.
        let magnitude = evidence.largest_input.map_or(stated, |largest| stated.min(largest + 1.0)).max(sizes[lane]);
        let room = if magnitude == 0.0 { 0.0 } else { evidence.rounding.share() * magnitude + UNDERFLOW };
        widened.low.push(low - room);
        widened.high.push(high + room);
    }
    widened
}

/// The scale has a range too, which may be far wider than the result's.
fn least_scale(readout: &Readout, ranges: &Envelope, means: &[f64], focus: &Focus) -> f64 {
    let scale_at = |means: &[f64]| Some(readout.formula().scale(means, &readout.result_at(means, focus).ok()?));
    let mut least = scale_at(means).unwrap_or(0.0);
    let mut moved = Values::from(means);
    for (lane, (low, high)) in ranges.ranges().enumerate() {
        for end in [low, high] {
            moved[lane] = end;
            least = least.min(scale_at(&moved).unwrap_or(0.0));
        }
        moved[lane] = means[lane];
    }
    least
}

/// Each side lane is held to the relative tolerance at its own size, however large the others are.
fn side_excess(readout: &Readout, evidence: &Evidence, magnitudes: &[f64]) -> f64 {
    let allowed = evidence.tolerance.relative.max(evidence.rounding.share());
    let mut worst = 0.0f64;
    for lane in readout.formula().side_ratios() {
        let width = evidence.envelope.high[lane] - evidence.envelope.low[lane];
        if width > 0.0 {
            worst = worst.max(width / (allowed * magnitudes[lane]));
        }
    }
    worst
}
