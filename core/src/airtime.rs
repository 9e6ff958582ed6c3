//! Sharing one radio channel among the nodes in earshot.

use std::time::Duration;

use crate::time::Moment;

/// Bytes a second: half of what Wi-Fi carries as multicast at 1 Mbit/s.
pub const DEFAULT_BUDGET: f64 = 50_000.0;
/// What UDP, IP and the link add to each datagram.
pub const OVERHEAD_BYTES: usize = 48;

/// A rate such as `400kbit`, `1Mbit` or `50kB`, in bytes a second.
pub fn parse_rate(text: &str) -> Result<f64, String> {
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
    match number.trim().parse::<f64>().ok().zip(factor).map(|(number, factor)| number * factor * bytes) {
        Some(rate) if crate::limits::CHANNEL_BUDGET.contains(&rate) => Ok(rate),
        Some(_) => Err(format!("{text:?} is outside the range from 8kbit to 80Gbit")),
        None => Err(format!("{text:?} is not a rate, such as \"400kbit\" or \"10Mbit\"")),
    }
}

/// The shortest tick, in whole milliseconds, at which all these nodes can send a datagram within the budget.
pub fn tick_that_fits(nodes: usize, datagram_bytes: usize, budget: f64) -> Duration {
    Duration::from_millis((1e3 * (nodes * (datagram_bytes + OVERHEAD_BYTES)) as f64 / budget).ceil() as u64)
}

/// A token bucket of bytes. It may go into debt by one datagram, so none is too large for it.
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

    pub fn is_in_credit(&self) -> bool {
        self.level > 0.0
    }

    pub fn spend(&mut self, datagram_bytes: usize) {
        self.level -= (datagram_bytes + OVERHEAD_BYTES) as f64;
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
    fn sixty_runs_datagrams_of_128_bytes_fit_in_154_ms() {
        assert_eq!(tick_that_fits(60, 80, DEFAULT_BUDGET), Duration::from_millis(154));
    }
}
