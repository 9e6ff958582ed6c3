//! What `simulate` and `predict` cost on large networks of degree 8.
//!
//! Run with `cargo bench -p selfsync-core --bench scale`.

#[path = "../tests/common/mod.rs"]
mod common;

use std::time::Instant;

use common::{assert_close, channel, mean, number, seeded, testbed};
use selfsync_core::predict::predict;
use selfsync_core::simulator::simulate;
use selfsync_core::topologies::{Pairs, both_ways, chorded_ring};

/// A square grid in which each node also hears its diagonal neighbours.
fn king_grid(side: usize) -> Pairs {
    let steps = |node: usize| {
        [(0, 1), (1, -1), (1, 0), (1, 1)]
            .map(|(down, across)| (node, node / side + down, (node % side) as isize + across))
    };
    let inside =
        (0..side * side).flat_map(steps).filter(|&(_, row, column)| row < side && (0..side as isize).contains(&column));
    both_ways(inside.map(|(node, row, column)| (node, row * side + column as usize)).collect())
}

fn peak_mib() -> String {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kib =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB")?.parse::<u64>().ok());
    kib.map_or("unknown".into(), |kib| (kib / 1024).to_string())
}

fn main() {
    println!("| graph | nodes | links | predict, s | simulate, s | ticks | ns per link and tick | peak MiB so far |");
    println!("| --- |{}", " ---: |".repeat(7));
    for side in [32, 55, 100] {
        let size = side * side;
        for (name, pairs) in [("random", chorded_ring(size, 7 * size, &mut seeded(1))), ("grid", king_grid(side))] {
            let mut testbed = testbed(size, &pairs, channel(2, 0, 0.1), &mut seeded(2));
            testbed.links.iter_mut().for_each(|link| link.weight = 1.0 + ((link.from * 7 + link.to * 3) % 5) as f64);
            let began = Instant::now();
            assert!(predict(&testbed).unwrap().warnings.is_empty());
            let predicting = began.elapsed().as_secs_f64();
            let outcome = simulate(&testbed, 1, &mut ());
            let simulating = began.elapsed().as_secs_f64() - predicting;
            assert_close(number(&outcome.figures.estimate), mean(&testbed), 1e-6);
            let ticks = (outcome.survey_s + outcome.elapsed_s) / testbed.settings.tick.as_secs_f64();
            let cost = simulating * 1e9 / ticks / pairs.len() as f64;
            println!(
                "| {name} | {size} | {} | {predicting:.2} | {simulating:.1} | {ticks:.0} | {cost:.0} | {} |",
                pairs.len(),
                peak_mib()
            );
        }
    }
}
