//! Clock offsets as part of τ.
//!
//! A listener that samples its link late adds that to τ_ij, which shrinks both slopes and leaves their ratio. The offset
//! between two nodes' clocks adds to τ one way what it takes the other, and so cancels round every loop.

use std::time::Duration;

use selfsync_core::conductor::{Failure, Status};
use selfsync_core::simulator::simulate;
use selfsync_core::topologies::ring;

use super::{Findings, Reproduce, as_in_the_paper, delayed, figure, series};
use crate::output::{self, number, row};
use crate::report::chart::Chart;
use crate::{Fallible, interrupt};

const READINGS: [f64; 6] = [12.0, 27.0, 15.0, 30.0, 19.0, 17.0];
const OFFSETS_MS: [u32; 5] = [0, 25, 50, 100, 200];
const GAIN: f64 = 10.0;
const DELAY_S: f64 = 0.02;
const TICK: Duration = Duration::from_millis(1);

/// ω*(1) and the estimate, where each link is late by one offset, and each clock is ahead of the last by the other.
fn measure(of_links_s: f64, of_clocks_s: f64, seed: u64) -> Fallible<[f64; 2]> {
    interrupt::check()?;
    let mut testbed = as_in_the_paper(&READINGS, delayed(&ring(6), DELAY_S + of_links_s), GAIN, TICK);
    testbed.nodes.iter_mut().zip(0..).for_each(|(node, at)| node.clock_offset_s = f64::from(at) * of_clocks_s);
    testbed.settings.timeout = Duration::from_secs(600);
    let outcome = simulate(&testbed, seed, &mut ());
    match (outcome.status, outcome.figures.omega_1, outcome.figures.estimate) {
        (Status::Settled, Some(unit), Some(estimate)) => Ok([unit, estimate.as_slice()[0]]),
        _ => Err(Failure::other(outcome.reason.unwrap_or_default())),
    }
}

/// Theorem 1 on a one-way ring. A state is held for a step after its delay.
fn closed_form(of_links_s: f64) -> f64 {
    1.0 / (1.0 + GAIN * (DELAY_S + of_links_s + TICK.as_secs_f64()))
}

pub(super) fn run(options: &Reproduce) -> Fallible<Findings> {
    output::note("Clock offsets");
    let offsets = OFFSETS_MS.map(|millis| f64::from(millis) / 1e3);
    let of_links: Vec<[f64; 2]> = offsets.iter().map(|&it| measure(it, 0.0, options.seed)).collect::<Fallible<_>>()?;
    let of_clocks: Vec<[f64; 2]> = offsets.iter().map(|&it| measure(0.0, it, options.seed)).collect::<Fallible<_>>()?;
    let mut table = vec![row([
        "offset (ms)",
        "on links: ω*(1)",
        "closed form",
        "estimate",
        "of clocks: ω*(1)",
        "closed form",
        "estimate",
    ])];
    for (at, millis) in OFFSETS_MS.iter().enumerate() {
        let cells = |[unit, estimate]: [f64; 2], closed| [number(unit, 3), number(closed, 3), number(estimate, 6)];
        let cells = [cells(of_links[at], closed_form(offsets[at])), cells(of_clocks[at], closed_form(0.0))].concat();
        table.push([millis.to_string()].into_iter().chain(cells).collect());
    }
    let chart = Chart {
        y_label: "ω*(1)".into(),
        y_range: Some((0.0, 1.0)),
        lines: vec![
            series("each link is late", 0, true, of_links.iter().map(|it| it[0])),
            series("the clocks differ", 1, true, of_clocks.iter().map(|it| it[0])),
            series("closed form", 0, false, offsets.map(closed_form).into_iter()),
            series("closed form", 0, false, offsets.map(|_| closed_form(0.0)).into_iter()),
        ],
        categories: Some(("offset (ms)".into(), OFFSETS_MS.map(|it| it.to_string()).into())),
        ..Chart::default()
    };
    let caption = "An offset on each link acts as more delay. Offsets between the nodes' clocks cancel round the ring.";
    let setting = format!(
        "Our choice: a one-way ring of 6 whose readings have a mean of 20, K = {GAIN}, a delay of 20 ms, and a step of 1 ms, which adds to it."
    );
    Ok(Findings { title: "Clock offsets", setting, table, figures: vec![figure("offsets", caption, chart)?] })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_links_offset_shrinks_the_slope_and_neither_moves_the_estimate() {
        for (of_links, of_clocks, unit) in [(0.1, 0.0, 1.0 / 2.21), (0.0, 0.1, 1.0 / 1.21)] {
            let [measured, estimate] = measure(of_links, of_clocks, 1).unwrap();
            assert!((measured / unit - 1.0).abs() < 0.01 && (estimate - 20.0).abs() < 2e-5, "{measured} {estimate}");
        }
    }
}
