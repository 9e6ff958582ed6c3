//! A flag for each `[run]` key. They stay text here, to be checked like the file's keys.

use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};
use selfsync_core::statistic::{PARAMETER_KEYS, Parameter, Statistic};
use selfsync_text::DecimalMark;

use super::entry::{Cell, Entry, Place};

const HEADING: &str = "Run settings, over those in the file";

const fn key(name: &'static str, placeholder: &'static str, help: &'static str) -> Parameter {
    Parameter { name, placeholder, help, is_list: false }
}

/// The statistics add theirs.
const KEYS: &[Parameter] = &[
    key("statistic", "NAME", "What to compute [default: mean]"),
    key("quantity", "NAME", "Which of the daemons' quantities to read [default: the unnamed one]"),
    key("phases", "HOW", "together, sequential (y, then 1) or first-only (keeps the delay bias) [default: together]"),
    key("weighting", "HOW", "exact, or graph to leave γ in [default: exact]"),
    key("gain", "K", "auto, or the paper's K [default: auto]"),
    key("mixing", "HOW", "auto picks link weights for speed; even gives every link an equal share [default: auto]"),
    key("tick", "TIME", "A node sends one datagram a tick [default: 20ms, or what fits the channel]"),
    key("channel_budget", "RATE", "What the nodes in earshot may send between them [default: 400kbit]"),
    key("tolerance", "ERROR", "Relative error allowed [default: 1e-6, or 1e-2 unless the phases are together]"),
    key("absolute_tolerance", "ERROR", "Error allowed in the result's unit; meeting either tolerance is enough"),
    key("min_contributors", "COUNT", "A result of fewer readings is never settled"),
    key("max_age", "TIME", "For tracking: a result is also settled while it is exact for readings no older"),
    key("timeout", "TIME", "When to give up and say \"unsettled\" [default: 60s]"),
    key("hold", "TIME", "Run at least this long, for a longer trace and steadier slopes"),
    key("g", "FORMULA", "For custom: a formula in y"),
];

/// A flag with no value, which sets a key to true or false.
struct Switch {
    flag: &'static str,
    key: &'static str,
    sets: bool,
    help: &'static str,
}

const SWITCHES: &[Switch] = &[
    Switch {
        flag: "allow-partial",
        key: "allow_partial",
        sets: true,
        help: "Accept a result from which silent links have cut some readings off",
    },
    Switch {
        flag: "no-reference",
        key: "reference",
        sets: false,
        help: "Nodes keep their readings to themselves, so there is no reference to compare with",
    },
];

fn valued_keys() -> impl Iterator<Item = &'static Parameter> {
    KEYS.iter().chain(PARAMETER_KEYS)
}

pub fn run_keys() -> impl Iterator<Item = &'static str> {
    valued_keys().map(|key| key.name).chain(SWITCHES.iter().map(|switch| switch.key))
}

#[derive(Clone, Debug, Default)]
pub struct RunFlags {
    /// Each key, its value, and the flag that gave it.
    given: Vec<(&'static str, Cell, String)>,
}

fn cell(key: &str, value: &str) -> Cell {
    let text = |text: &str| Cell::Text(text.into(), DecimalMark::Unknown);
    if valued_keys().any(|known| known.name == key && known.is_list) {
        Cell::List(value.trim_matches(['[', ']']).split(',').map(text).collect())
    } else {
        text(value)
    }
}

impl RunFlags {
    /// One of [`run_keys`], over any flag for it.
    pub fn vary(&mut self, key: &'static str, value: &str) {
        self.given.push((key, cell(key, value), "vary".into()));
    }

    /// Takes out the flags for these keys, and returns those that were given.
    pub fn remove(&mut self, keys: &[&str]) -> Vec<String> {
        self.given.extract_if(.., |(key, ..)| keys.contains(key)).map(|(.., flag)| format!("--{flag}")).collect()
    }

    pub fn allows_partial(&self) -> bool {
        self.given.iter().any(|(key, ..)| *key == "allow_partial")
    }

    /// The same for the same flags.
    pub fn summary(&self) -> Vec<String> {
        self.given.iter().map(|(key, cell, _)| format!("{key} = {cell}")).collect()
    }

    pub(super) fn apply(&self, run: &mut Entry) {
        for (key, cell, flag) in &self.given {
            run.fields.push((key, cell.clone(), Place { source: format!("--{flag}").into(), line: 0 }));
        }
    }
}

impl Args for RunFlags {
    fn augment_args(mut command: Command) -> Command {
        for key in valued_keys() {
            let mut flag =
                Arg::new(key.name).long(key.name.replace('_', "-")).value_name(key.placeholder).help(key.help);
            flag = flag.allow_negative_numbers(true).allow_hyphen_values(key.is_list || key.placeholder == "FORMULA");
            if key.name.contains('_') {
                flag = flag.alias(key.name);
            }
            if key.name == "statistic" {
                flag = flag.help(format!("{}. One of {}", key.help, Statistic::NAMES.join(", ")));
            }
            command = command.arg(flag.help_heading(HEADING));
        }
        for Switch { flag, help, .. } in SWITCHES {
            command =
                command.arg(Arg::new(flag).long(flag).action(ArgAction::SetTrue).help(help).help_heading(HEADING));
        }
        command
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for RunFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut flags = Self::default();
        flags.update_from_arg_matches(matches)?;
        Ok(flags)
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        for key in valued_keys() {
            let Some(value) = matches.get_one::<String>(key.name) else { continue };
            self.given.push((key.name, cell(key.name, value), key.name.replace('_', "-")));
        }
        for switch in SWITCHES.iter().filter(|switch| matches.get_flag(switch.flag)) {
            self.given.push((switch.key, Cell::Switch(switch.sets), switch.flag.into()));
        }
        Ok(())
    }
}
