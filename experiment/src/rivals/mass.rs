//! A weight and a weighted sum, whose ratio is a mean.

use std::ops::{Add, Div, Sub};

use bytes::{Buf, BufMut};

use super::{Answer, Briefing};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Mass {
    pub weight: f64,
    pub sum: f64,
}

impl Mass {
    pub fn of_reading(briefing: &Briefing, node: usize, reading: Option<f64>) -> Self {
        let weight = briefing.testbed.nodes[node].model.weight;
        reading.map_or(Self::default(), |reading| Self { weight, sum: weight * reading })
    }

    /// Whether its mean is further from the other's than this relative tolerance.
    pub fn has_moved_from(self, other: Self, tolerance: f64) -> bool {
        let (mean, before) = (self.sum / self.weight, other.sum / other.weight);
        (mean - before).abs() > tolerance * before.abs() || mean.is_nan() != before.is_nan()
    }

    pub fn put(self, message: &mut Vec<u8>) {
        message.put_f64(self.weight);
        message.put_f64(self.sum);
    }

    pub fn take(message: &mut &[u8]) -> Self {
        Self { weight: message.get_f64(), sum: message.get_f64() }
    }

    pub fn mean(self, contributors: usize) -> Option<Answer> {
        let mean = self.sum / self.weight;
        (self.weight > 0.0 && mean.is_finite()).then(|| Answer { estimate: vec![mean], contributors })
    }
}

impl Add for Mass {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { weight: self.weight + other.weight, sum: self.sum + other.sum }
    }
}

impl Sub for Mass {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self { weight: self.weight - other.weight, sum: self.sum - other.sum }
    }
}

impl Div<usize> for Mass {
    type Output = Self;

    fn div(self, parts: usize) -> Self {
        Self { weight: self.weight / parts as f64, sum: self.sum / parts as f64 }
    }
}
