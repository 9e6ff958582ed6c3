//! The geometric mean. Its one lane is ln y.

use smallvec::smallvec;

use super::formula::{Local, weighted};
use super::listing::Listing;
use super::{Finding, Focus, Formula, SensorModel, Statistic, Unusable};
use crate::Values;

pub(super) const GEOMETRIC_MEAN: Listing = Listing {
    name: "geometric-mean",
    keys: &["weight"],
    choose: |_| Statistic::GeometricMean,
    compile: |_| Ok(Box::new(GeometricMean)),
};

/// No positive `f64` has a logarithm further from zero.
const LARGEST_LOGARITHM: f64 = 745.0;

struct GeometricMean;

impl Formula for GeometricMean {
    fn ratios(&self) -> usize {
        1
    }

    fn local(&self, model: &SensorModel) -> Result<Box<dyn Local>, Unusable> {
        weighted(model.weight, |y, _| {
            if y > 0.0 {
                Ok(Some(smallvec![y.ln()]))
            } else {
                Err(format!("a geometric mean needs a value above zero, not {y}"))
            }
        })
    }

    fn result(&self, means: &[f64], _focus: &Focus) -> Result<Values, String> {
        Ok(smallvec![means[0].exp()])
    }

    fn scale(&self, _means: &[f64], result: &[f64]) -> f64 {
        result[0]
    }

    /// Logarithms of both signs may cancel, and no lane tells by how much.
    fn magnitude(&self, _lane: usize, _means: &[f64]) -> f64 {
        LARGEST_LOGARITHM
    }

    fn shift(&self, found: &Finding, _local: &dyn Local, before: &[f64], after: &[f64]) -> Option<f64> {
        Some(found.result[0] * (after[0] / before[0] - 1.0).abs())
    }
}
