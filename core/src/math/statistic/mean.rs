//! The weighted mean. Its lanes are y, and |y| to scale the tolerance.

use smallvec::smallvec;

use super::formula::{Local, weighted};
use super::listing::Listing;
use super::{Formula, SensorModel, Statistic, Unusable};

pub(super) const MEAN: Listing =
    Listing { name: "mean", keys: &["weight"], choose: |_| Statistic::Mean, compile: |_| Ok(Box::new(Mean)) };

struct Mean;

impl Formula for Mean {
    fn ratios(&self) -> usize {
        2
    }

    fn local(&self, model: &SensorModel) -> Result<Box<dyn Local>, Unusable> {
        weighted(model.weight, |y, _| Ok(Some(smallvec![y, y.abs()])))
    }

    fn scale(&self, means: &[f64], _result: &[f64]) -> f64 {
        means[1]
    }

    fn magnitude(&self, _lane: usize, means: &[f64]) -> f64 {
        means[1]
    }
}
