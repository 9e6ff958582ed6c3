//! A state with more digits than `f64`, so that its increments stay exact as it grows.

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
