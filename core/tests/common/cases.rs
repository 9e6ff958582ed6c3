//! Every statistic, on readings that are hard on rounding: ties, zeros, large offsets and tiny units.

use rand::RngExt;
use rand_pcg::Pcg64Mcg;
use selfsync_core::statistic::{SensorModel, Statistic};

use super::exact::{PERIODIC_H, Sensor, WINDOW_H, float, truth};
use super::hostile::pick;

pub fn statistics() -> Vec<Statistic> {
    vec![
        Statistic::Mean,
        Statistic::GeometricMean,
        Statistic::Variance,
        Statistic::Max,
        Statistic::Min,
        Statistic::Histogram { edges: vec![0.0, 20.0, 25.0] },
        Statistic::Ml { unknowns: None },
        Statistic::Ml { unknowns: Some(2) },
        Statistic::Detect { false_alarm: 0.01 },
        Statistic::DetectEnergy { false_alarm: Some(0.01) },
        Statistic::Custom { h: PERIODIC_H.into() },
        Statistic::Custom { h: WINDOW_H.into() },
        Statistic::Median,
        Statistic::Quantile { quantile: Some(0.75) },
        Statistic::RobustMean { outlier_limit: None },
        Statistic::RobustMean { outlier_limit: Some(6.0) },
        Statistic::Sum,
        Statistic::Direction,
    ]
}

/// How one network's readings are drawn.
#[derive(Clone, Copy, Debug)]
pub struct Climate {
    shape: u32,
    unit: f64,
    /// Over which the weights range.
    decades: f64,
}

impl Climate {
    pub fn draw(statistic: &Statistic, random: &mut Pcg64Mcg) -> Self {
        // These hs have features of a fixed width, which the tolerance must be able to see.
        let plain = matches!(statistic, Statistic::Custom { .. });
        Self {
            shape: random.random_range(0..if plain { 6 } else { 8 }),
            unit: if plain { 1.0 } else { pick(random, &[1.0, 1.0, 1.0, 1e-9, 1e-30, 1e9]) },
            decades: pick(random, &[0.0, 0.0, 1.0, 6.0]),
        }
    }

    pub fn reading(self, statistic: &Statistic, random: &mut Pcg64Mcg) -> Vec<f64> {
        let y = self.unit
            * match self.shape {
                0 => random.random_range(10.0..30.0),
                1 => random.random_range(-10.0..10.0),
                2 => pick(random, &[20.1, 21.5, 23.7, 100.0]),
                3 => pick(random, &[0.0, 0.0, 0.0, -7.0, 3.0]),
                4 => pick(random, &[20.0, 20.0, 20.0, 20.0, 20.0, 20.0, 20.0, 500.0]),
                5 => 20.1,
                6 => 101_325.0 + 0.01 * f64::from(random.random_range(0..4)),
                _ => 1e9 + random.random_range(0.0..1.0),
            };
        match statistic {
            Statistic::GeometricMean => vec![y.abs().max(0.1 * self.unit)],
            // Within a quarter of a turn from each other, so that they never cancel, and away from where 360 becomes 0.
            Statistic::Direction => vec![(y / self.unit).rem_euclid(90.0) - 135.0],
            Statistic::Ml { unknowns: Some(_) } => vec![self.unit * random.random_range(-1.0..1.0), y],
            _ => vec![y],
        }
    }

    pub fn sensor(self, statistic: &Statistic, random: &mut Pcg64Mcg) -> Sensor {
        let weight = 10f64.powf(self.decades * random.random_range(-0.5..0.5));
        let mut model = SensorModel::default();
        match statistic {
            Statistic::Ml { unknowns: Some(_) } => {
                // The second unknown is in another unit, so the lanes differ greatly in size.
                let place = random.random_range(0.5..3.0) * if self.shape.is_multiple_of(2) { 1.0 } else { 1e5 };
                model.observation = vec![vec![1.0, 0.0], vec![1.0, place]];
                model.noise_variance = vec![vec![1.0 / weight]];
            }
            Statistic::Ml { .. } | Statistic::Detect { .. } => {
                model.observation = vec![vec![random.random_range(0.5..2.0)]];
                model.noise_variance = vec![vec![1.0 / weight]];
            }
            Statistic::DetectEnergy { .. } => {
                model.noise_variance = vec![vec![128.0]];
                model.signal_variance = Some(384.0);
            }
            _ => model.weight = weight,
        }
        Sensor { model, reading: self.reading(statistic, random) }
    }
}

/// Scales a detector's readings so that its result lies just to one side of its threshold.
pub fn make_a_close_call(statistic: &Statistic, sensors: &mut [Sensor], random: &mut Pcg64Mcg) {
    if !matches!(statistic, Statistic::Detect { .. } | Statistic::DetectEnergy { .. }) {
        return;
    }
    let found = truth(statistic, sensors);
    let (result, Some(threshold)) = (float(&found.result[0]), found.threshold) else { return };
    let factor = match statistic {
        Statistic::Detect { .. } => threshold / result,
        _ => ((threshold + 2f64.ln()) / (result + 2f64.ln())).sqrt(),
    } * (1.0 + pick(random, &[-1.0, 1.0]) * pick(random, &[1e-3, 1e-5, 1e-7]));
    if factor.abs() < 1e6 {
        for sensor in sensors {
            sensor.reading[0] *= factor;
        }
    }
}
