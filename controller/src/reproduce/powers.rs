//! Remark 2: the transmit powers decide who hears whom, and so who agrees with whom.

use std::time::Duration;

use selfsync_core::conductor::{Failure, Sample, Status};
use selfsync_core::simulator::simulate;
use selfsync_core::testbed::Link;
use selfsync_core::topologies::complete;

use super::{Findings, Reproduce, as_in_the_paper, delayed, figure};
use crate::output::{self, number, row};
use crate::report::chart::{Chart, Line, PALETTE};
use crate::{Fallible, interrupt};

/// Two groups of three, along a line.
const PLACES: [f64; 6] = [0.0, 1.0, 2.0, 7.0, 8.0, 9.0];
const READINGS: [f64; 6] = [12.0, 18.0, 15.0, 30.0, 21.0, 24.0];
const THRESHOLD: f64 = 0.4;
const SHOWN: Duration = Duration::from_secs(2);

struct Case {
    name: &'static str,
    caption: &'static str,
    powers: [f64; 6],
    /// For each group. Equal powers give equal weights each way, and so a plain mean.
    closed_form: [f64; 2],
}

const CASES: [Case; 3] = [
    Case {
        name: "high",
        caption: "With high powers, all agree on the mean.",
        powers: [9.0; 6],
        closed_form: [20.0; 2],
    },
    Case {
        name: "low",
        caption: "With low powers, each group agrees on its own mean.",
        powers: [1.0; 6],
        closed_form: [15.0, 25.0],
    },
    Case {
        name: "one-high",
        caption: "One loud node among faint ones hears nobody, and writes its reading to all.",
        powers: [100.0, 0.1, 0.1, 0.1, 0.1, 0.1],
        closed_form: [12.0; 2],
    },
];

/// Each node's estimate over time, and at the end.
fn play(case: &Case, seed: u64) -> Fallible<(Vec<Line>, Vec<f64>)> {
    let weighed = |link: Link| {
        let distance = PLACES[link.from] - PLACES[link.to];
        Link { weight: (case.powers[link.from] / (1.0 + distance * distance)).sqrt(), ..link }
    };
    let links = delayed(&complete(6), 0.05).into_iter().map(weighed).filter(|link| link.weight >= THRESHOLD);
    let mut testbed = as_in_the_paper(&READINGS, links.collect(), 5.0, Duration::from_millis(5));
    testbed.settings.hold = SHOWN;
    let line = |node: usize| Line::solid(["left group", "right group"][node / 3], PALETTE[node / 3], Vec::new());
    let mut lines: Vec<Line> = (0..6).map(line).collect();
    let outcome = simulate(&testbed, seed, &mut |sample: Sample| {
        let estimate = sample.estimate.filter(|_| sample.time_s <= SHOWN.as_secs_f64());
        lines[sample.node].points.extend(estimate.map(|estimate| (sample.time_s, estimate[0])));
    });
    let ends: Option<Vec<f64>> = outcome.nodes.iter().map(|node| Some(node.estimate.as_ref()?.as_slice()[0])).collect();
    let ends = ends.filter(|_| matches!(outcome.status, Status::Settled | Status::Clusters));
    Ok((lines, ends.ok_or_else(|| Failure::other(outcome.reason.unwrap_or_default()))?))
}

pub(super) fn run(options: &Reproduce) -> Fallible<Findings> {
    output::note("Transmit powers");
    let (mut table, mut figures) =
        (vec![row(["powers", "left group", "closed form", "right group", "closed form"])], Vec::new());
    for case in &CASES {
        interrupt::check()?;
        let (mut lines, ends) = play(case, options.seed)?;
        let cells = [ends[1], case.closed_form[0], ends[4], case.closed_form[1]].map(|it| number(it, 6));
        table.push([case.name.replace('-', " ")].into_iter().chain(cells).collect());
        lines.extend(case.closed_form.map(|level| Line::level("closed form", level, SHOWN.as_secs_f64())));
        let chart = Chart { y_label: "estimate".into(), lines, ..Chart::default() };
        figures.push(figure(&format!("powers-{}", case.name), case.caption, chart)?);
    }
    let setting = format!(
        "Our choice: two groups of three nodes along a line, a link weight of √(P_j / (1 + d²)) that is heard from {THRESHOLD} up, \
         K = 5 and a delay of 50 ms. Only the powers P_j differ between the cases."
    );
    Ok(Findings { title: "Remark 2: transmit powers", setting, table, figures })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn powers_give_one_mean_two_means_or_one_nodes_reading() {
        for case in &CASES {
            for (node, end) in play(case, 1).unwrap().1.into_iter().enumerate() {
                assert!((end / case.closed_form[node / 3] - 1.0).abs() < 1e-5, "{}: n{node} has {end}", case.name);
            }
        }
    }
}
