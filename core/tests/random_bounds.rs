//! The first rule for every statistic: a run's estimate, bound, standard error and decision against exact arithmetic.

mod common;

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use common::cases::{Climate, make_a_close_call, statistics};
use common::exact::{Sensor, Truth, truth};
use common::hostile::{draw, pick, root};
use common::*;
use rand::RngExt;
use selfsync_core::conductor::{Outcome, Status};
use selfsync_core::simulator::simulate;
use selfsync_core::testbed::{Phases, Testbed, Weighting};
use selfsync_core::topologies::both_ways;

/// `None` if the network has no root, or the statistic can't be run in these phases.
fn set_up(seed: u64, phases: Phases) -> Option<(Testbed, Truth)> {
    let random = &mut seeded(!seed);
    let statistic = statistics().swap_remove(seed as usize % statistics().len());
    let mut testbed = draw(seed);
    let mut counted = root(&testbed);
    if random.random_range(0..40) == 0 {
        let size = random.random_range(100..400);
        let star = both_ways((1..size).map(|leaf| (0, leaf)).collect());
        let settings = testbed.settings;
        testbed =
            Testbed { settings, ..with_values(&vec![0.0; size], &star, channel(0, 0, pick(random, &[0.0, 0.2]))) };
        counted = (0..size).collect();
    }
    if counted.is_empty() || phases == Phases::Sequential && !statistic.is_single_run() {
        return None;
    }

    let climate = Climate::draw(&statistic, random);
    let mut sensors: Vec<Sensor> = testbed.nodes.iter().map(|_| climate.sensor(&statistic, random)).collect();
    if random.random_bool(0.5) {
        make_a_close_call(&statistic, &mut sensors, random);
    }
    for (node, sensor) in testbed.nodes.iter_mut().zip(&sensors) {
        node.model = sensor.model.clone();
        node.value = Some(sensor.reading.clone());
    }
    let truth = truth(&statistic, &counted.iter().map(|&node| sensors[node].clone()).collect::<Vec<_>>());

    let settings = &mut testbed.settings;
    settings.weighting = Weighting::Exact;
    settings.hold = Duration::from_secs(pick(random, &[0, 0, 0, 1, 3]));
    settings.phases = phases;
    let has_one_stage = statistic.is_single_run() && phases == Phases::Together;
    settings.timeout = Duration::from_secs(if has_one_stage { 900 } else { 3600 });
    settings.absolute_tolerance = pick(random, &[0.0, 0.0, 0.0, 1e-3]) * truth.scale;
    settings.statistic = statistic;
    Some((testbed, truth))
}

/// Returns the worst error over its bound.
fn check(testbed: &Testbed, truth: &Truth, outcome: &Outcome) -> Result<f64, String> {
    let settings = &testbed.settings;
    let allowed = settings.tolerance * truth.scale;
    let allowed = allowed.max(settings.absolute_tolerance);
    let bound = outcome.figures.error_bound.ok_or("there is no bound")?;
    let mut worst = 0.0f64;
    for estimate in outcome.nodes.iter().map(|node| &node.estimate).chain([&outcome.figures.estimate]) {
        worst = worst.max(truth.error_of(estimate.as_ref().ok_or("a node has no estimate")?.as_slice()));
    }
    if worst > allowed {
        return Err(format!("past the tolerance: the error is {worst:e}, where {allowed:e} is allowed"));
    }
    if worst > bound {
        return Err(format!("past the bound: the error is {worst:e}, and its bound {bound:e}"));
    }
    truth.check_inference(&outcome.figures.inference, settings.tolerance)?;
    Ok(if worst == 0.0 { 0.0 } else { worst / bound })
}

#[derive(Debug, Default)]
struct Tally {
    runs: usize,
    settled: usize,
    worst_over_bound: f64,
}

#[test]
fn settled_means_within_the_tolerance_and_the_bound_for_every_statistic() {
    sweep(sweep_seeds(480), Phases::Together, 90);
}

#[test]
fn so_it_does_with_phases_in_sequence() {
    sweep(sweep_seeds(320), Phases::Sequential, 97);
}

fn sweep(seeds: Range<u64>, phases: Phases, least_percent_settled: usize) {
    let mut tallies: BTreeMap<&str, Tally> = BTreeMap::new();
    let mut wrong = Vec::new();
    for seed in seeds {
        let Some((testbed, truth)) = set_up(seed, phases) else { continue };
        let (settings, outcome) = (&testbed.settings, simulate(&testbed, seed, &mut ()));
        let name = if settings.phases == Phases::Sequential { "sequential" } else { settings.statistic.name() };
        let tally = tallies.entry(name).or_default();
        tally.runs += 1;
        let checked = match outcome.status {
            Status::Settled => check(&testbed, &truth, &outcome),
            Status::Unsettled if outcome.reason.as_ref().unwrap().contains("no majority") => {
                if truth.result.is_empty() { Ok(0.0) } else { Err("there is a majority".into()) }
            }
            Status::Unsettled => {
                println!("seed {seed}, {name}, {:?}: {}", settings.mixing, outcome.reason.unwrap());
                continue;
            }
            _ => Err(format!("{:?}", outcome.reason)),
        };
        tally.settled += 1;
        match checked {
            Ok(share) => tally.worst_over_bound = tally.worst_over_bound.max(share),
            Err(problem) => {
                wrong.push(format!("seed {seed}, {}, {:?}: {problem}", settings.statistic.name(), settings.phases))
            }
        }
    }
    for (name, tally) in &tallies {
        println!("{name}: {tally:?}");
    }
    assert!(wrong.is_empty(), "{} wrong:\n{}", wrong.len(), wrong.join("\n"));
    for (name, tally) in tallies {
        assert!(100 * tally.settled >= least_percent_settled * tally.runs, "{name}: {tally:?}");
    }
}

#[test]
fn a_mean_near_zero_is_not_settled_on_a_scale_that_is_still_unsure() {
    let mut testbed = draw(1970);
    testbed.settings.weighting = Weighting::Exact;
    testbed.settings.phases = Phases::Sequential;
    testbed.settings.tolerance = 1e-2;
    let sensor =
        |node: usize| Sensor { model: testbed.nodes[node].model.clone(), reading: vec![reading(&testbed, node)] };
    let truth = truth(&testbed.settings.statistic, &root(&testbed).into_iter().map(sensor).collect::<Vec<_>>());
    assert_eq!(check(&testbed, &truth, &simulate(&testbed, 1970, &mut ())).map(drop), Ok(()));
}
