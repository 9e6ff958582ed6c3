//! Logs what has changed, and little enough of it to spare an SD card.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use selfsync_core::testbed::abbreviate;
use selfsync_core::tracking::Unsettled;

use crate::network::PeerState;
use crate::sensor::SensorStatus;
use crate::{QuantitySnapshot, Snapshot};

/// Lines that can be written at once, and the seconds in which one more is earned.
const BURST: f64 = 30.0;
const SECONDS_PER_LINE: f64 = 60.0;

/// A quantity gets advice once it has waited for a result at this many more looks than not. A look comes each second.
const PATIENT_LOOKS: u32 = 20;

pub(crate) struct Journal {
    /// That count, by quantity.
    waits: BTreeMap<String, u32>,
    /// The last line on each topic.
    said: BTreeMap<String, String>,
    allowance: f64,
    earned: Instant,
}

impl Journal {
    pub fn new() -> Self {
        Self { waits: BTreeMap::new(), said: BTreeMap::new(), allowance: BURST, earned: Instant::now() }
    }

    pub fn note(&mut self, snapshot: &Snapshot) {
        self.allowance = BURST.min(
            self.allowance
                + std::mem::replace(&mut self.earned, Instant::now()).elapsed().as_secs_f64() / SECONDS_PER_LINE,
        );
        let Snapshot { node, quantities, link, .. } = snapshot;
        let using =
            link.interface.as_ref().map_or("sending to peers alone".into(), |name| format!("using interface {name}"));
        self.say("network", link.problem.clone().map_or(Ok(using), Err));
        self.note_peers(&link.peers);
        let names: BTreeSet<&str> = node.neighbours.iter().map(|neighbour| neighbour.name.as_str()).collect();
        self.say(
            "neighbours",
            Ok(if names.is_empty() { "hears nobody".into() } else { format!("hears {}", abbreviate(names)) }),
        );
        if !node.duplicate_names.is_empty() {
            self.say("duplicates", Err(format!("several nodes are called {}", abbreviate(&node.duplicate_names))));
        }
        if node.run.is_some() || self.said.contains_key("run") {
            self.say(
                "run",
                Ok(node.run.as_ref().map_or("the run is over".into(), |run| format!("in a run for {}", run.holder))),
            );
        }
        match &snapshot.scenario {
            Some(scenario) => self.say("scenario", Ok(format!("in a scenario for {}", scenario.holder))),
            None if self.said.contains_key("scenario") => self.say("scenario", Ok("the scenario is over".into())),
            None => {}
        }
        for quantity in quantities {
            self.note_quantity(quantity);
        }
    }

    fn note_peers(&mut self, peers: &[PeerState]) {
        let failing: Vec<String> =
            peers.iter().filter_map(|peer| Some(format!("{} ({})", peer.name, peer.problem.as_ref()?))).collect();
        if !failing.is_empty() {
            self.say("peers", Err(format!("can't send to the peer {}", abbreviate(failing))));
        } else if self.said.contains_key("peers") {
            self.say("peers", Ok("sending to every peer".into()));
        }
    }

    fn note_quantity(&mut self, quantity: &QuantitySnapshot) {
        let prefix = quantity.name.as_ref().map_or(String::new(), |name| format!("{name}: "));
        self.advise_if_it_keeps_waiting(&prefix, quantity);
        let mut say = |topic: &str, line: Result<&str, &str>, only_after_a_warning: bool| {
            let (topic, named) = (format!("{prefix}{topic}"), |text: &str| format!("{prefix}{text}"));
            if line.is_err() || !only_after_a_warning || self.said.contains_key(&topic) {
                self.say(&topic, line.map(named).map_err(named));
            }
        };
        match &quantity.sensor {
            Some(sensor) if sensor.reading.is_some() => say("sensor", Ok("the sensor is giving readings"), false),
            Some(SensorStatus { problem: Some(problem), .. }) => {
                say("sensor", Err(&format!("no reading, so relaying only: {problem}")), false)
            }
            _ => {}
        }
        match &quantity.output_problem {
            Some(problem) => say("output", Err(&format!("the output fails: {problem}")), true),
            None => say("output", Ok("the output works again"), true),
        }
        let Some(tracking) = &quantity.tracking else { return };
        match tracking.outlier {
            Some(true) => say("outlier", Err("this node's reading is an outlier, and is left out"), true),
            _ => say("outlier", Ok("this node's reading is no longer an outlier"), true),
        }
        match tracking.unsettled {
            None => say("tracking", Ok(&format!("settled, with {} contributing", tracking.contributors)), false),
            // Every changed reading passes through these, so they are not news.
            Some(Unsettled::Converging | Unsettled::Starting | Unsettled::TooOld) => {}
            Some(reason) => say("tracking", Err(&format!("unsettled: {}", reason.explanation())), false),
        }
    }

    fn advise_if_it_keeps_waiting(&mut self, prefix: &str, quantity: &QuantitySnapshot) {
        let Some(tracking) = &quantity.tracking else { return };
        let is_waiting = matches!(tracking.unsettled, Some(Unsettled::Converging | Unsettled::TooOld));
        let waits = self.waits.entry(prefix.into()).or_default();
        *waits = if is_waiting { waits.saturating_add(1) } else { waits.saturating_sub(1) };
        let topic = format!("{prefix}advice");
        if *waits < PATIENT_LOOKS || self.said.contains_key(&topic) {
            return;
        }
        let advice = match quantity.max_age {
            _ if tracking.uses_version_1 => "set absolute_tolerance above their flicker, or upgrade the older daemons",
            None => "set max_age = \"10s\" to accept a result that is exact for readings of that age",
            Some(_) => "raise max_age, or channel_budget if the network has room",
        };
        self.say(&topic, Err(format!("{prefix}the readings change faster than results come; {advice}")));
    }

    /// `Err` is a warning. A line that can't be afforded yet is said later, if it is still true.
    fn say(&mut self, topic: &str, line: Result<String, String>) {
        let (Ok(text) | Err(text)) = &line;
        if self.said.get(topic) == Some(text) || self.allowance < 1.0 {
            return;
        }
        self.allowance -= 1.0;
        if line.is_ok() {
            tracing::info!("{text}")
        } else {
            tracing::warn!("{text}")
        }
        self.said.insert(topic.into(), text.clone());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quantity_that_keeps_converging_is_told_of_max_age_once() {
        let (mut journal, unsettled) = (Journal::new(), Some(Unsettled::Converging));
        let tracking = Some(selfsync_core::tracking::TrackingStatus { unsettled, ..Default::default() });
        let quantity = QuantitySnapshot { name: None, tracking, max_age: None, sensor: None, output_problem: None };
        (1..PATIENT_LOOKS).for_each(|_| journal.note_quantity(&quantity));
        assert!(journal.said.is_empty());
        (0..100).for_each(|_| journal.note_quantity(&quantity));
        assert!(journal.said["advice"].contains("set max_age") && journal.allowance == BURST - 1.0);
    }

    #[test]
    fn a_flapping_state_stops_being_logged() {
        let mut journal = Journal::new();
        (0..1000).for_each(|flap| journal.say("sensor", Ok(flap.to_string())));
        assert_eq!(journal.said["sensor"], "29");
    }
}
