//! The keys that describe a statistic. Testbed files and the daemon's settings read them alike.

use serde::{Deserialize, Serialize};

/// A key that all nodes share.
pub struct Parameter {
    pub name: &'static str,
    /// What a flag's help calls its value.
    pub placeholder: &'static str,
    pub help: &'static str,
    pub is_list: bool,
}

/// The released name of [`Parameter`].
pub type Key = Parameter;

/// The keys of [`Parameters`].
pub const PARAMETER_KEYS: &[Parameter] = &[
    Parameter { name: "edges", placeholder: "LIST", help: "A histogram's edges, such as 15,20,25", is_list: true },
    Parameter { name: "false_alarm", placeholder: "RATE", help: "A detector's false-alarm rate", is_list: false },
    Parameter { name: "h", placeholder: "FORMULA", help: "For custom: a formula in x", is_list: false },
    Parameter { name: "quantile", placeholder: "SHARE", help: "Which quantile, from 0 to 1", is_list: false },
    Parameter {
        name: "outlier_limit",
        placeholder: "DISTANCE",
        help: "For robust-mean: how far from the median a reading may be",
        is_list: false,
    },
];

/// The keys of [`SensorModel`].
pub const MODEL_KEYS: &[&str] = &["weight", "observation", "noise_variance", "signal_variance", "g"];

/// Wherever keys are written. Its errors say where a wrong one stands.
pub trait KeySource {
    type Error;

    fn number(&self, key: &str) -> Result<Option<f64>, Self::Error>;
    fn row(&self, key: &str) -> Result<Option<Vec<f64>>, Self::Error>;
    fn numbers(&self, key: &str) -> Result<Option<Numbers>, Self::Error>;
    fn text(&self, key: &str) -> Result<Option<String>, Self::Error>;
}

/// The keys from which [`super::Statistic::named`] picks what it needs.
#[derive(Clone, Debug, Default)]
pub struct Parameters {
    pub edges: Option<Vec<f64>>,
    pub false_alarm: Option<f64>,
    pub unknowns: Option<usize>,
    pub h: Option<String>,
    pub quantile: Option<f64>,
    pub outlier_limit: Option<f64>,
}

impl Parameters {
    /// `unknowns` is not a key: it follows from the shape of an observation.
    pub fn read<S: KeySource>(source: &S, unknowns: Option<usize>) -> Result<Self, S::Error> {
        Ok(Self {
            edges: source.row("edges")?,
            false_alarm: source.number("false_alarm")?,
            unknowns,
            h: source.text("h")?,
            quantile: source.number("quantile")?,
            outlier_limit: source.number("outlier_limit")?,
        })
    }

    /// Every number that is set, in the order that the fingerprint takes them.
    pub(super) fn numbers(&self) -> impl Iterator<Item = f64> {
        let edges = self.edges.iter().flatten().copied();
        edges
            .chain(self.false_alarm)
            .chain(self.unknowns.map(|count| count as f64))
            .chain(self.quantile)
            .chain(self.outlier_limit)
    }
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

impl SensorModel {
    pub fn read<S: KeySource>(source: &S) -> Result<Self, S::Error> {
        Ok(Self {
            weight: source.number("weight")?.unwrap_or(1.0),
            observation: source.numbers("observation")?.map(Numbers::into_rows).unwrap_or_default(),
            noise_variance: source.numbers("noise_variance")?.map(Numbers::into_rows).unwrap_or_default(),
            signal_variance: source.number("signal_variance")?,
            g: source.text("g")?,
        })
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
