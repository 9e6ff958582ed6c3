//! `--readings`: a logger's file as changes of the nodes' readings.

use std::path::{Path, PathBuf};
use std::time::Duration;

use selfsync_core::conductor::Failure;
use selfsync_core::testbed::{NodeSpec, Testbed, abbreviate};
use selfsync_core::text::{Flaw, Recording};
use selfsync_experiment::{Action, Event};

use crate::Fallible;
use crate::testbed::{Files, to_toml};

pub struct Readings {
    path: PathBuf,
    recording: Recording,
}

fn refusal(path: &Path) -> impl Fn(Flaw) -> Failure {
    move |flaw| Failure::bad_input(flaw.in_file(path.display()))
}

impl Readings {
    pub fn open(path: &Path, files: &Files, warnings: &mut Vec<String>) -> Fallible<Self> {
        let recording = Recording::parse(&files.read(path, warnings)?, &[]).map_err(refusal(path))?;
        Ok(Self { path: path.into(), recording })
    }

    /// A node for each column.
    pub fn as_testbed(&self) -> String {
        let node = |name: &str| NodeSpec { name: name.into(), ..NodeSpec::default() };
        to_toml("The columns of the readings.", &self.recording.names().map(node).collect::<Vec<_>>(), &[])
    }

    pub fn events(&self, testbed: &Testbed, speed: f64, warnings: &mut Vec<String>) -> Fallible<Vec<Event>> {
        let mut events = Vec::new();
        let mut missing = Vec::new();
        for (node, spec) in testbed.nodes.iter().enumerate() {
            if !self.recording.has(&spec.name) {
                missing.push(&spec.name);
                continue;
            }
            for (time, value) in self.recording.samples(&spec.name).map_err(refusal(&self.path))? {
                let at = Duration::from_secs_f64((time / speed).min(1e12));
                events.push(Event { at, action: Action::Read(node, value.map(|value| vec![value])) });
            }
        }
        let path = self.path.display();
        if events.is_empty() {
            let columns = abbreviate(self.recording.names());
            return Err(Failure::bad_input(format!("{path}: no column is named after a node; it has {columns}")));
        }
        if !missing.is_empty() {
            warnings.push(format!("{path} has no column for {}, which keep their values", abbreviate(missing)));
        }
        Ok(events)
    }
}
