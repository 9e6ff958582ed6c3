//! A scenario's trace as CSV.

use std::fs::File;
use std::path::{Path, PathBuf};

use selfsync_core::testbed::Testbed;
use selfsync_experiment::Row;

use crate::output::trace::cell_for_name;
use crate::{Fallible, cannot, output};

/// A vector's further components follow these, each estimate beside its reference.
const COLUMNS: [&str; 7] = ["time_s", "node", "estimate", "uncertainty", "settled", "contributors", "reference"];
const LAST_COLUMNS: [&str; 2] = ["bound", "age_s"];

pub(super) struct RowWriter {
    path: PathBuf,
    writer: csv::Writer<File>,
    names: Vec<String>,
    components: usize,
}

impl RowWriter {
    pub fn create(path: &Path, testbed: &Testbed) -> Fallible<Self> {
        let components = testbed.settings.statistic.array_length().unwrap_or(1);
        let file = File::create(path).map_err(|error| output::not_written(path, &error))?;
        let mut writer = csv::WriterBuilder::new().has_headers(false).from_writer(file);
        let further = (1..components).flat_map(|at| [format!("estimate_{at}"), format!("reference_{at}")]);
        writer
            .write_record(COLUMNS.map(String::from).into_iter().chain(further).chain(LAST_COLUMNS.map(String::from)))
            .map_err(cannot("write", path))?;
        let names = testbed.nodes.iter().map(|node| cell_for_name(&node.name)).collect();
        Ok(Self { path: path.into(), writer, names, components })
    }

    pub fn write(&mut self, row: &Row) -> Fallible<()> {
        let seen = &row.seen;
        let pair = |at: usize| [seen.estimate.as_deref(), row.reference].map(|numbers| numbers?.get(at).copied());
        let [estimate, reference] = pair(0);
        let further: Vec<Option<f64>> = (1..self.components).flat_map(pair).collect();
        let (time, name, settled) = (row.time.as_micros() as f64 / 1e6, &self.names[row.node], u8::from(seen.settled));
        let contributors = estimate.map(|_| seen.contributors);
        let age = seen.age.map(|age| age.as_nanos().div_ceil(1000) as f64 / 1e6);
        let cells =
            (time, name, estimate, seen.uncertainty, settled, contributors, reference, further, seen.bound, age);
        self.writer.serialize(cells).map_err(cannot("write", &self.path))
    }

    pub fn finish(mut self) -> Fallible<()> {
        self.writer.flush().map_err(cannot("write", &self.path))
    }
}
