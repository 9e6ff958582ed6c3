//! Times, typed by whose clock they come from.

use std::ops::Add;
use std::time::Duration;

/// A reading of this node's monotonic clock, from an arbitrary origin.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment(u64);

impl Moment {
    pub fn after_origin(elapsed: Duration) -> Self {
        Self(0) + elapsed
    }

    /// Zero if `earlier` is in fact later.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}

impl Add<Duration> for Moment {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        let nanos = span.as_secs().saturating_mul(1_000_000_000).saturating_add(span.subsec_nanos().into());
        Self(self.0.saturating_add(nanos))
    }
}

/// Microseconds since the sender began its stage, or on its own clock, wrapping every 71 minutes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Timestamp(pub u32);

impl Timestamp {
    pub fn new(elapsed: Duration) -> Self {
        Self(elapsed.as_micros() as u32)
    }

    /// A beacon's: this node's own clock. It is never zero.
    pub fn of(now: Moment) -> Self {
        Self(Self::new(now.since(Moment::default())).0.max(1))
    }

    /// In units of 1,024 µs, wrapping every 67 s.
    pub fn coarse(self) -> u16 {
        (self.0 >> 10) as u16
    }

    /// Seconds from `sent` to this one. It includes the two clocks' offset, so it may be negative.
    pub fn apparent_age(self, sent: Self) -> f64 {
        f64::from(self.0.wrapping_sub(sent.0) as i32) * 1e-6
    }
}

/// Absolute deadlines on a fixed grid. Ticks missed in a stall are skipped, not made up.
#[derive(Debug)]
pub(crate) struct Metronome {
    next: Moment,
    period: Duration,
}

impl Metronome {
    /// `seed` sets the phase, so that nodes started together don't all send at once.
    pub fn new(now: Moment, period: Duration, seed: u64) -> Self {
        let period = period.max(Duration::from_micros(1));
        let scrambled = blake3::hash(&seed.to_le_bytes());
        let phase = u16::from_le_bytes([scrambled.as_bytes()[0], scrambled.as_bytes()[1]]);
        Self { next: now + period.mul_f64(f64::from(phase) / 65536.0), period }
    }

    pub fn next(&self) -> Moment {
        self.next
    }

    pub fn strikes(&mut self, now: Moment) -> bool {
        if now < self.next {
            return false;
        }
        let period = self.period.as_nanos() as u64;
        let missed = if now.0 - self.next.0 < period { 0 } else { (now.0 - self.next.0) / period };
        self.next.0 += (missed + 1) * period;
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stall_gives_one_tick_and_keeps_the_grid() {
        let period = Duration::from_millis(10);
        let mut metronome = Metronome::new(Moment::default(), period, 1);
        let first = metronome.next();
        let late = first + Duration::from_millis(95);
        assert!(metronome.strikes(late));
        assert!(!metronome.strikes(late));
        assert_eq!(metronome.next(), first + 10 * period);
    }

    #[test]
    fn ages_survive_the_wrap() {
        let sent = Timestamp::new(Duration::from_micros((1 << 32) - 1000));
        let now = Timestamp::new(Duration::from_micros((1 << 32) + 2000));
        assert!((now.apparent_age(sent) - 0.003).abs() < 1e-12);
        assert!((sent.apparent_age(now) + 0.003).abs() < 1e-12);
    }
}
