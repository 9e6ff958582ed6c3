//! Share right against bytes under churn, beside each rival. It prints a Markdown table.

use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use selfsync_core::testbed::{Link, NodeSpec, Testbed};
use selfsync_core::topologies::{both_ways, chorded_ring};
use selfsync_experiment::rivals::{Contender, RIVALS};
use selfsync_experiment::{Arena, Churn, Scenario, Simulated, play};

fn scenario(size: usize, loss: f64, seed: u64) -> Scenario {
    let random = &mut Pcg64Mcg::seed_from_u64(seed);
    let mut testbed = Testbed::default();
    for node in 0..size {
        let value = Some(vec![random.random_range(10.0..30.0)]);
        testbed.nodes.push(NodeSpec { name: format!("n{node}"), value, ..NodeSpec::default() });
    }
    for (from, to) in both_ways(chorded_ring(size, 3 * size, random)) {
        let mut link = Link::new(from, to);
        link.channel.loss = loss;
        testbed.links.push(link);
    }
    let every = Duration::from_secs(10);
    Scenario {
        churn: Some(Churn { every, down_for: every }),
        sample: Duration::from_millis(if size > 100 { 950 } else { 100 }),
        keyed: true,
        seed,
        ..Scenario::new(testbed, Duration::from_secs(120))
    }
}

/// The share right, and bytes a second from a node.
fn measure(scenario: &Scenario, arena: &mut dyn Arena) -> (f64, f64) {
    let score = play(scenario, arena, &mut |_| Ok(())).unwrap();
    (score.right, score.bytes_per_node_s)
}

/// Means over a few seeds. With no name it is selfsync, and otherwise that rival at `rate` bytes a second.
fn mean_score(size: usize, loss: f64, rival: Option<&str>, rate: f64) -> (f64, f64) {
    // Rivals among hundreds of nodes are slow to tune.
    let seeds = if size > 100 { 1 } else { 3 };
    let mut total = (0.0, 0.0);
    for seed in 0..seeds {
        let scenario = &scenario(size, loss, seed);
        let (right, bytes) = match RIVALS.iter().find(|design| Some(design.name) == rival) {
            None => measure(scenario, &mut Simulated::selfsync(scenario)),
            Some(design) => {
                let contender = Contender::at_its_best(design, scenario, rate, &|| Ok(())).unwrap();
                measure(scenario, &mut Simulated::new(scenario, contender))
            }
        };
        total = (total.0 + right / seeds as f64, total.1 + bytes / seeds as f64);
    }
    total
}

fn main() {
    let names: Vec<&str> = RIVALS.iter().map(|design| design.name).collect();
    println!("| nodes | loss | selfsync | at B/s | {} |", names.join(" | "));
    println!("|{}", " ---: |".repeat(4 + names.len()));
    for size in [10, 50, 500] {
        for loss in [0.1, 0.4] {
            let (right, bytes) = mean_score(size, loss, None, 0.0);
            let cell = |name: &&str| {
                let share = |rate| mean_score(size, loss, Some(name), rate).0;
                // Among hundreds of nodes, the higher rate takes too long to tune.
                if size > 100 {
                    format!("{:.2}", share(bytes))
                } else {
                    format!("{:.2} ({:.2})", share(bytes), share(3000.0))
                }
            };
            let cells: Vec<String> = names.iter().map(cell).collect();
            println!("| {size} | {:.0}% | {right:.2} | {bytes:.0} | {} |", 100.0 * loss, cells.join(" | "));
        }
    }
}
