//! A testbed as the run logic sees it: checked, with every default filled in.

use std::time::Duration;

pub use selfsync_text::abbreviate;
use serde::{Deserialize, Serialize};

use crate::emulation::Channel;
use crate::statistic::{SensorModel, Statistic, Tolerance};
use crate::wire::cell::CellSettings;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Testbed {
    pub settings: Settings,
    pub nodes: Vec<NodeSpec>,
    /// With none, each node uses every other that it hears.
    pub links: Vec<Link>,
}

impl Testbed {
    /// The listed links, or else every possible one.
    pub fn possible_links(&self) -> Vec<Link> {
        if !self.links.is_empty() {
            return self.links.clone();
        }
        let nodes = 0..self.nodes.len();
        let pairs = nodes.clone().flat_map(|to| nodes.clone().map(move |from| (from, to)));
        pairs.filter(|(from, to)| from != to).map(|(from, to)| Link::new(from, to)).collect()
    }

    /// Up to six names, for a message.
    pub fn names(&self, nodes: &[usize]) -> String {
        abbreviate(nodes.iter().map(|&node| self.nodes[node].name.as_str()))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    pub statistic: Statistic,
    pub phases: Phases,
    pub weighting: Weighting,
    /// K. `None` lets each node take its best step.
    pub gain: Option<f64>,
    pub mixing: Mixing,
    #[serde(rename = "tick_s", with = "seconds")]
    pub tick: Duration,
    /// Relative.
    pub tolerance: f64,
    /// In the result's unit. A result within either tolerance is settled.
    #[serde(default)]
    pub absolute_tolerance: f64,
    #[serde(rename = "timeout_s", with = "seconds")]
    pub timeout: Duration,
    /// The least that each stage lasts, for a longer trace or steadier slopes.
    #[serde(rename = "hold_s", with = "seconds")]
    pub hold: Duration,
    /// In the simulator: the Wi-Fi cell that the nodes and their controller share.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cell: Option<CellSettings>,
    /// Accept a result from which silent links have cut readings off.
    #[serde(default)]
    pub allow_partial: bool,
    /// Have the nodes send their readings, for the reference shown beside the result.
    #[serde(default = "yes")]
    pub reference: bool,
    /// Which of each node's quantities gives its reading. `None` is the unnamed one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub quantity: Option<String>,
    /// Bytes a second of airtime that the run and tracking keep to between them. With `None`, the tick alone limits the run.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub channel_budget: Option<f64>,
    /// A result of fewer readings is never settled.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub min_contributors: usize,
    /// For a scenario: a result is also settled while it is exact for readings that are no older than this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_age_s: Option<f64>,
}

fn is_zero(count: &usize) -> bool {
    *count == 0
}

fn yes() -> bool {
    true
}

impl Settings {
    pub(crate) fn both_tolerances(&self) -> Tolerance {
        Tolerance { relative: self.tolerance, absolute: self.absolute_tolerance }
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            statistic: Statistic::Mean,
            phases: Phases::Together,
            weighting: Weighting::Exact,
            gain: None,
            mixing: Mixing::Auto,
            tick: Duration::from_millis(20),
            tolerance: Phases::Together.default_tolerance(),
            absolute_tolerance: 0.0,
            timeout: Duration::from_secs(60),
            hold: Duration::ZERO,
            cell: None,
            allow_partial: false,
            reference: true,
            quantity: None,
            channel_budget: None,
            min_contributors: 0,
            max_age_s: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Phases {
    /// Both phases as lanes of one datagram.
    Together,
    /// y, then 1, as in the paper.
    Sequential,
    /// y alone, which keeps the delay bias.
    FirstOnly,
}

impl Phases {
    /// A slope measured against the clock is far noisier than one measured against another lane.
    pub fn default_tolerance(self) -> f64 {
        if self == Self::Together { 1e-6 } else { 1e-2 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Weighting {
    /// Cancel γ, so that only the c_i weigh.
    Exact,
    /// Leave γ in, as in the paper.
    Graph,
}

/// How link weights are chosen where the result doesn't depend on them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mixing {
    /// For speed.
    Auto,
    /// Every link takes an equal share of its sender.
    Even,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct NodeSpec {
    pub name: String,
    pub address: Option<String>,
    /// y_i. Without it the node reads its own sensor.
    pub value: Option<Vec<f64>>,
    pub model: SensorModel,
    /// For drawing.
    pub position: Option<[f64; 2]>,
    /// In the simulator: how far the node's clock is ahead.
    pub clock_offset_s: f64,
    /// In the simulator: how fast the node's clock runs.
    pub clock_drift_ppm: f64,
}

/// `to` hears `from`. Both index the testbed's nodes.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Link {
    pub from: usize,
    pub to: usize,
    /// a_ij.
    pub weight: f64,
    #[serde(flatten)]
    pub channel: Channel,
}

impl Link {
    pub fn new(from: usize, to: usize) -> Self {
        Self { from, to, weight: 1.0, channel: Channel::default() }
    }
}

/// Durations as plain seconds in JSON.
pub(crate) mod seconds {
    use std::time::Duration;

    use serde::{Deserialize, Deserializer, Serializer, de::Error};

    pub fn serialize<S: Serializer>(duration: &Duration, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_f64(duration.as_secs_f64())
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
        Duration::try_from_secs_f64(f64::deserialize(deserializer)?).map_err(D::Error::custom)
    }
}

/// The same, for one that may be absent.
pub(crate) mod optional_seconds {
    use std::time::Duration;

    use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

    pub fn serialize<S: Serializer>(duration: &Option<Duration>, serializer: S) -> Result<S::Ok, S::Error> {
        duration.map(|duration| duration.as_secs_f64()).serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Duration>, D::Error> {
        Option::deserialize(deserializer)?.map(Duration::try_from_secs_f64).transpose().map_err(D::Error::custom)
    }
}
