//! Statistics: each turns a reading into lane inputs, and lane ratios into a result.
//!
//! Lane 0 carries c_i and lane k carries c_i g_k(y_i), so the network's ratios are the
//! weighted means of the g_k.

mod custom;
mod energy;
mod expression;
mod extreme;
mod histogram;
mod likelihood;
mod moments;
mod readout;

pub(crate) use readout::Assessment;
pub use readout::{Encoder, Readout};

use serde::{Deserialize, Serialize};

use crate::identity::short_hash;
use crate::{Values, limits};

/// What the network computes. All of a run's nodes share it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(tag = "name", rename_all = "kebab-case")]
pub enum Statistic {
    #[default]
    Mean,
    GeometricMean,
    Variance,
    Max,
    Min,
    Histogram {
        edges: Vec<f64>,
    },
    /// `unknowns` is `None` for a scalar.
    Ml {
        unknowns: Option<usize>,
    },
    Detect {
        false_alarm: f64,
    },
    /// Without a false-alarm rate, it picks the likelier hypothesis.
    DetectEnergy {
        false_alarm: Option<f64>,
    },
    Custom {
        h: String,
    },
}

/// The keys from which [`Statistic::named`] picks what it needs.
#[derive(Clone, Debug, Default)]
pub struct Parameters {
    pub edges: Option<Vec<f64>>,
    pub false_alarm: Option<f64>,
    pub unknowns: Option<usize>,
    pub h: Option<String>,
}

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

/// What one node knows about its own sensor.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SensorModel {
    /// c_i, where the statistic doesn't derive it.
    pub weight: f64,
    /// A_i, by rows. Empty means 1.
    pub observation: Vec<Vec<f64>>,
    /// One variance, one row of variances, or a covariance matrix. Empty means 1.
    pub noise_variance: Vec<Vec<f64>>,
    pub signal_variance: Option<f64>,
    pub g: Option<String>,
}

impl Default for SensorModel {
    fn default() -> Self {
        Self { weight: 1.0, observation: Vec::new(), noise_variance: Vec::new(), signal_variance: None, g: None }
    }
}

/// A number, a list or a matrix, as written in a TOML file.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(untagged, expecting = "expected a number, a list of numbers, or a list of such lists")]
pub enum Numbers {
    One(f64),
    Row(Vec<f64>),
    Rows(Vec<Vec<f64>>),
}

impl Numbers {
    pub fn into_rows(self) -> Vec<Vec<f64>> {
        match self {
            Self::One(number) => vec![vec![number]],
            Self::Row(row) => vec![row],
            Self::Rows(rows) => rows,
        }
    }

    /// As an observation: the number of unknowns, unless it is a scalar.
    pub fn unknowns(&self) -> Option<usize> {
        match self {
            Self::One(_) => None,
            Self::Row(row) => Some(row.len()),
            Self::Rows(rows) => Some(rows.first().map_or(0, Vec::len)),
        }
    }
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
    /// Takes no decision where the limit, which is within `bound` of `result`, may lie across the threshold.
    pub(crate) fn unless_too_close(self, result: &[f64], bound: f64) -> Self {
        let too_close = self.threshold.is_some_and(|threshold| (result[0] - threshold).abs() < bound);
        Self { decision: self.decision.filter(|_| !too_close), ..self }
    }
}

/// The part of a statistic that all nodes share. One file implements it for each family.
trait Formula: Send + Sync {
    /// How many g_k there are.
    fn ratios(&self) -> usize;

    fn local(&self, model: &SensorModel) -> Result<Box<dyn Local>, Unusable>;

    /// h.
    fn result(&self, means: &[f64], pivot: Option<f64>) -> Result<Values, String>;

    /// What the tolerance is relative to.
    fn scale(&self, means: &[f64], result: &[f64], tolerance: f64) -> f64;

    /// Ratios that must converge themselves, even if the result seems to have.
    fn side_ratios(&self) -> std::ops::Range<usize> {
        0..0
    }

    fn infer(&self, _means: &[f64], _result: &[f64], _totals: Totals) -> Inference {
        Inference::default()
    }
}

/// The part that one node applies to its own reading.
trait Local: Send + Sync {
    /// c_i.
    fn weight(&self) -> f64;

    fn reading_length(&self) -> usize {
        1
    }

    /// The g_k(y), or `None` if this reading sits the stage out.
    fn apply(&self, reading: &[f64], pivot: Option<f64>) -> Result<Option<Values>, String>;
}

impl Statistic {
    pub const NAMES: [&str; 10] =
        ["mean", "geometric-mean", "variance", "max", "min", "histogram", "ml", "detect", "detect-energy", "custom"];

    pub fn named(name: &str, parameters: Parameters) -> Result<Self, Unusable> {
        let Parameters { edges, false_alarm, unknowns, h } = parameters;
        let statistic = match name {
            "mean" => Self::Mean,
            "geometric-mean" => Self::GeometricMean,
            "variance" => Self::Variance,
            "max" => Self::Max,
            "min" => Self::Min,
            "histogram" => Self::Histogram { edges: edges.unwrap_or_default() },
            "ml" => Self::Ml { unknowns },
            "detect" => Self::Detect { false_alarm: false_alarm.unwrap_or(0.01) },
            "detect-energy" => Self::DetectEnergy { false_alarm },
            "custom" => Self::Custom { h: h.unwrap_or_else(|| "x".into()) },
            _ => {
                return unusable(
                    "statistic",
                    format!("no statistic is called {name:?}; there are {}", Self::NAMES.join(", ")),
                );
            }
        };
        statistic.compile()?;
        Ok(statistic)
    }

    pub fn name(&self) -> &'static str {
        Self::NAMES[match self {
            Self::Mean => 0,
            Self::GeometricMean => 1,
            Self::Variance => 2,
            Self::Max => 3,
            Self::Min => 4,
            Self::Histogram { .. } => 5,
            Self::Ml { .. } => 6,
            Self::Detect { .. } => 7,
            Self::DetectEnergy { .. } => 8,
            Self::Custom { .. } => 9,
        }]
    }

    /// The inverse of [`Self::named`].
    pub fn parameters(&self) -> Parameters {
        let mut parameters = Parameters::default();
        match self {
            Self::Histogram { edges } => parameters.edges = Some(edges.clone()),
            Self::Ml { unknowns } => parameters.unknowns = *unknowns,
            Self::Detect { false_alarm } => parameters.false_alarm = Some(*false_alarm),
            Self::DetectEnergy { false_alarm } => parameters.false_alarm = *false_alarm,
            Self::Custom { h } => parameters.h = Some(h.clone()),
            Self::Mean | Self::GeometricMean | Self::Variance | Self::Max | Self::Min => {}
        }
        parameters
    }

    /// Max and min take several runs, and so a controller.
    pub fn is_single_run(&self) -> bool {
        !matches!(self, Self::Max | Self::Min)
    }

    pub fn is_array(&self) -> bool {
        matches!(self, Self::Histogram { .. } | Self::Ml { unknowns: Some(_) })
    }

    pub fn value(&self, result: &[f64]) -> Value {
        match result {
            [number] if !self.is_array() => Value::Number(*number),
            _ => Value::Array(result.to_vec()),
        }
    }

    /// Equal on nodes whose lanes mean the same. It is sent, so its recipe is part of the format.
    pub(crate) fn fingerprint(&self, model: &SensorModel) -> u32 {
        let Parameters { edges, false_alarm, unknowns, h } = self.parameters();
        let numbers = edges.into_iter().flatten().chain(false_alarm).chain(unknowns.map(|count| count as f64));
        let formulas = h.iter().chain(model.g.as_ref().filter(|_| h.is_some()));
        let parts: Vec<String> = std::iter::once(self.name().into())
            .chain(numbers.map(|number| format!("{:016x}", number.to_bits())))
            .chain(formulas.map(|text| text.split_whitespace().collect()))
            .collect();
        short_hash(&parts.join(";"))
    }

    pub fn compile(&self) -> Result<Readout, Unusable> {
        if self.parameters().false_alarm.is_some_and(|rate| !(1e-12..1.0).contains(&rate)) {
            return unusable("false_alarm", "false_alarm is a probability, from 1e-12 to below 1");
        }
        Ok(Readout(match self {
            Self::Mean => Box::new(moments::Moment::Mean),
            Self::GeometricMean => Box::new(moments::Moment::GeometricMean),
            Self::Variance => Box::new(moments::Moment::Variance),
            Self::Max => Box::new(extreme::Extreme::Max),
            Self::Min => Box::new(extreme::Extreme::Min),
            Self::Histogram { edges } => Box::new(histogram::Histogram::new(edges)?),
            Self::Ml { unknowns: None } => Box::new(likelihood::Scalar { false_alarm: None }),
            Self::Ml { unknowns: Some(unknowns) } => Box::new(likelihood::Vector::new(*unknowns)?),
            Self::Detect { false_alarm } => Box::new(likelihood::Scalar { false_alarm: Some(*false_alarm) }),
            Self::DetectEnergy { false_alarm } => Box::new(energy::Energy { false_alarm: *false_alarm }),
            Self::Custom { h } => Box::new(custom::Custom::new(h)?),
        }))
    }
}

fn check_weight(key: &'static str, weight: f64) -> Result<f64, Unusable> {
    if limits::WEIGHT.contains(&weight) {
        return Ok(weight);
    }
    unusable(key, format!("{key} must be above zero (from 1e-30 to 1e30), not {weight:?}"))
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
