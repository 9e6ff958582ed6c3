//! Share right against bytes under churn, beside gossip of readings. It prints a Markdown table.

use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use selfsync_core::testbed::{Link, NodeSpec, Testbed};
use selfsync_core::topologies::{both_ways, chorded_ring};
use selfsync_experiment::rivals::gossip::Gossip;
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

fn main() {
    println!("| nodes | loss | selfsync | gossip at equal bytes | gossip at 3,000 B/s |");
    println!("| ---: | ---: | --- | --- | --- |");
    for size in [10, 50, 500] {
        for loss in [0.1, 0.4] {
            let mut totals = [(0.0, 0.0); 3];
            // Gossip among hundreds of nodes is slow to simulate.
            let seeds = if size > 100 { 1 } else { 3 };
            for seed in 0..seeds {
                let scenario = &scenario(size, loss, seed);
                let ours = measure(scenario, &mut Simulated::selfsync(scenario));
                let gossip = |rate| {
                    measure(scenario, &mut Simulated::new(scenario, Gossip::at_its_best(scenario, rate).unwrap()))
                };
                for (total, (right, bytes)) in totals.iter_mut().zip([ours, gossip(ours.1), gossip(3000.0)]) {
                    *total = (total.0 + right / seeds as f64, total.1 + bytes / seeds as f64);
                }
            }
            let cells = totals.map(|(right, bytes)| format!("{right:.2} at {bytes:.0} B/s"));
            println!("| {size} | {:.0}% | {} |", 100.0 * loss, cells.join(" | "));
        }
    }
}
