//! Classical consensus, dx_i/dt = Σ_j a_ij (x_j(t − τ) − x_i(t − τ)), beside this method.

use std::f64::consts::PI;
use std::time::Duration;

use selfsync_core::conductor::Sample;
use selfsync_core::simulator::simulate;
use selfsync_core::topologies::{both_ways, ring};

use super::{Findings, Reproduce, as_in_the_paper, delayed};
use crate::output::{self, row};
use crate::report::chart::{Chart, Line, PALETTE};
use crate::report::page::Figure;
use crate::{Fallible, interrupt};

const READINGS: [f64; 6] = [12.0, 27.0, 15.0, 30.0, 19.0, 17.0];
const MEAN: f64 = 20.0;
/// π / (2 λ_max), where λ_max is 4 on an even ring with unit weights.
const THRESHOLD_S: f64 = PI / 8.0;
const STEP_S: f64 = 0.001;
const SECONDS: usize = 40;

/// The worst node's relative error in each second.
#[derive(Clone)]
struct Errors([f64; SECONDS]);

impl Errors {
    fn note(&mut self, time_s: f64, estimate: f64) {
        if let Some(worst) = self.0.get_mut(time_s as usize) {
            *worst = worst.max((estimate / MEAN - 1.0).abs());
        }
    }

    fn line(&self, label: &str, at: usize) -> Line {
        Line::solid(
            label,
            PALETTE[at],
            self.0.iter().zip(0..).map(|(&error, second)| (f64::from(second) + 0.5, error.max(1e-16))).collect(),
        )
    }
}

fn classical(delay_s: f64) -> Errors {
    let (mut states, mut errors, size) = (vec![READINGS], Errors([0.0; SECONDS]), READINGS.len());
    for step in 0..(SECONDS as f64 / STEP_S) as usize {
        let (now, then) = (states[step], states[step.saturating_sub((delay_s / STEP_S).round() as usize)]);
        states.push(std::array::from_fn(|node| {
            now[node] + STEP_S * (then[(node + 1) % size] + then[(node + size - 1) % size] - 2.0 * then[node])
        }));
        now.iter().for_each(|&state| errors.note(step as f64 * STEP_S, state));
    }
    errors
}

fn ours(delay_s: f64, seed: u64) -> Errors {
    let links = delayed(&both_ways(ring(READINGS.len())), delay_s);
    let mut testbed = as_in_the_paper(&READINGS, links, 1.0, Duration::from_secs_f64(STEP_S));
    let length = Duration::from_secs(SECONDS as u64);
    (testbed.settings.hold, testbed.settings.timeout) = (length, length);
    let mut errors = Errors([0.0; SECONDS]);
    simulate(&testbed, seed, &mut |sample: Sample| {
        errors.note(sample.time_s, sample.estimate.map_or(f64::INFINITY, |estimate| estimate[0]))
    });
    errors
}

pub(super) fn run(options: &Reproduce) -> Fallible<Findings> {
    output::note("Classical consensus");
    let mut table = vec![row(["delay over threshold", &format!("classical: error at {SECONDS} s"), "this method"])];
    let (mut theirs, mut own) = (Vec::new(), Vec::new());
    for (at, share) in [0.5, 0.9, 1.1, 2.0].into_iter().enumerate() {
        interrupt::check()?;
        let errors = [classical(share * THRESHOLD_S), ours(share * THRESHOLD_S, options.seed)];
        let last = errors.clone().map(|errors| format!("{:.0e}", errors.0[SECONDS - 1]));
        table.push(row([&share.to_string(), &last[0], &last[1]]));
        let label = format!("τ = {share} τ*");
        theirs.push(errors[0].line(&label, at));
        own.push(errors[1].line(&label, at));
    }
    let figure = |name: &str, caption: &str, lines| {
        let chart = Chart {
            y_label: "worst relative error".into(),
            logarithmic: true,
            y_range: Some((1e-10, 1e4)),
            lines,
            ..Chart::default()
        };
        chart.to_svg().map(|svg| Figure { name: name.into(), caption: caption.into(), svg })
    };
    let figures = vec![
        figure("classical", "Classical consensus diverges once τ passes τ*.", theirs)?,
        figure("classical-ours", "This method, with the same graph, gain and delays, only slows down.", own)?,
    ];
    let setting = format!(
        "Our choice: a two-way ring of 6 nodes with unit weights and gain, so τ* = π / (2 λ_max) = {THRESHOLD_S:.3} s."
    );
    Ok(Findings { title: "Classical consensus under delay", setting, table, figures })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_classical_consensus_has_a_threshold() {
        let last = |errors: Errors| errors.0[SECONDS - 1];
        assert!(last(classical(0.9 * THRESHOLD_S)) < 1e-2 && last(classical(1.1 * THRESHOLD_S)) > 10.0);
        assert!(last(ours(2.0 * THRESHOLD_S, 1)) < 1e-2);
    }
}
