//! A statistic as version 1 carries it: in one stage, with a lane of plain ones where Σ c_i is needed.

use crate::Values;
use crate::envelope::Envelope;
use crate::judge::{Verdict, judge};
use crate::statistic::{Evidence, Finding, Focus, Inference, Rounding, Totals};
use crate::tracking::gauge::Gauge;

/// An epoch may end early at this relative error, if newer readings are waiting anyway.
const ROUGH: f64 = 1e-2;

/// What a complete round shows.
pub(super) enum Round {
    KeepGoing,
    /// The bound may be over the tolerance, if newer readings are waiting or rounding allows no better.
    Close {
        bound: f64,
    },
    /// Converged on ratios that give no result.
    NoResult(String),
}

fn has_ones(gauge: &Gauge) -> bool {
    gauge.readout.formula().needs_total_weight()
}

pub(super) fn count(gauge: &Gauge) -> usize {
    gauge.readout.lanes() + usize::from(has_ones(gauge))
}

pub(super) fn inputs(gauge: &Gauge) -> Values {
    let mut inputs = gauge.inputs(gauge.reading.as_deref(), &Focus::default()).unwrap_or_default();
    inputs.resize(count(gauge), f64::from(gauge.reading.is_some()));
    inputs
}

/// How far the result at `ratios` may have moved since the reading was `before`; on the wire, infinity is "unknown".
pub(super) fn shift(gauge: &Gauge, before: Option<&[f64]>, ratios: Option<&[f64]>) -> f64 {
    if before == gauge.reading.as_deref() {
        return 0.0;
    }
    let found = ratios.and_then(|ratios| {
        let result = gauge.readout.result(ratios, None).ok()?;
        Some(Finding { result, means: ratios[..gauge.readout.lanes() - 1].into(), focus: Focus::default() })
    });
    // Any change must show as one, to begin the next epoch.
    found.and_then(|found| gauge.shift(&found, before)).map_or(f64::INFINITY, |shift| shift.max(f64::MIN_POSITIVE))
}

/// `stale_by` is how far readings that are waiting will move the result anyway.
pub(super) fn judge_round(gauge: &Gauge, envelope: &Envelope, rounding: Rounding, stale_by: f64) -> Round {
    let evidence = Evidence {
        envelope,
        focus: Focus::default(),
        rounding,
        largest_input: None,
        contributors: 0,
        share_taking_part: 1.0,
        timed: false,
        tolerance: gauge.tolerance,
    };
    let weight_is_known = !has_ones(gauge)
        || envelope.ranges().last().is_some_and(|(low, high)| high - low <= gauge.tolerance.relative * low);
    match judge(&gauge.readout, &evidence) {
        Verdict::NoResult(problem) | Verdict::NoMajority(problem) => Round::NoResult(problem),
        Verdict::Refocus(_) | Verdict::Confirm(..) => Round::NoResult(
            "this takes several stages, which a node on the older tracking protocol can't follow; upgrade it".into(),
        ),
        Verdict::Settled(found) if weight_is_known => Round::Close { bound: found.bound },
        Verdict::Open(found) if weight_is_known && found.side_excess <= 1.0 => {
            let outdated = stale_by.is_finite() && found.bound <= stale_by && found.bound <= ROUGH * found.scale;
            if outdated || found.exhausted { Round::Close { bound: found.bound } } else { Round::KeepGoing }
        }
        _ => Round::KeepGoing,
    }
}

pub(super) fn infer(gauge: &Gauge, ratios: &[f64], result: &[f64], contributors: usize) -> Inference {
    let mean_weight = ratios.last().filter(|_| has_ones(gauge)).map_or(1.0, |ratio| ratio.recip());
    gauge.readout.infer(ratios, result, Totals { contributors, weight: contributors as f64 * mean_weight })
}

/// The error that this node allows the result at `ratios`.
pub(super) fn allowed(gauge: &Gauge, ratios: &[f64]) -> Option<f64> {
    let result = gauge.readout.result(ratios, None).ok()?;
    Some(gauge.tolerance.allowed(gauge.readout.formula().scale(&ratios[..gauge.readout.lanes() - 1], &result)))
}
