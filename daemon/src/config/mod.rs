//! The daemon's settings, checked.

mod flags;
mod layers;
mod spelling;

pub use flags::Flags;

use std::collections::HashSet;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use selfsync_core::emulation::Channel;
use selfsync_core::identity::{Key, check_name};
use selfsync_core::node::{Node, NodeConfig};
use selfsync_core::statistic::{Numbers, Parameters, SensorModel, Statistic, Unusable};
use selfsync_core::time::Moment;
use selfsync_core::tracking::TrackingConfig;
use selfsync_core::{airtime, limits};
use selfsync_proto::{DEFAULT_CONTROL_PORT, DEFAULT_GROUP, DEFAULT_TESTBED, key_file};

use crate::network::{NetworkSettings, parse_address, with_port};
use crate::output::{Destination, OutputSettings};
use crate::sensor::{Picker, Request, SensorSettings, Source};
use layers::Layers;

const MOST_PEERS: usize = 256;
const DAY: Duration = Duration::from_secs(86_400);

pub(crate) struct Settings {
    pub name: String,
    pub testbed: String,
    pub network: NetworkSettings,
    pub control: SocketAddr,
    pub metrics: Option<SocketAddr>,
    pub key: Option<Key>,
    pub tracks: bool,
    pub takes_scenarios: bool,
    /// The unnamed one first, which the top-level keys describe.
    pub quantities: Vec<Quantity>,
    pub log: tracing::Level,
    pub emulated_links: Option<Vec<(String, Channel)>>,
    /// Of settings that are taken, but perhaps not as they were meant.
    pub warnings: Vec<String>,
}

/// One thing that is measured, tracked and acted on.
pub(crate) struct Quantity {
    pub name: Option<String>,
    pub tracking: TrackingConfig,
    pub sensor: Option<SensorSettings>,
    pub output: Option<OutputSettings>,
}

impl Quantity {
    fn new(name: Option<String>, layers: &Layers, node: &str) -> Result<Self, String> {
        let interval = layers.duration("output_interval", Duration::from_millis(100)..=DAY)?;
        let interval = interval.unwrap_or(Duration::from_secs(1));
        let output =
            layers.parse("output", Destination::parse)?.map(|destination| OutputSettings { destination, interval });
        Ok(Self { name, tracking: tracking(layers)?, sensor: sensor(layers, node)?, output })
    }

    fn summary(&self, tracks: bool) -> String {
        format!(
            "{}{}, {}",
            self.name.as_ref().map_or(String::new(), |name| format!("{name}: ")),
            if tracks { format!("tracking {}", self.tracking.statistic.name()) } else { "not tracking".into() },
            self.sensor.as_ref().map_or("no sensor".into(), |sensor| sensor.source.summary()),
        )
    }
}

pub fn host_name() -> String {
    nix::unistd::gethostname().map_or_else(|_| "node".into(), |name| name.to_string_lossy().into_owned())
}

impl Settings {
    pub fn load(flags: &Flags) -> Result<Self, String> {
        let settings = Self::from_layers(&Layers::load(flags, |name| std::env::var(name).ok())?)?;
        let links = flags.emulated_links.as_deref().map(serde_json::from_str::<Vec<(String, Channel)>>).transpose();
        let emulated_links = links.map_err(|error| format!("--emulated-links: {error}"))?;
        for (_, channel) in emulated_links.iter().flatten() {
            channel.check(settings.quantities[0].tracking.tick).map_err(|(_, problem)| problem)?;
        }
        Ok(Self { emulated_links, ..settings })
    }

    fn from_layers(layers: &Layers) -> Result<Self, String> {
        let named = |text: &str| check_name(text).map(|()| text.to_owned());
        let name = layers.parse("name", named)?.unwrap_or_else(host_name);
        let mut quantities = vec![Quantity::new(None, layers, &name)?];
        for section in &layers.quantities {
            let called = section.parse("name", named)?.ok_or_else(|| section.blame("name", "a quantity needs one"))?;
            quantities.push(Quantity::new(Some(called), section, &name)?);
        }
        let (mut warnings, mut files) = (Vec::new(), HashSet::new());
        for (quantity, section) in quantities.iter().zip([layers].into_iter().chain(&layers.quantities)) {
            warnings.extend(section.warnings.iter().cloned());
            if quantity.output.as_ref().and_then(|it| it.destination.file()).is_some_and(|file| !files.insert(file)) {
                return Err(section.blame("output", "another quantity writes that file; give each its own"));
            }
            warnings.extend(
                quantity.sensor.iter().flat_map(|it| it.source.warning()).map(|it| section.blame("sensor", it)),
            );
            if quantity.sensor.as_ref().is_some_and(|it| it.max_age.is_some() && it.source.kind != "file") {
                warnings.push(section.blame("sensor_max_age", "it is ignored, as the sensor is not a file"));
            }
        }
        let settings = Self {
            warnings,
            emulated_links: None,
            testbed: layers.parse("testbed", named)?.unwrap_or_else(|| DEFAULT_TESTBED.into()),
            network: network(layers)?,
            control: layers.parse("control", address)?.unwrap_or((Ipv4Addr::LOCALHOST, DEFAULT_CONTROL_PORT).into()),
            metrics: layers
                .parse("metrics", |text| match text {
                    // YAML turns a bare `off` into false.
                    "off" | "false" => Ok(None),
                    _ => address(text).map(Some),
                })?
                .flatten(),
            key: layers.parse("key_file", |path| key_file::read(path.as_ref()))?,
            tracks: layers.get("tracking")?.unwrap_or(true),
            takes_scenarios: layers.get("scenarios")?.unwrap_or(true),
            quantities,
            log: layers
                .parse("log", |text| text.parse().map_err(|_| "it is one of error, warn, info and debug".into()))?
                .unwrap_or(tracing::Level::INFO),
            name,
        };
        let insecure = layers.get("insecure")?.unwrap_or(false);
        if !settings.control.ip().is_loopback() && settings.key.is_none() && !insecure {
            let problem = "anyone on the network could control this node; give --key-file (see `selfsyncctl keygen`), or --insecure";
            return Err(layers.blame("control", problem));
        }
        let mut node = Node::new(settings.node_config(0)?, Moment::default())
            .map_err(|problem| layers.blame("statistic", problem))?;
        for (quantity, section) in settings.quantities[1..].iter().zip(&layers.quantities) {
            let name = quantity.name.as_deref().unwrap_or_default();
            node.add_quantity(name, &quantity.tracking, Moment::default())
                .map_err(|problem| section.blame("name", problem))?;
        }
        if !settings.tracks && settings.quantities.iter().any(|quantity| quantity.output.is_some()) {
            return Err(layers.blame("tracking", "without it there is no result for an output"));
        }
        Ok(settings)
    }

    /// With a new incarnation. For a scenario it tracks what that says, and nothing else.
    pub fn node(&self, control_port: u16, scenario: Option<&TrackingConfig>, now: Moment) -> Result<Node, String> {
        let config = self.node_config(control_port)?;
        let mut node = Node::new(NodeConfig { tracking: scenario.cloned().or(config.tracking), ..config }, now)?;
        if self.logs_decisions() {
            node.keep_events();
        }
        if scenario.is_some() {
            return Ok(node);
        }
        for Quantity { name, tracking, .. } in &self.quantities {
            if let Some(name) = name {
                node.add_quantity(name, tracking, now)?;
            }
        }
        Ok(node)
    }

    pub fn logs_decisions(&self) -> bool {
        self.log >= tracing::Level::DEBUG
    }

    fn node_config(&self, control_port: u16) -> Result<NodeConfig, String> {
        Ok(NodeConfig {
            name: self.name.clone(),
            testbed: self.testbed.clone(),
            incarnation: getrandom::u32().map_err(|error| format!("no random numbers: {error}"))?,
            key: self.key.clone(),
            control_port,
            tracking: self.tracks.then(|| self.quantities[0].tracking.clone()),
        })
    }

    pub fn summary(&self) -> String {
        format!(
            "node {:?} of testbed {:?}, {}, {}",
            self.name,
            self.testbed,
            self.quantities.iter().map(|quantity| quantity.summary(self.tracks)).collect::<Vec<_>>().join("; "),
            if self.key.is_some() { "with a key" } else { "no key" },
        )
    }
}

fn address(text: &str) -> Result<SocketAddr, String> {
    parse_address(text)
        .ok_or_else(|| format!("{text:?} is not an address and port, such as 127.0.0.1:7458 or [::1]:7458"))
}

fn network(layers: &Layers) -> Result<NetworkSettings, String> {
    let group = layers.parse("group", crate::network::parse_group)?.unwrap_or(DEFAULT_GROUP);
    let peers: Vec<String> = layers.get("peers")?.unwrap_or_default();
    if peers.len() > MOST_PEERS {
        return Err(layers.blame("peers", format!("there may be {MOST_PEERS} at most")));
    }
    let peers: Result<Vec<String>, String> = peers.iter().map(|peer| with_port(peer, group.port())).collect();
    let peers = peers.map_err(|problem| layers.blame("peers", problem))?;
    let is_of_the_other_family = |peer: &&String| {
        if peer.starts_with('[') { group.is_ipv4() } else { group.is_ipv6() && peer.parse::<SocketAddr>().is_ok() }
    };
    if let Some(peer) = peers.iter().find(is_of_the_other_family) {
        return Err(layers.blame("peers", format!("{peer} and the group {group} must both be IPv4, or both IPv6")));
    }
    let multicast = layers.get("multicast")?.unwrap_or(true);
    if !multicast && peers.is_empty() {
        return Err(layers.blame("multicast", "without it, list some peers"));
    }
    let in_one_text =
        || layers.get::<String>("interface").map(|text| Some(text?.split(',').map(|it| it.trim().into()).collect()));
    let interfaces: Vec<String> = layers.get("interface").or_else(|_| in_one_text())?.unwrap_or_default();
    if interfaces.len() > limits::NETWORKS || interfaces.iter().collect::<HashSet<_>>().len() < interfaces.len() {
        return Err(layers.blame("interface", format!("list up to {}, each once", limits::NETWORKS)));
    }
    Ok(NetworkSettings { interfaces, group, peers, multicast })
}

fn tracking(layers: &Layers) -> Result<TrackingConfig, String> {
    let blame = |error: Unusable| layers.blame(error.key, error.problem);
    let unknowns = layers.get::<Numbers>("observation")?.as_ref().and_then(Numbers::unknowns);
    let name = layers.get("statistic")?.unwrap_or_else(|| String::from("mean"));
    let statistic = Statistic::named(&name, Parameters::read(layers, unknowns)?).map_err(blame)?;
    let model = SensorModel::read(layers)?;
    statistic.compile().and_then(|readout| readout.encoder(&model)).map_err(blame)?;
    let tolerance = layers.get("tolerance")?.unwrap_or(1e-6);
    if !limits::TOLERANCE.contains(&tolerance) {
        return Err(layers.blame("tolerance", "it must be from 1e-12 to 0.5"));
    }
    let absolute_tolerance = layers.get("absolute_tolerance")?.unwrap_or(0.0);
    if !limits::ABSOLUTE_TOLERANCE.contains(&absolute_tolerance) {
        return Err(layers.blame("absolute_tolerance", "it must be from 0 to 1e100"));
    }
    let min_contributors = layers.parse("min_contributors", |text| {
        let count = text.parse().ok().filter(|&count| count <= limits::NODES);
        count.ok_or_else(|| format!("it must be a whole number from 0 to {}, not {text}", limits::NODES))
    })?;
    Ok(TrackingConfig {
        scenario: None,
        // YAML turns a bare `off` into false.
        max_age: match layers.get::<String>("max_age")?.as_deref() {
            Some("off" | "false") => None,
            _ => layers.duration("max_age", limits::MAX_AGE)?,
        },
        min_contributors: min_contributors.unwrap_or(0),
        statistic,
        model,
        tolerance,
        absolute_tolerance,
        channel_budget: layers.parse("channel_budget", airtime::parse_rate)?.unwrap_or(airtime::DEFAULT_BUDGET),
        tick: layers.duration("tick", limits::TICK)?.unwrap_or(Duration::from_millis(20)),
    })
}

fn sensor(layers: &Layers, node: &str) -> Result<Option<SensorSettings>, String> {
    let number = |key: &str, default: f64, sound: fn(f64) -> bool| match layers.get(key)?.unwrap_or(default) {
        number if number.is_finite() && sound(number) => Ok(number),
        number => Err(layers.blame(key, format!("it can't be {number}"))),
    };
    let speed = number("replay_speed", 1.0, |speed| speed > 0.0)?;
    let is_calibrated = layers.get::<f64>("sensor_scale")?.or(layers.get("sensor_offset")?).is_some();
    let (time_format, field) = (layers.get::<String>("replay_time_format")?, layers.get::<String>("sensor_field")?);
    let conditions = layers.parse("sensor_match", Picker::parse_conditions)?.unwrap_or_default();
    let picker = Picker::new(field, conditions, layers.parse("sensor_comma", str::parse)?);
    let node_column = layers.get::<String>("replay_node_column")?;
    let (time_format, node_column) = (time_format.as_deref(), node_column.as_deref());
    let request = Request {
        node,
        replay_speed: speed,
        time_format,
        node_column,
        picker,
        is_calibrated,
        ..Request::new("/sys".as_ref(), "")
    };
    let Some(source) = layers.parse("sensor", |text| Source::parse(text, request))?.flatten() else { return Ok(None) };
    let interval = layers.duration("sensor_interval", Duration::from_millis(10)..=DAY)?.unwrap_or(source.interval);
    let stale_after = layers.duration("sensor_stale_after", interval..=365 * DAY)?;
    let [low, high] = layers.get::<[f64; 2]>("sensor_range")?.unwrap_or([f64::MIN, f64::MAX]);
    if low >= high || low.is_nan() || high.is_nan() {
        return Err(layers.blame("sensor_range", "write [lowest, highest]"));
    }
    let max_age = layers.duration("sensor_max_age", Duration::from_millis(100)..=365 * DAY)?;
    // A file's age is known only by reading it.
    let often_enough = max_age.filter(|_| source.kind == "file").map_or(interval, |age| interval.min(age / 10));
    Ok(Some(SensorSettings {
        stale_after: stale_after.unwrap_or((interval * 10).max(source.least_patience())),
        source,
        max_age,
        interval: often_enough,
        scale: number("sensor_scale", 1.0, |scale| scale != 0.0)?,
        offset: number("sensor_offset", 0.0, |_| true)?,
        range: low..=high,
    }))
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;

    fn load(file: &str, variables: &[(&str, &str)], flags: &[&str]) -> Result<Settings, String> {
        let path = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&path, file).unwrap();
        let flags = Flags::parse_from([&["selfsyncd", "--config", path.path().to_str().unwrap()], flags].concat());
        let variable = |name: &str| variables.iter().find(|pair| pair.0 == name).map(|pair| pair.1.to_owned());
        Settings::from_layers(&Layers::load(&flags, variable)?)
    }

    #[test]
    fn flags_beat_variables_which_beat_the_file() {
        let file = "\u{feff}name = 'file'\r\ntestbed = 'file'\r\ntick = '5ms'\r\nstatistic = 'histogram'";
        let variables = [("SELFSYNC_NAME", "variable"), ("SELFSYNC_TESTBED", "007"), ("SELFSYNC_EDGES", "[1, 2.5]")];
        let settings = load(file, &variables, &["--name", "flag"]).unwrap();
        let tracking = &settings.quantities[0].tracking;
        assert_eq!((settings.name.as_str(), settings.testbed.as_str(), tracking.tick.as_millis()), ("flag", "007", 5));
        assert_eq!(tracking.statistic, Statistic::Histogram { edges: vec![1.0, 2.5] });
    }

    #[test]
    fn mistakes_name_their_line_and_key() {
        for (file, expected) in [
            ("\nintreface = 'eth0'", ":2: there is no key \"intreface\"; did you mean \"interface\"?"),
            ("tick = 20", ":1: tick: \"20\" is not a time"),
            ("channel_budget = 400", ":1: channel_budget: \"400\" is not a rate"),
            ("[[quantity]]\nname = 'a'\n[[quantity]]\nname = 'a'", ":4: name: there are two quantities"),
            ("[[quantity]]\nname = 'a'\n[[quantity]]\nname = 'b'\nlog = 'info'", ":5: a quantity has no key \"log\""),
            ("\n[[quantity]]\nsensor = 'push'", ":2: name: a quantity needs one"),
            ("output = '/run/result'", ":1: output: \"/run/result\" is neither"),
            ("output = 'file:/dev/null'", ":1: output: /dev/null is not a plain file"),
            (
                "output = 'file:/run/a'\n[[quantity]]\nname = 'b'\noutput = 'file:/run/./a'",
                ":4: output: another quantity",
            ),
            ("interface = ['eth0', 'eth0']", ":1: interface: list up to 8, each once"),
            ("min_contributors = 2.5", ":1: min_contributors: it must be a whole number"),
            ("weight = -1", ":1: weight:"),
            ("group = '10.0.0.1:5'", "multicast"),
            ("sensor = 'ds18b2'", "did you mean \"ds18b20\"?"),
            ("control = '0.0.0.0:7458'", "--insecure"),
        ] {
            let problem = load(file, &[], &[]).err().unwrap();
            assert!(problem.contains(expected), "{problem}");
        }
        assert!(load("control = '0.0.0.0:7458'", &[], &["--insecure"]).is_ok());
    }

    #[test]
    fn values_of_the_wrong_type_are_warned_of_and_names_stay_as_written() {
        let file = "name = 1.10\nweight = true\nsensor = 'push'\nsensor_range = [0, 50, 99]\nmetrics = false\n\
                    multicast = 1\n[[quantity]]\nname = 2.50\nsensor = 'thermal'\nsensor_max_age = '1m'";
        let settings = load(file, &[], &[]).unwrap();
        assert_eq!((settings.name.as_str(), settings.quantities[1].name.as_deref()), ("1.10", Some("2.50")));
        assert_eq!((settings.metrics, settings.warnings.len()), (None, 6));
        for place in [":1: name", ":2: weight", ":4: sensor_range", ":6: multicast", ":8: name", ":10: sensor_max_age"]
        {
            assert!(settings.warnings.iter().any(|warning| warning.contains(place)), "{:?}", settings.warnings);
        }
        assert_eq!(load(file, &[], &["--name", "flag"]).unwrap().name, "flag");
    }

    #[test]
    fn a_file_is_read_often_enough_for_its_age_to_tell() {
        let settings = load("sensor = 'file:x'\nsensor_interval = '20s'\nsensor_max_age = '2s'", &[], &[]).unwrap();
        assert_eq!(settings.quantities[0].sensor.as_ref().unwrap().interval, Duration::from_millis(200));
    }

    #[test]
    fn the_packaged_file_and_the_manual_cover_every_key() {
        let packaged = include_str!("../../../deploy/debian/selfsyncd.toml");
        assert!(load(packaged, &[], &[]).is_ok());
        assert_eq!(load(include_str!("../../../examples/daemon/bme280.toml"), &[], &[]).unwrap().quantities.len(), 4);
        for key in layers::keys() {
            assert!(packaged.contains(&format!("{key} = ")) || packaged.contains(&format!("[[{key}]]")), "{key}");
            assert!(include_str!("../../../docs/daemon.md").contains(&format!("`{key}`")), "{key}");
        }
    }
}
