//! One sensor of a log, played against its times. It starts over after the last row.

use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use selfsync_text::{Flaw, Hints, Recording, Series};

use super::comma::Comma;
use super::{Kind, Reading, Request, Sensor, file};
use crate::clock::Uptime;

pub(super) const KIND: Kind = Kind { name: "csv", interval: Duration::from_millis(250), open, list: |_| Vec::new() };

const MOST_BYTES: u64 = 256 << 20;

struct Replay {
    series: Series,
    /// Seconds until it starts over.
    period: f64,
    speed: f64,
    first_read: OnceLock<Uptime>,
    summary: String,
    warning: Option<String>,
}

fn open(request: &Request) -> Result<Arc<dyn Sensor>, String> {
    let place = request.required_place("csv:PATH")?;
    let (path, name) = place.rsplit_once('#').unwrap_or((place, request.node));
    let replay = Replay::new(&file::read_text(Path::new(path), MOST_BYTES)?, name, request);
    Ok(Arc::new(replay.map_err(|flaw| flaw.in_file(path))?))
}

impl Sensor for Replay {
    fn read(&self, _: Duration) -> Reading {
        self.at(self.first_read.get_or_init(Uptime::now).elapsed())
    }

    fn remarks(&self) -> (Option<&str>, Option<&str>) {
        (Some(&self.summary), self.warning.as_deref())
    }
}

impl Replay {
    fn new(text: &str, name: &str, request: &Request) -> Result<Self, Flaw> {
        let hints = Hints {
            expected: &[name],
            node_column: request.node_column,
            time_format: request.time_format,
            time_format_setting: "replay_time_format",
            decimal_mark: request.picker.comma.map(Comma::decimal_mark),
            decimal_mark_setting: "sensor_comma",
        };
        let mut recording = Recording::read(text, &hints)?;
        if let Some(column) = recording.possible_id() {
            let [yes, no] = recording.answers_about_id();
            return Err(Flaw::whole(format!(
                "{column} may name each row's sensor; set replay_node_column to {yes:?}, or else to {no:?}. \
                 As understood, it begins: {}",
                recording.first_rows()
            )));
        }
        let series = recording.series(name).map_err(|mut flaw| {
            if !recording.has(name) || recording.is_ambiguous(name) {
                flaw.problem += " (choose one with csv:PATH#NAME)";
            }
            flaw
        })?;
        recording.narrow_to([name]);
        // The last row lasts as long as the one before it.
        let period = match series.iter().rev().take(2).collect::<Vec<_>>()[..] {
            [last, before] => 2.0 * last.0 - before.0,
            _ => f64::INFINITY,
        };
        let (summary, warning) = (recording.summary(), recording.warning());
        Ok(Self { series, period, speed: request.replay_speed, first_read: OnceLock::new(), summary, warning })
    }

    fn at(&self, elapsed: Duration) -> Reading {
        let value = self.series.at(elapsed.as_secs_f64() * self.speed % self.period);
        value.map(|value| vec![value]).ok_or_else(|| "the recording has a gap here".into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_column_that_may_hold_ids_is_asked_about() {
        let text = "time,zz,y\n0,17,20.5\n1,4,-18.5\n2,17,21.5\n3,4,-19.5\n";
        let request = Request::new("/sys".as_ref(), "");
        assert!(Replay::new(text, "y", &request).err().unwrap().problem.contains("replay_node_column"));
        let replay = Replay::new(text, "17", &Request { node_column: Some("zz"), ..request }).unwrap();
        assert_eq!(replay.at(Duration::from_secs(1)), Ok(vec![20.5]));
    }

    #[test]
    fn rows_are_held_gaps_are_not_zero_and_the_end_wraps() {
        let request = Request { replay_speed: 10.0, ..Request::new("/sys".as_ref(), "") };
        for text in
            ["time_s;A;b\n100;1,5;9\n130;;9\n160;3;9\n", "time,node,value\n0,a,1.5\n0,b,9\n30,a,\n50,b,9\n60,a,3"]
        {
            let replay = Replay::new(text, "a", &request).unwrap();
            let read = [0, 2, 3, 8, 9].map(|seconds| replay.at(Duration::from_secs(seconds)).ok());
            assert_eq!(read, [Some(vec![1.5]), Some(vec![1.5]), None, Some(vec![3.0]), Some(vec![1.5])]);
        }
    }
}
