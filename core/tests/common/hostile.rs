//! Random networks that are hard on a rule for stopping, and the scoring of runs on them.

use rand::RngExt;
use rand_pcg::Pcg64Mcg;
use selfsync_core::conductor::Outcome;
use selfsync_core::emulation::Channel;
use selfsync_core::testbed::{Mixing, Testbed, Weighting};
use selfsync_core::topologies::*;

use super::{channel, seeded, testbed};

pub fn pick<T: Copy>(random: &mut Pcg64Mcg, choices: &[T]) -> T {
    choices[random.random_range(0..choices.len())]
}

pub fn draw(seed: u64) -> Testbed {
    let random = &mut seeded(seed);
    let size = random.random_range(2..=30);
    let pairs = match random.random_range(0..8) {
        0 => ring(size),
        1 => both_ways(ring(size)),
        2 => barbell(size),
        3 => both_ways(grid(size, random.random_range(1..=6))),
        4 => tree(size, random.random_range(1..=3)),
        5 => complete(size.min(12)).into_iter().chain((12..size).map(|node| (node - 1, node))).collect(),
        6 => chorded_ring(size, size, random)
            .into_iter()
            .enumerate()
            .filter(|(at, _)| at % 4 != 3)
            .map(|(_, pair)| pair)
            .collect(),
        _ => chorded_ring(size, 2 * size, random),
    };
    let mut testbed = testbed(size, &pairs, Channel::default(), random);
    let (delay, jitter, loss) =
        (pick(random, &[0, 5, 100, 2000]), pick(random, &[0, 0, 20, 300]), pick(random, &[0.0, 0.2, 0.6, 0.9]));
    let (burst, decades, shift) = (
        pick(random, &[None, None, Some(5.0), Some(40.0)]),
        pick(random, &[0.0, 1.0, 6.0]),
        pick(random, &[0.0, 0.0, -20.0]),
    );
    for link in &mut testbed.links {
        link.weight = random.random_range(0.3..1.5);
        link.channel =
            Channel { burst, ..channel(random.random_range(0..=delay), jitter, loss * random.random_range(0.5..1.0)) };
    }
    let outlier = pick(random, &[false, false, false, true]).then(|| random.random_range(0..size));
    for (at, node) in testbed.nodes.iter_mut().enumerate() {
        node.model.weight = 10f64.powf(decades * random.random_range(-0.5..0.5));
        (node.clock_offset_s, node.clock_drift_ppm) =
            (random.random_range(-1e6..1e6), random.random_range(-200.0..200.0));
        // All but one agreeing is what fools a test of agreement.
        let value = &mut node.value.as_mut().unwrap()[0];
        *value = outlier.map_or(*value + shift, |outlier| if at == outlier { 500.0 } else { 20.0 });
    }
    testbed.settings.tolerance = pick(random, &[1e-2, 1e-4, 1e-6, 1e-6, 1e-9]);
    match random.random_range(0..10) {
        0 => testbed.settings.mixing = Mixing::Even,
        1 => testbed.settings.weighting = Weighting::Graph,
        _ => {}
    }
    testbed
}

/// The nodes that reach all others, by transitive closure.
pub fn root(testbed: &Testbed) -> Vec<usize> {
    let size = testbed.nodes.len();
    let mut reaches: Vec<u64> = (0..size).map(|node| 1 << node).collect();
    for _ in 0..size {
        testbed.possible_links().iter().for_each(|link| reaches[link.from] |= reaches[link.to]);
    }
    (0..size).filter(|&node| reaches[node].count_ones() as usize == size).collect()
}

/// Requires every node's estimate, and the run's, to be within `allowed`. Returns the worst error over that.
#[track_caller]
pub fn worst_error(run: &str, outcome: &Outcome, want: &[f64], allowed: f64) -> f64 {
    let mut worst = 0.0f64;
    for estimate in outcome.nodes.iter().map(|node| &node.estimate).chain([&outcome.figures.estimate]) {
        let got = estimate.as_ref().map_or(&[][..], |estimate| estimate.as_slice());
        assert_eq!(got.len(), want.len(), "{run}: {estimate:?}");
        for error in got.iter().zip(want).map(|(got, want)| (got - want).abs()) {
            assert!(error <= allowed, "{run}: {got:?} is not within {allowed} of {want:?}");
            worst = worst.max(error / allowed);
        }
    }
    worst
}

/// Takes each rooted network's worst error, if it settled. Returns how many settled, and of how many.
pub fn tally(name: &str, errors: impl Iterator<Item = Option<f64>>) -> (usize, usize) {
    let errors: Vec<Option<f64>> = errors.collect();
    let (settled, rooted) = (errors.iter().flatten().count(), errors.len());
    let worst = errors.into_iter().flatten().fold(0.0, f64::max);
    println!("{name}: {rooted} with a root, {settled} settled; the worst error is {worst:.2} of its tolerance");
    (settled, rooted)
}
