//! The share of the time right, beside each rival at equal bytes, under crashes and moving readings. It prints a
//! Markdown table.

use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use selfsync_core::emulation::Channel;
use selfsync_core::testbed::{Link, NodeSpec, Testbed};
use selfsync_core::topologies::{both_ways, chorded_ring};
use selfsync_experiment::rivals::{Contender, Design, RIVALS};
use selfsync_experiment::{Action, Churn, Event, Scenario, Score, Simulated, play};

const DURATION: Duration = Duration::from_secs(120);
/// A restart falls well between two crashes, so that each needs a repair of its own.
const CHURN: Churn = Churn { every: Duration::from_secs(20), down_for: Duration::from_secs(30) };
/// Where readings move, some node's changes this often.
const MOVE_EVERY: Duration = Duration::from_secs(2);

struct Case {
    size: usize,
    links: &'static str,
    channel: Channel,
    readings_move: bool,
}

fn cases() -> Vec<Case> {
    let lossy = Channel { loss: 0.1, ..Channel::default() };
    let slow = Channel { delay: Duration::from_millis(200), jitter: Duration::from_millis(50), ..lossy };
    let still = |size, links, channel| Case { size, links, channel, readings_move: false };
    vec![
        still(10, "10% loss", lossy),
        still(50, "10% loss", lossy),
        still(200, "10% loss", lossy),
        still(50, "40% loss", Channel { loss: 0.4, ..lossy }),
        still(50, "200 ms, 10% loss", slow),
        still(50, "10% loss in bursts of 8", Channel { burst: Some(8.0), ..lossy }),
        Case { readings_move: true, ..still(50, "10% loss", lossy) },
    ]
}

fn scenario(case: &Case, seed: u64) -> Scenario {
    let random = &mut Pcg64Mcg::seed_from_u64(seed);
    let mut testbed = Testbed::default();
    for node in 0..case.size {
        let value = Some(vec![random.random_range(10.0..30.0)]);
        testbed.nodes.push(NodeSpec { name: format!("n{node}"), value, ..NodeSpec::default() });
    }
    for (from, to) in both_ways(chorded_ring(case.size, 3 * case.size, random)) {
        testbed.links.push(Link { channel: case.channel, ..Link::new(from, to) });
    }
    let times = (1..).map(|turn| MOVE_EVERY * turn).take_while(|&at| case.readings_move && at < DURATION);
    let read = |at| {
        let reading = Some(vec![random.random_range(10.0..30.0)]);
        Event { at, action: Action::Read(random.random_range(0..case.size), reading) }
    };
    Scenario {
        changes: times.map(read).collect(),
        churn: Some(CHURN),
        sample: DURATION,
        keyed: true,
        seed,
        ..Scenario::new(testbed, DURATION)
    }
}

fn rivals_share(design: &'static Design, scenario: &Scenario, rate: f64) -> f64 {
    let contender = Contender::at_its_best(design, scenario, rate, &|| Ok(())).unwrap();
    play(scenario, &mut Simulated::new(scenario, contender), &mut |_| Ok(())).unwrap().right
}

fn main() {
    let names: Vec<&str> = RIVALS.iter().map(|design| design.name).collect();
    println!("| nodes | links | readings | selfsync | settled but wrong | at B/s | {} |", names.join(" | "));
    println!("| ---: | --- | --- |{}", " ---: |".repeat(3 + names.len()));
    for case in cases() {
        // Rivals among hundreds of nodes are slow to tune.
        let seeds = if case.size > 100 { 1 } else { 2 };
        let scenarios: Vec<Scenario> = (0..seeds).map(|seed| scenario(&case, seed)).collect();
        let own = |scenario| play(scenario, &mut Simulated::selfsync(scenario), &mut |_| Ok(())).unwrap();
        let scores: Vec<Score> = scenarios.iter().map(own).collect();
        let mean = |of: fn(&Score) -> f64| scores.iter().map(of).sum::<f64>() / seeds as f64;
        let (right, wrong, bytes) = (mean(|it| it.right), mean(|it| it.settled_wrong), mean(|it| it.bytes_per_node_s));
        let cell = |design| {
            let total: f64 = scenarios.iter().map(|scenario| rivals_share(design, scenario, bytes)).sum();
            format!("{:.2}", total / seeds as f64)
        };
        let cells = RIVALS.iter().map(cell).collect::<Vec<_>>().join(" | ");
        let (Case { size, links, .. }, readings) = (&case, if case.readings_move { "moving" } else { "still" });
        println!("| {size} | {links} | {readings} | {right:.2} | {wrong:.3} | {bytes:.0} | {cells} |");
    }
}
