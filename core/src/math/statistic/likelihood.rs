//! Maximum likelihood for y_i = A_i ξ + Gaussian noise, and the test of whether ξ is above zero.

use nalgebra::{Cholesky, DMatrix, DVector, Dyn};
use smallvec::smallvec;
use statrs::distribution::{ContinuousCDF, Normal};

use super::formula::{Local, means_of};
use super::listing::Listing;
use super::{Focus, Formula, Inference, SensorModel, Statistic, Totals, Unusable, Value};
use super::{check_false_alarm, check_weight, largest, unusable};
use crate::envelope::Envelope;
use crate::{Values, limits};

pub(super) const ML: Listing = Listing {
    name: "ml",
    keys: &["observation", "noise_variance"],
    choose: |given| Statistic::Ml { unknowns: given.unknowns },
    compile: |chosen| match chosen.unknowns {
        Some(unknowns) => Ok(Box::new(Vector::new(unknowns)?)),
        None => Ok(Box::new(Scalar { false_alarm: None })),
    },
};

pub(super) const DETECT: Listing = Listing {
    name: "detect",
    keys: &["observation", "noise_variance", "false_alarm"],
    choose: |given| Statistic::Detect { false_alarm: given.false_alarm.unwrap_or(0.01) },
    compile: |chosen| Ok(Box::new(Scalar { false_alarm: chosen.false_alarm.map(check_false_alarm).transpose()? })),
};

/// With the information matrix scaled to a unit diagonal, a squared pivot below this is singular.
const SINGULAR: f64 = 1e-11;

/// A sensor's model, transformed so that its noise is white with unit variance.
struct Whitened {
    observation: DMatrix<f64>,
    whitener: DMatrix<f64>,
}

impl Whitened {
    fn new(model: &SensorModel, unknowns: usize) -> Result<Self, Unusable> {
        let observation = match model.observation.as_slice() {
            [] => DMatrix::identity(unknowns, unknowns),
            rows => matrix("observation", rows, unknowns)?,
        };
        let rows = observation.nrows();
        let covariance = match model.noise_variance.as_slice() {
            [] => DMatrix::identity(rows, rows),
            [row] if row.len() == 1 || row.len() == rows => {
                row.iter().try_for_each(|&variance| check_weight("noise_variance", variance).map(drop))?;
                DMatrix::from_diagonal(&DVector::from_fn(rows, |i, _| row[i % row.len()]))
            }
            full if full.len() == rows => matrix("noise_variance", full, rows)?,
            _ => {
                let problem =
                    format!("noise_variance must be a number, {rows} variances or a {rows} by {rows} covariance");
                return unusable("noise_variance", problem);
            }
        };
        let symmetric = (&covariance - covariance.transpose()).amax() <= 1e-9 * covariance.amax();
        let whitener =
            covariance.cholesky().and_then(|factor| factor.l().solve_lower_triangular(&DMatrix::identity(rows, rows)));
        match whitener.filter(|_| symmetric) {
            Some(whitener) => Ok(Self { observation: &whitener * observation, whitener }),
            None => unusable("noise_variance", "noise_variance must be a symmetric, positive definite matrix"),
        }
    }

    fn reading(&self, reading: &[f64]) -> DVector<f64> {
        &self.whitener * DVector::from_column_slice(reading)
    }
}

fn matrix(key: &'static str, rows: &[Vec<f64>], columns: usize) -> Result<DMatrix<f64>, Unusable> {
    if rows.len() > limits::READING_LENGTH {
        return unusable(key, format!("{key} may have {} rows at most", limits::READING_LENGTH));
    }
    if let Some(row) = rows.iter().find(|row| row.len() != columns) {
        return unusable(key, format!("a row of {key} has {} numbers, where {columns} are needed", row.len()));
    }
    if !rows.iter().flatten().all(|entry| entry.abs() <= *limits::WEIGHT.end()) {
        return unusable(key, format!("{key} must hold finite numbers, up to 1e30"));
    }
    Ok(DMatrix::from_fn(rows.len(), columns, |row, column| rows[row][column]))
}

/// One unknown: g_i = y_i / A_i and c_i = A_i² / σ_i², as in the paper.
struct Scalar {
    false_alarm: Option<f64>,
}

struct ScalarSensor {
    /// g is this times the reading.
    estimator: Vec<f64>,
    information: f64,
}

impl Formula for Scalar {
    fn ratios(&self) -> usize {
        2
    }

    fn local(&self, model: &SensorModel) -> Result<Box<dyn Local>, Unusable> {
        let Whitened { observation, whitener } = Whitened::new(model, 1)?;
        let information = observation.norm_squared();
        if information != 0.0 && !limits::WEIGHT.contains(&information) {
            return unusable("observation", "observation² / noise_variance must be 0, or from 1e-30 to 1e30");
        }
        let estimator = (observation.transpose() * whitener / information).iter().copied().collect();
        Ok(Box::new(ScalarSensor { estimator, information }))
    }

    fn scale(&self, means: &[f64], _result: &[f64]) -> f64 {
        means[1]
    }

    fn magnitude(&self, _lane: usize, means: &[f64]) -> f64 {
        means[1]
    }

    fn needs_total_weight(&self) -> bool {
        true
    }

    fn infer(&self, _means: &[f64], result: &[f64], totals: Totals) -> Inference {
        let standard_error = totals.weight.sqrt().recip();
        let threshold = self.false_alarm.map(|rate| -Normal::standard().inverse_cdf(rate) * standard_error);
        let decision = threshold.map(|threshold| result[0] > threshold);
        Inference { standard_error: Some(Value::Number(standard_error)), threshold, decision }
    }
}

impl Local for ScalarSensor {
    /// A blind sensor relays, and needs some inertia to do that.
    fn weight(&self) -> f64 {
        if self.information > 0.0 { self.information } else { 1.0 }
    }

    fn reading_length(&self) -> usize {
        self.estimator.len()
    }

    fn apply(&self, reading: &[f64], _focus: &Focus) -> Result<Option<Values>, String> {
        let own: f64 = self.estimator.iter().zip(reading).map(|(factor, y)| factor * y).sum();
        Ok((self.information > 0.0).then(|| smallvec![own, own.abs()]))
    }
}

/// Several unknowns. The lanes hold C_i g_i, the lower triangle of C_i and the reading's energy,
/// and each node solves at the end, so a sensor's own C_i may be singular.
struct Vector {
    unknowns: usize,
}

impl Vector {
    fn new(unknowns: usize) -> Result<Self, Unusable> {
        if !(1..=limits::UNKNOWNS).contains(&unknowns) {
            let most = limits::UNKNOWNS;
            return unusable("observation", format!("{unknowns} unknowns: the lanes of 1 to {most} fit a datagram"));
        }
        Ok(Self { unknowns })
    }

    /// The lane of an entry in the information's lower triangle.
    fn lane_of(&self, row: usize, column: usize) -> usize {
        self.unknowns + row * (row + 1) / 2 + column
    }

    fn information(&self, means: &[f64]) -> DMatrix<f64> {
        DMatrix::from_fn(self.unknowns, self.unknowns, |a, b| means[self.lane_of(a.max(b), a.min(b))])
    }

    /// The factor of the information scaled to a unit diagonal, and that scaling.
    fn factor(&self, means: &[f64]) -> Result<(Cholesky<f64, Dyn>, DVector<f64>), String> {
        let information = self.information(means);
        if let Some(unseen) = information.diagonal().iter().position(|&entry| entry <= 0.0) {
            return Err(format!(
                "the network can't observe unknown {}: no contributor's observation involves it",
                unseen + 1
            ));
        }
        let scaling = information.diagonal().map(|entry| entry.sqrt().recip());
        let scaled = information.component_mul(&(&scaling * scaling.transpose()));
        let factor = scaled.clone().cholesky();
        if let Some(factor) = factor.filter(|factor| factor.l_dirty().diagonal().min().powi(2) > SINGULAR) {
            return Ok((factor, scaling));
        }
        let tangled: Vec<String> = scaled.try_symmetric_eigen(f64::EPSILON, 1000).map_or_else(Vec::new, |eigen| {
            let blind = eigen.eigenvectors.column(eigen.eigenvalues.imin());
            (0..self.unknowns).filter(|&k| blind[k].abs() > 1e-3).map(|k| (k + 1).to_string()).collect()
        });
        Err(format!(
            "the network can't observe unknowns {} apart: the contributors' observation rows have rank below {}",
            tangled.join(", "),
            self.unknowns
        ))
    }
}

impl Formula for Vector {
    fn ratios(&self) -> usize {
        self.unknowns + self.unknowns * (self.unknowns + 1) / 2 + 1
    }

    fn local(&self, model: &SensorModel) -> Result<Box<dyn Local>, Unusable> {
        Ok(Box::new(Whitened::new(model, self.unknowns)?))
    }

    fn result(&self, means: &[f64], _focus: &Focus) -> Result<Values, String> {
        let (factor, scaling) = self.factor(means)?;
        let projected = DVector::from_column_slice(&means[..self.unknowns]).component_mul(&scaling);
        Ok(factor.solve(&projected).component_mul(&scaling).iter().copied().collect())
    }

    /// The largest unknown; where all are near zero, a tenth of the size that the readings suggest.
    fn scale(&self, means: &[f64], result: &[f64]) -> f64 {
        let energy = means[self.ratios() - 1];
        largest(result).max(0.1 * (energy / self.information(means).trace()).sqrt())
    }

    /// By the Cauchy-Schwarz inequality, from the information's diagonal and the energy.
    fn magnitude(&self, lane: usize, means: &[f64]) -> f64 {
        let root_of_diagonal = |row: usize| means[self.lane_of(row, row)].abs().sqrt();
        let energy = means[self.ratios() - 1].abs();
        if lane < self.unknowns {
            return root_of_diagonal(lane) * energy.sqrt();
        }
        match (0..self.unknowns).find(|&row| lane <= self.lane_of(row, row)) {
            Some(row) => root_of_diagonal(row) * root_of_diagonal(lane - self.lane_of(row, 0)),
            None => energy,
        }
    }

    /// Solving is not linear in the information. While that matrix can change its own inverse by a
    /// share e at most, the error is within 1 / (1 − e)² of its first-order part.
    fn spread(&self, ranges: &Envelope, focus: &Focus) -> Option<f64> {
        let (factor, scaling) = self.factor(&ranges.middle()?).ok()?;
        let widths: Values = ranges.ranges().map(|(low, high)| high - low).collect();
        let scaled_widths = self.information(&widths).component_mul(&(&scaling * scaling.transpose()));
        let share = (factor.inverse().abs() * scaled_widths).column_sum().max();
        let first_order = ranges.carry_through(|means| self.result(means, focus).ok())?;
        (share < 0.5).then(|| first_order / (1.0 - share).powi(2))
    }

    fn array_length(&self) -> Option<usize> {
        Some(self.unknowns)
    }

    fn check_sensors(&self, sensors: &[&SensorModel]) -> Result<(), String> {
        let mut inputs = Vec::new();
        for model in sensors {
            let sensor = Whitened::new(model, self.unknowns).map_err(|error| error.problem)?;
            let mut lanes = sensor.apply(&vec![0.0; sensor.reading_length()], &Focus::default())?.unwrap_or_default();
            lanes.insert(0, 1.0);
            inputs.push(lanes);
        }
        self.factor(&means_of(self.ratios() + 1, inputs.iter().map(Values::as_slice))).map(drop)
    }

    fn side_ratios(&self) -> std::ops::Range<usize> {
        self.unknowns..self.ratios() - 1
    }

    fn infer(&self, means: &[f64], _result: &[f64], totals: Totals) -> Inference {
        // Under uneven γ the covariance needs Σ γ_i² C_i, which no lane carries.
        let even = (totals.weight / totals.contributors as f64 - 1.0).abs() < 1e-3;
        let standard_error = self.factor(means).ok().filter(|_| even).map(|(factor, scaling)| {
            let variances = factor.inverse().diagonal() / totals.contributors as f64;
            Value::Array(variances.iter().zip(&scaling).map(|(variance, scale)| variance.sqrt() * scale).collect())
        });
        Inference { standard_error, ..Inference::default() }
    }
}

impl Local for Whitened {
    fn weight(&self) -> f64 {
        1.0
    }

    fn reading_length(&self) -> usize {
        self.observation.nrows()
    }

    fn apply(&self, reading: &[f64], _focus: &Focus) -> Result<Option<Values>, String> {
        let reading = self.reading(reading);
        let information = self.observation.tr_mul(&self.observation);
        let mut terms: Values = self.observation.tr_mul(&reading).iter().copied().collect();
        for row in 0..information.nrows() {
            terms.extend((0..=row).map(|column| information[(row, column)]));
        }
        terms.push(reading.norm_squared());
        Ok(Some(terms))
    }
}
