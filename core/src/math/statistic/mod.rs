//! Statistics: each turns a reading into lane inputs, and lane ratios into a result.
//!
//! Lane 0 carries c_i and lane k carries c_i g_k(y_i), so the network's ratios are the
//! weighted means of the g_k. A statistic is one file that implements [`formula::Formula`],
//! its variant in [`listing`], and its entry in [`catalogue`].

mod bracket;
mod catalogue;
mod custom;
mod direction;
mod energy;
mod evidence;
mod expression;
mod extreme;
mod focus;
mod formula;
mod geometric;
mod histogram;
mod keys;
mod likelihood;
mod listing;
mod mean;
mod quantile;
mod readout;
mod robust;
mod sum;
mod variance;

pub(crate) use evidence::{Assessment, Evidence, Finding, Rounding, Tolerance};
pub use focus::Focus;
pub(crate) use formula::{Formula, Next, means_of};
pub use keys::{Key, KeySource, MODEL_KEYS, Numbers, PARAMETER_KEYS, Parameter, Parameters, SensorModel};
pub use listing::Statistic;
pub use readout::{Encoder, Readout};

use serde::{Deserialize, Serialize};

use crate::limits;

/// A setting or reading that a statistic can't use.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{problem}")]
pub struct Unusable {
    /// As spelled in a testbed file.
    pub key: &'static str,
    pub problem: String,
}

fn unusable<T>(key: &'static str, problem: impl Into<String>) -> Result<T, Unusable> {
    Err(Unusable { key, problem: problem.into() })
}

/// A result: a number, or an array for vector ML and histograms.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Value {
    Number(f64),
    Array(Vec<f64>),
}

impl Value {
    pub fn as_slice(&self) -> &[f64] {
        match self {
            Self::Number(number) => std::slice::from_ref(number),
            Self::Array(array) => array,
        }
    }
}

/// How much went into a result.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Totals {
    pub contributors: usize,
    /// Σ c_i; less where γ leaves the weighting uneven.
    pub weight: f64,
}

/// What estimation and detection add to a result.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Inference {
    /// From the sensors' noise.
    pub standard_error: Option<Value>,
    pub threshold: Option<f64>,
    pub decision: Option<bool>,
}

impl Inference {
    /// Takes no decision where the truth, which is within `margin` of `result`, may lie across the threshold.
    pub(crate) fn unless_too_close(self, result: &[f64], margin: f64) -> Self {
        let too_close = self.threshold.is_some_and(|threshold| (result[0] - threshold).abs() < margin);
        Self { decision: self.decision.filter(|_| !too_close), ..self }
    }
}

fn check_weight(key: &'static str, weight: f64) -> Result<f64, Unusable> {
    if limits::WEIGHT.contains(&weight) {
        return Ok(weight);
    }
    unusable(key, format!("{key} must be above zero (from 1e-30 to 1e30), not {weight:?}"))
}

fn check_false_alarm(rate: f64) -> Result<f64, Unusable> {
    if (1e-12..1.0).contains(&rate) {
        return Ok(rate);
    }
    unusable("false_alarm", "false_alarm is a probability, from 1e-12 to below 1")
}

/// The largest difference between two results.
pub fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max)
}

fn largest(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |most, value| most.max(value.abs()))
}

#[cfg(test)]
mod tests;
