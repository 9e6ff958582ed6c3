//! How a statistic is named and chosen. Each has a variant here, and a [`Listing`] in its own file.

use serde::{Deserialize, Serialize};

use super::{Formula, Parameters, Unusable};

/// What the network computes. All of a run's nodes share it, and records store it in this form.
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
    Median,
    /// The share of the weight that lies below it.
    Quantile {
        quantile: Option<f64>,
    },
    /// Without a limit, one follows from the readings' spread.
    RobustMean {
        outlier_limit: Option<f64>,
    },
    Sum,
    /// The circular mean of degrees.
    Direction,
}

pub(super) type Compiled = Result<Box<dyn Formula>, Unusable>;

/// What a statistic's file says about it.
pub(super) struct Listing {
    pub name: &'static str,
    /// The keys that it reads.
    pub keys: &'static [&'static str],
    /// Picks its parameters from those given, and fills in their defaults.
    pub choose: fn(Parameters) -> Statistic,
    pub compile: fn(Parameters) -> Compiled,
}
