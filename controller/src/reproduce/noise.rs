//! The introduction's claim: noise on the links makes agreed states wander, and averages out of agreed slopes.
//!
//! A daemon's states are exact, so both equations are stepped here, on a two-way ring with no delay.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use selfsync_core::topologies::gaussian;

use super::{Findings, Reproduce, figure};
use crate::output::{self, number, row};
use crate::report::chart::{Chart, INK, Line, PALETTE};
use crate::{Fallible, interrupt};

const READINGS: [f64; 6] = [12.0, 27.0, 15.0, 30.0, 19.0, 17.0];
const MEAN: f64 = 20.0;
const GAIN: f64 = 2.0;
const STEP_S: f64 = 0.02;
const STEPS_A_SECOND: usize = 50;
const SECONDS: usize = 100;
const TRIALS: usize = 100;
/// A quantised state is sent modulo this, and the listener takes the value nearest its own.
const SPAN: f64 = 64.0;

#[derive(Clone, Copy)]
enum Coupling {
    Gaussian {
        deviation: f64,
    },
    /// With a dither that sender and listener both know.
    Quantised {
        bits: u32,
    },
}

impl Coupling {
    fn variance(self) -> f64 {
        match self {
            Self::Gaussian { deviation } => deviation * deviation,
            Self::Quantised { bits } => (SPAN / f64::from(1 << bits)).powi(2) / 12.0,
        }
    }

    /// How far ahead of its `own` a node takes a neighbour's state to be.
    fn lead(self, theirs: f64, own: f64, random: &mut Pcg64Mcg) -> f64 {
        match self {
            Self::Gaussian { deviation } => theirs + deviation * gaussian(random) - own,
            Self::Quantised { bits } => {
                let (levels, dither) = (f64::from(1 << bits), random.random::<f64>());
                let sent = (theirs / SPAN * levels + dither).round().rem_euclid(levels);
                ((sent - dither) / levels * SPAN - own + SPAN / 2.0).rem_euclid(SPAN) - SPAN / 2.0
            }
        }
    }

    /// The variance that a second adds to the nodes' mean state.
    fn drift(self) -> f64 {
        GAIN * GAIN * STEP_S * self.variance() * 2.0 / READINGS.len() as f64
    }
}

/// The nodes' mean state at each whole second.
fn integrate(mut states: [f64; 6], inputs: [f64; 6], coupling: Coupling, random: &mut Pcg64Mcg) -> Vec<f64> {
    let mut means = Vec::new();
    for step in 0..=SECONDS * STEPS_A_SECOND {
        means.extend((step % STEPS_A_SECOND == 0).then(|| states.iter().sum::<f64>() / 6.0));
        states = std::array::from_fn(|node| {
            let leads = [1, 5].map(|along| coupling.lead(states[(node + along) % 6], states[node], random));
            states[node] + STEP_S * (inputs[node] + GAIN * (leads[0] + leads[1]))
        });
    }
    means
}

/// At each second from 1: the root mean square error of the agreed state, and of the slope since the start.
fn errors(coupling: Coupling, seed: u64) -> [Vec<f64>; 2] {
    let (random, mut squares) = (&mut Pcg64Mcg::seed_from_u64(seed), [vec![0.0; SECONDS], vec![0.0; SECONDS]]);
    for _ in 0..TRIALS {
        let classical = integrate(READINGS, [0.0; 6], coupling, random);
        let ours = integrate([0.0; 6], READINGS, coupling, random);
        for second in 1..=SECONDS {
            squares[0][second - 1] += (classical[second] - MEAN).powi(2);
            squares[1][second - 1] += (ours[second] / second as f64 - MEAN).powi(2);
        }
    }
    squares.map(|squares| squares.iter().map(|sum| (sum / TRIALS as f64).sqrt()).collect())
}

fn closed_forms(coupling: Coupling, seconds: f64) -> [f64; 2] {
    [(coupling.drift() * seconds).sqrt(), (coupling.drift() / seconds).sqrt()]
}

pub(super) fn run(options: &Reproduce) -> Fallible<Findings> {
    output::note("Coupling noise");
    let mut table =
        vec![row(["links", &format!("states: error at {SECONDS} s"), "closed form", "slopes", "closed form"])];
    let mut figures = Vec::new();
    for (name, links, coupling) in [
        ("noise", "Gaussian noise of 1", Coupling::Gaussian { deviation: 1.0 }),
        ("noise-quantised", "states of 4 bits", Coupling::Quantised { bits: 4 }),
    ] {
        interrupt::check()?;
        let (errors, last) = (errors(coupling, options.seed), closed_forms(coupling, SECONDS as f64));
        let cells = [errors[0][SECONDS - 1], last[0], errors[1][SECONDS - 1], last[1]].map(|it| number(it, 2));
        table.push([links.into()].into_iter().chain(cells).collect());
        let (mut lines, times) = (Vec::new(), || (1..=SECONDS).map(|second| second as f64));
        for (at, label) in ["agreeing on states", "agreeing on slopes"].into_iter().enumerate() {
            lines.push(Line::solid(label, PALETTE[1 - at], times().zip(errors[at].iter().copied()).collect()));
        }
        for at in 0..2 {
            let points = times().map(|time| (time, closed_forms(coupling, time)[at])).collect();
            lines.push(Line { dashed: true, ..Line::solid("closed form", INK, points) });
        }
        let chart = Chart { y_label: "root mean square error".into(), logarithmic: true, lines, ..Chart::default() };
        figures.push(figure(
            name,
            &format!("With {links}, agreed states wander off as √t, and agreed slopes close in as 1 / √t."),
            chart,
        )?);
    }
    let setting = format!(
        "Our choice: a two-way ring of 6, K = {GAIN}, steps of 20 ms and {TRIALS} trials. The error is that of the nodes' mean, \
         and a slope is measured from the start. Quantised states are dithered, and sent modulo {SPAN}."
    );
    Ok(Findings { title: "Noise on the links", setting, table, figures })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantised_states_wander_and_their_slopes_do_not() {
        let coupling = Coupling::Quantised { bits: 4 };
        for (errors, closed) in errors(coupling, 1).iter().zip(closed_forms(coupling, SECONDS as f64)) {
            // A root mean square of 100 trials has a relative standard error of 7%.
            assert!((errors[SECONDS - 1] / closed - 1.0).abs() < 0.25, "{errors:?}");
        }
    }
}
