//! A state with more digits than `f64`, so that its increments stay exact as it grows.

/// Far above any honest state, and low enough that differences stay finite.
const LARGEST_STATE: f64 = 1e250;

/// A state per lane.
pub(crate) type LaneStates = smallvec::SmallVec<[Wide; 4]>;

/// The unevaluated sum `high + low`, where `low` is what rounding `high` left out.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Wide {
    pub high: f64,
    pub low: f64,
}

impl Wide {
    pub fn add(&mut self, increment: f64) {
        let sum = self.high + increment;
        let taken = sum - self.high;
        let low = self.low + ((self.high - (sum - taken)) + (increment - taken));
        self.high = sum + low;
        self.low = low - (self.high - sum);
    }

    /// For one that came from the network.
    pub fn is_sane(&self) -> bool {
        self.high.abs() <= LARGEST_STATE && self.low.abs() <= self.high.abs() * 1e-15
    }

    pub fn minus(self, earlier: Self) -> f64 {
        (self.high - earlier.high) + (self.low - earlier.low)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_increment_survives_a_year_of_growth_at_100_hz() {
        let before = Wide { high: 20.123 * 3.2e9, low: 0.0 };
        let mut after = before;
        after.add(20.123);
        assert!((after.minus(before) / 20.123 - 1.0).abs() < 1e-15);
    }
}
