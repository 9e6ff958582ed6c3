//! Sensors, read on a thread of their own. Which one, and where, comes only from local settings.
//!
//! A kind of sensor is one file with a [`Sensor`] and a [`Kind`], and a line in [`KINDS`].

mod comma;
mod command;
mod devices;
mod ds18b20;
mod feed;
mod file;
mod hwmon;
mod iio;
mod listing;
mod picker;
mod push;
mod replay;
mod stream;
mod sysfs;
mod thermal;
mod unit;

pub(crate) use feed::{Feed, SensorStatus, Tap};
pub(crate) use file::read_text;
pub(crate) use listing::describe_all;
pub(crate) use picker::Picker;

use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use selfsync_text::suggestion;

const KINDS: [&Kind; 9] = [
    &file::KIND,
    &ds18b20::KIND,
    &thermal::KIND,
    &hwmon::KIND,
    &iio::KIND,
    &command::KIND,
    &stream::KIND,
    &replay::KIND,
    &push::KIND,
];

type Reading = Result<Vec<f64>, String>;

trait Sensor: Send + Sync {
    /// It may block, but should give up after `patience` if it can.
    fn read(&self, patience: Duration) -> Reading;

    /// For a value that another program writes: how long ago that was, as of the last read.
    fn age(&self) -> Option<Duration> {
        None
    }

    /// Whether its earlier readings may have been another device's, so that none can stand in for a failed read.
    fn disowns_its_readings(&self) -> bool {
        false
    }

    /// The least time for which a reading stands in for later ones, by default.
    fn least_patience(&self) -> Duration {
        Duration::from_secs(3)
    }

    /// What it has made of its settings, where that took some working out, and what may be amiss with it.
    fn remarks(&self) -> (Option<&str>, Option<&str>) {
        (None, None)
    }
}

struct Kind {
    /// What the `sensor` setting begins with.
    name: &'static str,
    /// The default time between reads.
    interval: Duration,
    /// It fails only for what can't mend itself, since a device may come later.
    open: fn(&Request) -> Result<Arc<dyn Sensor>, String>,
    /// The sensors of this kind below that `/sys`.
    list: fn(&Path) -> Vec<Listed>,
}

/// What the settings say of a sensor.
pub(crate) struct Request<'a> {
    /// What follows the kind and its colon.
    pub place: &'a str,
    pub sys: &'a Path,
    pub node: &'a str,
    pub replay_speed: f64,
    pub time_format: Option<&'a str>,
    pub node_column: Option<&'a str>,
    pub picker: Picker,
    /// Whether `sensor_scale` or `sensor_offset` is set.
    pub is_calibrated: bool,
}

impl<'a> Request<'a> {
    /// With the default settings.
    pub fn new(sys: &'a Path, place: &'a str) -> Self {
        Self {
            place,
            sys,
            node: "",
            replay_speed: 1.0,
            time_format: None,
            node_column: None,
            picker: Picker::default(),
            is_calibrated: false,
        }
    }

    fn required_place(&self, example: &str) -> Result<&'a str, String> {
        if self.place.is_empty() { Err(format!("say which, as in {example}")) } else { Ok(self.place) }
    }
}

struct Listed {
    /// As in [`Request::place`].
    place: String,
    unit: &'static str,
}

/// An opened sensor.
#[derive(Clone)]
pub(crate) struct Source {
    pub kind: &'static str,
    pub interval: Duration,
    sensor: Arc<dyn Sensor>,
}

impl Source {
    pub fn least_patience(&self) -> Duration {
        self.sensor.least_patience()
    }

    pub fn summary(&self) -> String {
        format!(
            "sensor {}{}",
            self.kind,
            self.sensor.remarks().0.map_or(String::new(), |remark| format!(" ({remark})"))
        )
    }

    pub fn warning(&self) -> Option<&str> {
        self.sensor.remarks().1
    }

    /// From the `sensor` setting. `None` for "none".
    pub fn parse(text: &str, request: Request) -> Result<Option<Self>, String> {
        let (name, place) = text.split_once(':').unwrap_or((text, ""));
        if name == "none" {
            return Ok(None);
        }
        let kind = KINDS.iter().find(|kind| kind.name == name).ok_or_else(|| {
            let names: Vec<&str> = KINDS.iter().map(|kind| kind.name).chain(["none"]).collect();
            format!("{name:?} is not one of {}{}", names.join(", "), suggestion(name, names.clone()))
        })?;
        Ok(Some(Self { kind: kind.name, interval: kind.interval, sensor: (kind.open)(&Request { place, ..request })? }))
    }
}

#[derive(Clone)]
pub(crate) struct SensorSettings {
    pub source: Source,
    pub interval: Duration,
    /// How long the last valid reading stands in for failed ones.
    pub stale_after: Duration,
    /// A file that was last written longer ago has no reading.
    pub max_age: Option<Duration>,
    pub scale: f64,
    pub offset: f64,
    /// What is plausible, after scale and offset.
    pub range: RangeInclusive<f64>,
}

pub(crate) fn start(settings: SensorSettings) -> Result<Arc<Feed>, String> {
    let feed = Arc::new(Feed::new(settings.clone()));
    if feed.takes_pushes() {
        return Ok(feed);
    }
    let reader = feed.clone();
    let read_for_ever = move || {
        let sensor = &settings.source.sensor;
        loop {
            let began = Instant::now();
            let reading = sensor.read(settings.stale_after);
            if sensor.disowns_its_readings() {
                reader.withdraw();
            }
            reader.offer(reading, sensor.age());
            std::thread::sleep(settings.interval.saturating_sub(began.elapsed()).max(settings.interval / 10));
        }
    };
    std::thread::Builder::new()
        .name("sensor".into())
        .spawn(read_for_ever)
        .map_err(|error| format!("can't start the sensor: {error}"))?;
    Ok(feed)
}

/// One reading of one number, with the default settings.
#[cfg(test)]
fn read_once(sys: &tempfile::TempDir, setting: &str) -> Result<f64, String> {
    Ok(Source::parse(setting, Request::new(sys.path(), ""))?.unwrap().sensor.read(Duration::from_secs(30))?[0])
}
