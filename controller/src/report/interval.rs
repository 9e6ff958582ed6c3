//! 95% confidence intervals.

use statrs::distribution::{ContinuousCDF, StudentsT};

/// The normal distribution's 97.5% point.
const Z: f64 = 1.959_964;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    pub middle: f64,
    /// Of the trials that it rests on.
    pub count: usize,
    /// `None` from a single trial.
    pub bounds: Option<(f64, f64)>,
}

/// Student's interval for the mean of values from zero to `most`, cut to that range.
pub fn of_mean(values: &[f64], most: f64) -> Option<Interval> {
    let count = Some(values.len() as f64).filter(|&count| count > 0.0)?;
    let middle = values.iter().sum::<f64>() / count;
    let variance = values.iter().map(|value| (value - middle).powi(2)).sum::<f64>() / (count - 1.0);
    let half = StudentsT::new(0.0, 1.0, count - 1.0).ok().map(|t| t.inverse_cdf(0.975) * (variance / count).sqrt());
    Some(Interval {
        middle,
        count: values.len(),
        bounds: half.map(|half| ((middle - half).max(0.0), (middle + half).min(most))),
    })
}

/// Wilson's interval for a share, which stays within 0 and 1, and has a width even where all trials agree.
pub fn of_share(successes: usize, trials: usize) -> Option<Interval> {
    let count = Some(trials as f64).filter(|&count| count > 0.0)?;
    let (middle, pull) = (successes as f64 / count, Z * Z / count);
    let centre = (middle + pull / 2.0) / (1.0 + pull);
    let half = (pull * (middle * (1.0 - middle) + pull / 4.0)).sqrt() / (1.0 + pull);
    Some(Interval { middle, count: trials, bounds: Some(((centre - half).max(0.0), (centre + half).min(1.0))) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn intervals_agree_with_the_tables() {
        // With two degrees of freedom t is 4.3027, and the standard error here is 1 over the root of 3.
        let (low, high) = of_mean(&[11.0, 12.0, 13.0], f64::INFINITY).unwrap().bounds.unwrap();
        assert!((high - 14.4841).abs() < 1e-3 && (low - 9.5159).abs() < 1e-3);
        assert_eq!(of_mean(&[7.0], f64::INFINITY), Some(Interval { middle: 7.0, count: 1, bounds: None }));
        assert_eq!(of_mean(&[0.2, 0.9], 1.0).unwrap().bounds, Some((0.0, 1.0)));
        // With no failure, Wilson's lower bound is n / (n + z²).
        assert!((of_share(10, 10).unwrap().bounds.unwrap().0 - 10.0 / 13.8415).abs() < 1e-4);
    }
}
