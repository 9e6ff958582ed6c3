//! Reads a testbed from TOML, CSV and flags.

mod csv_file;
mod entry;
mod flags;
mod resolve;
mod scenario;
mod toml_file;
mod write;

pub use entry::parse_duration;
pub use flags::RunFlags;
pub use write::to_toml;

use std::collections::HashMap;
use std::io::Read;
use std::path::{Path, PathBuf};

use clap::Args;
use selfsync_core::conductor::Failure;
use selfsync_core::statistic::KeySource;
use selfsync_core::testbed::Testbed;
use selfsync_core::{airtime, text};
use selfsync_experiment::{Churn, Event};

use crate::{Fallible, output};
use entry::{Entry, Place};

const DEFAULT_FILE: &str = "testbed.toml";
const MOST_BYTES: u64 = 64 << 20;

const CONTROL_KEYS: [&str; 1] = ["key_file"];
/// Besides those of the sensor's model.
const NODE_KEYS: [&str; 6] = ["name", "address", "value", "position", "clock_offset", "clock_drift_ppm"];
const LINK_KEYS: [&str; 7] = ["from", "to", "weight", "delay", "jitter", "loss", "burst"];

#[derive(Clone, Debug, Default, Args)]
pub struct Files {
    /// The testbed file [default: ./testbed.toml]
    #[arg(value_name = "TESTBED.toml")]
    file: Option<PathBuf>,
    /// A table of nodes: name, value, weight, address. It adds to the file's
    #[arg(long, value_name = "CSV")]
    nodes: Option<PathBuf>,
    /// A table of links: from, to, weight, delay_ms, jitter_ms, loss. It adds to the file's
    #[arg(long, value_name = "CSV")]
    links: Option<PathBuf>,
    /// The code page of files that aren't Unicode, such as windows-1251 or shift_jis
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
}

/// A testbed, and what else its files said.
#[derive(Debug)]
pub struct Loaded {
    pub testbed: Testbed,
    pub key_file: Option<PathBuf>,
    pub tick_is_given: bool,
    /// Bytes a second.
    pub channel_budget: f64,
    /// For `track`.
    pub events: Vec<Event>,
    pub churn: Option<Churn>,
    pub warnings: Vec<String>,
}

struct Draft {
    run: Entry,
    control: Option<Entry>,
    nodes: Vec<Entry>,
    links: Vec<Entry>,
    events: Vec<Entry>,
    churn: Option<Entry>,
}

impl Draft {
    fn new() -> Self {
        Self {
            run: Entry::new(Place { source: "[run]".into(), line: 0 }),
            control: None,
            nodes: Vec::new(),
            links: Vec::new(),
            events: Vec::new(),
            churn: None,
        }
    }

    /// A row that names one of the file's nodes sets keys of that node.
    fn add_nodes(&mut self, rows: Vec<Entry>) -> Fallible<()> {
        let named = self.nodes.iter().enumerate().map(|(at, node)| Ok((node.text("name")?, at)));
        let mut unmatched: HashMap<Option<String>, usize> = named.collect::<Fallible<_>>()?;
        for row in rows {
            match unmatched.remove(&row.text("name")?) {
                Some(at) => self.nodes[at].fields.extend(row.fields),
                None => self.nodes.push(row),
            }
        }
        Ok(())
    }

    fn finish(mut self, flags: &RunFlags, folder: &Path, mut warnings: Vec<String>) -> Fallible<Loaded> {
        flags.apply(&mut self.run);
        let testbed = resolve::resolve(&self, &mut warnings)?;
        let key_file =
            self.control.map(|control| control.text("key_file")).transpose()?.flatten().map(|path| folder.join(path));
        warnings.iter().for_each(|warning| output::warn(warning));
        let budget = self.run.text("channel_budget")?.map(|rate| airtime::parse_rate(&rate)).transpose();
        let budget =
            budget.map_err(|problem| self.run.blame("channel_budget", format!("channel_budget: {problem}")))?;
        Ok(Loaded {
            events: scenario::events(&self.events, &testbed)?,
            churn: self.churn.as_ref().map(scenario::churn).transpose()?,
            channel_budget: budget.unwrap_or(airtime::DEFAULT_BUDGET),
            tick_is_given: self.run.has("tick"),
            testbed,
            key_file,
            warnings,
        })
    }
}

/// A testbed from text that the program holds.
pub fn from_text(source: &str, text: &str, flags: &RunFlags) -> Fallible<Loaded> {
    let mut draft = Draft::new();
    toml_file::read(source, text, &mut draft)?;
    draft.finish(flags, Path::new(""), Vec::new())
}

impl Files {
    fn toml(&self) -> Option<&Path> {
        self.file.as_deref().or(Some(Path::new(DEFAULT_FILE)).filter(|path| self.nodes.is_none() && path.exists()))
    }

    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.toml().into_iter().chain(self.nodes.as_deref()).chain(self.links.as_deref())
    }

    pub fn load(&self, flags: &RunFlags) -> Fallible<Loaded> {
        self.load_or(flags, || {
            Err(Failure::bad_input(
                "there is no ./testbed.toml; name a file, give --nodes, or make one with `selfsyncctl generate`",
            ))
        })
    }

    /// `discover` gives a testbed's text where no file names any nodes.
    pub fn load_or(&self, flags: &RunFlags, discover: impl FnOnce() -> Fallible<String>) -> Fallible<Loaded> {
        let (mut draft, mut warnings) = (Draft::new(), Vec::new());
        match self.toml() {
            Some(path) if path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("csv")) => {
                return Err(Failure::bad_input(format!(
                    "{} is a table; give it with --nodes or --links",
                    path.display()
                )));
            }
            Some(path) => toml_file::read(&path.display().to_string(), &self.read(path, &mut warnings)?, &mut draft)?,
            None if self.nodes.is_none() => toml_file::read("the discovered testbed", &discover()?, &mut draft)?,
            None => {}
        }
        let mut rows = |path: &Option<PathBuf>, layout| match path {
            Some(path) => {
                csv_file::read(&path.display().to_string(), &self.read(path, &mut warnings)?, layout, &mut warnings)
            }
            None => Ok(Vec::new()),
        };
        draft.add_nodes(rows(&self.nodes, &csv_file::NODES)?)?;
        draft.links.extend(rows(&self.links, &csv_file::LINKS)?);
        let path = self.toml().unwrap_or(Path::new(""));
        if draft.nodes.is_empty() {
            return Err(Failure::bad_input(format!(
                "{}: there are no nodes; add [[node]] sections, or give --nodes",
                path.display()
            )));
        }
        draft.finish(flags, path.parent().unwrap_or(path), warnings)
    }

    pub fn read(&self, path: &Path, warnings: &mut Vec<String>) -> Fallible<String> {
        let mut bytes = Vec::new();
        let read = std::fs::File::open(path).and_then(|file| file.take(MOST_BYTES + 1).read_to_end(&mut bytes));
        if read.map_err(|error| Failure::bad_input(format!("can't read {}: {error}", path.display())))? as u64
            > MOST_BYTES
        {
            return Err(Failure::bad_input(format!(
                "{}: a file may be {} MiB at most",
                path.display(),
                MOST_BYTES >> 20
            )));
        }
        let decoded = text::decode(&bytes, self.encoding.as_deref())
            .map_err(|flaw| Failure::bad_input(flaw.in_file(path.display())))?;
        if decoded.assumed_western {
            warnings.push(format!(
                "{} is not UTF-8, so it was read as Windows-1252; --encoding names another",
                path.display()
            ));
        }
        Ok(decoded.text)
    }
}

#[cfg(test)]
mod tests;
