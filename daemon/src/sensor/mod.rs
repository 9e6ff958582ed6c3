//! Sensors, read on a thread of their own. Which one, and where, comes only from local settings.

mod command;
mod ds18b20;
mod feed;
mod file;
mod hwmon;
mod iio;
mod replay;
mod sysfs;
mod thermal;

pub(crate) use feed::{Feed, SensorStatus, Tap};
pub(crate) use file::read_text;

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use selfsync_core::text::suggestion;

type Reading = Result<Vec<f64>, String>;

#[derive(Clone, Debug)]
pub(crate) enum Kind {
    File(PathBuf),
    Ds18b20(String),
    Thermal(String),
    Hwmon(String),
    Iio(String),
    Command(String),
    Replay(Arc<replay::Replay>),
    Push,
}

const KINDS: [&str; 9] = ["file", "ds18b20", "thermal", "hwmon", "iio", "command", "csv", "push", "none"];

impl Kind {
    /// `None` for "none".
    pub fn parse(text: &str, node: &str, replay_speed: f64) -> Result<Option<Self>, String> {
        let (kind, place) = text.split_once(':').unwrap_or((text, ""));
        Ok(Some(match (kind, place.to_owned()) {
            ("none", _) => return Ok(None),
            ("push", _) => Self::Push,
            ("ds18b20", id) => Self::Ds18b20(id),
            ("thermal", zone) => Self::Thermal(zone),
            _ if KINDS.contains(&kind) && place.is_empty() => return Err(format!("say which, as in {kind}:WHERE")),
            ("file", path) => Self::File(path.into()),
            ("hwmon", chip) => Self::Hwmon(chip),
            ("iio", channel) if channel.contains('/') => Self::Iio(channel),
            ("iio", _) => return Err("name the device and the channel, as in iio:dht11/in_temp".into()),
            ("command", line) => Self::Command(line),
            ("csv", _) => {
                let (path, column) = place.rsplit_once('#').unwrap_or((place, node));
                Self::Replay(Arc::new(replay::Replay::open(path.as_ref(), column, replay_speed)?))
            }
            _ => return Err(format!("{kind:?} is not one of {}{}", KINDS.join(", "), suggestion(kind, KINDS))),
        }))
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::File(_) => "file",
            Self::Ds18b20(_) => "ds18b20",
            Self::Thermal(_) => "thermal",
            Self::Hwmon(_) => "hwmon",
            Self::Iio(_) => "iio",
            Self::Command(_) => "command",
            Self::Replay(_) => "csv",
            Self::Push => "push",
        }
    }

    /// The default time between reads.
    pub fn interval(&self) -> Duration {
        Duration::from_millis(match self {
            Self::File(_) | Self::Replay(_) => 250,
            Self::Ds18b20(_) | Self::Thermal(_) | Self::Hwmon(_) | Self::Command(_) => 1000,
            // A DHT11 can't be read more often.
            Self::Iio(_) => 2000,
            Self::Push => 6000,
        })
    }
}

#[derive(Clone, Debug)]
pub(crate) struct SensorSettings {
    pub kind: Kind,
    pub interval: Duration,
    /// How long the last valid reading stands in for failed ones.
    pub stale_after: Duration,
    pub scale: f64,
    pub offset: f64,
    /// What is plausible, after scale and offset.
    pub range: RangeInclusive<f64>,
}

pub(crate) fn start(settings: SensorSettings) -> Result<Arc<Feed>, String> {
    let feed = Arc::new(Feed::new(settings.clone()));
    let reader = feed.clone();
    let read_for_ever = move || {
        let (sys, started) = (Path::new("/sys"), Instant::now());
        let mut thermometer = ds18b20::Thermometer::default();
        loop {
            let began = Instant::now();
            reader.offer(match &settings.kind {
                Kind::File(path) => file::read(path),
                Kind::Ds18b20(id) => thermometer.read(sys, id),
                Kind::Thermal(zone) => thermal::read(sys, zone),
                Kind::Hwmon(chip) => hwmon::read(sys, chip),
                Kind::Iio(channel) => iio::read(sys, channel),
                Kind::Command(line) => command::read(line, settings.stale_after),
                Kind::Replay(replay) => replay.read(started.elapsed()),
                Kind::Push => return,
            });
            std::thread::sleep(settings.interval.saturating_sub(began.elapsed()).max(settings.interval / 10));
        }
    };
    std::thread::Builder::new()
        .name("sensor".into())
        .spawn(read_for_ever)
        .map_err(|error| format!("can't start the sensor: {error}"))?;
    Ok(feed)
}
