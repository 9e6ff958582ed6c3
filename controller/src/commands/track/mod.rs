//! `track`: plays a scenario on tracking nodes, and scores it.

mod readings;
mod rows;
mod summary;

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueEnum};
use selfsync_core::airtime::parse_rate;
use selfsync_core::conductor::Failure;
use selfsync_core::limits;
use selfsync_experiment::rivals::gossip::Gossip;
use selfsync_experiment::{Arena, Row, Scenario, Score, Simulated, play};

use super::run::Outputs;
use crate::output::monitor::Ticker;
use crate::record::{PendingRecord, ScenarioRecord};
use crate::testbed::{Files, Loaded, RunFlags, parse_duration};
use crate::{Exit, Fallible, interrupt, output};
use readings::Readings;
use rows::RowWriter;
pub use summary::{event_rows, score_rows};

/// With no `--for`, a scenario goes on this long after its last event, or lasts this long if it has none.
const AFTERMATH: Duration = Duration::from_secs(20);
const USUAL_LENGTH: Duration = Duration::from_secs(60);
const MOST_SAMPLES: f64 = 1e7;

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Algorithm {
    Selfsync,
    /// Every node relays every reading, at the patience that suits the scenario best
    Gossip,
}

#[derive(Debug, Args)]
pub struct Track {
    #[command(flatten)]
    files: Files,
    /// Play it in virtual time
    #[arg(long, required = true)]
    simulate: bool,
    /// How long [default: 20s past the last event or reading, or else 60s]
    #[arg(long = "for", value_name = "TIME", value_parser = parse_duration)]
    duration: Option<Duration>,
    /// Fixes losses, the churn and the nodes' tick phases
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Between looks at the nodes
    #[arg(long, value_name = "TIME", default_value = "100ms", value_parser = parse_duration)]
    sample: Duration,
    /// Readings over time: a time column, and a column per node. With no testbed, its columns are the nodes
    #[arg(long, value_name = "CSV")]
    readings: Option<PathBuf>,
    /// Play the readings this many times faster than they were taken
    #[arg(long, value_name = "N", default_value_t = 1.0, requires = "readings")]
    replay_speed: f64,
    /// Airtime that the nodes in earshot share, such as 1Mbit [default: no limit]
    #[arg(long, value_name = "RATE", value_parser = parse_rate)]
    channel: Option<f64>,
    /// What the nodes run
    #[arg(long, value_name = "NAME", default_value = "selfsync")]
    algorithm: Algorithm,
    /// For a rival: what each node may send
    #[arg(long, value_name = "RATE", default_value = "3kB", value_parser = parse_rate)]
    rival_rate: f64,
    #[command(flatten)]
    outputs: Outputs,
    #[command(flatten)]
    flags: RunFlags,
}

impl Track {
    pub fn run(self) -> Fallible {
        let played = self.play();
        if let (true, Err(failure)) = (self.outputs.json, &played) {
            output::print_json(
                &serde_json::json!({"status": "failed", "reason": failure.message, "cause": failure.cause}),
            )?;
        }
        let record = played?;
        if self.outputs.json {
            output::print_json(&record.score)?;
        } else {
            output::print(&summary::describe(&record))?;
        }
        Ok(Exit::Success)
    }

    fn play(&self) -> Fallible<ScenarioRecord> {
        self.outputs.spare_all(self.files.paths().chain(self.readings.as_deref()))?;
        let scenario = self.scenario()?;
        let pending = self.outputs.out.as_deref().map(PendingRecord::begin).transpose()?;
        let (algorithm, score) = match self.algorithm {
            Algorithm::Selfsync => {
                ("selfsync".into(), self.watch(&scenario, &mut Simulated::selfsync(&scenario), pending.as_ref())?)
            }
            Algorithm::Gossip => {
                output::note("trying gossip at several patiences, to find its best");
                let gossip = Gossip::at_its_best(&scenario, self.rival_rate)?;
                let name = format!("gossip, with a patience of {:.2} s", gossip.patience().as_secs_f64());
                (name, self.watch(&scenario, &mut Simulated::new(&scenario, gossip), pending.as_ref())?)
            }
        };
        let record = ScenarioRecord::new(algorithm, scenario, score);
        if let Some(pending) = pending {
            output::note(&format!("recorded in {}", pending.commit_scenario(&record)?.display()));
        }
        Ok(record)
    }

    fn scenario(&self) -> Fallible<Scenario> {
        if !(1e-6..=1e9).contains(&self.replay_speed) {
            return Err(Failure::bad_input("--replay-speed must be from 1e-6 to 1e9"));
        }
        let readings = self.readings.as_deref().map(|path| Readings::open(path, &self.files)).transpose()?;
        let loaded = match &readings {
            Some(readings) => self.files.load_or(&self.flags, || Ok(readings.as_testbed()))?,
            None => self.files.load(&self.flags)?,
        };
        let Loaded { testbed, events, churn, key_file, channel_budget, .. } = loaded;
        let readings =
            readings.map(|readings| readings.events(&testbed, self.replay_speed)).transpose()?.unwrap_or_default();
        if readings.is_empty() && events.is_empty() && testbed.nodes.iter().all(|node| node.value.is_none()) {
            return Err(Failure::bad_input("no node has a value; give each one, or give --readings"));
        }

        let last = events.iter().chain(&readings).map(|event| event.at).max();
        let duration = self.duration.unwrap_or(last.map_or(USUAL_LENGTH, |last| last + AFTERMATH));
        if duration > limits::TIMEOUT {
            return Err(Failure::bad_input("a scenario may last 7 days at most; set --for, or raise --replay-speed"));
        }
        if self.sample < Duration::from_millis(1) || duration.div_duration_f64(self.sample) > MOST_SAMPLES {
            return Err(Failure::bad_input("--sample must be 1ms at least, and give 10 million samples at most"));
        }
        let late = events.iter().filter(|event| event.at > duration).count();
        if late > 0 {
            output::warn(&format!("--for ends the scenario before {}", output::count(late, "event")));
        }
        Ok(Scenario {
            events,
            readings,
            churn,
            sample: self.sample,
            channel: self.channel,
            channel_budget,
            keyed: key_file.is_some(),
            seed: self.seed,
            ..Scenario::new(testbed, duration)
        })
    }

    /// Plays it with progress, traces and Ctrl-C.
    fn watch(&self, scenario: &Scenario, arena: &mut dyn Arena, record: Option<&PendingRecord>) -> Fallible<Score> {
        let paths = self.outputs.trace.clone().into_iter().chain(record.map(PendingRecord::trace_path));
        let mut writers: Vec<RowWriter> =
            paths.map(|path| RowWriter::create(&path, &scenario.testbed)).collect::<Fallible<_>>()?;
        let mut ticker = Ticker::new();
        let mut shown = None;
        let score = play(scenario, arena, &mut |row: &Row| {
            if shown.replace(row.time.as_secs()) != Some(row.time.as_secs()) {
                interrupt::check()?;
                ticker.show(format!("playing: {} of {:.0} s", row.time.as_secs(), scenario.duration.as_secs_f64()));
            }
            writers.iter_mut().try_for_each(|writer| writer.write(row))
        })?;
        writers.into_iter().try_for_each(RowWriter::finish)?;
        Ok(score)
    }
}
