//! h of the weighted mean of g, both written by the user.

use smallvec::smallvec;

use super::evidence::{Assessment, Tolerance};
use super::expression::Expression;
use super::formula::{Local, weighted};
use super::listing::Listing;
use super::{Finding, Focus, Formula, SensorModel, Statistic, Unusable};
use crate::Values;
use crate::envelope::Envelope;

pub(super) const CUSTOM: Listing = Listing {
    name: "custom",
    keys: &["weight", "g", "h"],
    choose: |given| Statistic::Custom { h: given.h.unwrap_or_else(|| "x".into()) },
    compile: |chosen| {
        let h = chosen.h.unwrap_or_default();
        Ok(Box::new(Custom { is_plain: h.trim() == "x", h: Expression::parse("h", &h, "x")? }))
    },
};

/// h may fold back, so a range is tried at this many steps, not just at its ends.
const PROBE_STEPS: u32 = 8;
/// Evaluating h rounds too, by about this share of its value.
const ROUNDING_OF_H: f64 = 8.0 * f64::EPSILON;

struct Custom {
    h: Expression,
    /// Whether h leaves the mean as it is, and so can hide nothing between probes.
    is_plain: bool,
}

impl Custom {
    /// The sum of h's rises and falls from one value of x to another.
    fn travel(&self, from: f64, to: f64) -> Option<f64> {
        let mut last = self.h.at(from).ok()?;
        let mut travel = 0.0;
        for step in 1..=PROBE_STEPS {
            let value = self.h.at(from + (to - from) * f64::from(step) / f64::from(PROBE_STEPS)).ok()?;
            travel += (value - last).abs();
            last = value;
        }
        Some(travel)
    }
}

impl Formula for Custom {
    fn ratios(&self) -> usize {
        2
    }

    fn local(&self, model: &SensorModel) -> Result<Box<dyn Local>, Unusable> {
        let g = Expression::parse("g", model.g.as_deref().unwrap_or("y"), "y")?;
        weighted(model.weight, move |y, _| {
            let term = g.at(y)?;
            Ok(Some(smallvec![term, term.abs()]))
        })
    }

    fn result(&self, means: &[f64], _focus: &Focus) -> Result<Values, String> {
        Ok(smallvec![self.h.at(means[0])?])
    }

    /// The result; where that is near zero, what a thousandth of the mean |g| does to it.
    fn scale(&self, means: &[f64], result: &[f64]) -> f64 {
        let change = |sign: f64| self.h.at(means[0] + sign * 1e-3 * means[1]).map(|moved| (moved - result[0]).abs());
        let smaller = [1.0, -1.0].into_iter().filter_map(|sign| change(sign).ok()).reduce(f64::min);
        result[0].abs().max(smaller.unwrap_or(0.0))
    }

    fn magnitude(&self, _lane: usize, means: &[f64]) -> f64 {
        means[1]
    }

    /// A peak between two probes may be hidden by up to one step's rise, and as much again falls from it.
    fn spread(&self, ranges: &Envelope, _focus: &Focus) -> Option<f64> {
        let travel = self.travel(ranges.low[0], ranges.high[0])?;
        let rounding = ROUNDING_OF_H * self.h.at(ranges.low[0]).ok()?.abs();
        Some(travel * (1.0 + 2.0 / f64::from(PROBE_STEPS)) + rounding)
    }

    /// h is only probed at a few points, and between those of a wide range it may do anything.
    fn side_ratios(&self) -> std::ops::Range<usize> {
        0..2
    }

    /// It keeps, as its focus, the largest move of g that the probes resolve, and the error allowed.
    fn condense(&self, assessment: &Assessment, tolerance: Tolerance) -> Finding {
        let resolved = f64::from(PROBE_STEPS) * tolerance.relative * assessment.finding.means[1];
        let focus = Focus::new([resolved, tolerance.allowed(assessment.scale)]).filter(|_| !self.is_plain);
        Finding { focus: focus.unwrap_or_default(), ..assessment.finding.clone() }
    }

    fn resume_at(&self, _last: &Finding) -> Focus {
        Focus::default()
    }

    /// A move that the probes don't resolve is past the tolerance, even where h seems flat.
    fn shift(&self, found: &Finding, local: &dyn Local, before: &[f64], after: &[f64]) -> Option<f64> {
        let change = local.apply(after, &found.focus).ok()??[0] - local.apply(before, &found.focus).ok()??[0];
        let travel = self.travel(found.means[0], found.means[0] + change)?;
        Some(match found.focus[..] {
            [resolved, allowed] if change.abs() > resolved => travel.max(allowed.next_up()),
            _ => travel,
        })
    }
}
