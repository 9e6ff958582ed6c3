//! The one choice of protocol: version 1 while any node of the network speaks no other, and otherwise beacons.

use std::time::Duration;

use super::{Greeting, TrackingConfig, version1};
use crate::datagram::{Body, Hello, Kind, Protocol};
use crate::identity::Instance;
use crate::neighbours::{Neighbour, Neighbours};
use crate::time::Moment;

/// Version 1 is kept this long after such a node was last heard anywhere, so that word has time to spread.
const HOLD: Duration = Duration::from_secs(20);
/// Added at each hop, so that hearsay can't keep itself alive.
const HOP: Duration = Duration::from_millis(50);

/// What the unnamed quantity is tracked by. Named ones always use beacons.
#[derive(Default)]
pub(super) enum Speaks {
    #[default]
    OnlyBeacons,
    Version1(Fallback),
    /// The tracker is kept, as its counters must never start again.
    BeaconsAgain(Fallback),
}

pub(super) struct Fallback {
    pub tracker: Box<version1::Tracker>,
    until: Moment,
    /// It takes turns with the named quantities' beacons.
    pub sent_a_beacon: bool,
}

impl Fallback {
    /// Does a tick's work, and appends the body to send if there is one.
    pub fn tick(&mut self, now: Moment, heard: &Neighbours, greeting: Greeting, out: &mut Vec<u8>) -> Option<Kind> {
        let kind = self.tracker.tick(now, heard, out)?;
        if kind == Kind::Hello {
            Hello::write(greeting.name, greeting.control_port, self.tracker.heartbeat(), self.tracker.summary(), out);
            Protocol::write_both(Some(HOLD.saturating_sub(self.until.since(now))), out);
        }
        Some(kind)
    }
}

/// Until when a datagram of the unnamed quantity shows version 1 to be needed.
pub(super) fn needed_until(sender: &Neighbour, body: &Body, now: Moment) -> Option<Moment> {
    match body {
        _ if sender.introduction.as_ref().is_some_and(|it| it.only_version_1) => Some(now + HOLD),
        Body::Hello(Hello { protocol: Protocol::Both(Some(age)), .. }) => Some(now + HOLD.checked_sub(*age + HOP)?),
        _ => None,
    }
}

/// What version 1 starts from.
pub(super) struct Start<'a> {
    pub config: &'a TrackingConfig,
    pub own: Instance,
    pub keyed: bool,
    pub reading: Option<&'a [f64]>,
}

impl Speaks {
    pub fn fall_back(&mut self, until: Moment, start: &Start, now: Moment) {
        *self = match std::mem::take(self) {
            Self::Version1(kept) | Self::BeaconsAgain(kept) => {
                Self::Version1(Fallback { until: kept.until.max(until), ..kept })
            }
            Self::OnlyBeacons => match version1::Tracker::new(start.config, start.own, start.keyed, now) {
                Ok(mut tracker) => {
                    tracker.handle_reading(start.reading);
                    Self::Version1(Fallback { tracker: Box::new(tracker), until, sent_a_beacon: false })
                }
                Err(_) => Self::OnlyBeacons,
            },
        };
    }

    pub fn move_on_if_due(&mut self, now: Moment) {
        *self = match std::mem::take(self) {
            Self::Version1(kept) if kept.until <= now => Self::BeaconsAgain(kept),
            unchanged => unchanged,
        };
    }

    pub fn handle_reading(&mut self, reading: Option<&[f64]>) {
        if let Self::Version1(kept) | Self::BeaconsAgain(kept) = self {
            kept.tracker.handle_reading(reading);
        }
    }

    /// How many of a node's trackers, from the unnamed quantity's on, send no beacons.
    pub fn trackers_replaced(&self) -> usize {
        usize::from(matches!(self, Self::Version1(_)))
    }
}
