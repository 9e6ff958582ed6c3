//! The first rule for the other statistics and for sequential phases, each against its textbook formula.

mod common;

use common::hostile::{draw, networks, root, tally, worst_error};
use common::*;
use rand::RngExt;
use selfsync_core::conductor::Status;
use selfsync_core::simulator::simulate;
use selfsync_core::statistic::Statistic;
use selfsync_core::testbed::{Phases, Testbed, Weighting};
use selfsync_core::topologies::gaussian;

/// Sets the testbed up. Returns the result over the root, and what the tolerance is relative to.
type Case = fn(&mut Testbed, &[usize]) -> (Vec<f64>, f64);

const CASES: [(&str, Case); 10] = [
    ("sequential mean", sequential_mean),
    ("geometric mean", geometric_mean),
    ("variance", variance),
    ("max", |testbed, root| extreme(testbed, root, Statistic::Max, f64::max)),
    ("min", |testbed, root| extreme(testbed, root, Statistic::Min, f64::min)),
    ("histogram", histogram),
    ("vector ml", fitted_line),
    ("energy", energy),
    ("periodic h", |testbed, root| custom(testbed, root, |_| "2 + cos(x)".into(), |x, _| 2.0 + x.cos())),
    ("window h", |testbed, root| {
        let h = |peak| format!("1 + max(0, 1 - abs(x - ({peak})) / 10)");
        custom(testbed, root, h, |x, peak| 2.0 - (x - peak).abs() / 10.0)
    }),
];

fn over(testbed: &Testbed, root: &[usize], of: impl Fn(f64) -> f64) -> f64 {
    weighted_mean(testbed, root.iter().copied(), of)
}

fn scalar(want: f64) -> (Vec<f64>, f64) {
    (vec![want], want.abs())
}

fn sequential_mean(testbed: &mut Testbed, root: &[usize]) -> (Vec<f64>, f64) {
    (testbed.settings.phases, testbed.settings.tolerance) = (Phases::Sequential, 1e-2);
    (vec![over(testbed, root, |y| y)], over(testbed, root, f64::abs))
}

fn geometric_mean(testbed: &mut Testbed, root: &[usize]) -> (Vec<f64>, f64) {
    testbed.settings.statistic = Statistic::GeometricMean;
    testbed.nodes.iter_mut().flat_map(|node| node.value.iter_mut().flatten()).for_each(|y| *y = y.powi(4));
    scalar(over(testbed, root, f64::ln).exp())
}

fn variance(testbed: &mut Testbed, root: &[usize]) -> (Vec<f64>, f64) {
    testbed.settings.statistic = Statistic::Variance;
    let mean = over(testbed, root, |y| y);
    let want = over(testbed, root, |y| (y - mean).powi(2));
    // Equal readings have no variance, but for the rounding of their mean.
    (vec![want], want.max((1e-13 * mean).powi(2) / testbed.settings.tolerance))
}

fn extreme(testbed: &mut Testbed, root: &[usize], statistic: Statistic, of: fn(f64, f64) -> f64) -> (Vec<f64>, f64) {
    testbed.settings.statistic = statistic;
    scalar(root.iter().map(|&node| reading(testbed, node)).reduce(of).unwrap())
}

fn histogram(testbed: &mut Testbed, root: &[usize]) -> (Vec<f64>, f64) {
    testbed.settings.statistic = Statistic::Histogram { edges: vec![0.0, 20.0, 25.0] };
    let bins = [f64::MIN..0.0, 0.0..20.0, 20.0..25.0, 25.0..f64::MAX];
    let want = bins.map(|bin| over(testbed, root, |y| f64::from(bin.contains(&y))));
    (want.into(), want.into_iter().fold(0.0, f64::max))
}

/// Every node sees the intercept, and the line at a place of its own.
fn fitted_line(testbed: &mut Testbed, root: &[usize]) -> (Vec<f64>, f64) {
    testbed.settings.statistic = Statistic::Ml { unknowns: Some(2) };
    let (random, mut points) = (&mut seeded(root.len() as u64), Vec::new());
    for (at, node) in testbed.nodes.iter_mut().enumerate() {
        let (place, y) = (random.random_range(0.5..3.0), [gaussian(random), node.value.as_ref().unwrap()[0]]);
        let weight = std::mem::replace(&mut node.model.weight, 1.0);
        (node.value, node.model.noise_variance) = (Some(y.into()), vec![vec![1.0 / weight]]);
        node.model.observation = vec![vec![1.0, 0.0], vec![1.0, place]];
        if root.contains(&at) {
            points.extend([(weight, 0.0, y[0]), (weight, place, y[1])]);
        }
    }
    let sum = |of: fn(f64, f64) -> f64| points.iter().map(|&(weight, x, y)| weight * of(x, y)).sum::<f64>();
    let (n, x, xx, y, xy) = (sum(|_, _| 1.0), sum(|x, _| x), sum(|x, _| x * x), sum(|_, y| y), sum(|x, y| x * y));
    let slope = (n * xy - x * y) / (n * xx - x * x);
    let intercept = (y - slope * x) / n;
    let suggested = 0.1 * (sum(|_, y| y * y) / (n + xx)).sqrt();
    (vec![intercept, slope], intercept.abs().max(slope.abs()).max(suggested))
}

fn energy(testbed: &mut Testbed, root: &[usize]) -> (Vec<f64>, f64) {
    testbed.settings.statistic = Statistic::DetectEnergy { false_alarm: Some(0.01) };
    for node in &mut testbed.nodes {
        (node.model.weight, node.model.signal_variance) = (1.0, Some(300.0));
        node.model.noise_variance = vec![vec![100.0]];
    }
    let log_density = |y: f64, variance: f64| -0.5 * (variance.ln() + y * y / variance);
    let ratio = |y| log_density(y, 400.0) - log_density(y, 100.0);
    (vec![over(testbed, root, ratio)], over(testbed, root, |y| ratio(y).abs()))
}

/// `h` and `exact` are given a point just above the mean.
fn custom(testbed: &mut Testbed, root: &[usize], h: fn(f64) -> String, exact: fn(f64, f64) -> f64) -> (Vec<f64>, f64) {
    let mean = over(testbed, root, |y| y);
    testbed.settings.statistic = Statistic::Custom { h: h(mean.ceil()) };
    scalar(exact(mean, mean.ceil()))
}

/// `None` if the network has no root. Otherwise the worst error over the tolerance, if it settled.
fn check(seed: u64, (name, case): (&str, Case)) -> Option<Option<f64>> {
    let mut testbed = draw(seed);
    let root = Some(root(&testbed)).filter(|root| !root.is_empty())?;
    testbed.settings.weighting = Weighting::Exact;
    let (want, scale) = case(&mut testbed, &root);
    let (outcome, allowed) = (simulate(&testbed, seed, &mut ()), testbed.settings.tolerance * scale);
    if outcome.status != Status::Settled {
        assert_eq!(outcome.status, Status::Unsettled, "seed {seed}, {name}: {:?}", outcome.reason);
        return Some(None);
    }
    Some(Some(worst_error(&format!("seed {seed}, {name}"), &outcome, &want, allowed)))
}

#[test]
fn settled_means_right_for_every_statistic() {
    for (at, case) in CASES.into_iter().enumerate() {
        let seeds = (0..networks()).skip(at).step_by(CASES.len());
        let (settled, rooted) = tally(case.0, seeds.filter_map(|seed| check(seed, case)));
        assert!(settled * 3 >= rooted * 2, "{}: {settled} of {rooted} settled", case.0);
    }
}

#[test]
fn a_mean_near_zero_is_not_settled_on_a_scale_that_is_still_unsure() {
    assert!(check(1970, CASES[0]).flatten().is_some_and(|worst| worst <= 1.0));
}
