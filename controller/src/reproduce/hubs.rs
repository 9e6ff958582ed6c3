//! Remark 1: a hub raises λ_max, and so lowers the delay that classical consensus can bear. This method has no such limit.

use std::f64::consts::PI;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use selfsync_core::conductor::{Failure, Status};
use selfsync_core::simulator::simulate;
use selfsync_core::topologies::{Pairs, both_ways};

use super::{Findings, Reproduce, as_in_the_paper, delayed, figure, series};
use crate::output::{self, number, row};
use crate::report::chart::Chart;
use crate::{Fallible, interrupt};

const SIZES: [usize; 5] = [10, 20, 40, 80, 160];
const DELAY_S: f64 = 0.1;
const TICK: Duration = Duration::from_millis(2);
/// Classical consensus is integrated in this many steps to a delay, and watched for this many delays.
const STEPS_A_DELAY: usize = 50;
const DELAYS_WATCHED: usize = 100;

/// Barabási and Albert's: each new node joins two others, picked in proportion to their degrees.
fn scale_free(size: usize, random: &mut Pcg64Mcg) -> Pairs {
    let mut edges = vec![(0, 1), (1, 2), (2, 0)];
    for node in 3..size {
        let ends: Vec<usize> = edges.iter().flat_map(|&(one, other)| [one, other]).collect();
        let mut pick = || ends[random.random_range(0..ends.len())];
        let first = pick();
        let second = std::iter::repeat_with(pick).find(|&other| other != first).unwrap_or(0);
        edges.extend([(node, first), (node, second)]);
    }
    both_ways(edges)
}

/// The graph's Laplacian times `states`.
fn disagreement(pairs: &Pairs, states: &[f64]) -> Vec<f64> {
    let mut sums = vec![0.0; states.len()];
    pairs.iter().for_each(|&(from, to)| sums[to] += states[to] - states[from]);
    sums
}

fn length(vector: &[f64]) -> f64 {
    vector.iter().map(|part| part * part).sum::<f64>().sqrt()
}

/// π / (2 λ_max), with λ_max by repeated multiplication.
fn threshold(pairs: &Pairs, readings: &[f64]) -> f64 {
    let mut vector = readings.to_vec();
    for _ in 0..2000 {
        let size = length(&vector);
        vector = disagreement(pairs, &vector).iter().map(|part| part / size).collect();
    }
    PI / (2.0 * length(&vector))
}

fn classical_diverges(pairs: &Pairs, readings: &[f64], delay_s: f64) -> bool {
    let (mut states, step_s) = (vec![readings.to_vec()], delay_s / STEPS_A_DELAY as f64);
    let mut sizes = Vec::new();
    for step in 0..STEPS_A_DELAY * DELAYS_WATCHED {
        let pull = disagreement(pairs, &states[step.saturating_sub(STEPS_A_DELAY)]);
        sizes.push(length(&pull));
        states.push(states[step].iter().zip(&pull).map(|(state, pull)| state - step_s * pull).collect());
    }
    let largest_in = |quarter: usize| {
        sizes.chunks(sizes.len() / 4).nth(quarter).into_iter().flatten().fold(0.0, |most: f64, &it| most.max(it))
    };
    largest_in(3) > largest_in(2).max(1e-9)
}

struct Trial {
    hub: usize,
    /// The longest delay that classical consensus bears, and this method's ω*(1): each measured, and by its closed form.
    borne: [f64; 2],
    unit_slope: [f64; 2],
    error: f64,
}

fn try_size(size: usize, seed: u64) -> Fallible<Trial> {
    interrupt::check()?;
    // One seed for all sizes, so that each graph grows out of the one before.
    let pairs = scale_free(size, &mut Pcg64Mcg::seed_from_u64(seed));
    let readings: Vec<f64> = (0..size).map(|node| 10.0 + 20.0 * (node as f64).sin().powi(2)).collect();
    let (mut stable, mut unstable) = (0.0, 0.5);
    for _ in 0..11 {
        let middle = (stable + unstable) / 2.0;
        if classical_diverges(&pairs, &readings, middle) {
            unstable = middle;
        } else {
            stable = middle;
        }
    }
    let mut testbed = as_in_the_paper(&readings, delayed(&pairs, DELAY_S), 1.0, TICK);
    testbed.settings.tolerance = 1e-4;
    let outcome = simulate(&testbed, seed, &mut ());
    let (Status::Settled, Some(estimate), Some(unit)) =
        (outcome.status, outcome.figures.estimate, outcome.figures.omega_1)
    else {
        return Err(Failure::other(format!("{size} nodes did not settle: {}", outcome.reason.unwrap_or_default())));
    };
    let mean_degree = pairs.len() as f64 / size as f64;
    Ok(Trial {
        hub: (0..size).map(|node| pairs.iter().filter(|pair| pair.1 == node).count()).max().unwrap_or(0),
        borne: [stable, threshold(&pairs, &readings)],
        unit_slope: [unit, 1.0 / (1.0 + mean_degree * (DELAY_S + TICK.as_secs_f64()))],
        error: (estimate.as_slice()[0] * size as f64 / readings.iter().sum::<f64>() - 1.0).abs(),
    })
}

pub(super) fn run(options: &Reproduce) -> Fallible<Findings> {
    output::note("Hubs");
    let trials: Vec<Trial> = SIZES.iter().map(|&size| try_size(size, options.seed)).collect::<Fallible<_>>()?;
    let mut table = vec![row([
        "nodes",
        "largest degree",
        "classical bears (s)",
        "π / (2 λ_max)",
        "this method's ω*(1)",
        "closed form",
        "estimate's error",
    ])];
    for (size, Trial { hub, borne, unit_slope, error }) in SIZES.iter().zip(&trials) {
        let figures = borne.iter().chain(unit_slope).map(|&it| number(it, 3));
        table.push(
            [size.to_string(), hub.to_string()].into_iter().chain(figures).chain([format!("{error:.0e}")]).collect(),
        );
    }
    let chart = |y_label: &str, top: f64, label: &str, of: fn(&Trial) -> [f64; 2]| Chart {
        y_label: y_label.into(),
        y_range: Some((0.0, top)),
        lines: vec![
            series(label, 0, true, trials.iter().map(|it| of(it)[0])),
            series("closed form", 0, false, trials.iter().map(|it| of(it)[1])),
        ],
        categories: Some(("number of nodes".into(), SIZES.map(|size| size.to_string()).into())),
        ..Chart::default()
    };
    let figures = vec![
        figure(
            "hubs-classical",
            "The longest delay under which classical consensus converges. It falls as the hubs grow.",
            chart("delay (s)", 0.25, "classical consensus", |it| it.borne),
        )?,
        figure(
            "hubs-ours",
            "This method's ω*(1) at a delay of 0.1 s. It follows the mean degree, whatever the hubs are.",
            chart("ω*(1)", 1.0, "this method", |it| it.unit_slope),
        )?,
    ];
    let setting = format!(
        "Our choice: scale-free graphs in which each new node joins two others, with unit weights and gain. This method runs with a \
         delay of {DELAY_S} s, so its ω*(1) should be 1 / (1 + τ × the mean degree), where τ is that and one step of 2 ms."
    );
    Ok(Findings { title: "Remark 1: hubs", setting, table, figures })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hub_breaks_classical_consensus_and_not_this_method() {
        // A star of 10 has λ_max = 10.
        let star = both_ways((1..10).map(|leaf| (0, leaf)).collect());
        assert!((threshold(&star, &[3.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]) - PI / 20.0).abs() < 1e-9);
        let Trial { borne, unit_slope, error, .. } = try_size(60, 1).unwrap();
        assert!(borne[0] < DELAY_S && error < 1e-4);
        assert!(
            [borne, unit_slope].iter().all(|[measured, closed]| (measured / closed - 1.0).abs() < 0.03),
            "{borne:?} {unit_slope:?}"
        );
    }
}
