//! Delay, jitter and loss added to a link.

use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;
use serde::{Deserialize, Serialize};

use crate::limits;
use crate::time::Moment;

/// What a link does to datagrams.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Channel {
    #[serde(rename = "delay_s", with = "crate::testbed::seconds")]
    pub delay: Duration,
    /// A further delay, uniform from zero to this.
    #[serde(rename = "jitter_s", with = "crate::testbed::seconds")]
    pub jitter: Duration,
    pub loss: f64,
    /// The mean length of a run of losses. `None` makes losses independent.
    pub burst: Option<f64>,
}

impl Channel {
    /// On failure, the key at fault and why.
    pub fn check(&self, tick: Duration) -> Result<(), (&'static str, String)> {
        if !(0.0..=1.0).contains(&self.loss) {
            let hint = if (1.0..=100.0).contains(&self.loss) {
                format!("; for {}% write {}", self.loss, self.loss / 100.0)
            } else {
                String::new()
            };
            return Err(("loss", format!("loss is a fraction from 0 to 1, not {}{hint}", self.loss)));
        }
        if self.burst.is_some_and(|burst| !(1.0..=1e6).contains(&burst)) {
            return Err(("burst", "burst is the mean length of a run of losses, from 1 to 1000000".into()));
        }
        if self.delay.saturating_add(self.jitter) > limits::DELAY {
            return Err(("delay", format!("delay plus jitter may be {:?} at most", limits::DELAY)));
        }
        if self.queue_length(tick) > limits::DELAY_QUEUE {
            let limit = limits::DELAY_QUEUE;
            return Err(("delay", format!("this delay holds back more than {limit} datagrams; use a longer tick")));
        }
        Ok(())
    }

    pub fn queue_length(&self, tick: Duration) -> usize {
        (self.delay + self.jitter).div_duration_f64(tick) as usize + 2
    }

    /// Bursts can't be shorter than the loss allows, as a delivery separates them.
    fn burst_length(&self) -> f64 {
        let kept = (1.0 - self.loss).max(1e-6);
        self.burst.map_or(1.0 / kept, |burst| burst.max(self.loss / kept))
    }

    /// Mean seconds that losses add to the age of the newest state.
    pub(crate) fn loss_wait(&self, tick: Duration) -> f64 {
        self.loss * self.burst_length() * tick.as_secs_f64()
    }

    /// How many datagrams in a row it takes for all to be lost as seldom as this.
    pub(crate) fn copies_for(&self, chance: f64) -> u32 {
        if self.loss <= chance {
            return 1;
        }
        let next_is_lost_too = 1.0 - 1.0 / self.burst_length();
        1 + ((chance / self.loss).ln() / next_is_lost_too.ln()).round().clamp(1.0, 1e6) as u32
    }

    /// Mean age of the newest state, in seconds (τ_ij). Overtaking under jitter makes it a little less.
    pub fn mean_age(&self, tick: Duration) -> f64 {
        self.delay.as_secs_f64() + self.jitter.as_secs_f64() / 2.0 + self.loss_wait(tick)
    }
}

/// Draws each datagram's fate on one channel. Bursts follow Gilbert's two-state model.
#[derive(Debug)]
pub struct Emulator {
    channel: Channel,
    random: Pcg32,
    lost_last: Option<bool>,
}

impl Emulator {
    pub fn new(channel: Channel, seed: u64) -> Self {
        Self { channel, random: Pcg32::seed_from_u64(seed), lost_last: None }
    }

    pub(crate) fn loses_all(&self) -> bool {
        self.channel.loss >= 1.0
    }

    /// When a datagram that enters at `now` comes out, if it does.
    #[inline(always)]
    pub fn arrival(&mut self, now: Moment) -> Option<Moment> {
        let Channel { delay, jitter, loss, burst } = self.channel;
        if loss > 0.0 {
            let chance = match self.lost_last.filter(|_| burst.is_some() && loss < 1.0) {
                None => loss,
                Some(true) => 1.0 - 1.0 / self.channel.burst_length(),
                Some(false) => loss / (1.0 - loss) / self.channel.burst_length(),
            };
            let lost = self.random.random::<f64>() < chance;
            self.lost_last = Some(lost);
            if lost {
                return None;
            }
        }
        let extra = if jitter.is_zero() { jitter } else { jitter.mul_f64(self.random.random()) };
        Some(now + delay + extra)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bursts_have_the_stated_rate_and_length() {
        let mut emulator = Emulator::new(Channel { loss: 0.3, burst: Some(8.0), ..Channel::default() }, 1);
        let lost: Vec<bool> = (0..400_000).map(|_| emulator.arrival(Moment::default()).is_none()).collect();
        let losses = lost.iter().filter(|&&lost| lost).count() as f64;
        let bursts = lost.windows(2).filter(|pair| !pair[0] && pair[1]).count() as f64;
        assert!((losses / 400_000.0 - 0.3).abs() < 0.01);
        assert!((losses / bursts - 8.0).abs() < 0.3);
    }
}
