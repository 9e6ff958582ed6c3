//! Takes a reading from what a program has printed: plain numbers, or a field of JSON.

use selfsync_core::testbed::abbreviate;
use serde_json::Value;

use super::comma::{self, Comma};
use super::devices::Device;
use super::{Reading, file};

const MOST_TOPIC_WORDS: usize = 8;

#[derive(Clone, Debug, Default)]
pub(crate) struct Picker {
    /// With dots between the levels. Among plain numbers it is a place, counted from 0.
    field: Option<String>,
    /// Fields, and what they must hold.
    conditions: Vec<(String, String)>,
    pub(super) comma: Option<Comma>,
    /// Whether it refuses to take `21,45` for one number, unless `comma` says so.
    pub(super) doubts_commas: bool,
}

/// How a line holds its reading.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Form {
    Json,
    /// So many numbers, after a topic or with nothing before them.
    Numbers {
        count: usize,
        has_a_topic: bool,
    },
}

pub(super) enum Picked {
    Reading(Vec<f64>, Device, Form),
    /// The text is about something else. This says how.
    Nothing(String),
}

/// The JSON from the first brace on, if there is a brace.
pub(super) fn json_in(text: &str) -> Option<serde_json::Result<Value>> {
    text.find('{').map(|at| serde_json::from_str(&text[at..]))
}

/// A dot may stand between levels, or be part of a key such as `PM2.5`.
fn find<'a>(object: &'a Value, field: &str) -> Option<&'a Value> {
    let child = |key: &str| object.get(key).or_else(|| object.get(key.parse::<usize>().ok()?));
    child(field)
        .or_else(|| field.match_indices(['.', '/']).find_map(|(at, _)| find(child(&field[..at])?, &field[at + 1..])))
}

pub(super) fn plain(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}

fn fields_of(object: &Value) -> String {
    let numeric = object.as_object().into_iter().flatten().filter(|(_, value)| !value.is_string());
    let names = abbreviate(numeric.map(|(name, _)| name.chars().take(40).collect::<String>()));
    if names.is_empty() { "no numbers".into() } else { names }
}

/// `mosquitto_sub -v` puts the topic first.
fn split_topic(text: &str) -> (Option<&str>, &str) {
    let split = text.find(" {").map(|at| text.split_at(at)).filter(|(before, _)| !before.contains('{'));
    match split.or_else(|| split_before_numbers(text)) {
        Some((topic, payload)) if is_a_topic(topic) => (Some(topic), payload.trim_start()),
        _ => (None, text),
    }
}

/// As against what a logger puts before each line, such as a time, or "Mar 14 10:00:00 pi sensor:".
fn is_a_topic(text: &str) -> bool {
    if text.is_empty() || text.contains(['{', '\n']) {
        false
    } else if text.contains(' ') {
        let is_a_path = text.contains('/') && text.contains(char::is_alphabetic);
        !text.contains(':') && (is_a_path || text.starts_with(char::is_alphabetic))
    } else {
        let has_only_figures =
            text.chars().all(|c| !c.is_alphabetic() || "TZ".contains(c)) && text.contains(|c: char| c.is_ascii_digit());
        !has_only_figures || text.contains('/') && !text.contains(':')
    }
}

/// A topic may have spaces in it, so it runs past its last slash, up to the first number.
fn split_before_numbers(text: &str) -> Option<(&str, &str)> {
    let slash = text.find('{').map_or(text, |at| &text[..at]).rfind('/')?;
    let spaces = || text.match_indices(' ').map(|(at, _)| at).filter(|&at| at > slash);
    let is_before_a_number = |at: &usize| {
        text[*at..].split_whitespace().next().is_some_and(|it| file::numbers(it).is_ok() || comma::is_in_doubt(it))
    };
    // In `21 km/h 5`, the slash is a unit's.
    let begins_with_a_number = is_before_a_number(&0);
    spaces()
        .take(MOST_TOPIC_WORDS)
        .find(is_before_a_number)
        .or(spaces().next())
        .filter(|_| !begins_with_a_number)
        .map(|at| text.split_at(at))
}

impl Picker {
    pub fn new(field: Option<String>, conditions: Vec<(String, String)>, comma: Option<Comma>) -> Self {
        Self { field, conditions, comma, doubts_commas: false }
    }

    pub(super) fn has_a_field(&self) -> bool {
        self.field.is_some()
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
        let Some(object) = object else { return self.pick_among_numbers(topic, payload) };
        let Some(field) = &self.field else {
            return Err(format!("it is JSON with {}; choose one with sensor_field", fields_of(&object)));
        };
        let Some(value) = find(&object, field) else {
            return Ok(Picked::Nothing(format!("it has no field {field:?}, but {}", fields_of(&object))));
        };
        let reading = self.numbers_of(value).map_err(|problem| format!("{field}: {problem}"))?;
        Ok(Picked::Reading(reading, Device::new(topic, Some(&object), field), Form::Json))
    }

    fn numbers_in(&self, text: &str) -> Reading {
        let advice = if text.contains(',') { ". sensor_comma says what a comma is" } else { "" };
        self.comma.map_or_else(|| file::numbers(text).map_err(|problem| problem + advice), |comma| comma.numbers(text))
    }

    fn numbers_of(&self, value: &Value) -> Reading {
        match value {
            Value::String(text) => self.numbers_in(text),
            Value::Array(values) if !values.is_empty() => {
                Ok(values.iter().map(|it| self.numbers_of(it)).collect::<Result<Vec<_>, _>>()?.concat())
            }
            _ => file::numbers(&value.to_string()),
        }
    }

    fn pick_among_numbers(&self, topic: Option<&str>, text: &str) -> Result<Picked, String> {
        let Ok(place) = self.field.as_deref().map(str::parse::<usize>).transpose() else {
            return Ok(Picked::Nothing("it is not JSON, and sensor_field is set".into()));
        };
        if self.doubts_commas && self.comma.is_none() && comma::is_in_doubt(text) {
            return Err(format!(
                "{:?} may be one number or several; set sensor_comma to decimal, thousands or separator",
                text.trim()
            ));
        }
        let numbers = self.numbers_in(text)?;
        let (count, has_a_topic) = (numbers.len(), topic.is_some());
        let reading = match place {
            Some(place) => vec![
                *numbers
                    .get(place)
                    .ok_or_else(|| format!("it has {count} numbers, so none is at place {place}, counting from 0"))?,
            ],
            None => numbers,
        };
        Ok(Picked::Reading(reading, Device::new(topic, None, ""), Form::Numbers { count, has_a_topic }))
    }

    /// For a text that is all about this sensor.
    pub(super) fn reading(&self, text: &str) -> Reading {
        match self.pick(text)? {
            Picked::Reading(reading, ..) => Ok(reading),
            Picked::Nothing(why) => Err(why),
        }
    }
}
