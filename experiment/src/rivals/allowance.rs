//! When a rival's node may send. As a selfsync node does, it saves some of its rate up for news.

use std::time::Duration;

use selfsync_core::airtime::multicast_cost;

/// It may save up this many seconds of its rate, or this many routine messages if that is more.
const SAVED_SECONDS: f64 = 1.0;
const SAVED_MESSAGES: f64 = 4.0;
/// While it saves, its routine messages take this share of its rate.
const ROUTINE_SHARE: f64 = 0.7;

#[derive(Debug, PartialEq)]
pub(super) enum Turn {
    Routine,
    OnlyNews,
    Wait,
}

/// All is counted in seconds of the node's rate.
pub(super) struct Allowance {
    /// Bytes a second: of payload, and of the channel's airtime.
    rate: f64,
    share: f64,
    saved: f64,
    counted_until: Duration,
    /// When the last routine message went, and what it cost.
    last_routine: (Duration, f64),
}

impl Allowance {
    pub fn new(rate: f64, share: f64, now: Duration) -> Self {
        Self { rate, share, saved: 0.0, counted_until: now, last_routine: (now, 0.0) }
    }

    pub fn turn(&mut self, now: Duration) -> Turn {
        let (sent, cost) = self.last_routine;
        let most = SAVED_SECONDS.max(SAVED_MESSAGES * cost);
        self.saved = most.min(self.saved + (now - self.counted_until).as_secs_f64());
        self.counted_until = now;
        let quiet_for = (now - sent).as_secs_f64();
        if self.saved < 0.0 {
            Turn::Wait
        } else if self.saved == most || quiet_for * ROUTINE_SHARE >= cost {
            Turn::Routine
        } else if self.saved > cost {
            Turn::OnlyNews
        } else {
            Turn::Wait
        }
    }

    pub fn spend(&mut self, turn: &Turn, bytes: usize) {
        let cost = (bytes as f64 / self.rate).max(multicast_cost(bytes) / self.share);
        self.saved -= cost;
        if *turn == Turn::Routine {
            self.last_routine = (self.counted_until, cost);
        }
    }
}
