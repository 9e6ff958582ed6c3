//! A run's samples as CSV.

use std::fs::File;
use std::path::{Path, PathBuf};

use selfsync_core::conductor::Sample;
use selfsync_core::testbed::Testbed;

use crate::{Fallible, cannot};

/// A vector estimate's further components follow these.
pub const COLUMNS: [&str; 6] = ["time_s", "node", "estimate", "omega_y", "omega_1", "stage"];

/// A name that a spreadsheet would run as a formula gets an apostrophe before it.
pub fn cell_for_name(name: &str) -> String {
    if name.starts_with(['=', '+', '-', '@', '\'']) { format!("'{name}") } else { name.into() }
}

pub struct TraceWriter {
    path: PathBuf,
    writer: csv::Writer<File>,
    names: Vec<String>,
    /// Numbers in an estimate.
    components: usize,
}

impl TraceWriter {
    pub fn create(path: &Path, testbed: &Testbed) -> Fallible<Self> {
        let components = testbed.settings.statistic.array_length().unwrap_or(1);
        let file = File::create(path).map_err(|error| super::not_written(path, &error))?;
        let mut writer = csv::WriterBuilder::new().has_headers(false).from_writer(file);
        let header = COLUMNS.map(String::from);
        writer
            .write_record(header.into_iter().chain((1..components).map(|at| format!("estimate_{at}"))))
            .map_err(cannot("write", path))?;
        Ok(Self {
            path: path.into(),
            writer,
            names: testbed.nodes.iter().map(|node| cell_for_name(&node.name)).collect(),
            components,
        })
    }

    pub fn write(&mut self, sample: Sample) -> Fallible<()> {
        let component = |at: usize| sample.estimate.and_then(|estimate| estimate.get(at).copied());
        let rest: Vec<Option<f64>> = (1..self.components).map(component).collect();
        // A rival has no slopes.
        let omega_1 = Some(sample.omega_1).filter(|slope| !slope.is_nan());
        let row = (sample.time_s, &self.names[sample.node], component(0), sample.omega_y, omega_1, sample.stage, rest);
        self.writer.serialize(row).map_err(cannot("write", &self.path))
    }

    pub fn finish(mut self) -> Fallible<()> {
        self.writer.flush().map_err(cannot("write", &self.path))
    }
}
