//! What one stage of a statistic looks at.

use std::ops::Deref;

/// The numbers that all nodes are given for a stage: for the variance the value to centre on, and
/// for the maximum the value to beat. Only the statistic knows what they mean. A first stage has none.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Focus {
    numbers: [f64; Self::CAPACITY],
    length: usize,
}

impl Focus {
    pub const CAPACITY: usize = 12;

    /// `None` if there are too many numbers, or one is not finite.
    pub fn new(numbers: impl IntoIterator<Item = f64>) -> Option<Self> {
        let mut focus = Self::default();
        for number in numbers {
            if !number.is_finite() || focus.length == Self::CAPACITY {
                return None;
            }
            focus.numbers[focus.length] = number;
            focus.length += 1;
        }
        Some(focus)
    }

    /// The first number, which is all that most statistics use.
    pub fn pivot(&self) -> Option<f64> {
        self.first().copied()
    }
}

impl From<Option<f64>> for Focus {
    fn from(pivot: Option<f64>) -> Self {
        Self::new(pivot).unwrap_or_default()
    }
}

impl Deref for Focus {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        &self.numbers[..self.length]
    }
}
