//! The page of a recorded scenario.

use selfsync_experiment::Snapshot;

use super::chart::{Chart, INK, Line, PALETTE};
use super::page::{Figure, Page};
use crate::Fallible;
use crate::commands::track::{event_rows, score_rows};
use crate::record::ScenarioRecord;

/// More marks than this would hide the lines.
const MOST_MARKS: usize = 100;
const MOST_LABELLED: usize = 24;

pub(super) fn page(record: &ScenarioRecord) -> Fallible<Page> {
    let mut page = Page::new(&format!("selfsync scenario, {}", record.created));
    page.paragraph(&record.headline());
    page.origin(Some(&record.testbed), record.command.as_deref());
    let snapshots = &record.snapshots;
    // A rival states no uncertainty, and most can't count their contributors.
    let has_a_band = snapshots.iter().any(|snapshot| snapshot.uncertainty.is_some());
    let has_counts = snapshots.iter().any(|snapshot| snapshot.contributors > Some(0.0));
    let series = |of: &dyn Fn(&Snapshot) -> Option<f64>| -> Vec<(f64, f64)> {
        snapshots.iter().map(|snapshot| (snapshot.time_s, of(snapshot).unwrap_or(f64::NAN))).collect()
    };
    let truth = |label: &str, points| Line { dashed: true, ..Line::solid(label, INK, points) };
    let estimate = Line {
        spread: snapshots
            .iter()
            .filter(|_| has_a_band)
            .map(|snapshot| snapshot.uncertainty.unwrap_or(f64::INFINITY))
            .collect(),
        ..Line::solid("estimate", PALETTE[0], series(&|snapshot| snapshot.estimate))
    };
    let figures = [
        (
            "estimate",
            if has_a_band {
                "The median node's estimate, and the truth. The band is its uncertainty, and fills the chart where that is unknown."
            } else {
                "The median node's estimate, and the truth."
            },
            record.testbed.settings.statistic.name(),
            vec![estimate, truth("truth", series(&|snapshot| snapshot.reference))],
        ),
        (
            "contributors",
            "How many readings are in the median node's estimate, and how many nodes are running.",
            "nodes",
            vec![
                Line::solid("contributors", PALETTE[2], series(&|it| it.estimate.and(it.contributors))),
                truth("running", series(&|snapshot| Some(snapshot.live as f64))),
            ],
        ),
        (
            "traffic",
            "What a node sends, on average.",
            "bytes a second",
            vec![Line::solid("UDP payload", PALETTE[1], traffic_by_the_second(snapshots))],
        ),
    ];
    let events = &record.score.events;
    let label = |what: &String| if events.len() <= MOST_LABELLED { what.clone() } else { String::new() };
    let marks: Vec<_> =
        events.iter().filter(|_| events.len() <= MOST_MARKS).map(|it| (it.at_s, label(&it.what))).collect();
    let remark = if marks.is_empty() { "" } else { " Grey lines mark the events." };
    for (name, caption, y_label, lines) in figures.into_iter().filter(|figure| has_counts || figure.0 != "contributors")
    {
        let counts = name == "contributors";
        let chart = Chart { y_label: y_label.into(), lines, marks: marks.clone(), counts, ..Chart::default() };
        page.figure(Figure { name: name.into(), caption: format!("{caption}{remark}"), svg: chart.to_svg()? });
    }
    page.heading("Score");
    page.table(&score_rows(&record.score), false);
    super::long_table(&mut page, "Events", event_rows(&record.score));
    Ok(page)
}

/// Each point is the mean over the second before it, as single samples swing with the heartbeats.
fn traffic_by_the_second(snapshots: &[Snapshot]) -> Vec<(f64, f64)> {
    let mean_until = |end: usize| {
        let recent = snapshots[1..=end].iter().rev().take_while(|it| it.time_s > snapshots[end].time_s - 0.999);
        let rates: Vec<f64> = recent.map(|snapshot| snapshot.bytes_per_node_s).collect();
        (snapshots[end].time_s, rates.iter().sum::<f64>() / rates.len() as f64)
    };
    (1..snapshots.len()).map(mean_until).collect()
}
