//! Takes a reading from what a program has printed: plain numbers, or a field of JSON.

use selfsync_core::testbed::abbreviate;
use serde_json::Value;

use super::{Reading, file};

#[derive(Clone, Debug, Default)]
pub(crate) struct Picker {
    /// With dots between the levels.
    field: Option<String>,
    /// Fields, and what they must hold.
    conditions: Vec<(String, String)>,
}

pub(super) enum Picked {
    /// With the device that it is from, where there is a topic or the JSON is rtl_433's.
    Reading(Vec<f64>, Option<String>),
    /// The text is about something else. This says how.
    Nothing(String),
}

/// The JSON from the first brace on, if there is a brace.
pub(super) fn json_in(text: &str) -> Option<serde_json::Result<Value>> {
    text.find('{').map(|at| serde_json::from_str(&text[at..]))
}

fn find<'a>(object: &'a Value, field: &str) -> Option<&'a Value> {
    object.get(field).or_else(|| object.pointer(&format!("/{}", field.replace('.', "/"))))
}

fn plain(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}

fn fields_of(object: &Value) -> String {
    let numeric = object.as_object().into_iter().flatten().filter(|(_, value)| !value.is_string());
    let names = abbreviate(numeric.map(|(name, _)| name.chars().take(40).collect::<String>()));
    if names.is_empty() { "no numbers".into() } else { names }
}

fn numbers(value: &Value) -> Reading {
    match value {
        Value::Array(values) if !values.is_empty() => {
            file::numbers(&values.iter().map(plain).collect::<Vec<_>>().join(" "))
        }
        _ => file::numbers(&plain(value)),
    }
}

/// `mosquitto_sub -v` puts the topic first.
fn split_topic(text: &str) -> (Option<&str>, &str) {
    let split = text.find(" {").map(|at| text.split_at(at)).filter(|(before, _)| !before.contains('{'));
    match split.or_else(|| text.split_once(' ').filter(|(first, _)| first.contains('/'))) {
        Some((topic, payload))
            if topic.starts_with(|c: char| c.is_alphabetic() || c == '/')
                && !topic.contains(['{', '\n'])
                && !is_a_prefix(topic) =>
        {
            (Some(topic), payload.trim_start())
        }
        _ => (None, text),
    }
}

/// As a logger puts before each line, such as "Mar 14 10:00:00 pi sensor:".
fn is_a_prefix(text: &str) -> bool {
    text.contains(':') && (text.contains(' ') || !text.contains('/'))
}

impl Picker {
    pub fn new(field: Option<String>, conditions: Vec<(String, String)>) -> Self {
        Self { field, conditions }
    }

    /// Such as `model=Nexus-TH, id=181`.
    pub fn parse_conditions(text: &str) -> Result<Vec<(String, String)>, String> {
        let condition =
            |part: &str| part.split_once('=').map(|(field, value)| (field.trim().into(), value.trim().into()));
        text.split(',')
            .map(condition)
            .collect::<Option<_>>()
            .ok_or_else(|| "write it like \"model=Nexus-TH, id=181\"".into())
    }

    pub(super) fn pick(&self, text: &str) -> Result<Picked, String> {
        let (topic, payload) = split_topic(text);
        let object = json_in(payload).transpose().map_err(|error| format!("it is broken JSON: {error}"))?;
        let holds = |(field, wanted): &(String, String)| match object.as_ref().and_then(|it| find(it, field)) {
            Some(value) => plain(value) == *wanted,
            None => field == "topic" && topic == Some(wanted),
        };
        if !self.conditions.iter().all(holds) {
            return Ok(Picked::Nothing("it doesn't fit sensor_match".into()));
        }
        let topic = topic.map(|topic| format!("topic={topic}"));
        let Some(object) = object else {
            return match self.field {
                Some(_) => Ok(Picked::Nothing("it is not JSON, and sensor_field is set".into())),
                None => file::numbers(payload).map(|reading| Picked::Reading(reading, topic)),
            };
        };
        let Some(field) = &self.field else {
            return Err(format!("it is JSON with {}; choose one with sensor_field", fields_of(&object)));
        };
        let Some(value) = find(&object, field) else {
            return Ok(Picked::Nothing(format!("it has no field {field:?}, but {}", fields_of(&object))));
        };
        let part = |name: &str| object.get(name).map(|value| format!("{name}={}", plain(value)));
        let of_radio = ["model", "id", "channel"].into_iter().filter(|_| object.get("model").is_some());
        let device: Vec<String> = topic.into_iter().chain(of_radio.filter_map(part)).collect();
        let reading = numbers(value).map_err(|problem| format!("{field}: {problem}"))?;
        Ok(Picked::Reading(reading, (!device.is_empty()).then(|| device.join(", "))))
    }

    /// For a text that is all about this sensor.
    pub(super) fn reading(&self, text: &str) -> Reading {
        match self.pick(text)? {
            Picked::Reading(reading, _) => Ok(reading),
            Picked::Nothing(why) => Err(why),
        }
    }
}
