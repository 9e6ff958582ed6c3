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
    /// With the device that it is from, where the JSON is rtl_433's.
    Reading(Vec<f64>, Option<String>),
    /// The text is about something else. This says how.
    Nothing(String),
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
        // `mosquitto_sub -v` puts the topic first.
        let Some(object) = text.find('{').map(|at| serde_json::from_str::<Value>(&text[at..])) else {
            return match self.field {
                Some(_) => Ok(Picked::Nothing("it is not JSON, and sensor_field is set".into())),
                None => file::numbers(text).map(|reading| Picked::Reading(reading, None)),
            };
        };
        let object = object.map_err(|error| format!("it is broken JSON: {error}"))?;
        let holds = |(field, wanted): &(String, String)| find(&object, field).is_some_and(|it| plain(it) == *wanted);
        if !self.conditions.iter().all(holds) {
            return Ok(Picked::Nothing("it doesn't fit sensor_match".into()));
        }
        let Some(field) = &self.field else {
            return Err(format!("it is JSON with {}; choose one with sensor_field", fields_of(&object)));
        };
        let Some(value) = find(&object, field) else {
            return Ok(Picked::Nothing(format!("it has no field {field:?}, but {}", fields_of(&object))));
        };
        let part = |name: &str| object.get(name).map(|value| format!("{name}={}", plain(value)));
        let device = object
            .get("model")
            .map(|_| ["model", "id", "channel"].into_iter().filter_map(part).collect::<Vec<_>>().join(", "));
        let reading = numbers(value).map_err(|problem| format!("{field}: {problem}"))?;
        Ok(Picked::Reading(reading, device.filter(|_| self.conditions.is_empty())))
    }

    /// For a text that is all about this sensor.
    pub(super) fn reading(&self, text: &str) -> Reading {
        match self.pick(text)? {
            Picked::Reading(reading, _) => Ok(reading),
            Picked::Nothing(why) => Err(why),
        }
    }
}
