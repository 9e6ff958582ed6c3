//! Every statistic by its textbook formula, in exact rational arithmetic. It shares no code with the product.
//!
//! Logarithms, roots and cosines are taken in `f64`, once all sums are done or before they begin.

use num_rational::BigRational;
use num_traits::{Signed, ToPrimitive, Zero};
use selfsync_core::statistic::{Inference, SensorModel, Statistic};

/// The standard normal law's upper 1% point.
const Z_99: f64 = 2.326_347_874_040_841;

pub const PERIODIC_H: &str = "2 + cos(x)";
pub const WINDOW_H: &str = "1 + max(0, 1 - abs(x - 20) / 10)";

pub fn ratio(number: f64) -> BigRational {
    BigRational::from_float(number).unwrap()
}

pub fn float(number: &BigRational) -> f64 {
    number.to_f64().unwrap()
}

#[derive(Clone, Debug)]
pub struct Sensor {
    pub model: SensorModel,
    pub reading: Vec<f64>,
}

#[derive(Debug, Default)]
pub struct Truth {
    /// Empty if there is none.
    pub result: Vec<BigRational>,
    /// What the relative tolerance is relative to.
    pub scale: f64,
    pub standard_error: Option<Vec<f64>>,
    pub threshold: Option<f64>,
}

impl Truth {
    fn scalar(result: BigRational) -> Self {
        Self { scale: float(&result).abs(), result: vec![result], ..Self::default() }
    }

    /// The largest difference in any component.
    pub fn error_of(&self, estimate: &[f64]) -> f64 {
        if estimate.len() != self.result.len() {
            return f64::INFINITY;
        }
        let errors = estimate.iter().zip(&self.result).map(|(&got, want)| float(&(ratio(got) - want).abs()));
        errors.fold(0.0, f64::max)
    }

    /// Standard errors are as good as the lanes that they come from, and a decision is right or withheld.
    pub fn check_inference(&self, inference: &Inference, tolerance: f64) -> Result<(), String> {
        if let Some(want) = &self.standard_error {
            let got = inference.standard_error.as_ref().ok_or("there is no standard error")?.as_slice();
            if got.iter().zip(want).any(|(got, want)| (got / want - 1.0).abs() > 10.0 * tolerance + 1e-12) {
                return Err(format!("the standard error is {got:?}, not {want:?}"));
            }
        }
        match (inference.decision, self.threshold) {
            (Some(decision), Some(threshold)) if decision != (self.result[0] > ratio(threshold)) => {
                Err(format!("the decision is {decision}, with {} against {threshold}", float(&self.result[0])))
            }
            _ => Ok(()),
        }
    }
}

fn mean_of(sensors: &[Sensor], g: impl Fn(f64) -> BigRational) -> BigRational {
    let weighted: BigRational = sensors.iter().map(|sensor| ratio(sensor.model.weight) * g(sensor.reading[0])).sum();
    weighted / sensors.iter().map(|sensor| ratio(sensor.model.weight)).sum::<BigRational>()
}

pub fn truth(statistic: &Statistic, sensors: &[Sensor]) -> Truth {
    let readings = sensors.iter().map(|sensor| sensor.reading[0]);
    let mean = || mean_of(sensors, ratio);
    let mean_size = || float(&mean_of(sensors, |y| ratio(y.abs())));
    match statistic {
        Statistic::Mean => Truth { scale: mean_size(), ..Truth::scalar(mean()) },
        Statistic::Sum => {
            Truth { scale: readings.clone().map(f64::abs).sum(), ..Truth::scalar(readings.map(ratio).sum()) }
        }
        Statistic::Direction => {
            let [east, north] =
                [f64::sin, f64::cos].map(|part| float(&mean_of(sensors, |y| ratio(part(y.to_radians())))));
            Truth { scale: 180.0, ..Truth::scalar(ratio(east.atan2(north).to_degrees().rem_euclid(360.0))) }
        }
        Statistic::GeometricMean => Truth::scalar(ratio(float(&mean_of(sensors, |y| ratio(y.ln()))).exp())),
        Statistic::Variance => Truth::scalar(mean_of(sensors, |y| ratio(y) * ratio(y)) - mean() * mean()),
        Statistic::Max => Truth::scalar(ratio(readings.reduce(f64::max).unwrap())),
        Statistic::Min => Truth::scalar(ratio(readings.reduce(f64::min).unwrap())),
        Statistic::Histogram { edges } => {
            let share = |bin| mean_of(sensors, |y| ratio(f64::from(edges.iter().filter(|&&e| e <= y).count() == bin)));
            let result: Vec<BigRational> = (0..=edges.len()).map(share).collect();
            Truth { scale: result.iter().map(float).fold(0.0, f64::max), result, ..Truth::default() }
        }
        Statistic::Ml { unknowns: None } | Statistic::Detect { .. } => amplitude(sensors),
        Statistic::Ml { unknowns: Some(_) } => fitted_line(sensors),
        Statistic::DetectEnergy { .. } => energy(sensors),
        Statistic::Median => Truth::scalar(halfway(quantile(sensors, 0.5))),
        Statistic::Quantile { quantile: share } => Truth::scalar(halfway(quantile(sensors, share.unwrap()))),
        Statistic::RobustMean { outlier_limit } => match inliers(sensors, *outlier_limit, |_| 1.0) {
            Some(inliers) => truth(&Statistic::Mean, &inliers),
            None => Truth::default(),
        },
        Statistic::Custom { h } if h == PERIODIC_H => Truth::scalar(ratio(2.0 + float(&mean()).cos())),
        Statistic::Custom { .. } => {
            let rise = ratio(1.0) - (mean() - ratio(20.0)).abs() / ratio(10.0);
            Truth::scalar(ratio(1.0) + rise.max(BigRational::zero()))
        }
    }
}

fn share_where(sensors: &[Sensor], holds: impl Fn(f64) -> bool) -> BigRational {
    mean_of(sensors, |y| ratio(f64::from(holds(y))))
}

fn halfway([lower, upper]: [f64; 2]) -> BigRational {
    (ratio(lower) + ratio(upper)) / ratio(2.0)
}

/// The first readings at which the weight so far reaches the share, and passes it. Within 1e-9 is a tie.
fn quantile(sensors: &[Sensor], share: f64) -> [f64; 2] {
    let mut readings: Vec<f64> = sensors.iter().map(|sensor| sensor.reading[0]).collect();
    readings.sort_by(f64::total_cmp);
    [share - 1e-9, share + 1e-9].map(|wanted| {
        readings[readings.partition_point(|&reading| share_where(sensors, |y| y <= reading) < ratio(wanted))]
    })
}

/// As the manual defines them, or `None` with no majority. `reach` is the share of the limit for a sensor's place.
pub fn inliers(sensors: &[Sensor], limit: Option<f64>, reach: impl Fn(usize) -> f64) -> Option<Vec<Sensor>> {
    let [lower, upper] = quantile(sensors, 0.5);
    let (median, gap, majority) = ((lower + upper) / 2.0, upper - lower, ratio(0.5 + 1e-9));
    let holds_most = |distance: f64| share_where(sensors, |y| (y - median).abs() <= distance) >= majority;
    if limit.is_none() && gap > (median.abs() / 2.0).max(1.0) && holds_most(0.6 * gap) {
        return None;
    }
    let limit = limit.unwrap_or_else(|| {
        let powers: Vec<f64> = (-200..200).map(|exponent| 2f64.powi(exponent)).collect();
        let spread = powers[powers.partition_point(|&it| !holds_most(it))];
        let between =
            |near: f64, far: f64| share_where(sensors, |y| (y - median).abs() > near && (y - median).abs() <= far);
        let parts_camps = |&edge: &f64| {
            between(edge / 2.0, edge) < ratio(0.01 + 1e-9) && between(edge, f64::INFINITY) > ratio(0.2 + 1e-9)
        };
        let nearer = Some(2.0 * spread).filter(|&edge| spread < median.abs() && median.abs() <= edge);
        let edge = nearer.into_iter().chain([4.0 * spread]).find(parts_camps);
        let by_spread = if holds_most(0.0) { 1.0 } else { edge.unwrap_or(6.0 * spread) };
        by_spread.max(if median == 0.0 { 1.0 } else { 0.1 * median.abs() })
    });
    let is_inside = |&(at, sensor): &(usize, &Sensor)| (sensor.reading[0] - median).abs() <= reach(at) * limit;
    let inside: Vec<Sensor> = sensors.iter().enumerate().filter(is_inside).map(|(_, sensor)| sensor.clone()).collect();
    let weight = |sensors: &[Sensor]| sensors.iter().map(|sensor| ratio(sensor.model.weight)).sum::<BigRational>();
    (weight(&inside) / weight(sensors) >= majority).then_some(inside)
}

/// The sum over every row of every sensor, divided by its noise variance.
fn information_sum(sensors: &[Sensor], term: impl Fn(&[f64], f64) -> BigRational) -> BigRational {
    let rows = |sensor: &Sensor| -> BigRational {
        let terms = sensor.model.observation.iter().zip(&sensor.reading).map(|(row, &y)| term(row, y));
        terms.sum::<BigRational>() / ratio(sensor.model.noise_variance[0][0])
    };
    sensors.iter().map(rows).sum()
}

/// With a false-alarm rate of 1%.
fn amplitude(sensors: &[Sensor]) -> Truth {
    let information = information_sum(sensors, |a, _| ratio(a[0]) * ratio(a[0]));
    let standard_error = float(&information).sqrt().recip();
    Truth {
        result: vec![information_sum(sensors, |a, y| ratio(a[0]) * ratio(y)) / &information],
        scale: float(&(information_sum(sensors, |a, y| (ratio(a[0]) * ratio(y)).abs()) / &information)),
        standard_error: Some(vec![standard_error]),
        threshold: Some(Z_99 * standard_error),
    }
}

/// Two unknowns, by Cramer's rule.
fn fitted_line(sensors: &[Sensor]) -> Truth {
    let entry = |i: usize, j: usize| information_sum(sensors, |a, _| ratio(a[i]) * ratio(a[j]));
    let projected = |i: usize| information_sum(sensors, |a, y| ratio(a[i]) * ratio(y));
    let (first, mixed, second) = (entry(0, 0), entry(0, 1), entry(1, 1));
    let determinant = &first * &second - &mixed * &mixed;
    let result = vec![
        (&second * projected(0) - &mixed * projected(1)) / &determinant,
        (&first * projected(1) - &mixed * projected(0)) / &determinant,
    ];
    let energy = information_sum(sensors, |_, y| ratio(y) * ratio(y));
    let suggested = 0.1 * float(&(energy / (&first + &second))).sqrt();
    Truth {
        scale: result.iter().map(|unknown| float(unknown).abs()).fold(suggested, f64::max),
        standard_error: Some([second, first].map(|entry| float(&(entry / &determinant)).sqrt()).into()),
        result,
        threshold: None,
    }
}

/// A signal of three times the noise's variance, and a false-alarm rate of 1%.
fn energy(sensors: &[Sensor]) -> Truth {
    let noise = sensors[0].model.noise_variance[0][0];
    let offset = -0.5 * 4f64.ln();
    let log_ratio = |y: f64| ratio(offset) + ratio(0.375) * ratio(y) * ratio(y) / ratio(noise);
    let count = sensors.len() as f64;
    Truth {
        result: vec![mean_of(sensors, log_ratio)],
        scale: float(&mean_of(sensors, |y| log_ratio(y).abs())),
        standard_error: None,
        threshold: Some(offset + 0.375 * chi_squared_99(count) / count),
    }
}

/// The upper 1% point, by bisection on the power series of the law. The inverse in `statrs` has too few digits.
fn chi_squared_99(degrees: f64) -> f64 {
    let shape = degrees / 2.0;
    let below = |half: f64| {
        let terms = (1..2000).scan(1.0, |term, k| {
            *term *= half / (shape + f64::from(k));
            Some(*term)
        });
        (1.0 + terms.sum::<f64>()) * (shape * half.ln() - half - libm::lgamma(shape + 1.0)).exp()
    };
    let (mut low, mut high) = (shape, 2.0 * shape + 10.0);
    for _ in 0..60 {
        let middle = (low + high) / 2.0;
        if below(middle) < 0.99 { low = middle } else { high = middle }
    }
    2.0 * high
}
