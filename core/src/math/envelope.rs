//! The range that lane ratios have covered.
//!
//! Every slope is a positive mix of earlier slopes. So once every link in use has delivered
//! something newer than a cut, the range seen since that cut holds every later ratio, and
//! with them the limit. That makes it an error bound that needs no knowledge of the answer.

use crate::Values;

/// Per lane, the least and greatest ratio of its slope to the unit lane's.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Envelope {
    pub low: Values,
    pub high: Values,
}

impl Envelope {
    pub fn empty(ratios: usize) -> Self {
        Self { low: Values::from_elem(f64::INFINITY, ratios), high: Values::from_elem(f64::NEG_INFINITY, ratios) }
    }

    /// Says nothing of the ratios.
    pub(crate) fn unbounded(ratios: usize) -> Self {
        Self { low: Values::from_elem(f64::NEG_INFINITY, ratios), high: Values::from_elem(f64::INFINITY, ratios) }
    }

    pub fn clear(&mut self) {
        self.low.fill(f64::INFINITY);
        self.high.fill(f64::NEG_INFINITY);
    }

    pub fn include(&mut self, ratios: &[f64]) {
        self.widen(ratios.iter().map(|&ratio| (ratio, ratio)));
    }

    pub fn merge(&mut self, other: &Self) {
        self.widen(other.ranges());
    }

    pub(crate) fn widen(&mut self, ranges: impl Iterator<Item = (f64, f64)>) {
        for ((low, high), (least, most)) in self.low.iter_mut().zip(&mut self.high).zip(ranges) {
            // `min` and `max` would pass over a NaN, and so hide it.
            let broken = least.is_nan() || most.is_nan();
            *low = if broken { f64::NEG_INFINITY } else { low.min(least) };
            *high = if broken { f64::INFINITY } else { high.max(most) };
        }
    }

    pub(crate) fn ranges(&self) -> impl Iterator<Item = (f64, f64)> + Clone {
        self.low.iter().copied().zip(self.high.iter().copied())
    }

    /// `None` while nothing is included, or something not finite is.
    pub(crate) fn middle(&self) -> Option<Values> {
        self.ranges().map(|(low, high)| Some((low + high) / 2.0).filter(|middle| middle.is_finite())).collect()
    }

    /// How far apart two values of `function` can be within these ranges, to first order: it is moved
    /// a lane at a time from the middle to each end. `None` if it has no value at one of them.
    pub(crate) fn carry_through(&self, function: impl Fn(&[f64]) -> Option<Values>) -> Option<f64> {
        let mut point = self.middle()?;
        let central = function(&point)?;
        let mut spreads = Values::from_elem(0.0, central.len());
        for (lane, (low, high)) in self.ranges().enumerate() {
            let middle = point[lane];
            for end in [low, high] {
                point[lane] = end;
                for ((spread, moved), central) in spreads.iter_mut().zip(function(&point)?).zip(&central) {
                    *spread += (moved - central).abs();
                }
            }
            point[lane] = middle;
        }
        spreads.iter().all(|spread| spread.is_finite()).then(|| spreads.into_iter().fold(0.0, f64::max))
    }
}
