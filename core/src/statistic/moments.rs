//! The mean, the geometric mean and the population variance.

use smallvec::smallvec;

use super::{Formula, Local, SensorModel, Unusable};
use crate::Values;

/// A variance below this share of the mean square is lost in the rounding of that square.
const VARIANCE_RESOLUTION: f64 = 1e-12;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Moment {
    Mean,
    GeometricMean,
    Variance,
}

impl Formula for Moment {
    fn ratios(&self) -> usize {
        if *self == Self::GeometricMean { 1 } else { 2 }
    }

    fn local(&self, model: &SensorModel) -> Result<Box<dyn Local>, Unusable> {
        Ok(Box::new((*self, model.weight)))
    }

    fn result(&self, means: &[f64], _pivot: Option<f64>) -> Result<Values, String> {
        Ok(smallvec![match self {
            Self::Mean => means[0],
            Self::GeometricMean => means[0].exp(),
            Self::Variance => (means[1] - means[0] * means[0]).max(0.0),
        }])
    }

    fn scale(&self, means: &[f64], result: &[f64], tolerance: f64) -> f64 {
        match self {
            Self::Mean => means[1],
            Self::GeometricMean => result[0],
            Self::Variance => result[0].max(means[1] * VARIANCE_RESOLUTION / tolerance),
        }
    }
}

impl Local for (Moment, f64) {
    fn weight(&self) -> f64 {
        self.1
    }

    fn apply(&self, reading: &[f64], pivot: Option<f64>) -> Result<Option<Values>, String> {
        let y = reading[0];
        Ok(Some(match self.0 {
            Moment::Mean => smallvec![y, y.abs()],
            Moment::GeometricMean if y > 0.0 => smallvec![y.ln()],
            Moment::GeometricMean => return Err(format!("a geometric mean needs a value above zero, not {y}")),
            Moment::Variance => {
                let centred = y - pivot.unwrap_or(0.0);
                smallvec![centred, centred * centred]
            }
        }))
    }
}
