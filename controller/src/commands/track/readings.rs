//! `--readings`: a logger's file as the nodes' readings over time.

use std::path::{Path, PathBuf};

use clap::Args;
use selfsync_core::conductor::Failure;
use selfsync_core::identity::check_name;
use selfsync_core::testbed::{NodeSpec, Testbed, abbreviate};
use selfsync_experiment::Replay;
use selfsync_text::{Flaw, Hints, Recording};

use crate::Fallible;
use crate::testbed::{Files, to_toml};

/// After any unzipping. It has room for a million rows of 20 sensors.
pub const LARGEST_LOG: u64 = 256 << 20;

/// The answers to what a log can leave in doubt.
#[derive(Clone, Debug, Default, PartialEq, Args)]
pub struct LogFlags {
    /// Which of the log's columns or sensors to take; * stands for any text [default: all, if they measure one thing]
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', requires = "readings")]
    columns: Vec<String>,
    /// The log's column that names each row's sensor, several with commas, or none [default: worked out]
    #[arg(long, value_name = "NAME", requires = "readings")]
    node_column: Option<String>,
    /// The log's times: a unit such as ms or days, or a pattern such as '%d/%m/%Y %H:%M' [default: worked out]
    #[arg(long, value_name = "FORMAT", requires = "readings")]
    time_format: Option<String>,
}

pub struct Readings {
    path: PathBuf,
    recording: Recording,
    /// Whether the user has said which sensors to take.
    is_chosen: bool,
}

fn refusal(path: &Path) -> impl Fn(Flaw) -> Failure {
    move |flaw| Failure::bad_input(flaw.in_file(path.display()))
}

impl Readings {
    pub fn open(path: &Path, flags: &LogFlags, files: &Files, warnings: &mut Vec<String>) -> Fallible<Self> {
        let hints = Hints {
            node_column: flags.node_column.as_deref(),
            time_format: flags.time_format.as_deref(),
            time_format_setting: "--time-format",
            decimal_mark: files.decimal_mark(),
            decimal_mark_setting: "--decimal-mark",
            ..Hints::default()
        };
        let text = files.read_up_to(LARGEST_LOG, path, warnings)?;
        let mut recording = Recording::read(&text, &hints).map_err(refusal(path))?;
        if !flags.columns.is_empty() {
            recording.choose(&flags.columns).map_err(refusal(path))?;
        }
        let readings = Self { path: path.into(), recording, is_chosen: !flags.columns.is_empty() };
        let Some(column) = readings.recording.possible_id() else { return Ok(readings) };
        let [yes, no] = readings.recording.answers_about_id();
        Err(readings.question(format!(
            "may name each row's sensor in {column}; say so with --node-column {yes}, or else --node-column {no}"
        )))
    }

    fn question(&self, doubt: String) -> Failure {
        Failure::bad_input(format!(
            "{} {doubt}. As understood, it begins: {}",
            self.path.display(),
            self.recording.first_rows()
        ))
    }

    /// A node for each sensor.
    pub fn as_testbed(&self) -> Fallible<String> {
        let path = self.path.display();
        if let Some(kinds) = self.recording.unlike_things().filter(|_| !self.is_chosen) {
            return Err(self.question(format!(
                "holds unlike things: {kinds}; choose with --columns NAME,... in which * stands for any text"
            )));
        }
        if let Some(column) = self.recording.unexplained_key().filter(|_| !self.is_chosen) {
            return Err(self.question(format!(
                "has rows of one time that differ in {column}; choose with --columns NAME,... or take all with --columns '*'"
            )));
        }
        for name in self.recording.names() {
            check_name(name)
                .map_err(|problem| Failure::bad_input(format!("{path}: {name:?} can't name a node: {problem}")))?;
        }
        let node = |name: &str| NodeSpec { name: name.into(), ..NodeSpec::default() };
        match &self.recording.names().map(node).collect::<Vec<_>>()[..] {
            [] => Err(Failure::bad_input(format!("{path}: no column holds readings; --columns names one that does"))),
            nodes => Ok(to_toml("The sensors of the readings.", nodes, &[])),
        }
    }

    pub fn replays(&self, testbed: &Testbed, speed: f64, warnings: &mut Vec<String>) -> Fallible<Vec<Replay>> {
        let (mut replays, mut missing) = (Vec::new(), Vec::new());
        for (node, spec) in testbed.nodes.iter().enumerate() {
            if !self.recording.has(&spec.name) {
                missing.push(&spec.name);
                continue;
            }
            let series = self.recording.series(&spec.name).map_err(|mut flaw| {
                flaw.problem += if self.recording.is_ambiguous(&spec.name) { "; choose with --columns" } else { "" };
                refusal(&self.path)(flaw)
            })?;
            replays.push(Replay { node, series, speed });
        }
        self.recording.check_units(testbed.nodes.iter().map(|node| node.name.as_str())).map_err(refusal(&self.path))?;
        let path = self.path.display();
        if replays.is_empty() {
            return Err(Failure::bad_input(format!(
                "{path}: no column is named after a node; it {}",
                self.recording.summary()
            )));
        }
        if !missing.is_empty() {
            warnings.push(format!("{path} has no column for {}, which keep their values", abbreviate(missing)));
        }
        Ok(replays)
    }

    /// Says what the testbed's nodes take from it.
    pub fn describe(mut self, testbed: &Testbed, warnings: &mut Vec<String>) -> String {
        self.recording.narrow_to(testbed.nodes.iter().map(|node| node.name.as_str()));
        warnings.extend(self.recording.warning().map(|warning| format!("{}: {warning}", self.path.display())));
        if let Some(gap) = self.recording.far_apart().filter(|_| !self.is_chosen) {
            let path = self.path.display();
            warnings.push(format!("{path}: {gap}; if they measure unlike things, choose with --columns"));
        }
        format!("{}: {}", self.path.display(), self.recording.summary())
    }
}
