//! Example 2 as the paper runs it: first the readings are fed in, then 1, and the two slopes are divided.

use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;
use selfsync_core::conductor::{Failure, Sample, Status};
use selfsync_core::predict::predict;
use selfsync_core::simulator::simulate;
use selfsync_core::testbed::Phases;

use super::example2::draw_testbed;
use super::{Findings, Reproduce, figure};
use crate::output::{self, number, row};
use crate::report::chart::{Chart, Line, PALETTE};
use crate::{Fallible, interrupt};

const REALISATIONS: u64 = 5;
const NODES_DRAWN: usize = 8;
/// One tick in this many is drawn.
const THINNING: usize = 10;

struct Realisation {
    /// ω*(y), ω*(1) and their ratio: each measured, and by its closed form.
    figures: [[f64; 2]; 3],
    lines: Vec<Line>,
    elapsed_s: f64,
}

fn realise(seed: u64) -> Fallible<Realisation> {
    interrupt::check()?;
    let mut testbed = draw_testbed(&mut Pcg64Mcg::seed_from_u64(seed));
    testbed.settings.phases = Phases::Sequential;
    let line = |step: usize| Line::solid(["step 1: the readings", "step 2: ones"][step], PALETTE[step], Vec::new());
    let mut lines: Vec<Line> = (0..2 * NODES_DRAWN).map(|at| line(at % 2)).collect();
    let outcome = simulate(&testbed, seed, &mut |sample: Sample| {
        let is_second = sample.stage > 0;
        if let Some(line) = lines.get_mut(2 * sample.node + usize::from(is_second)) {
            line.points
                .extend(if is_second { Some(sample.omega_1) } else { sample.omega_y }.map(|it| (sample.time_s, it)));
        }
    });
    lines.iter_mut().for_each(|line| line.points = line.points.iter().copied().step_by(THINNING).collect());
    let (measured, closed) = (outcome.figures, predict(&testbed)?.figures);
    let [ratio, closed_ratio] = [measured.estimate, closed.estimate].map(|it| it.map(|it| it.as_slice()[0]));
    let pairs = [measured.omega_y.zip(closed.omega_y), measured.omega_1.zip(closed.omega_1), ratio.zip(closed_ratio)];
    let (Status::Settled, [Some(readings), Some(ones), Some(ratio)]) = (outcome.status, pairs) else {
        return Err(Failure::other(format!("a realisation did not settle: {}", outcome.reason.unwrap_or_default())));
    };
    Ok(Realisation { figures: [readings, ones, ratio].map(Into::into), lines, elapsed_s: outcome.elapsed_s })
}

pub(super) fn run(options: &Reproduce) -> Fallible<Findings> {
    output::note("Example 2 in sequence");
    let seeds = (0..REALISATIONS).map(|at| options.seed.wrapping_mul(1_000_003).wrapping_add(at));
    let mut realisations: Vec<Realisation> = seeds.map(realise).collect::<Fallible<_>>()?;
    let mut table =
        vec![row(["realisation", "ω*(y)", "closed form", "ω*(1)", "closed form", "their ratio", "closed form"])];
    for (at, realisation) in (1..).zip(&realisations) {
        table.push(
            [format!("{at}")]
                .into_iter()
                .chain(realisation.figures.as_flattened().iter().map(|&it| number(it, 4)))
                .collect(),
        );
    }
    let Realisation { figures, mut lines, elapsed_s } = realisations.swap_remove(0);
    lines.extend(figures[..2].iter().map(|[_, closed]| Line::level("closed form", *closed, elapsed_s)));
    let chart = Chart { y_label: "slope dx/dt".into(), y_range: Some((0.0, 1.2)), lines, ..Chart::default() };
    let caption =
        "Eight nodes' slopes in the first realisation. Delay shrinks both steps alike, so their ratio is free of it.";
    let setting = "These are the first realisations of Example 2, with phases = \"sequential\". Each delay is rounded up to whole \
                   steps, and a state is held for one more, so the slopes come out a little below their closed forms.";
    Ok(Findings {
        title: "Example 2, with its two steps in sequence",
        setting: setting.into(),
        table,
        figures: vec![figure("sequence", caption, chart)?],
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_step_is_biased_and_their_ratio_is_not() {
        let [readings, ones, ratio] = realise(1).unwrap().figures;
        assert!(
            ones[0] < 0.9 && [readings, ones].iter().all(|[measured, closed]| (measured / closed - 1.0).abs() < 0.05)
        );
        assert!((ratio[0] / ratio[1] - 1.0).abs() < 2e-3, "{ratio:?}");
    }
}
