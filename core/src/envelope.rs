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

    pub(crate) fn ranges(&self) -> impl Iterator<Item = (f64, f64)> {
        self.low.iter().copied().zip(self.high.iter().copied())
    }

    /// `None` while nothing is included, or something not finite is.
    pub(crate) fn middle(&self) -> Option<Values> {
        self.ranges().map(|(low, high)| Some((low + high) / 2.0).filter(|middle| middle.is_finite())).collect()
    }

    /// The widest range over the largest ratio.
    pub(crate) fn relative_width(&self) -> f64 {
        if self.middle().is_none() {
            return f64::INFINITY;
        }
        let width = self.ranges().map(|(low, high)| high - low).fold(0.0, f64::max);
        let size = self.ranges().map(|(low, high)| low.abs().max(high.abs())).fold(0.0, f64::max);
        if width == 0.0 { 0.0 } else { width / size }
    }
}
