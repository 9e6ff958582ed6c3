//! Example 2: ML estimation over fading, delayed links.

use std::sync::mpsc;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use selfsync_core::conductor::{Failure, Sample, Status};
use selfsync_core::graph::Graph;
use selfsync_core::simulator::simulate;
use selfsync_core::statistic::{SensorModel, Statistic};
use selfsync_core::testbed::{NodeSpec, Settings, Testbed, Weighting};
use selfsync_core::topologies::{Radio, gaussian};

use super::{Findings, Reproduce};
use crate::output::monitor::Ticker;
use crate::output::{number, row};
use crate::report::chart::{Chart, INK, Line, PALETTE};
use crate::report::page::Figure;
use crate::{Fallible, interrupt};

const NODES: usize = 40;
const TRUTH: f64 = 1.0;
const NOISE_VARIANCE: f64 = 1.0;
const GAIN: f64 = 5.0;
const RADIO: Radio =
    Radio { side: 5.0, power: 1.0, path_loss: 2.0, threshold: Some(0.5), longest_delay: Duration::from_millis(100) };
const SHOWN: Duration = Duration::from_millis(1500);
const POINTS: usize = 150;
const CURVES: [&str; 5] =
    ["centralised ML", "no delays", "delays, one phase", "delays, two phases", "delays, two phases, exact weighting"];

/// One curve of one realisation.
#[derive(Clone)]
struct Course {
    /// Per instant: the sum of the nodes' estimates, of their squares, and their count.
    moments: Vec<[f64; 3]>,
    limit: f64,
}

impl Course {
    fn new() -> Self {
        Self { moments: vec![[0.0; 3]; POINTS], limit: f64::NAN }
    }

    fn add(&mut self, time_s: f64, estimate: Option<f64>) {
        if let Some((sums, value)) =
            self.moments.get_mut((time_s / SHOWN.as_secs_f64() * POINTS as f64) as usize).zip(estimate)
        {
            *sums = [sums[0] + value, sums[1] + value * value, sums[2] + 1.0];
        }
    }
}

pub(super) fn draw_testbed(random: &mut Pcg64Mcg) -> Testbed {
    let links = loop {
        let (_, links) = RADIO.draw(NODES, random);
        if Graph::new(NODES, links.clone()).components.len() == 1 {
            break links;
        }
    };
    let node = |at: usize| {
        let observation = random.random_range(0.5..1.5);
        let model = SensorModel {
            observation: vec![vec![observation]],
            noise_variance: vec![vec![NOISE_VARIANCE]],
            ..SensorModel::default()
        };
        let value = observation * TRUTH + NOISE_VARIANCE.sqrt() * gaussian(random);
        NodeSpec { name: format!("n{at}"), value: Some(vec![value]), model, ..NodeSpec::default() }
    };
    let settings = Settings {
        statistic: Statistic::Ml { unknowns: None },
        weighting: Weighting::Graph,
        gain: Some(GAIN),
        tick: Duration::from_millis(1),
        tolerance: 1e-3,
        hold: SHOWN,
        ..Settings::default()
    };
    Testbed { settings, nodes: (0..NODES).map(node).collect(), links }
}

/// The first phase alone, and the ratio; and the centralised estimate.
fn follow(testbed: &Testbed, seed: u64) -> Fallible<(Course, Course, f64)> {
    let (mut slope, mut ratio) = (Course::new(), Course::new());
    let outcome = simulate(testbed, seed, &mut |sample: Sample| {
        slope.add(sample.time_s, sample.omega_y);
        ratio.add(sample.time_s, sample.estimate.map(|estimate| estimate[0]));
    });
    let figures = outcome.figures;
    let (Status::Settled, Some(omega_y), Some(estimate), Some(reference)) =
        (outcome.status, figures.omega_y, figures.estimate, figures.reference)
    else {
        return Err(Failure::other(format!("a realisation did not settle: {}", outcome.reason.unwrap_or_default())));
    };
    (slope.limit, ratio.limit) = (omega_y, estimate.as_slice()[0]);
    Ok((slope, ratio, reference.as_slice()[0]))
}

/// In the order of [`CURVES`].
fn realise(seed: u64) -> Fallible<[Course; 5]> {
    interrupt::check()?;
    let mut testbed = draw_testbed(&mut Pcg64Mcg::seed_from_u64(seed));
    let mut prompt = testbed.clone();
    prompt.links.iter_mut().for_each(|link| link.channel.delay = Duration::ZERO);
    let (no_delays, ..) = follow(&prompt, seed)?;
    let (one_phase, two_phases, centralised) = follow(&testbed, seed)?;
    testbed.settings.weighting = Weighting::Exact;
    let centralised =
        Course { moments: vec![[centralised, centralised * centralised, 1.0]; POINTS], limit: centralised };
    Ok([centralised, no_delays, one_phase, two_phases, follow(&testbed, seed)?.1])
}

/// On every core, but returned in order so that the figures don't depend on timing.
fn realise_all(options: &Reproduce) -> Fallible<Vec<[Course; 5]>> {
    let (count, threads) = (options.realisations as usize, std::thread::available_parallelism().map_or(1, usize::from));
    std::thread::scope(|scope| {
        let worker = |first: usize| {
            let (done, results) = mpsc::sync_channel(4);
            let seeds =
                (first..count).step_by(threads).map(|at| options.seed.wrapping_mul(1_000_003).wrapping_add(at as u64));
            scope.spawn(move || seeds.map(realise).try_for_each(|courses| done.send(courses).map_err(drop)));
            results
        };
        let (workers, mut ticker): (Vec<_>, _) = ((0..threads).map(worker).collect(), Ticker::new());
        let next = |at: usize| {
            ticker.show(format!("Example 2: realisation {} of {count}", at + 1));
            workers[at % threads].recv().map_err(|error| Failure::other(error.to_string()))?
        };
        (0..count).map(next).collect()
    })
}

fn mean_and_variance(values: impl ExactSizeIterator<Item = f64> + Clone) -> (f64, f64) {
    let count = values.len() as f64;
    let mean = values.clone().sum::<f64>() / count;
    (mean, values.map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0))
}

pub(super) fn run(options: &Reproduce) -> Fallible<Findings> {
    let realisations = realise_all(options)?;
    let limits = |curve: usize| realisations.iter().map(move |courses| courses[curve].limit);
    let (_, least_variance) = mean_and_variance(limits(0));
    let mut table = vec![row(["estimator", "bias", "± its standard error", "variance", "over centralised ML's"])];
    let mut lines = Vec::new();
    for (curve, name) in CURVES.into_iter().enumerate() {
        let (mean, variance) = mean_and_variance(limits(curve));
        let (bias, doubt) =
            (format!("{:+.3}", mean - TRUTH), format!("{:.3}", (variance / realisations.len() as f64).sqrt()));
        table.push(row([name, &bias, &doubt, &number(variance, 3), &format!("{:.2}", variance / least_variance)]));
        let instant = |at: usize| {
            let [sum, squares, count] = [0, 1, 2]
                .map(|moment| realisations.iter().map(|courses| courses[curve].moments[at][moment]).sum::<f64>());
            (
                ((at as f64 + 0.5) / POINTS as f64 * SHOWN.as_secs_f64(), sum / count),
                (squares / count - (sum / count).powi(2)).max(0.0).sqrt(),
            )
        };
        let (points, spread) = (0..POINTS).map(instant).unzip();
        lines.push(Line {
            spread,
            dashed: curve == 0,
            ..Line::solid(name, if curve == 0 { INK } else { PALETTE[curve - 1] }, points)
        });
    }

    // Five bands at once would be mud, so the spreads get a chart of their own.
    let spread_line = |line: &Line| Line {
        points: line.points.iter().zip(&line.spread).map(|(point, &spread)| (point.0, spread)).collect(),
        spread: Vec::new(),
        ..line.clone()
    };
    let mut spreads: Vec<Line> = lines.iter().map(spread_line).collect();
    [0, 1, 4].into_iter().for_each(|curve| lines[curve].spread.clear());
    [&mut lines, &mut spreads].into_iter().for_each(|lines| lines.rotate_left(1));
    let means = Chart { y_label: "estimate of ξ".into(), y_range: Some((0.4, 1.4)), lines, ..Chart::default() };
    let spreads =
        Chart { y_label: "standard deviation".into(), y_range: Some((0.0, 0.5)), lines: spreads, ..Chart::default() };
    let caption =
        "The mean over nodes and realisations, with ± one standard deviation shaded for one phase and for two.";
    let figures = vec![
        Figure { name: "example2-mean".into(), caption: caption.into(), svg: means.to_svg()? },
        Figure {
            name: "example2-spread".into(),
            caption: "The standard deviation over nodes and realisations.".into(),
            svg: spreads.to_svg()?,
        },
    ];
    let setting = format!(
        "From the paper: {NODES} nodes at random in a square, a 1 ms step, Rayleigh links, and delay by distance up to 100 steps. Our choice: \
         ξ = {TRUTH}, A_i uniform from 0.5 to 1.5, noise variance {NOISE_VARIANCE}, K = {GAIN}, P_j = {}, a side of {} and a threshold of {}; \
         graphs that are not strongly connected are drawn again. {} realisations. \
         Even with no delays a state is held for a step, which leaves that curve about 3% low.",
        RADIO.power,
        RADIO.side,
        RADIO.threshold.unwrap_or(0.0),
        options.realisations
    );
    Ok(Findings { title: "Example 2: maximum-likelihood estimation", setting, table, figures })
}
