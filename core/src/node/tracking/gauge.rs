//! The statistic that a node tracks, and its present reading.

use std::time::Duration;

use super::TrackingConfig;
use crate::statistic::{Encoder, Finding, Focus, Readout, Tolerance};
use crate::{Values, limits};

pub(super) struct Gauge {
    pub name: &'static str,
    /// Equal on nodes whose lanes mean the same.
    pub fingerprint: u32,
    pub readout: Readout,
    pub tolerance: Tolerance,
    pub min_contributors: usize,
    pub max_age: Option<Duration>,
    encoder: Encoder,
    /// `None` while the node only relays.
    pub reading: Option<Values>,
    /// Whether the last result left its reading out.
    pub is_outlier: bool,
    /// Why the statistic can't use what the sensor gave.
    pub problem: Option<String>,
}

impl Gauge {
    pub fn new(config: &TrackingConfig) -> Result<Self, String> {
        if !limits::CHANNEL_BUDGET.contains(&config.channel_budget) {
            return Err("channel_budget must be from 8kbit to 80Gbit".into());
        }
        if !limits::TOLERANCE.contains(&config.tolerance) {
            return Err(format!("tolerance must be from 1e-12 to 0.5, not {}", config.tolerance));
        }
        if !limits::ABSOLUTE_TOLERANCE.contains(&config.absolute_tolerance) {
            return Err(format!("absolute_tolerance must be from 0 to 1e100, not {}", config.absolute_tolerance));
        }
        if config.max_age.is_some_and(|age| !limits::MAX_AGE.contains(&age)) {
            return Err("max_age must be from 100ms to 7 days".into());
        }
        let readout = config.statistic.compile().map_err(|error| error.problem)?;
        if readout.lanes() > limits::TRACKING_LANES {
            let (lanes, most) = (readout.lanes(), limits::TRACKING_LANES);
            return Err(format!(
                "this statistic needs {lanes} lanes, and tracking has {most}: 8 unknowns, or 44 edges"
            ));
        }
        let fingerprint = config.statistic.fingerprint(&config.model);
        Ok(Self {
            name: config.statistic.name(),
            fingerprint: config
                .scenario
                .map_or(fingerprint, |id| crate::identity::short_hash(&format!("{fingerprint:08x} in scenario {id}"))),
            encoder: readout.encoder(&config.model).map_err(|error| error.problem)?,
            readout,
            tolerance: Tolerance { relative: config.tolerance, absolute: config.absolute_tolerance },
            min_contributors: config.min_contributors,
            max_age: config.max_age,
            reading: None,
            is_outlier: false,
            problem: None,
        })
    }

    pub fn set_reading(&mut self, reading: Option<&[f64]>) {
        let inputs = self.encoder.inputs(reading, None);
        let usable = inputs.as_ref().is_ok_and(|inputs| inputs[0] > 0.0);
        self.reading = reading.filter(|_| usable).map(Values::from);
        self.problem = inputs.err().map(|error| error.problem);
    }

    /// Whether a finding from the network has this statistic's shape.
    pub fn can_read(&self, found: &Finding) -> bool {
        let length = self.readout.formula().array_length().unwrap_or(1);
        found.result.is_empty() || found.result.len() == length && found.means.len() == self.readout.lanes() - 1
    }

    /// `None` if the reading can't be put in at this focus.
    pub fn inputs(&self, reading: Option<&[f64]>, focus: &Focus) -> Option<Values> {
        self.encoder.inputs_at(reading, &self.own_focus(focus)).ok()
    }

    fn own_focus(&self, focus: &Focus) -> Focus {
        if self.is_outlier { self.readout.formula().focus_for_outlier(focus) } else { *focus }
    }

    /// How far the result may have moved since this node's reading was `before`. `None` if there is no bound.
    pub fn shift(&self, found: &Finding, before: Option<&[f64]>) -> Option<f64> {
        if found.result.is_empty() {
            return (before == self.reading.as_deref()).then_some(0.0);
        }
        if self.is_outlier {
            let found = Finding { focus: self.own_focus(&found.focus), ..found.clone() };
            return self.readout.shift(&found, &self.encoder, before, self.reading.as_deref());
        }
        self.readout.shift(found, &self.encoder, before, self.reading.as_deref())
    }
}
