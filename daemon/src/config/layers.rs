//! The file, the variables and the flags, merged. It remembers where each key came from.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use config::{Config, ConfigError, File, FileFormat, Source};
use selfsync_core::statistic::{KeySource, MODEL_KEYS, Numbers, PARAMETER_KEYS};
use selfsync_core::{limits, text};
use serde::de::DeserializeOwned;

use super::{Flags, spelling};

const DEFAULT_FILE: &str = "/etc/selfsync/selfsyncd.toml";
const MOST_BYTES: u64 = 1 << 20;

/// Those of the node as a whole.
const OWN_KEYS: &[&str] = &[
    "name",
    "testbed",
    "interface",
    "group",
    "peers",
    "multicast",
    "control",
    "metrics",
    "key_file",
    "insecure",
    "log",
    "tracking",
    "scenarios",
    "tick",
    "channel_budget",
    "quantity",
];
/// Those that a `[[quantity]]` has for itself, besides its name.
const QUANTITY_KEYS: &[&str] = &[
    "statistic",
    "tolerance",
    "absolute_tolerance",
    "min_contributors",
    "max_age",
    "sensor",
    "sensor_interval",
    "sensor_stale_after",
    "sensor_max_age",
    "sensor_scale",
    "sensor_offset",
    "sensor_range",
    "sensor_field",
    "sensor_match",
    "sensor_comma",
    "replay_speed",
    "replay_time_format",
    "replay_node_column",
    "output",
    "output_interval",
];
/// In a variable, these are written as in the file.
const STRUCTURED: [&str; 4] = ["observation", "noise_variance", "edges", "sensor_range"];

fn quantity_keys() -> impl Iterator<Item = &'static str> {
    QUANTITY_KEYS.iter().chain(MODEL_KEYS).copied().chain(PARAMETER_KEYS.iter().map(|key| key.name))
}

pub(super) fn keys() -> impl Iterator<Item = &'static str> {
    OWN_KEYS.iter().copied().chain(quantity_keys())
}

pub(super) struct Layers {
    merged: Config,
    origins: BTreeMap<String, String>,
    /// The file's `[[quantity]]` sections, each on its own.
    pub quantities: Vec<Layers>,
    pub warnings: Vec<String>,
}

/// A settings file's text, for finding where a key stands.
struct Lines<'a> {
    path: &'a Path,
    text: &'a str,
}

impl Lines<'_> {
    /// The indices of the lines that begin with this key or section.
    fn of(&self, key: &str) -> impl Iterator<Item = usize> {
        let begins = move |line: &str| {
            line.split(['=', ']']).next().is_some_and(|start| start.trim_matches([' ', '\t', '[', '"']) == key)
        };
        self.text.lines().enumerate().filter(move |(_, line)| begins(line)).map(|(index, _)| index)
    }

    /// The key's first place from that line on.
    fn place(&self, key: &str, from: usize) -> String {
        format!("{}:{}", self.path.display(), self.of(key).find(|&index| index >= from).unwrap_or(from) + 1)
    }

    fn quantity(&self, table: config::Value, header: usize) -> Result<Layers, String> {
        let (mut builder, mut origins) = (Config::builder(), BTreeMap::new());
        let here = self.place("quantity", header);
        for (key, value) in table.into_table().map_err(|_| format!("{here}: a quantity is a table of keys"))? {
            let place = self.place(&key, header);
            if key != "name" && !quantity_keys().any(|known| known == key) {
                let hint = if OWN_KEYS.contains(&key.as_str()) {
                    "; the node's own keys go above the first [[quantity]]".into()
                } else {
                    text::suggestion(&key, quantity_keys())
                };
                return Err(format!("{place}: a quantity has no key {key:?}{hint}"));
            }
            builder = builder.set_override(key.as_str(), value).map_err(|error| error.to_string())?;
            origins.insert(key, place);
        }
        origins.entry("name".into()).or_insert(here);
        let merged = builder.build().map_err(|error| error.to_string())?;
        Ok(Layers { merged, origins, quantities: Vec::new(), warnings: Vec::new() })
    }
}

impl Layers {
    pub fn load(flags: &Flags, variable: impl Fn(&str) -> Option<String>) -> Result<Self, String> {
        let (mut builder, mut origins, mut quantities) = (Config::builder(), BTreeMap::new(), Vec::new());
        let mut warnings = Vec::new();
        let default = Some(Path::new(DEFAULT_FILE)).filter(|path| path.exists() && !flags.supervised);
        if let Some(path) = flags.config.as_deref().or(default) {
            let text = crate::sensor::read_text(path, MOST_BYTES)?;
            let (file, lines) = (File::from_str(&text, FileFormat::Toml), Lines { path, text: &text });
            for (key, value) in file.collect().map_err(|error| format!("{}: {error}", path.display()))? {
                let place = lines.place(&key, 0);
                if !keys().any(|known| known == key) {
                    return Err(format!("{place}: there is no key {key:?}{}", text::suggestion(&key, keys())));
                }
                if key == "quantity" {
                    let tables =
                        value.into_array().map_err(|_| format!("{place}: write [[quantity]], with double brackets"))?;
                    for (at, table) in tables.into_iter().take(limits::QUANTITIES + 1).enumerate() {
                        let header = lines.of("quantity").take(at + 1).last().unwrap_or(0);
                        quantities.push(lines.quantity(table, header)?);
                    }
                }
                origins.insert(key, place);
            }
            builder = builder.add_source(file);
            for slip in spelling::slips(&text) {
                let section: Option<&mut Layers> = slip.quantity.and_then(|at| quantities.get_mut(at));
                match (section, slip.as_written) {
                    (Some(section), as_written) => section.correct(slip.key, slip.warning, as_written)?,
                    (None, _) if slip.quantity.is_some() => {}
                    (None, as_written) => {
                        builder =
                            builder.set_override_option(&slip.key, as_written).map_err(|error| error.to_string())?;
                        warnings.push(format!("{}: {}: {}", lines.place(&slip.key, 0), slip.key, slip.warning));
                    }
                }
            }
        }
        for key in keys().filter(|&key| !flags.supervised && key != "quantity") {
            let name = format!("SELFSYNC_{}", key.to_uppercase());
            let Some(value) = variable(&name).filter(|value| !value.is_empty()) else { continue };
            let value = match key {
                "peers" => value.split(',').map(str::trim).collect::<Vec<_>>().into(),
                _ if STRUCTURED.contains(&key) => {
                    let parsed = File::from_str(&format!("{key} = {value}"), FileFormat::Toml).collect();
                    parsed
                        .ok()
                        .and_then(|mut table| table.remove(key))
                        .ok_or(format!("{name}: write it as in TOML, such as [1, 2]"))?
                }
                _ => config::Value::from(value),
            };
            builder = builder.set_override(key, value).map_err(|error| error.to_string())?;
            origins.insert(key.into(), name);
        }
        for (key, value) in flags.overrides() {
            builder = builder.set_override(key, value).map_err(|error| error.to_string())?;
            origins.insert(key.into(), "the command line".into());
        }
        Ok(Self { merged: builder.build().map_err(|error| error.to_string())?, origins, quantities, warnings })
    }

    fn correct(&mut self, key: String, warning: String, as_written: Option<String>) -> Result<(), String> {
        self.warnings.push(self.blame(&key, warning));
        let builder = Config::builder().add_source(self.merged.clone()).set_override_option(key, as_written);
        self.merged = builder.and_then(|builder| builder.build()).map_err(|error| error.to_string())?;
        Ok(())
    }

    /// A message that says where the key was set.
    pub fn blame(&self, key: &str, problem: impl std::fmt::Display) -> String {
        match self.origins.get(key) {
            Some(origin) => format!("{origin}: {key}: {problem}"),
            None => problem.to_string(),
        }
    }

    pub fn get<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>, String> {
        match self.merged.get(key) {
            Err(ConfigError::NotFound(_)) => Ok(None),
            found => found.map(Some).map_err(|error| self.blame(key, error)),
        }
    }

    pub fn parse<T>(&self, key: &str, parse: impl FnOnce(&str) -> Result<T, String>) -> Result<Option<T>, String> {
        self.get::<String>(key)?.map(|text| parse(&text).map_err(|problem| self.blame(key, problem))).transpose()
    }

    pub fn duration(&self, key: &str, allowed: std::ops::RangeInclusive<Duration>) -> Result<Option<Duration>, String> {
        self.parse(key, |text| match humantime::parse_duration(text) {
            Ok(duration) if allowed.contains(&duration) => Ok(duration),
            Ok(_) => Err(format!("it must be from {:?} to {:?}", allowed.start(), allowed.end())),
            Err(_) => Err(format!("{text:?} is not a time, such as \"20ms\" or \"2s\"")),
        })
    }
}

impl KeySource for Layers {
    type Error = String;

    fn number(&self, key: &str) -> Result<Option<f64>, String> {
        self.get(key)
    }

    fn row(&self, key: &str) -> Result<Option<Vec<f64>>, String> {
        self.get(key)
    }

    fn numbers(&self, key: &str) -> Result<Option<Numbers>, String> {
        self.get(key)
    }

    fn text(&self, key: &str) -> Result<Option<String>, String> {
        self.get(key)
    }
}
