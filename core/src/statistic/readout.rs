//! A statistic at work: readings to lane inputs, and lane ratios to a result and its bound.

use super::{Formula, Inference, Local, SensorModel, Totals, Unusable, check_weight, distance, largest, unusable};
use crate::envelope::Envelope;
use crate::{Values, limits};

/// Turns one node's readings into lane inputs.
pub struct Encoder {
    local: Box<dyn Local>,
    lanes: usize,
}

impl Encoder {
    /// c_i.
    pub fn weight(&self) -> f64 {
        self.local.weight()
    }

    /// All zero when the node has nothing to put in and only relays.
    pub fn inputs(&self, reading: Option<&[f64]>, pivot: Option<f64>) -> Result<Values, Unusable> {
        let mut inputs = Values::from_elem(0.0, self.lanes);
        let Some(reading) = reading else { return Ok(inputs) };
        let wanted = self.local.reading_length();
        if reading.len() != wanted {
            return unusable(
                "value",
                format!("value has {} numbers, where this statistic takes {wanted}", reading.len()),
            );
        }
        if let Some(bad) = reading.iter().find(|number| !number.is_finite()) {
            return unusable("value", format!("value must be a finite number, not {bad}"));
        }
        let Some(terms) = self.local.apply(reading, pivot).or_else(|problem| unusable("value", problem))? else {
            return Ok(inputs);
        };
        if !terms.iter().all(|term| term.abs() <= limits::MAGNITUDE) {
            return unusable("value", format!("value {reading:?} is too large: g(value) may be 1e100 at most"));
        }
        inputs[0] = self.weight();
        for (input, term) in inputs[1..].iter_mut().zip(terms) {
            *input = self.weight() * term;
        }
        Ok(inputs)
    }
}

/// A result, and how far from it the truth or any node's result can be.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Assessment {
    pub means: Values,
    pub result: Values,
    pub bound: f64,
    pub allowed: f64,
    /// How far the side ratios still range, relative to the largest.
    pub side_spread: f64,
    side_allowed: f64,
}

impl Assessment {
    /// At most 1 once within the tolerance.
    pub fn excess(&self) -> f64 {
        let excess = if self.bound == 0.0 { 0.0 } else { self.bound / self.allowed };
        let side_excess = self.side_spread / self.side_allowed;
        // Not `max`, which would hide a NaN.
        if side_excess > excess { side_excess } else { excess }
    }
}

/// A statistic ready for use.
pub struct Readout(pub(super) Box<dyn Formula>);

impl Readout {
    pub fn lanes(&self) -> usize {
        self.0.ratios() + 1
    }

    pub fn encoder(&self, model: &SensorModel) -> Result<Encoder, Unusable> {
        check_weight("weight", model.weight)?;
        Ok(Encoder { local: self.0.local(model)?, lanes: self.lanes() })
    }

    pub fn result(&self, means: &[f64], pivot: Option<f64>) -> Result<Values, String> {
        let means = means.get(..self.0.ratios()).ok_or("lanes are missing")?;
        let result = self.0.result(means, pivot)?;
        if result.iter().all(|number| number.is_finite()) { Ok(result) } else { Err("the result overflows".into()) }
    }

    pub fn infer(&self, means: &[f64], result: &[f64], totals: Totals) -> Inference {
        self.0.infer(&means[..self.0.ratios()], result, totals)
    }

    /// What a fusion centre would compute from these lane inputs.
    pub fn fuse<'a>(&self, inputs: impl Iterator<Item = &'a [f64]>, pivot: Option<f64>) -> Result<Values, String> {
        let mut sums = vec![0.0; self.lanes()];
        for inputs in inputs {
            sums.iter_mut().zip(inputs).for_each(|(sum, input)| *sum += input);
        }
        self.result(&sums[1..].iter().map(|sum| sum / sums[0]).collect::<Values>(), pivot)
    }

    /// Carries an envelope through h, a lane at a time, with room for `steps` steps of rounding.
    pub(crate) fn assess(
        &self,
        envelope: &Envelope,
        pivot: Option<f64>,
        tolerance: f64,
        steps: u64,
    ) -> Result<Assessment, String> {
        let mut means = envelope.middle().ok_or("some nodes have no estimate yet")?;
        let result = self.result(&means, pivot)?;
        let rounding = f64::EPSILON * (8.0 + (steps as f64).sqrt());
        let mut bounds = Values::from_elem(0.0, result.len());
        // The scale has a range too, which may be far wider than the result's.
        let mut least_scale = self.0.scale(&means, &result, tolerance);
        for (lane, (low, high)) in envelope.ranges().take(self.0.ratios()).enumerate() {
            let middle = means[lane];
            for end in [low - rounding * low.abs(), high + rounding * high.abs()] {
                means[lane] = end;
                match self.result(&means, pivot) {
                    Ok(moved) => {
                        least_scale = least_scale.min(self.0.scale(&means, &moved, tolerance));
                        bounds.iter_mut().zip(moved).zip(&result).for_each(|((b, moved), r)| *b += (moved - r).abs())
                    }
                    Err(_) => bounds.fill(f64::INFINITY),
                }
            }
            means[lane] = middle;
        }
        let side = self.0.side_ratios();
        let side_width = distance(&envelope.low[side.clone()], &envelope.high[side.clone()]);
        let side_spread = if side_width == 0.0 { 0.0 } else { side_width / largest(&means[side]) };
        // Several lanes may lower the scale at once.
        let allowed = tolerance * least_scale.max(0.0) / (1.0 + tolerance);
        let bound = bounds.into_iter().fold(0.0, f64::max);
        Ok(Assessment { bound, allowed, side_spread, side_allowed: tolerance.max(1e-9), means, result })
    }
}
