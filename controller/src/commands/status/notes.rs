//! What there is to say about nodes beyond their rows in the table.

use selfsync_core::testbed::abbreviate;
use selfsync_proto::v1::{Activity, GetStatusResponse, HeldScenario};

use super::overview::{Overview, numbers};
use crate::output::{self, count};

/// A line for each thing to say, with all the nodes of which it is true.
pub fn grouped(overview: &Overview) -> Vec<String> {
    let mut groups: Vec<(String, Vec<&String>)> = Vec::new();
    for (name, _, status) in &overview.nodes {
        let notes = status.as_ref().map_or_else(|why| vec![format!("unreachable: {why}")], |it| of_node(name, it));
        for note in notes {
            match groups.iter_mut().find(|group| group.0 == note) {
                Some((_, names)) => names.push(name),
                None => groups.push((note, vec![name])),
            }
        }
    }
    // What sets a few nodes apart is the likelier cause of trouble, so it must not be what is cut off.
    groups.sort_by_key(|(note, names)| (!note.starts_with("unreachable"), names.len()));
    let line = |(note, names): (String, Vec<&String>)| match names.len() {
        all if all > 1 && all == overview.nodes.len() => format!("All nodes: {note}"),
        _ => format!("{}: {note}", abbreviate(names)),
    };
    groups.into_iter().map(line).collect()
}

fn of_node(name: &str, status: &GetStatusResponse) -> Vec<String> {
    let tracking = status.tracking.clone().unwrap_or_default();
    let mut notes = Vec::new();
    notes.extend(status.tracking.iter().filter(|it| !it.settled).map(|it| format!("unsettled: {}", it.explanation)));
    notes
        .extend(tracking.stale_seconds.filter(|&stale| stale >= 1.0).map(|stale| format!("in doubt for {stale:.0} s")));
    notes.extend((status.name != name).then(|| format!("the daemon at its address calls itself {:?}", status.name)));
    notes.extend(tracking.uses_version_1.then(|| "on the older protocol".into()));
    notes.extend((tracking.outlier == Some(true)).then(|| "its reading is an outlier".into()));
    notes.extend(status.scenario.as_ref().map(describe_scenario));
    notes.extend(
        status
            .sensor
            .iter()
            .filter(|sensor| sensor.reading.is_empty())
            .map(|sensor| format!("sensor: {}", sensor.problem)),
    );
    notes.extend(
        [&tracking.problem, &status.network_problem, &status.output_problem]
            .into_iter()
            .filter(|problem| !problem.is_empty())
            .cloned(),
    );
    notes.extend(
        (!status.duplicate_names.is_empty())
            .then(|| format!("several nodes are called {}", abbreviate(&status.duplicate_names))),
    );
    let file_age = status.sensor.as_ref().and_then(|sensor| sensor.file_age_seconds);
    notes.extend(
        file_age.filter(|&age| age >= 2.0).map(|age| format!("the sensor's file is {} old", output::span(age))),
    );
    let failing = abbreviate(status.peers.iter().filter(|peer| !peer.problem.is_empty()).map(|peer| &peer.name));
    notes.extend((!failing.is_empty()).then(|| format!("can't send to {failing}")));
    // The wrong interface is the usual cause.
    let is_alone = status.neighbours.is_empty() && !status.interface.is_empty();
    notes.extend(is_alone.then(|| format!("hears nobody on {}", status.interface)));
    notes
}

pub fn describe_scenario(scenario: &HeldScenario) -> String {
    let mut imposed = vec![count(scenario.links as usize, "link")];
    imposed.extend(
        scenario
            .reading
            .as_ref()
            .map(|it| format!("the reading {}", output::value(numbers(&it.values, false).as_ref(), 5))),
    );
    imposed.extend(match scenario.activity() {
        Activity::Running => None,
        Activity::Crashed => Some("a crash".into()),
        Activity::Stopped => Some("a stop".into()),
    });
    let (holder, lease) = (&scenario.holder, scenario.lease_seconds_left);
    format!("in a scenario for {holder}, which imposes {} on a lease of {lease:.0} s", imposed.join(" and "))
}
