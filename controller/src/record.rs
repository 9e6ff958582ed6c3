//! The record of a run: a folder `run-NNNN` holding `trace.csv`, and `record.json` or for a scenario `scenario.json`.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use selfsync_core::conductor::{Failure, Outcome};
use selfsync_core::testbed::Testbed;
use selfsync_experiment::{Scenario, Score, Snapshot};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::output::count;
use crate::{Fallible, cannot};

/// Raise it for any change that an older reader would misread, and keep reading the older ones.
const FORMAT: u64 = 1;
const RECORD_FILE: &str = "record.json";
const SCENARIO_FILE: &str = "scenario.json";
pub const TRACE_FILE: &str = "trace.csv";
const MOST_BYTES: u64 = 1 << 30;

#[derive(Debug, Serialize, Deserialize)]
pub struct Record {
    pub format: u64,
    pub program_version: String,
    pub created: String,
    #[serde(default)]
    pub command: Option<String>,
    /// `simulated`, `local` or `remote`.
    pub mode: String,
    pub seed: Option<u64>,
    /// Absent if the input could not be read.
    pub testbed: Option<Testbed>,
    pub result: Outcome,
}

impl Record {
    pub fn new(mode: &str, seed: Option<u64>, testbed: Option<Testbed>, result: Outcome) -> Self {
        let created = humantime::format_rfc3339_seconds(SystemTime::now()).to_string();
        Self {
            format: FORMAT,
            program_version: selfsync_daemon::VERSION.into(),
            created,
            command: command_line(),
            mode: mode.into(),
            seed,
            testbed,
            result,
        }
    }

    pub fn open(folder: &Path) -> Fallible<Self> {
        read(&folder.join(RECORD_FILE))
    }
}

/// What `track` keeps.
#[derive(Debug, Serialize, Deserialize)]
pub struct ScenarioRecord {
    pub format: u64,
    pub program_version: String,
    pub created: String,
    #[serde(default)]
    pub command: Option<String>,
    /// `simulated`, `local` or `remote`.
    pub mode: String,
    pub algorithm: String,
    pub seed: u64,
    pub duration_s: f64,
    pub testbed: Testbed,
    pub score: Score,
    pub snapshots: Vec<Snapshot>,
}

impl ScenarioRecord {
    pub fn new(mode: &str, algorithm: String, scenario: Scenario, mut score: Score) -> Self {
        Self {
            format: FORMAT,
            program_version: selfsync_daemon::VERSION.into(),
            created: humantime::format_rfc3339_seconds(SystemTime::now()).to_string(),
            command: command_line(),
            mode: mode.into(),
            algorithm,
            seed: scenario.seed,
            duration_s: scenario.duration.as_secs_f64(),
            testbed: scenario.testbed,
            snapshots: std::mem::take(&mut score.snapshots),
            score,
        }
    }

    /// `None` if the folder holds no scenario.
    pub fn open(folder: &Path) -> Fallible<Option<Self>> {
        let path = folder.join(SCENARIO_FILE);
        path.exists().then(|| read(&path)).transpose()
    }

    pub fn headline(&self) -> String {
        let (nodes, statistic) = (count(self.testbed.nodes.len(), "node"), self.testbed.settings.statistic.name());
        let Self { algorithm, seed, .. } = self;
        let duration_s = if self.score.played_s + 1.0 < self.duration_s {
            format!("{} of {}", self.score.played_s, self.duration_s)
        } else {
            self.duration_s.to_string()
        };
        let venue = match self.mode.as_str() {
            "simulated" => "of simulated time",
            "local" => "on daemons on one machine",
            _ => "on remote daemons, with crashes emulated",
        };
        format!("{nodes} tracked the {statistic} for {duration_s} s {venue} ({algorithm}; seed {seed}).")
    }
}

/// As it could be typed again.
pub fn command_line() -> Option<String> {
    let quoted = |word: String| {
        let is_plain = !word.is_empty() && word.chars().all(|c| c.is_alphanumeric() || "-_=,./:%+".contains(c));
        if is_plain { word } else { format!("'{}'", word.replace('\'', "'\\''")) }
    };
    let words = std::env::args_os().skip(1).map(|word| quoted(word.to_string_lossy().into()));
    Some(["selfsyncctl".into()].into_iter().chain(words).collect::<Vec<_>>().join(" "))
}

/// `folder` if it holds a record, or else the latest of those below it.
pub fn find(folder: &Path) -> PathBuf {
    let holds_one = [RECORD_FILE, SCENARIO_FILE].iter().any(|name| folder.join(name).exists());
    match last_number(folder) {
        Some(number) if !holds_one => numbered(folder, number),
        _ => folder.into(),
    }
}

pub fn read<T: DeserializeOwned>(path: &Path) -> Fallible<T> {
    let bad = |problem: String| Failure::bad_input(format!("{}: {problem}", path.display()));
    let size = path.metadata().map_err(|error| bad(format!("{error}; records are made by --out")))?.len();
    if size > MOST_BYTES {
        return Err(bad("a record may be 1 GiB at most".into()));
    }
    let text = selfsync_text::decode(&fs::read(path).map_err(|error| bad(error.to_string()))?, None)
        .map_err(|flaw| bad(flaw.problem))?
        .text;
    #[derive(Deserialize)]
    struct Versioned {
        format: u64,
    }
    let Versioned { format } = serde_json::from_str(&text).map_err(|error| bad(error.to_string()))?;
    if format != FORMAT {
        return Err(bad(format!(
            "this record has format {format}, and this version reads format {FORMAT}; upgrade selfsync"
        )));
    }
    serde_json::from_str(&text).map_err(|error| bad(error.to_string()))
}

fn numbered(parent: &Path, number: u64) -> PathBuf {
    parent.join(format!("run-{number:04}"))
}

fn last_number(parent: &Path) -> Option<u64> {
    let numbers = fs::read_dir(parent)
        .ok()?
        .flatten()
        .filter_map(|entry| entry.file_name().to_str()?.strip_prefix("run-")?.parse::<u32>().ok());
    numbers.max().map(u64::from)
}

/// A record being written under a hidden name, which it loses only once it is whole.
pub struct PendingRecord {
    parent: PathBuf,
    folder: tempfile::TempDir,
}

impl PendingRecord {
    /// Made before the run, so that a folder that can't be written costs no run.
    pub fn begin(parent: &Path) -> Fallible<Self> {
        let mut builder = tempfile::Builder::new();
        builder.prefix(".partial-").permissions(fs::Permissions::from_mode(0o777));
        let folder = fs::create_dir_all(parent).and_then(|()| builder.tempdir_in(parent));
        let folder = folder
            .map_err(|error| Failure::bad_input(format!("can't keep a record in {}: {error}", parent.display())))?;
        Ok(Self { parent: parent.into(), folder })
    }

    pub fn trace_path(&self) -> PathBuf {
        self.folder.path().join(TRACE_FILE)
    }

    pub fn commit(self, record: &Record) -> Fallible<PathBuf> {
        self.commit_as(RECORD_FILE, record)
    }

    pub fn commit_scenario(self, record: &ScenarioRecord) -> Fallible<PathBuf> {
        self.commit_as(SCENARIO_FILE, record)
    }

    fn commit_as(self, name: &str, record: &impl Serialize) -> Fallible<PathBuf> {
        let path = self.folder.path().join(name);
        let write = || -> std::io::Result<()> {
            let mut file = BufWriter::new(File::create(&path)?);
            serde_json::to_writer_pretty(&mut file, record)?;
            writeln!(file)?;
            file.into_inner()?.sync_all()?;
            fs::read_dir(self.folder.path())?.try_for_each(|entry| File::open(entry?.path())?.sync_all())
        };
        write().map_err(cannot("write", &path))?;
        let mut number = last_number(&self.parent).unwrap_or(0);
        loop {
            number += 1;
            // A rename can't replace a folder that holds anything, so two runs can't take one number.
            let target = numbered(&self.parent, number);
            match fs::rename(self.folder.path(), &target) {
                Ok(()) => return Ok(target),
                Err(_) if target.exists() => {}
                Err(error) => return Err(cannot("write", &target)(error)),
            }
        }
    }
}
