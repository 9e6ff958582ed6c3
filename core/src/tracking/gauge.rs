//! The tracked statistic: this node's inputs, and how far changed readings may move the result.

use std::time::Duration;

use super::TrackingConfig;
use crate::envelope::Envelope;
use crate::statistic::{Encoder, Inference, Readout, Statistic, Totals, distance};
use crate::time::Moment;
use crate::{Values, limits};

/// Changes this recent, if there were several, are expected to go on.
const RESTLESS_FOR: Duration = Duration::from_secs(10);
/// An envelope this narrow is rounding noise, and won't shrink further.
const FLOOR: f64 = 2e-13;

pub(super) struct Gauge {
    pub statistic: Statistic,
    pub readout: Readout,
    encoder: Encoder,
    tolerance: f64,
    /// A last lane of plain ones tells Σ c_i, which a standard error needs.
    counts: bool,
    pub inputs: Values,
    pub reading_problem: Option<String>,
    /// The last few epochs that followed a change: when they closed, and their drift.
    recent: [(Moment, f64); 4],
}

/// What a complete round shows.
pub(super) enum Verdict {
    KeepGoing,
    /// Done, with this bound. It may be over the tolerance, if newer readings are waiting anyway.
    Close {
        bound: f64,
        within_tolerance: bool,
    },
    /// Converged on ratios that give no result.
    NoResult(String),
}

impl Gauge {
    pub fn new(config: &TrackingConfig) -> Result<Self, String> {
        let statistic = config.statistic.clone();
        if !statistic.is_single_run() {
            return Err(format!(
                "{} takes several runs, so it can't be tracked; use selfsyncctl start-estimate",
                statistic.name()
            ));
        }
        if !limits::TOLERANCE.contains(&config.tolerance) {
            return Err(format!("tolerance must be from 1e-12 to 0.5, not {}", config.tolerance));
        }
        let readout = statistic.compile().map_err(|error| error.problem)?;
        let counts = matches!(statistic, Statistic::Ml { unknowns: None } | Statistic::Detect { .. });
        let lanes = readout.lanes() + usize::from(counts);
        if lanes > limits::TRACKING_LANES {
            let most = limits::TRACKING_LANES;
            return Err(format!(
                "this statistic needs {lanes} lanes, and tracking has {most}: 8 unknowns, or 44 edges"
            ));
        }
        Ok(Self {
            encoder: readout.encoder(&config.model).map_err(|error| error.problem)?,
            statistic,
            readout,
            tolerance: config.tolerance,
            counts,
            inputs: Values::from_elem(0.0, lanes),
            reading_problem: None,
            recent: Default::default(),
        })
    }

    pub fn set_reading(&mut self, reading: Option<&[f64]>) {
        self.inputs.fill(0.0);
        self.reading_problem = None;
        match self.encoder.inputs(reading, None) {
            Ok(inputs) => self.inputs[..inputs.len()].copy_from_slice(&inputs),
            Err(error) => self.reading_problem = Some(error.problem),
        }
        if self.counts && self.inputs[0] > 0.0 {
            self.inputs[self.readout.lanes()] = 1.0;
        }
    }

    /// How far the result at `ratios` would move if every node changed as this one has since
    /// `before`. To first order, the largest of these over the nodes bounds the true move.
    pub fn shift(&self, before: &[f64], ratios: Option<&[f64]>) -> f64 {
        if before == self.inputs.as_slice() {
            return 0.0;
        }
        let Some(ratios) = ratios.filter(|_| before[0] > 0.0 && self.inputs[0] > 0.0) else { return f64::INFINITY };
        let changes = self.inputs[1..].iter().zip(&before[1..]).map(|(now, before)| (now - before) / self.inputs[0]);
        let moved: Values = ratios.iter().zip(changes).map(|(ratio, change)| ratio + change).collect();
        match (self.readout.result(ratios, None), self.readout.result(&moved, None)) {
            (Ok(result), Ok(moved)) => distance(&result, &moved).max(f64::MIN_POSITIVE),
            _ => f64::INFINITY,
        }
    }

    /// `stale_by` is how far readings that are waiting will move the result anyway.
    pub fn judge(&self, envelope: &Envelope, steps: u64, stale_by: f64) -> Verdict {
        let at_floor = envelope.relative_width() <= FLOOR;
        let assessment = match self.readout.assess(envelope, None, self.tolerance, steps) {
            Ok(assessment) => assessment,
            Err(problem) if envelope.relative_width() <= 1e-9 => return Verdict::NoResult(problem),
            Err(_) => return Verdict::KeepGoing,
        };
        let counted =
            !self.counts || envelope.ranges().last().is_some_and(|(low, high)| high - low <= self.tolerance * low);
        let within_tolerance = counted && assessment.excess() <= 1.0;
        let rough = (assessment.excess() * self.tolerance).max(assessment.side_spread);
        let good_enough = stale_by > 0.0 && stale_by.is_finite() && assessment.bound <= stale_by && rough <= 1e-2;
        if within_tolerance || good_enough || at_floor {
            return Verdict::Close { bound: assessment.bound, within_tolerance };
        }
        Verdict::KeepGoing
    }

    pub fn infer(&self, ratios: &[f64], result: &[f64], contributors: usize) -> Inference {
        let mean_weight = ratios.last().filter(|_| self.counts).map_or(1.0, |ratio| ratio.recip());
        self.readout.infer(ratios, result, Totals { contributors, weight: contributors as f64 * mean_weight })
    }

    pub fn note_drift(&mut self, drift: f64, now: Moment) {
        if drift > 0.0 && drift.is_finite() {
            self.recent.rotate_right(1);
            self.recent[0] = (now, drift);
        }
    }

    /// An allowance for changes that are still on their way here. One step alone earns none.
    pub fn restlessness(&self, now: Moment) -> f64 {
        let mut drifts = self.recent.map(|(when, drift)| if now.since(when) < RESTLESS_FOR { drift } else { 0.0 });
        drifts.sort_unstable_by(f64::total_cmp);
        drifts[2]
    }
}
