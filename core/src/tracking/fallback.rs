//! Knowing whether any node of the network speaks only version 1 of the protocol.

use std::time::Duration;

use crate::time::Moment;

/// Version 1 is kept this long after such a node was last heard anywhere, so that word has time to spread.
const HOLD: Duration = Duration::from_secs(20);
/// Added at each hop, so that hearsay can't keep itself alive.
const HOP: Duration = Duration::from_millis(50);

#[derive(Debug, Default)]
pub(super) struct Fallback {
    until: Option<Moment>,
}

impl Fallback {
    pub fn hear_directly(&mut self, now: Moment) {
        self.until = Some(now + HOLD);
    }

    /// A neighbour says that one was heard this long ago.
    pub fn hear_of(&mut self, age: Duration, now: Moment) {
        self.until = self.until.max(HOLD.checked_sub(age + HOP).map(|rest| now + rest));
    }

    /// How long ago one was heard. `None` if there is no more need for version 1.
    pub fn age(&self, now: Moment) -> Option<Duration> {
        self.until.filter(|&until| until > now).map(|until| HOLD.saturating_sub(until.since(now)))
    }
}
