//! How well a scenario was tracked. This is what `--json` prints and what a record keeps.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::truth::Truth;
use crate::{Event, Row, Scenario};

/// About as many points as a chart can show.
const SNAPSHOTS: f64 = 1000.0;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Score {
    /// Shares of the time, over the live nodes: within the tolerance of the reference, with an uncertainty, and settled.
    pub right: f64,
    pub bounded: f64,
    pub settled: f64,
    /// Of the settled rows, the share that were not what they claimed to be.
    pub settled_wrong: f64,
    /// Of the rows with an uncertainty, the share whose error is within it.
    pub covered: Option<f64>,
    /// A node with no estimate is charged the error of its own reading.
    pub rms_error: Option<f64>,
    /// The median over the looks of the nodes' median `age_s`, where they state one.
    pub median_age_s: Option<f64>,
    pub bytes_per_node_s: f64,
    /// Until the last look, which is before the end if the scenario was cut short.
    pub played_s: f64,
    /// Until every node was first right.
    pub started_after_s: Option<f64>,
    pub events: Vec<EventScore>,
    #[serde(skip)]
    pub snapshots: Vec<Snapshot>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct EventScore {
    pub at_s: f64,
    pub what: String,
    /// Until every live node was right, and stayed so up to the next event. `None` if that never came.
    pub recovered_after_s: Option<f64>,
}

/// The whole network at one time, for drawing. Of a vector it has the first component.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Snapshot {
    pub time_s: f64,
    /// Medians over the live nodes.
    pub reference: Option<f64>,
    pub estimate: Option<f64>,
    pub uncertainty: Option<f64>,
    pub contributors: Option<f64>,
    pub live: usize,
    /// Since the snapshot before.
    pub bytes_per_node_s: f64,
}

pub(crate) struct Scorer {
    score: Score,
    /// The mean time between its looks.
    pub every: Duration,
    rows: f64,
    covered: f64,
    errors: f64,
    squared_error: f64,
    ages: Vec<f64>,
    node_seconds: f64,
    bytes: u64,
    /// Each sample's time, and whether all nodes were right.
    verdicts: Vec<(f64, bool)>,
    samples_per_snapshot: usize,
    /// From then on every look gets a snapshot, so that the last snapshot is of the last look.
    near_the_end: Duration,
    /// `bytes` and `node_seconds` at the last snapshot.
    last_snapshot: (u64, f64),
}

fn median(values: impl Iterator<Item = Option<f64>>) -> Option<f64> {
    let mut values: Vec<Option<f64>> = values.collect();
    // What is unknown sorts last, so the median is unknown only if half of the values are.
    values.sort_by(|a, b| a.unwrap_or(f64::INFINITY).total_cmp(&b.unwrap_or(f64::INFINITY)));
    values.get(values.len().saturating_sub(1) / 2).copied().flatten()
}

fn to_the_millisecond(seconds: f64) -> f64 {
    (seconds * 1e3).round() / 1e3
}

impl Scorer {
    pub fn new(scenario: &Scenario, faults: &[Event], every: Duration) -> Self {
        let unscored = |event: &Event| EventScore {
            at_s: event.at.as_secs_f64(),
            what: event.action.describe(&scenario.testbed),
            recovered_after_s: None,
        };
        Self {
            score: Score { events: faults.iter().map(unscored).collect(), ..Score::default() },
            every,
            rows: 0.0,
            covered: 0.0,
            errors: 0.0,
            squared_error: 0.0,
            ages: Vec::new(),
            node_seconds: 0.0,
            bytes: 0,
            verdicts: Vec::new(),
            samples_per_snapshot: (scenario.duration.div_duration_f64(every) / SNAPSHOTS).ceil().max(1.0) as usize,
            near_the_end: scenario.duration.saturating_sub(2 * every),
            last_snapshot: (0, 0.0),
        }
    }

    pub fn add(&mut self, time: Duration, rows: &[Row], truth: &Truth, bytes: u64) {
        for row in rows {
            self.rows += 1.0;
            self.score.right += f64::from(row.right);
            self.score.bounded += f64::from(row.seen.uncertainty.is_some());
            self.score.settled += f64::from(row.seen.settled);
            self.score.settled_wrong +=
                f64::from(row.seen.settled && !row.right && !truth.was_right(time, row.node, &row.seen));
            self.covered += f64::from(row.error.zip(row.seen.uncertainty).is_some_and(|(error, most)| error <= most));
            if let Some(error) = row.error.or_else(|| truth.error_alone(row.node)) {
                self.errors += 1.0;
                self.squared_error += error * error;
            }
        }
        self.ages.extend(median(rows.iter().map(|row| Some(row.seen.age?.as_secs_f64()))));
        let last_look = self.verdicts.last().map_or(0.0, |&(time, _)| time);
        self.node_seconds += rows.len() as f64 * (time.as_secs_f64() - last_look);
        self.bytes = bytes;
        if self.verdicts.len().is_multiple_of(self.samples_per_snapshot) || time >= self.near_the_end {
            self.take_snapshot(time, rows);
        }
        self.verdicts.push((time.as_secs_f64(), rows.iter().all(|row| row.right)));
    }

    fn take_snapshot(&mut self, time: Duration, rows: &[Row]) {
        let (bytes, node_seconds) =
            (self.bytes.saturating_sub(self.last_snapshot.0), self.node_seconds - self.last_snapshot.1);
        self.last_snapshot = (self.bytes, self.node_seconds);
        self.score.snapshots.push(Snapshot {
            time_s: to_the_millisecond(time.as_secs_f64()),
            reference: median(rows.iter().map(|row| Some(row.reference?[0]))),
            estimate: median(rows.iter().map(|row| Some(row.seen.estimate.as_ref()?[0]))),
            uncertainty: median(rows.iter().map(|row| row.seen.uncertainty)),
            contributors: median(rows.iter().map(|row| Some(row.seen.contributors as f64))),
            live: rows.len(),
            bytes_per_node_s: if node_seconds > 0.0 { bytes as f64 / node_seconds } else { 0.0 },
        });
    }

    fn recovery(&self, from: f64, next_event: f64) -> Option<f64> {
        let after = &self.verdicts[self.verdicts.partition_point(|&(time, _)| time < from)..];
        let undisturbed = &after[..after.partition_point(|&(time, _)| time < next_event)];
        let at = undisturbed.iter().rposition(|&(_, right)| !right).map_or(0, |wrong| wrong + 1);
        Some(to_the_millisecond(undisturbed.get(at)?.0 - from))
    }

    pub fn finish(self) -> Score {
        let mut score = self.score.clone();
        score.played_s = self.verdicts.last().map_or(0.0, |&(time, _)| time);
        // What follows the last look was not seen.
        score.events.retain(|event| event.at_s < score.played_s);
        let times: Vec<f64> = score.events.iter().map(|event| event.at_s).collect();
        for event in &mut score.events {
            let next = times.get(times.partition_point(|&time| time <= event.at_s)).copied();
            event.recovered_after_s = self.recovery(event.at_s, next.unwrap_or(f64::INFINITY));
        }
        score.started_after_s =
            self.verdicts.iter().find(|&&(_, right)| right).map(|&(time, _)| to_the_millisecond(time));
        score.median_age_s = median(self.ages.iter().copied().map(Some)).map(to_the_millisecond);
        score.settled_wrong /= score.settled.max(1.0);
        score.covered = (score.bounded > 0.0).then(|| self.covered / score.bounded);
        for share in [&mut score.right, &mut score.bounded, &mut score.settled] {
            *share /= self.rows.max(1.0);
        }
        score.rms_error = (self.errors > 0.0).then(|| (self.squared_error / self.errors).sqrt());
        score.bytes_per_node_s = if self.node_seconds > 0.0 { self.bytes as f64 / self.node_seconds } else { 0.0 };
        score
    }
}
