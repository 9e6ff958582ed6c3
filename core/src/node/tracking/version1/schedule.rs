//! Which datagram a tick sends, if any: one a tick while there is work, four a second when not.

use std::time::Duration;

use crate::datagram::Kind;

const HEARTBEAT: Duration = Duration::from_millis(250);
/// Ticks for which a finished epoch is still sent, for neighbours that missed its end.
const LINGER: u32 = 6;

/// What there is to send.
pub(super) struct Backlog {
    pub has_epoch: bool,
    pub epoch_open: bool,
    pub records: bool,
}

#[derive(Debug)]
pub(super) struct Schedule {
    heartbeat_ticks: u32,
    pub heartbeat: Duration,
    /// Set when the hello has something new to say.
    pub hello_changed: bool,
    linger: u32,
    since_sent: u32,
    since_hello: u32,
    last_kind: Kind,
    quiet_turns: u32,
}

impl Schedule {
    pub fn new(tick: Duration) -> Self {
        let heartbeat_ticks = HEARTBEAT.div_duration_f64(tick).ceil() as u32;
        Self {
            heartbeat_ticks,
            heartbeat: tick * heartbeat_ticks,
            hello_changed: true,
            linger: 0,
            since_sent: 0,
            since_hello: u32::MAX,
            last_kind: Kind::Hello,
            quiet_turns: 0,
        }
    }

    /// A neighbour is behind, so the epoch is worth sending again.
    pub fn hurry(&mut self) {
        self.linger = self.linger.max(1);
    }

    /// Whether a quiet turn's records should start with this node's own.
    pub fn is_own_turn(&self) -> bool {
        self.quiet_turns % 8 < 4
    }

    pub fn next(&mut self, backlog: &Backlog) -> Option<Kind> {
        self.since_sent += 1;
        self.since_hello = self.since_hello.saturating_add(1);
        if backlog.epoch_open {
            self.linger = LINGER;
        }
        let send_epoch = backlog.has_epoch && self.linger > 0;
        let hello_gap =
            if self.hello_changed { (self.heartbeat_ticks / 2).max(3) } else { (self.heartbeat_ticks * 3).max(8) };
        let kind = if self.since_hello >= hello_gap && (self.hello_changed || send_epoch || backlog.records) {
            Kind::Hello
        } else if backlog.records && self.last_kind != Kind::Records {
            Kind::Records
        } else if send_epoch {
            self.linger -= 1;
            Kind::EpochState
        } else if self.since_sent >= self.heartbeat_ticks {
            self.quiet_turns = self.quiet_turns.wrapping_add(1);
            match self.quiet_turns % 4 {
                1 if backlog.has_epoch => Kind::EpochState,
                3 => Kind::Records,
                _ => Kind::Hello,
            }
        } else {
            self.last_kind = Kind::Hello;
            return None;
        };
        if kind == Kind::Hello {
            (self.since_hello, self.hello_changed) = (0, false);
        }
        (self.since_sent, self.last_kind) = (0, kind);
        Some(kind)
    }
}
