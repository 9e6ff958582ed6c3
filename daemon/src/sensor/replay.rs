//! A column of a CSV file, played against its times. It starts over after the last row.

use std::path::Path;
use std::time::Duration;

use selfsync_core::text::{Flaw, Recording};

use super::{Reading, file};

const MOST_BYTES: u64 = 64 << 20;

#[derive(Debug)]
pub(crate) struct Replay {
    /// Seconds from the first row, and the value unless the cell is a gap.
    samples: Vec<(f64, Option<f64>)>,
    speed: f64,
}

impl Replay {
    pub(super) fn open(path: &Path, column: &str, speed: f64) -> Result<Self, String> {
        let samples =
            samples(&file::read_text(path, MOST_BYTES)?, column).map_err(|flaw| flaw.in_file(path.display()))?;
        Ok(Self { samples, speed })
    }

    pub(super) fn read(&self, elapsed: Duration) -> Reading {
        // The last row lasts as long as the one before it.
        let period = if let [.., before, last] = self.samples[..] { 2.0 * last.0 - before.0 } else { 1.0 };
        let time = elapsed.as_secs_f64() * self.speed % period;
        let (_, value) = self.samples[self.samples.partition_point(|sample| sample.0 <= time).saturating_sub(1)];
        value.map(|value| vec![value]).ok_or_else(|| "the recording has a gap here".into())
    }
}

fn samples(text: &str, column: &str) -> Result<Vec<(f64, Option<f64>)>, Flaw> {
    let recording = Recording::parse(text, &[column])?;
    recording.samples(column).map_err(|mut flaw| {
        if !recording.has(column) {
            flaw.problem += " (choose one with csv:PATH#COLUMN)";
        }
        flaw
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_are_held_gaps_are_not_zero_and_the_end_wraps() {
        let replay = Replay { samples: samples("time_s;A;b\n100;1,5;9\n130;;9\n160;3;9\n", "a").unwrap(), speed: 10.0 };
        let read = [0, 2, 3, 8, 9].map(|seconds| replay.read(Duration::from_secs(seconds)).ok());
        assert_eq!(read, [Some(vec![1.5]), Some(vec![1.5]), None, Some(vec![3.0]), Some(vec![1.5])]);
    }
}
