//! Max and min: the mean of the readings beyond a pivot, which each stage moves past the last result.
//!
//! The search ends when no reading lies beyond the range proven for that mean.

use smallvec::smallvec;

use super::evidence::{Assessment, Evidence};
use super::formula::{Local, weighted};
use super::listing::Listing;
use super::{Finding, Formula, Next, SensorModel, Statistic, Unusable};

pub(super) const MAX: Listing = Listing {
    name: "max",
    keys: &["weight"],
    choose: |_| Statistic::Max,
    compile: |_| Ok(Box::new(Extreme { outward: 1.0 })),
};

pub(super) const MIN: Listing = Listing {
    name: "min",
    keys: &["weight"],
    choose: |_| Statistic::Min,
    compile: |_| Ok(Box::new(Extreme { outward: -1.0 })),
};

struct Extreme {
    /// 1 for the maximum, and −1 for the minimum.
    outward: f64,
}

impl Formula for Extreme {
    fn ratios(&self) -> usize {
        2
    }

    fn local(&self, _model: &SensorModel) -> Result<Box<dyn Local>, Unusable> {
        let outward = self.outward;
        weighted(1.0, move |y, focus| {
            let beyond = focus.pivot().is_none_or(|pivot| outward * y > outward * pivot);
            Ok(beyond.then(|| smallvec![y, y.abs()]))
        })
    }

    fn scale(&self, means: &[f64], _result: &[f64]) -> f64 {
        means[1]
    }

    fn magnitude(&self, _lane: usize, means: &[f64]) -> f64 {
        means[1]
    }

    fn next(&self, assessment: &Assessment, _evidence: &Evidence) -> Next {
        let ranges = &assessment.ranges;
        Next::Confirm(Some(if self.outward > 0.0 { ranges.high[0] } else { ranges.low[0] }).into())
    }

    fn searches(&self) -> bool {
        true
    }

    /// A reading counts if it moves past the extreme, or if it was the extreme and retreats.
    fn shift(&self, found: &Finding, _local: &dyn Local, before: &[f64], after: &[f64]) -> Option<f64> {
        let overshoot = self.outward * (after[0] - found.result[0]);
        let may_be_the_extreme = found.focus.pivot().is_none_or(|pivot| self.outward * (before[0] - pivot) > 0.0);
        Some(if may_be_the_extreme { (after[0] - before[0]).abs() } else { overshoot.max(0.0) })
    }

    fn of_readings(&self, readings: &[(f64, f64)]) -> Option<Result<f64, String>> {
        readings.iter().map(|&(_, y)| y).reduce(if self.outward > 0.0 { f64::max } else { f64::min }).map(Ok)
    }
}
