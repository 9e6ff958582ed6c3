//! The units of readings, and what is physically possible in each.

use std::ops::RangeInclusive;

#[derive(Clone)]
pub(super) struct Unit {
    pub symbol: &'static str,
    pub possible: RangeInclusive<f64>,
}

impl Unit {
    /// A processor shuts down long before the top.
    pub const CHIP_CELSIUS: Self = Self { symbol: "°C", possible: -70.0..=200.0 };
    /// As far as thermocouples go.
    pub const CELSIUS: Self = Self { symbol: "°C", possible: -270.0..=2400.0 };
    /// Some drivers don't clamp, and a dry or wet sensor then reads a little outside 0 to 100.
    pub const HUMIDITY: Self = Self { symbol: "%", possible: -5.0..=110.0 };
    pub const AIR_PRESSURE: Self = Self { symbol: "kPa", possible: 1.0..=210.0 };
    pub const PERCENT: Self = Self { symbol: "%", possible: 0.0..=100.0 };

    pub const fn any(symbol: &'static str) -> Self {
        Self { symbol, possible: f64::MIN..=f64::MAX }
    }

    pub const fn not_negative(symbol: &'static str) -> Self {
        Self { symbol, possible: 0.0..=f64::MAX }
    }

    pub fn check(&self, value: f64) -> Result<f64, String> {
        if self.possible.contains(&value) {
            Ok(value)
        } else {
            Err(format!("{value} {} is impossible for this kind of sensor", self.symbol))
        }
    }
}
