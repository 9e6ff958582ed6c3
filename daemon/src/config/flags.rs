//! The command line.

use std::path::PathBuf;

use clap::Parser;

/// Runs one node of a selfsync network.
///
/// With a sensor, it tracks the network's estimate with its neighbours from the moment it starts.
/// Flags override SELFSYNC_* variables, which override the configuration file. The file has more
/// keys than there are flags: see /usr/share/doc/selfsync/daemon.md.
#[derive(Debug, Default, Parser)]
#[command(name = "selfsyncd", version)]
pub struct Flags {
    /// Configuration file [default: /etc/selfsync/selfsyncd.toml, if it exists]
    #[arg(long, value_name = "FILE", env = "SELFSYNC_CONFIG")]
    pub config: Option<PathBuf>,
    /// Check the settings and exit
    #[arg(long)]
    pub check_config: bool,
    /// Print each sensor of this host, with its reading and the setting that selects it, and exit
    #[arg(long)]
    pub list_sensors: bool,
    /// This node's name [default: the host's]
    #[arg(long)]
    name: Option<String>,
    /// Nodes ignore those of other testbeds [default: selfsync]
    #[arg(long, value_name = "NAME")]
    testbed: Option<String>,
    /// Interface for multicast; a gateway lists several, with commas [default: the best, and then any that hears a neighbour]
    #[arg(long, value_name = "IF")]
    interface: Option<String>,
    /// IPv4 or IPv6 multicast group [default: 239.255.74.57:7457]
    #[arg(long, value_name = "ADDR:PORT")]
    group: Option<String>,
    /// Also send to this host by unicast; repeat for more
    #[arg(long = "peer", value_name = "HOST[:PORT]")]
    peers: Vec<String>,
    /// Send to the peers alone
    #[arg(long)]
    no_multicast: bool,
    /// Where gRPC listens [default: 127.0.0.1:7458]
    #[arg(long, value_name = "ADDR:PORT")]
    control: Option<String>,
    /// Where Prometheus can scrape [default: nowhere]
    #[arg(long, value_name = "ADDR:PORT")]
    metrics: Option<String>,
    /// file:PATH, ds18b20[:ID], thermal[:TYPE], hwmon:NAME[/CHANNEL], iio:NAME/CHANNEL, command:LINE, stream:LINE, csv:PATH[#COLUMN] or push
    #[arg(long, value_name = "KIND:WHERE")]
    sensor: Option<String>,
    /// Where the sensor gives JSON: the field with the reading, such as temperature_C or BME280.Temperature. Among plain numbers, its place from 0
    #[arg(long, value_name = "NAME")]
    sensor_field: Option<String>,
    /// What to track [default: mean]
    #[arg(long, value_name = "NAME")]
    statistic: Option<String>,
    /// Also call a result settled while it is exact for readings no older than this, such as 10s
    #[arg(long, value_name = "TIME")]
    max_age: Option<String>,
    /// Take part in controllers' runs only
    #[arg(long)]
    no_tracking: bool,
    /// Tracking sends at most one datagram a tick [default: 20ms]
    #[arg(long, value_name = "TIME")]
    tick: Option<String>,
    /// What this node and those in earshot may send between them; raise it on Ethernet [default: 400kbit]
    #[arg(long, value_name = "RATE")]
    channel_budget: Option<String>,
    /// The testbed key, from `selfsyncctl keygen`
    #[arg(long, value_name = "FILE")]
    key_file: Option<String>,
    /// Allow control from other hosts without a key
    #[arg(long)]
    insecure: bool,
    /// error, warn, info or debug [default: info]
    #[arg(long, value_name = "LEVEL")]
    log: Option<String>,
    /// Ignore the default file and the variables, print the control address, and exit when input closes
    #[arg(long, hide = true)]
    pub supervised: bool,
    /// Hear only these senders, through these channels: JSON, as `selfsyncctl local` writes it
    #[arg(long, hide = true, requires = "supervised")]
    pub(super) emulated_links: Option<String>,
}

impl Flags {
    /// The configuration keys that these flags set.
    pub(super) fn overrides(&self) -> Vec<(&'static str, config::Value)> {
        let texts = [
            ("name", &self.name),
            ("testbed", &self.testbed),
            ("interface", &self.interface),
            ("group", &self.group),
            ("control", &self.control),
            ("metrics", &self.metrics),
            ("sensor", &self.sensor),
            ("sensor_field", &self.sensor_field),
            ("statistic", &self.statistic),
            ("max_age", &self.max_age),
            ("tick", &self.tick),
            ("channel_budget", &self.channel_budget),
            ("key_file", &self.key_file),
            ("log", &self.log),
        ];
        let switches = [
            ("multicast", self.no_multicast, false),
            ("tracking", self.no_tracking, false),
            ("insecure", self.insecure, true),
        ];
        let texts = texts.into_iter().filter_map(|(key, text)| Some((key, text.clone()?.into())));
        let switches = switches.into_iter().filter(|switch| switch.1).map(|(key, _, value)| (key, value.into()));
        texts.chain(switches).chain((!self.peers.is_empty()).then(|| ("peers", self.peers.clone().into()))).collect()
    }
}
