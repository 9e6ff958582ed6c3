//! Values in a settings file that are not of their key's type, but are taken anyway.

use toml::Spanned;
use toml::de::{DeTable, DeValue};

const SWITCHES: [&str; 4] = ["multicast", "scenarios", "tracking", "insecure"];
const NAMES: [&str; 3] = ["name", "testbed", "interface"];

/// One key whose value is of the wrong type.
pub(super) struct Slip {
    /// Which `[[quantity]]` it is in, if any.
    pub quantity: Option<usize>,
    pub key: String,
    pub warning: String,
    /// The text to use in place of the parsed value.
    pub as_written: Option<String>,
}

pub(super) fn slips(text: &str) -> Vec<Slip> {
    let Ok(document) = DeTable::parse(text) else { return Vec::new() };
    let mut tables = vec![(None, document.get_ref())];
    if let Some(DeValue::Array(sections)) = document.get_ref().get("quantity").map(Spanned::get_ref) {
        tables.extend(sections.iter().enumerate().filter_map(|(at, it)| Some((Some(at), it.get_ref().as_table()?))));
    }
    let mut slips = Vec::new();
    for (quantity, table) in tables {
        for (key, value) in table {
            let (key, written) = (key.get_ref().as_ref(), text.get(value.span()).unwrap_or_default());
            let Some(warning) = warning(key, value.get_ref(), written) else { continue };
            // A testbed's name stays as it is parsed, or an upgraded node would part from the others.
            let as_written = ["name", "interface"].contains(&key).then(|| written.into());
            slips.push(Slip { quantity, key: key.into(), warning, as_written });
        }
    }
    slips
}

fn warning(key: &str, value: &DeValue, written: &str) -> Option<String> {
    match value {
        DeValue::Boolean(_) if SWITCHES.contains(&key) || ["metrics", "max_age"].contains(&key) => None,
        _ if SWITCHES.contains(&key) => Some(format!("write true or false, not {written}")),
        DeValue::Float(float) if key == "testbed" => {
            Some(format!("{written} is taken as \"{}\"; put it in quotes", float.as_str().parse::<f64>().ok()?))
        }
        DeValue::Float(_) | DeValue::Integer(_) | DeValue::Boolean(_) if NAMES.contains(&key) => {
            Some(format!("{written} is taken as text; put it in quotes"))
        }
        DeValue::Array(items) if key == "sensor_range" && items.len() > 2 => {
            Some("only the first two numbers count; write [lowest, highest]".into())
        }
        _ if holds_a_switch(value) => Some("true is taken as 1, and false as 0; write a number".into()),
        _ => None,
    }
}

fn holds_a_switch(value: &DeValue) -> bool {
    match value {
        DeValue::Array(items) => items.iter().any(|item| holds_a_switch(item.get_ref())),
        other => other.is_bool(),
    }
}
