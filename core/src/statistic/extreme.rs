//! Max and min: the mean of the readings beyond a pivot, which each stage moves past the last result.

use smallvec::smallvec;

use super::{Formula, Local, SensorModel, Unusable};
use crate::Values;

#[derive(Clone, Copy)]
pub(super) enum Extreme {
    Max,
    Min,
}

impl Formula for Extreme {
    fn ratios(&self) -> usize {
        2
    }

    fn local(&self, _model: &SensorModel) -> Result<Box<dyn Local>, Unusable> {
        Ok(Box::new(*self))
    }

    fn result(&self, means: &[f64], _pivot: Option<f64>) -> Result<Values, String> {
        Ok(smallvec![means[0]])
    }

    fn scale(&self, means: &[f64], _result: &[f64], _tolerance: f64) -> f64 {
        means[1]
    }
}

impl Local for Extreme {
    fn weight(&self) -> f64 {
        1.0
    }

    fn apply(&self, reading: &[f64], pivot: Option<f64>) -> Result<Option<Values>, String> {
        let y = reading[0];
        let beyond = pivot.is_none_or(|pivot| match self {
            Self::Max => y > pivot,
            Self::Min => y < pivot,
        });
        Ok(beyond.then(|| smallvec![y, y.abs()]))
    }
}
