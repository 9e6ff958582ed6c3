//! Following a statistic with no controller.

mod gauge;
mod status;
mod version1;

pub use status::{TrackingStatus, Unsettled};
pub(crate) use version1::Tracker;

use std::time::Duration;

use crate::statistic::{SensorModel, Statistic};

#[derive(Clone, Debug, PartialEq)]
pub struct TrackingConfig {
    pub statistic: Statistic,
    pub model: SensorModel,
    /// Relative.
    pub tolerance: f64,
    /// In the result's unit. A result within either tolerance is settled.
    pub absolute_tolerance: f64,
    pub tick: Duration,
}

impl Default for TrackingConfig {
    fn default() -> Self {
        Self {
            statistic: Statistic::Mean,
            model: SensorModel::default(),
            tolerance: 1e-6,
            absolute_tolerance: 0.0,
            tick: Duration::from_millis(20),
        }
    }
}
