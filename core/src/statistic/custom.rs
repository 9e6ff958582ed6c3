//! h of the weighted mean of g, both written by the user.

use smallvec::smallvec;

use super::expression::Expression;
use super::{Formula, Local, SensorModel, Unusable};
use crate::Values;

pub(super) struct Custom {
    h: Expression,
}

impl Custom {
    pub fn new(h: &str) -> Result<Self, Unusable> {
        Ok(Self { h: Expression::parse("h", h, "x")? })
    }
}

impl Formula for Custom {
    fn ratios(&self) -> usize {
        2
    }

    fn local(&self, model: &SensorModel) -> Result<Box<dyn Local>, Unusable> {
        Ok(Box::new((Expression::parse("g", model.g.as_deref().unwrap_or("y"), "y")?, model.weight)))
    }

    fn result(&self, means: &[f64], _pivot: Option<f64>) -> Result<Values, String> {
        Ok(smallvec![self.h.at(means[0])?])
    }

    /// The result; where that is near zero, what a thousandth of the mean |g| does to it.
    fn scale(&self, means: &[f64], result: &[f64], _tolerance: f64) -> f64 {
        let change = |sign: f64| self.h.at(means[0] + sign * 1e-3 * means[1]).map(|moved| (moved - result[0]).abs());
        let smaller = [1.0, -1.0].into_iter().filter_map(|sign| change(sign).ok()).reduce(f64::min);
        result[0].abs().max(smaller.unwrap_or(0.0))
    }

    /// h is only probed at a few points, and between those of a wide range it may do anything.
    fn side_ratios(&self) -> std::ops::Range<usize> {
        0..2
    }
}

impl Local for (Expression, f64) {
    fn weight(&self) -> f64 {
        self.1
    }

    fn apply(&self, reading: &[f64], _pivot: Option<f64>) -> Result<Option<Values>, String> {
        let g = self.0.at(reading[0])?;
        Ok(Some(smallvec![g, g.abs()]))
    }
}
