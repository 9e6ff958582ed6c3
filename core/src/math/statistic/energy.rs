//! Detection of a Gaussian signal in Gaussian noise, by the mean log-likelihood ratio.
//!
//! Without a signal, node i's ratio is b_i + λ_i χ²₁. For a stated false-alarm rate, the sum is
//! matched to a gamma law by three cumulants: exact when the nodes' signal-to-noise ratios are equal.

use statrs::distribution::{ContinuousCDF, Gamma};

use super::formula::Local;
use super::listing::Listing;
use super::{Focus, Formula, Inference, SensorModel, Statistic, Totals, Unusable};
use super::{check_false_alarm, check_weight, unusable};
use crate::Values;
use crate::testbed::{Settings, Weighting};

pub(super) const DETECT_ENERGY: Listing = Listing {
    name: "detect-energy",
    keys: &["signal_variance", "noise_variance", "false_alarm"],
    choose: |given| Statistic::DetectEnergy { false_alarm: given.false_alarm },
    compile: |chosen| Ok(Box::new(Energy { false_alarm: chosen.false_alarm.map(check_false_alarm).transpose()? })),
};

struct Energy {
    false_alarm: Option<f64>,
}

struct EnergySensor {
    noise: f64,
    offset: f64,
    slope: f64,
    ratios: usize,
}

impl Formula for Energy {
    fn ratios(&self) -> usize {
        if self.false_alarm.is_some() { 6 } else { 2 }
    }

    fn local(&self, model: &SensorModel) -> Result<Box<dyn Local>, Unusable> {
        let Some(signal) = model.signal_variance else {
            return unusable("signal_variance", "detect-energy needs a signal_variance");
        };
        let noise = match model.noise_variance.concat().as_slice() {
            [] => 1.0,
            &[noise] => noise,
            _ => return unusable("noise_variance", "detect-energy takes one number as noise_variance"),
        };
        let ratio = check_weight("signal_variance", signal)? / check_weight("noise_variance", noise)?;
        let (offset, slope) = (-0.5 * ratio.ln_1p(), 0.5 * ratio / (1.0 + ratio));
        Ok(Box::new(EnergySensor { noise, offset, slope, ratios: self.ratios() }))
    }

    fn scale(&self, means: &[f64], _result: &[f64]) -> f64 {
        means[1]
    }

    fn magnitude(&self, lane: usize, means: &[f64]) -> f64 {
        means[lane.max(1)].abs()
    }

    fn check_settings(&self, settings: &Settings) -> Result<(), Unusable> {
        if self.false_alarm.is_some() && settings.weighting == Weighting::Graph {
            return unusable("weighting", "detect-energy keeps a false_alarm rate only with weighting = \"exact\"");
        }
        Ok(())
    }

    fn side_ratios(&self) -> std::ops::Range<usize> {
        2..self.ratios()
    }

    fn infer(&self, means: &[f64], result: &[f64], totals: Totals) -> Inference {
        let threshold = match self.false_alarm {
            Some(rate) => threshold(&means[2..], totals.contributors as f64, rate),
            None => Some(0.0),
        };
        Inference { standard_error: None, threshold, decision: threshold.map(|threshold| result[0] > threshold) }
    }
}

/// `means` are those of b, λ, λ² and λ³.
fn threshold(means: &[f64], nodes: f64, false_alarm: f64) -> Option<f64> {
    let (variance, third_cumulant) = (2.0 * means[2] / nodes, 8.0 * means[3] / (nodes * nodes));
    let shape = 4.0 * variance.powi(3) / third_cumulant.powi(2);
    // The shape is at most half the number of nodes, unless the lanes were forged.
    let law = Gamma::new(shape, 1.0).ok().filter(|_| shape <= 1e7)?;
    // Bisecting the tail keeps its digits at small rates, which 1 − rate would lose.
    let (mut low, mut high) = (0.0, shape + 10.0 * shape.sqrt() + 50.0);
    for _ in 0..64 {
        let middle = (low + high) / 2.0;
        if law.sf(middle) > false_alarm { low = middle } else { high = middle }
    }
    Some(means[0] + means[1] + (high - shape) * (variance / shape).sqrt())
}

impl Local for EnergySensor {
    fn weight(&self) -> f64 {
        1.0
    }

    fn apply(&self, reading: &[f64], _focus: &Focus) -> Result<Option<Values>, String> {
        let ratio = self.offset + self.slope * reading[0] * reading[0] / self.noise;
        let terms = [ratio, ratio.abs(), self.offset, self.slope, self.slope.powi(2), self.slope.powi(3)];
        Ok(Some(terms[..self.ratios].into()))
    }
}
