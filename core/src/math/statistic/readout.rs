//! A statistic at work: readings to lane inputs, and lane ratios to a result.

use super::formula::Local;
use super::{Finding, Focus, Formula, Inference, SensorModel, Totals, Unusable, Value, check_weight, unusable};
use crate::testbed::{Phases, Settings};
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
        self.inputs_at(reading, &pivot.into())
    }

    pub(crate) fn inputs_at(&self, reading: Option<&[f64]>, focus: &Focus) -> Result<Values, Unusable> {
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
        let Some(terms) = self.local.apply(reading, focus).or_else(|problem| unusable("value", problem))? else {
            return Ok(inputs);
        };
        // A reading that passed unfocused must pass when it is centred on another.
        let largest = if focus.is_empty() { limits::MAGNITUDE } else { 4.0 * limits::MAGNITUDE };
        if !terms.iter().all(|term| term.abs() <= largest) {
            return unusable("value", format!("value {reading:?} is too large: g(value) may be 1e100 at most"));
        }
        inputs[0] = self.weight();
        for (input, term) in inputs[1..].iter_mut().zip(terms) {
            *input = self.weight() * term;
            // Underflow must not make a tiny term look like an exact zero.
            if term != 0.0 && input.abs() < limits::SMALLEST_INPUT {
                *input = limits::SMALLEST_INPUT.copysign(term);
            }
        }
        Ok(inputs)
    }
}

/// A statistic ready for use.
pub struct Readout(Box<dyn Formula>);

impl Readout {
    pub(super) fn new(formula: Box<dyn Formula>) -> Self {
        Self(formula)
    }

    pub(crate) fn formula(&self) -> &dyn Formula {
        self.0.as_ref()
    }

    pub fn lanes(&self) -> usize {
        self.0.ratios() + 1
    }

    pub fn encoder(&self, model: &SensorModel) -> Result<Encoder, Unusable> {
        check_weight("weight", model.weight)?;
        Ok(Encoder { local: self.0.local(model)?, lanes: self.lanes() })
    }

    /// Refuses a way of running under which this statistic has no true result.
    pub fn check_settings(&self, settings: &Settings) -> Result<(), Unusable> {
        if self.0.searches() && settings.phases != Phases::Together {
            let name = settings.statistic.name();
            return unusable("phases", format!("{name} takes several stages, so it needs phases = \"together\""));
        }
        self.0.check_settings(settings)
    }

    pub fn result(&self, means: &[f64], pivot: Option<f64>) -> Result<Values, String> {
        self.result_at(means, &pivot.into())
    }

    pub(crate) fn result_at(&self, means: &[f64], focus: &Focus) -> Result<Values, String> {
        let means = means.get(..self.0.ratios()).ok_or("lanes are missing")?;
        let result = self.0.result(means, focus)?;
        if result.iter().all(|number| number.is_finite()) { Ok(result) } else { Err("the result overflows".into()) }
    }

    pub(crate) fn value(&self, result: &[f64]) -> Value {
        match result {
            [number] if self.0.array_length().is_none() => Value::Number(*number),
            _ => Value::Array(result.to_vec()),
        }
    }

    pub fn infer(&self, means: &[f64], result: &[f64], totals: Totals) -> Inference {
        self.0.infer(&means[..self.0.ratios()], result, totals)
    }

    /// What a fusion centre would compute from these lane inputs.
    pub fn fuse<'a>(&self, inputs: impl Iterator<Item = &'a [f64]>, pivot: Option<f64>) -> Result<Values, String> {
        self.result(&super::formula::means_of(self.lanes(), inputs), pivot)
    }

    /// See [`Formula::shift`]. There is no bound if a reading has come or gone.
    pub(crate) fn shift(
        &self,
        found: &Finding,
        encoder: &Encoder,
        before: Option<&[f64]>,
        after: Option<&[f64]>,
    ) -> Option<f64> {
        if before == after {
            return Some(0.0);
        }
        self.0.shift(found, encoder.local.as_ref(), before?, after?).filter(|shift| shift.is_finite())
    }
}
