//! This method beside push-sum with running sums, in the same simulator at one datagram a tick.
//!
//! Run with `cargo bench -p selfsync-core --bench push_sum`. Times are virtual, so they are the
//! same on any machine.

#[path = "../tests/common/mod.rs"]
mod common;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use common::lab::Lab;
use common::{channel, mean, number, seeded, testbed};
use rand::RngExt;
use selfsync_core::conductor::{Fleet, Sample, Status};
use selfsync_core::datagram::Codec;
use selfsync_core::emulation::Emulator;
use selfsync_core::graph::Graph;
use selfsync_core::integrator::{Coefficients, Step};
use selfsync_core::run::{Coupling, Preparation, Stage, WiredLink, Wiring};
use selfsync_core::simulator::{SimulatedFleet, simulate};
use selfsync_core::testbed::{Mixing, Phases, Testbed};
use selfsync_core::time::Moment;
use selfsync_core::topologies::{self, Pairs, Radio, both_ways};

const ACCURACY: f64 = 1e-6;
const SEEDS: u64 = 9;
const TICK_S: f64 = 0.02;

fn graphs(seed: u64) -> [(&'static str, usize, Pairs); 7] {
    let radio = Radio { side: 10.0, power: 1.0, path_loss: 2.0, threshold: None, longest_delay: Duration::ZERO };
    let fading = radio.draw(40, &mut seeded(seed)).1.iter().map(|link| (link.from, link.to)).collect();
    let leaves_to_root = (15..31).map(|leaf| (leaf, 0));
    [
        ("two-way ring", 24, both_ways(topologies::ring(24))),
        ("one-way ring", 12, topologies::ring(12)),
        ("grid", 49, both_ways(topologies::grid(49, 7))),
        ("tree with back links", 31, topologies::tree(31, 2).into_iter().chain(leaves_to_root).collect()),
        ("complete", 16, topologies::complete(16)),
        ("barbell", 20, topologies::barbell(20)),
        ("fading", 40, fading),
    ]
}

/// Ticks until every node stays accurate, and until the run is declared settled.
fn ours(testbed: &Testbed, mixing: Mixing, seed: u64) -> (f64, f64) {
    let mut testbed = testbed.clone();
    testbed.settings.mixing = mixing;
    let (want, mut last_wrong) = (mean(&testbed), 0.0);
    let outcome = simulate(&testbed, seed, &mut |sample: Sample| {
        if sample.estimate.is_none_or(|estimate| (estimate[0] / want - 1.0).abs() > ACCURACY) {
            last_wrong = sample.time_s;
        }
    });
    assert_eq!(outcome.status, Status::Settled);
    (last_wrong / TICK_S, outcome.elapsed_s / TICK_S)
}

/// Ticks until the paper's sequential phases settle at their default tolerance, and their error.
fn sequential(testbed: &Testbed, seed: u64) -> (f64, f64) {
    let mut testbed = testbed.clone();
    (testbed.settings.phases, testbed.settings.tolerance) =
        (Phases::Sequential, Phases::Sequential.default_tolerance());
    let outcome = simulate(&testbed, seed, &mut ());
    let errors = outcome.nodes.iter().map(|node| (number(&node.estimate) / mean(&testbed) - 1.0).abs());
    (
        if outcome.status == Status::Settled { outcome.elapsed_s / TICK_S } else { f64::INFINITY },
        errors.fold(0.0, f64::max),
    )
}

/// Each node keeps one share of its mass and sends one to each listener, as running sums. That is
/// the same integrator with other coefficients, so both methods meet the very same machinery.
fn push_sum(testbed: &Testbed, seed: u64) -> f64 {
    let graph = Graph::new(testbed.nodes.len(), testbed.links.clone());
    let listeners = |node: usize| graph.outward[node].len() as f64;
    let mut fleet = SimulatedFleet::new(testbed, seed).unwrap();
    let claim = fleet.claim();
    let prepare = |node: &selfsync_core::testbed::NodeSpec| Preparation {
        run: claim.run,
        holder: claim.holder.clone(),
        lease: claim.lease,
        tick: testbed.settings.tick,
        statistic: testbed.settings.statistic.clone(),
        model: node.model.clone(),
        value: node.value.clone(),
        quantity: None,
        withhold_reading: false,
    };
    let prepared = fleet.prepare(testbed.nodes.iter().map(prepare).collect()).unwrap();
    let wire = |node: usize| Wiring {
        coupling: Coupling::Tuned(Coefficients {
            input_scale: 1.0,
            leak: 1.0,
            step: Step::Fraction(listeners(node) / (listeners(node) + 1.0)),
        }),
        links: (graph.inward[node].iter().map(|&link| graph.links[link]))
            .map(|link| WiredLink {
                from: prepared[link.from].instance,
                weight: 1.0 / listeners(link.from),
                channel: link.channel,
            })
            .collect(),
    };
    fleet.configure((0..graph.size()).map(wire).collect()).unwrap();
    fleet.start(vec![Stage::default(); graph.size()]).unwrap();
    let (want, mut last_wrong) = (mean(testbed), Duration::ZERO);
    while fleet.now() < last_wrong.mul_f64(1.3) + Duration::from_secs(1) {
        let mut watch = |(time, _, _, ratios): selfsync_core::conductor::Motion| {
            if ratios.is_none_or(|ratios| (ratios[0] / want - 1.0).abs() > ACCURACY) {
                last_wrong = time;
            }
        };
        fleet.wait(Duration::from_secs(1), Some(&mut watch)).unwrap();
    }
    last_wrong.as_secs_f64() / TICK_S
}

/// Ticks until news from every node has reached every other, if a datagram could carry it all.
fn floor(testbed: &Testbed, seed: u64) -> f64 {
    let (size, mut random) = (testbed.nodes.len(), seeded(seed));
    let mut emulators: Vec<_> = testbed.links.iter().map(|link| Emulator::new(link.channel, random.random())).collect();
    let mut known: Vec<u64> = (0..size).map(|node| 1 << node).collect();
    let phases = (0..size)
        .map(|node| Reverse((Moment::after_origin(testbed.settings.tick.mul_f64(random.random())), node, None)));
    let mut events: BinaryHeap<_> = phases.collect();
    loop {
        let Reverse((now, node, news)) = events.pop().unwrap();
        if let Some(news) = news {
            known[node] |= news;
            if known.iter().all(|known| known.count_ones() as usize == size) {
                return now.since(Moment::default()).as_secs_f64() / TICK_S;
            }
            continue;
        }
        for (link, emulator) in testbed.links.iter().zip(&mut emulators).filter(|(link, _)| link.from == node) {
            events.extend(emulator.arrival(now).map(|arrival| Reverse((arrival, link.to, Some::<u64>(known[node])))));
        }
        events.push(Reverse((now + testbed.settings.tick, node, None)));
    }
}

/// Ticks from a changed reading until every tracking node has the new result and has proved it.
fn tracking(testbed: &Testbed, seed: u64) -> f64 {
    let pairs: Pairs = testbed.links.iter().map(|link| (link.from, link.to)).collect();
    let mut lab = Lab::dark(testbed.nodes.len(), &pairs, testbed.links[0].channel, seed).boot_all();
    lab.agree(600.0);
    lab.run(5.0);
    lab.set(0, 99.0);
    lab.agree(600.0) / TICK_S
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn main() {
    let links = [("clean", channel(0, 0, 0.0)), ("lossy", channel(2, 0, 0.1)), ("slow", channel(60, 20, 0.1))];
    let (our_bytes, their_bytes) = (Codec::run_bytes(3, true) as f64, Codec::run_bytes(2, true) as f64);
    println!("Ticks to {ACCURACY:e}, and kB sent per node; medians of {SEEDS} seeds.\n");
    println!(
        "| graph | links | floor | push-sum | auto | ratio | declared | even | kB push-sum | kB auto | tracking | sequential (error) |"
    );
    println!("| --- | --- |{}", " ---: |".repeat(10));
    let (mut ratios, mut lateness) = (Vec::new(), Vec::new());
    for shape in 0..graphs(0).len() {
        for (quality, channel) in links {
            let trial = |seed: u64| {
                let (_, size, pairs) = &graphs(seed)[shape];
                let testbed = testbed(*size, pairs, channel, &mut seeded(seed));
                let ((accurate, declared), (paper, error)) =
                    (ours(&testbed, Mixing::Auto, seed), sequential(&testbed, seed));
                [
                    floor(&testbed, seed),
                    push_sum(&testbed, seed),
                    accurate,
                    declared,
                    ours(&testbed, Mixing::Even, seed).0,
                    tracking(&testbed, seed),
                    paper,
                    error,
                ]
            };
            let trials: Vec<[f64; 8]> = (1..=SEEDS).map(trial).collect();
            let [floor, theirs, accurate, declared, even, tracked, paper, error] =
                std::array::from_fn(|at| median(trials.iter().map(|trial| trial[at]).collect()));
            let (name, size, _) = &graphs(0)[shape];
            println!(
                "| {name}, {size} | {quality} | {floor:.0} | {theirs:.0} | {accurate:.0} | {:.2} | {declared:.0} | {even:.0} | {:.1} | {:.1} | {tracked:.0} | {paper:.0} ({error:.0e}) |",
                accurate / theirs,
                theirs * their_bytes / 1e3,
                accurate * our_bytes / 1e3,
            );
            ratios.push(accurate / theirs);
            lateness.push(declared - 1.5 * accurate);
        }
    }
    let geometric_mean = (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp();
    let worst = |values: &[f64]| values.iter().copied().fold(f64::MIN, f64::max);
    println!("\nOver push-sum's time: geometric mean {geometric_mean:.2}, worst {:.2}.", worst(&ratios));
    println!("Declared settled by 1.5 times the time to accuracy, plus {:.1} ticks at worst.", worst(&lateness));
}
