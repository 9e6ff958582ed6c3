//! Sharing one radio channel among the nodes in earshot.
//!
//! Airtime is counted in bytes at Wi-Fi's multicast rate of 1 Mbit/s, so a byte stands for 8 µs.

use std::time::Duration;

use crate::time::Moment;

/// Bytes a second of airtime in a Wi-Fi cell that is never idle.
pub const WIFI_RATE: f64 = 125_000.0;
/// Two fifths of such a cell.
pub const DEFAULT_BUDGET: f64 = 50_000.0;
/// What a multicast costs beyond its payload, to the nearest byte. See [`multicast_cost`].
pub const OVERHEAD_BYTES: usize = 138;

/// The payload of a scalar statistic's state, or of a quiet node's beacon.
pub(crate) const SMALL_DATAGRAM: usize = 100;

/// UDP and IPv4, then 802.11's header, LLC, CCMP and checksum.
const HEADERS: f64 = 28.0 + 52.0;
/// The silence that a sender waits for before it counts down its slots.
pub(crate) const DIFS_US: f64 = 28.0;
pub(crate) const SLOT_US: f64 = 9.0;
/// DIFS, and the mean of 0 to 15 slots.
const BACKOFF_US: f64 = DIFS_US + 7.5 * SLOT_US;
const SLOW_PREAMBLE_US: f64 = 192.0;
/// A frame at the quick rate has a short preamble, and is acknowledged after SIFS.
const QUICK_FRAME_US: f64 = 26.0 + 10.0 + 34.0;
const QUICK_RATE_MBIT: f64 = 54.0;
const US_PER_BYTE: f64 = 1e6 / WIFI_RATE;

/// How the budget is divided while a run is under way: its states, its controller's calls, and tracking.
pub(crate) const STATES_PART: f64 = 0.45;
pub const CONTROLLERS_PART: f64 = 0.15;
pub(crate) const TRACKINGS_PART: f64 = 0.4;

/// How long a frame at the quick rate is on the air, with its acknowledgement.
pub(crate) fn quick_frame_us(payload: usize) -> f64 {
    QUICK_FRAME_US + 8.0 * (payload as f64 + HEADERS) / QUICK_RATE_MBIT
}

/// How long a frame at the slow rate is on the air.
pub(crate) fn slow_frame_us(payload: usize) -> f64 {
    SLOW_PREAMBLE_US + US_PER_BYTE * (payload as f64 + HEADERS)
}

/// One acknowledged frame between a station and the access point.
fn hop_cost(payload: usize) -> f64 {
    (BACKOFF_US + quick_frame_us(payload)) / US_PER_BYTE
}

/// The airtime of a multicast: one hop to the access point, which repeats it at the slow rate.
pub fn multicast_cost(payload: usize) -> f64 {
    hop_cost(payload) + (BACKOFF_US + slow_frame_us(payload)) / US_PER_BYTE
}

/// The airtime of a packet from one station to another, which takes two hops.
pub fn unicast_cost(payload: usize) -> f64 {
    2.0 * hop_cost(payload)
}

/// The packets of a gRPC call, by what they have beyond a UDP datagram's headers.
pub const REQUEST_BYTES: usize = 150;
pub const ACKNOWLEDGEMENT_BYTES: usize = 24;

pub(crate) fn answer_bytes(links: usize) -> usize {
    300 + 40 * links
}

/// The airtime of one gRPC call to a node with this many links: a request, its answer, and an acknowledgement of each.
pub(crate) fn call_cost(links: usize) -> f64 {
    unicast_cost(REQUEST_BYTES) + unicast_cost(answer_bytes(links)) + 2.0 * unicast_cost(ACKNOWLEDGEMENT_BYTES)
}

/// Where a node sends each of its datagrams.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Audience {
    pub multicast: bool,
    /// Each gets a copy by unicast.
    pub peers: usize,
}

impl Default for Audience {
    fn default() -> Self {
        Self { multicast: true, peers: 0 }
    }
}

impl Audience {
    /// The airtime of one datagram and all its copies.
    pub fn cost(self, payload: usize) -> f64 {
        let to_group = if self.multicast || self.peers == 0 { multicast_cost(payload) } else { 0.0 };
        to_group + self.peers as f64 * unicast_cost(payload)
    }
}

/// A network whose nodes pass each other's multicast on, so that all seem to be neighbours.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mesh {
    /// With forwarding on. Each node repeats each multicast.
    Ieee80211s,
    /// It sends a copy to each of up to 16 listeners. Past that, each node repeats each multicast three times.
    Batman,
}

impl Mesh {
    pub fn name(self) -> &'static str {
        match self {
            Self::Ieee80211s => "802.11s",
            Self::Batman => "batman-adv",
        }
    }

    /// How often one datagram is on the air, among this many nodes.
    pub fn copies(self, nodes: usize) -> usize {
        if self == Self::Batman && nodes > 17 { 3 * nodes } else { nodes }
    }
}

/// A rate such as `400kbit`, `1Mbit` or `50kB`, in bytes a second.
pub fn parse_rate(text: &str) -> Result<f64, String> {
    match parse_any_rate(text)? {
        rate if crate::limits::CHANNEL_BUDGET.contains(&rate) => Ok(rate),
        _ => Err(format!("{text:?} is outside the range from 8kbit to 80Gbit")),
    }
}

/// As [`parse_rate`], whether or not it could be a channel's budget.
pub fn parse_any_rate(text: &str) -> Result<f64, String> {
    let plain = text.trim().trim_end_matches("/s");
    let (number, unit) = plain.split_at(plain.find(char::is_alphabetic).unwrap_or(plain.len()));
    let (prefix, bytes) = match (unit.strip_suffix("bit").or(unit.strip_suffix("bps")), unit.strip_suffix('B')) {
        (Some(prefix), _) => (prefix, 0.125),
        (_, Some(prefix)) => (prefix, 1.0),
        _ => ("no unit", 0.0),
    };
    let factor = match prefix {
        "" => Some(1.0),
        "k" | "K" => Some(1e3),
        "M" | "m" => Some(1e6),
        "G" | "g" => Some(1e9),
        _ => None,
    };
    let rate = number.trim().parse::<f64>().ok().zip(factor).map(|(number, factor)| number * factor * bytes);
    rate.ok_or_else(|| format!("{text:?} is not a rate, such as \"400kbit\" or \"10Mbit\""))
}

/// The shortest tick, in whole milliseconds, at which all these nodes can send a datagram within the budget.
pub fn tick_that_fits(nodes: usize, datagram_bytes: usize, budget: f64) -> Duration {
    Duration::from_millis((1e3 * nodes as f64 * multicast_cost(datagram_bytes) / budget).ceil() as u64)
}

/// The tick of a run that keeps to a budget. Its first datagrams may take all of the channel that the budget is a part of.
pub fn burst_tick(nodes: usize, budget: f64) -> Duration {
    tick_that_fits(nodes, SMALL_DATAGRAM, budget * WIFI_RATE / DEFAULT_BUDGET)
}

/// A token bucket of airtime. It may go into debt by one datagram, so none is too large for it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bucket {
    level: f64,
    filled: Moment,
}

impl Bucket {
    pub fn new(level: f64, now: Moment) -> Self {
        Self { level, filled: now }
    }

    pub fn fill(&mut self, rate: f64, depth: f64, now: Moment) {
        self.level = depth.min(self.level + rate * now.since(self.filled).as_secs_f64());
        self.filled = self.filled.max(now);
    }

    pub fn credit(&self) -> f64 {
        self.level
    }

    pub fn is_in_credit(&self) -> bool {
        self.level > 0.0
    }

    pub fn spend(&mut self, airtime: f64) {
        self.level -= airtime;
    }

    pub fn time_to_credit(&self, rate: f64) -> Duration {
        Duration::from_secs_f64((-self.level).max(0.0) / rate)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_are_read_in_bits_or_bytes() {
        assert_eq!(["1Mbit", "400 kbit/s", "50kB", "2Mbps"].map(parse_rate), [125e3, 50e3, 50e3, 250e3].map(Ok));
        assert!(["", "100", "fast", "1bit", "-1Mbit", "1µbit"].iter().all(|text| parse_rate(text).is_err()));
    }

    #[test]
    fn a_hundred_bytes_take_as_long_as_802_11_says() {
        // Up: 95.5 µs of backoff, 70 of preamble and acknowledgement, and 1,440 bits at 54 Mbit/s.
        let hop_us = 95.5 + 70.0 + 1440.0 / 54.0;
        // Down: the same backoff, a long preamble, and 1,440 bits at 1 Mbit/s.
        let multicast_us = hop_us + 95.5 + 192.0 + 1440.0;
        let microseconds = |multicast, peers| 8.0 * Audience { multicast, peers }.cost(100);
        assert!((microseconds(true, 0) - multicast_us).abs() < 1e-9);
        assert!((microseconds(true, 3) - multicast_us - 6.0 * hop_us).abs() < 1e-9);
        assert!((microseconds(false, 3) - 6.0 * hop_us).abs() < 1e-9);
        assert_eq!(multicast_cost(0).round() as usize, OVERHEAD_BYTES);
    }

    #[test]
    fn sixty_datagrams_of_80_bytes_fit_in_264_ms() {
        assert_eq!(tick_that_fits(60, 80, DEFAULT_BUDGET), Duration::from_millis(264));
    }
}
