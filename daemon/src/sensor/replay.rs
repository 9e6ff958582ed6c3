//! A column of a CSV file, played against its times. It starts over after the last row.

use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use selfsync_core::text::{Flaw, Recording};

use super::{Kind, Reading, Request, Sensor, file};

pub(super) const KIND: Kind = Kind { name: "csv", interval: Duration::from_millis(250), open, list: |_| Vec::new() };

const MOST_BYTES: u64 = 64 << 20;

struct Replay {
    /// Seconds from the first row, and the value unless the cell is a gap.
    samples: Vec<(f64, Option<f64>)>,
    speed: f64,
    first_read: OnceLock<Instant>,
}

fn open(request: &Request) -> Result<Arc<dyn Sensor>, String> {
    let place = request.required_place("csv:PATH")?;
    let (path, column) = place.rsplit_once('#').unwrap_or((place, request.node));
    let samples = samples(&file::read_text(Path::new(path), MOST_BYTES)?, column).map_err(|flaw| flaw.in_file(path))?;
    Ok(Arc::new(Replay { samples, speed: request.replay_speed, first_read: OnceLock::new() }))
}

impl Sensor for Replay {
    fn read(&self, _: Duration) -> Reading {
        self.at(self.first_read.get_or_init(Instant::now).elapsed())
    }
}

impl Replay {
    fn at(&self, elapsed: Duration) -> Reading {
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
        let replay = Replay {
            samples: samples("time_s;A;b\n100;1,5;9\n130;;9\n160;3;9\n", "a").unwrap(),
            speed: 10.0,
            first_read: OnceLock::new(),
        };
        let read = [0, 2, 3, 8, 9].map(|seconds| replay.at(Duration::from_secs(seconds)).ok());
        assert_eq!(read, [Some(vec![1.5]), Some(vec![1.5]), None, Some(vec![3.0]), Some(vec![1.5])]);
    }
}
