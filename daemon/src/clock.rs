//! The daemon's clocks.

use std::time::{Duration, SystemTime};

use nix::time::{ClockId, clock_gettime};

/// As [`std::time::Instant`], but it goes on while the host is suspended, so that ages count the time asleep.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Uptime(Duration);

impl Uptime {
    pub fn now() -> Self {
        #[cfg(target_os = "linux")]
        let clock = ClockId::CLOCK_BOOTTIME;
        #[cfg(not(target_os = "linux"))]
        let clock = ClockId::CLOCK_MONOTONIC;
        Self(clock_gettime(clock).map(Duration::from).unwrap_or_default())
    }

    #[cfg(test)]
    pub fn at_boot() -> Self {
        Self(Duration::ZERO)
    }

    pub fn elapsed(self) -> Duration {
        Self::now().0.saturating_sub(self.0)
    }
}

/// Seconds, to the millisecond. It is only ever shown: nothing in the daemon relies on the wall clock.
pub(crate) fn unix_time() -> f64 {
    SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_millis() as f64 / 1e3
}
