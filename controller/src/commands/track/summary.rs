//! A scenario's score in words.

use selfsync_experiment::Score;

use crate::output::{NOTHING, count, maybe, row, table};
use crate::record::ScenarioRecord;

const MOST_EVENTS_PRINTED: usize = 20;

fn seconds(time: Option<f64>) -> String {
    time.map_or("never".into(), |time| format!("{time:.1} s"))
}

pub fn score_rows(score: &Score) -> Vec<Vec<String>> {
    let share = |share: f64| format!("{:.1}%", 100.0 * share);
    let held =
        score.covered.map_or(String::new(), |covered| format!(", which held the error in {} of it", share(covered)));
    vec![
        row(["right", &share(score.right), "of the time, a node's estimate was within the tolerance of the truth"]),
        row(["settled", &share(score.settled), "of the time, it said so"]),
        row([
            "wrong",
            &share(score.settled_wrong),
            "of the settled time, it was wrong, as a crash, a newcomer or a new reading had yet to be noticed",
        ]),
        row(["bounded", &share(score.bounded), &format!("of the time, it gave an uncertainty{held}")]),
        row(["error", &maybe(score.rms_error, 3), "root mean square"]),
        row([
            "age",
            &score.median_age_s.map_or(NOTHING.into(), |age| format!("{age:.1} s")),
            "at most, of the readings in a typical result",
        ]),
        row(["traffic", &format!("{:.0} B/s", score.bytes_per_node_s), "from a node"]),
        row(["start", &seconds(score.started_after_s), "until every node was first right"]),
    ]
}

pub fn event_rows(score: &Score) -> Vec<Vec<String>> {
    let recovery =
        |time: Option<f64>| time.map_or("not before the next event or the end".into(), |it| seconds(Some(it)));
    let events =
        score.events.iter().map(|it| vec![seconds(Some(it.at_s)), it.what.clone(), recovery(it.recovered_after_s)]);
    [row(["at", "event", "all right again after"])].into_iter().chain(events).collect()
}

pub(super) fn describe(record: &ScenarioRecord) -> String {
    let mut text = format!("{}\n{}", record.headline(), table(&score_rows(&record.score)));
    let events = event_rows(&record.score);
    if events.len() > 1 {
        text += &format!("\n{}", table(&events[..events.len().min(MOST_EVENTS_PRINTED + 1)]));
    }
    if let Some(more) = events.len().checked_sub(MOST_EVENTS_PRINTED + 1).filter(|&more| more > 0) {
        text += &format!("--json has the other {}.", count(more, "event"));
    }
    text
}
