//! A k7 connectivity trace: a line of JSON, then rows of link deliveries over time and by channel.

use std::collections::{BTreeMap, HashSet};
use std::rc::Rc;
use std::time::Duration;

use selfsync_core::conductor::Failure;
use selfsync_text::{Table, seconds_since_1970};

use super::super::entry::Place;
use super::edge::{Edge, share};
use super::{Graph, Step};
use crate::Fallible;

const REQUIRED: [&str; 4] = ["datetime", "src", "dst", "pdr"];
const MOST_ROWS: usize = 3_000_000;
/// Every radio has fewer. Each row is averaged over them.
const MOST_CHANNELS: usize = 256;

struct Measurement {
    time: f64,
    /// `None` for all.
    channel: Option<i64>,
    delivery: f64,
    line: usize,
}

pub(super) fn is_k7(text: &str) -> bool {
    text.lines()
        .take(4)
        .any(|line| line.len() < 200 && REQUIRED.iter().all(|column| line.to_lowercase().contains(column)))
}

/// pandas writes whole numbers as `18.0` in a column that has gaps.
fn whole(cell: &str) -> &str {
    cell.strip_suffix(".0").filter(|digits| digits.bytes().all(|byte| byte.is_ascii_digit())).unwrap_or(cell)
}

pub(super) fn read(file: &Place, text: &str) -> Fallible<Graph> {
    let header: serde_json::Value =
        text.lines().next().and_then(|line| serde_json::from_str(line).ok()).unwrap_or_default();
    let channels = header["channels"].as_array().into_iter().flatten().filter_map(serde_json::Value::as_i64);
    let channels: Vec<i64> = channels.take(MOST_CHANNELS).collect();
    let by_link = measurements(file, text)?;
    let times = || by_link.values().flatten().map(|measurement| measurement.time);
    let start = times().fold(f64::INFINITY, f64::min);
    let stop =
        header["stop_date"].as_str().and_then(seconds_since_1970).into_iter().chain(times()).fold(start, f64::max);

    let in_use: HashSet<i64> = by_link.values().flatten().filter_map(|measurement| measurement.channel).collect();
    let mut graph = Graph::default();
    for ((from, to), measurements) in by_link.into_iter().filter(|((from, to), _)| from != to) {
        let place = file.at_line(measurements[0].line);
        // A channel that other links were measured on, and this one never, delivers nothing.
        let own: HashSet<Option<i64>> = measurements.iter().map(|measurement| measurement.channel).collect();
        let coverage = if own.contains(&None) { 1.0 } else { own.len() as f64 / in_use.len() as f64 };
        let mut history =
            history(measurements, &channels).ok_or_else(|| place.error("this link has too many channels"))?;
        history.iter_mut().for_each(|(_, delivery)| *delivery *= coverage);
        let mut edge = Edge::new(place, &from, &to, false);
        edge.delivery = Some(mean(&history, start, stop));
        if edge.delivery > Some(0.0) && history.len() > 1 {
            for (at, &(time, delivery)) in history.iter().enumerate() {
                // A link is as it was first measured from the start, since links are measured in turn.
                let at = Duration::from_secs_f64(if at == 0 { 0.0 } else { time - start });
                graph.steps.push(Step { at, from: from.clone(), to: to.clone(), delivery });
            }
        }
        graph.add(edge)?;
    }
    Ok(graph)
}

type ByLink = BTreeMap<(Rc<str>, Rc<str>), Vec<Measurement>>;

fn measurements(file: &Place, text: &str) -> Fallible<ByLink> {
    let table =
        Table::parse(text, &REQUIRED, &REQUIRED, MOST_ROWS).map_err(|flaw| Failure::bad_input(flaw.in_file(file)))?;
    let [date, from, to, pdr] = REQUIRED.map(|name| table.column(name).unwrap_or_default());
    let (mut by_link, channel) = (ByLink::new(), table.column("channel"));
    for row in table.rows.iter().filter(|row| [from, to, pdr].iter().all(|&column| !row.cell(column).is_empty())) {
        let bad = |problem: String| file.at_line(row.line).error(problem);
        let time = seconds_since_1970(row.cell(date))
            .ok_or_else(|| bad(format!("{:?} is not a time, such as 2024-03-14 10:00:00", row.cell(date))))?;
        let channel =
            channel.map(|column| whole(row.cell(column))).filter(|cell| !cell.is_empty() && !cell.starts_with('['));
        let channel =
            channel.map(|cell| cell.parse().map_err(|_| bad(format!("{cell:?} is not a channel")))).transpose()?;
        let delivery = share(row.cell(pdr), table.decimal_mark).map_err(|problem| bad(format!("pdr: {problem}")))?;
        let link = (whole(row.cell(from)).into(), whole(row.cell(to)).into());
        by_link.entry(link).or_default().push(Measurement { time, channel, delivery, line: row.line });
    }
    Ok(by_link)
}

/// The link's delivery from each time on, as a radio that hops over its measured channels would find it.
fn history(mut measurements: Vec<Measurement>, channels: &[i64]) -> Option<Vec<(f64, f64)>> {
    measurements.sort_by(|one, other| one.time.total_cmp(&other.time).then(one.channel.cmp(&other.channel)));
    let (mut by_channel, mut history) = (BTreeMap::new(), Vec::new());
    for Measurement { time, channel, delivery, .. } in measurements {
        match channel {
            Some(channel) => drop(by_channel.insert(channel, delivery)),
            None => by_channel = by_channel.keys().chain(channels).map(|&channel| (channel, delivery)).collect(),
        }
        if by_channel.len() > MOST_CHANNELS {
            return None;
        }
        let over_channels = channel.map(|_| by_channel.values().sum::<f64>() / by_channel.len() as f64);
        history.pop_if(|(last, _)| *last == time);
        history.push((time, over_channels.unwrap_or(delivery).min(1.0)));
    }
    Some(history)
}

/// Over the whole trace. If the trace ends on the last measurement, that lasts as long as the others did on average.
fn mean(history: &[(f64, f64)], start: f64, stop: f64) -> f64 {
    let (first, last) = (history[0], history[history.len() - 1]);
    if history.len() == 1 {
        return first.1;
    }
    let last_span = if stop > last.0 { stop - last.0 } else { (last.0 - first.0) / (history.len() - 1) as f64 };
    let before_last: f64 = history.windows(2).map(|pair| pair[0].1 * (pair[1].0 - pair[0].0)).sum();
    ((first.1 * (first.0 - start) + before_last + last.1 * last_span) / (last.0 - start + last_span)).min(1.0)
}
