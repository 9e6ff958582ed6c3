//! The circular mean of degrees. Its lanes are each reading's cosine and sine, and the result is their mean's angle.

use smallvec::smallvec;

use super::formula::{Local, weighted};
use super::listing::Listing;
use super::{Finding, Focus, Formula, SensorModel, Statistic, Unusable};
use crate::Values;
use crate::envelope::Envelope;

pub(super) const DIRECTION: Listing = Listing {
    name: "direction",
    keys: &["weight"],
    choose: |_| Statistic::Direction,
    compile: |_| Ok(Box::new(Direction)),
};

const FULL_TURN: f64 = 360.0;
/// A mean of unit vectors that is shorter than this points wherever rounding takes it.
const SHORTEST_MEAN: f64 = 1e-6;
/// What turning a vector into degrees may round by.
const ROUNDING: f64 = 4.0 * FULL_TURN * f64::EPSILON;

pub(super) struct Direction;

/// How far a vector of that length can turn when it is moved by up to `moved`. `None` if it may reach zero.
fn turn(length: f64, moved: f64) -> Option<f64> {
    (moved < length).then(|| libm::asin(moved / length).to_degrees())
}

impl Formula for Direction {
    fn ratios(&self) -> usize {
        2
    }

    fn local(&self, model: &SensorModel) -> Result<Box<dyn Local>, Unusable> {
        weighted(model.weight, |degrees, _| {
            let (sine, cosine) = libm::sincos((degrees % FULL_TURN).to_radians());
            Ok(Some(smallvec![cosine, sine]))
        })
    }

    fn result(&self, means: &[f64], _focus: &Focus) -> Result<Values, String> {
        if means[0].hypot(means[1]) < SHORTEST_MEAN {
            return Err("the directions cancel, so they have no mean".into());
        }
        // The second remainder is for an angle so little below zero that the first rounds it to 360.
        Ok(smallvec![libm::atan2(means[1], means[0]).to_degrees().rem_euclid(FULL_TURN) % FULL_TURN])
    }

    /// No two directions are further apart.
    fn scale(&self, _means: &[f64], _result: &[f64]) -> f64 {
        FULL_TURN / 2.0
    }

    fn magnitude(&self, _lane: usize, _means: &[f64]) -> f64 {
        1.0
    }

    fn spread(&self, ranges: &Envelope, _focus: &Focus) -> Option<f64> {
        let middle = ranges.middle()?;
        let to_a_corner = (ranges.high[0] - ranges.low[0]).hypot(ranges.high[1] - ranges.low[1]) / 2.0;
        Some(2.0 * turn(middle[0].hypot(middle[1]), to_a_corner)? + ROUNDING)
    }

    fn distance(&self, one: &[f64], other: &[f64]) -> f64 {
        let apart = super::distance(one, other) % FULL_TURN;
        apart.min(FULL_TURN - apart)
    }

    fn may_cancel(&self) -> bool {
        true
    }

    /// The mean vector moves no further than the longest chord that any reading moves along.
    fn shift(&self, found: &Finding, _local: &dyn Local, before: &[f64], after: &[f64]) -> Option<f64> {
        let chord = 2.0 * libm::sin(self.distance(before, after).to_radians() / 2.0);
        turn(found.means[0].hypot(found.means[1]) - SHORTEST_MEAN, chord)
    }
}
