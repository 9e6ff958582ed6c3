//! The root's heartbeat, which shows every member that the root is alive.

use crate::datagram::beacon::Standing;
use crate::time::Moment;
use crate::tracking::pacer::Tempo;

#[derive(Debug)]
pub(super) struct Pulse {
    pub count: u32,
    /// When it last advanced, and the links that it had then crossed.
    pub heard: Moment,
    pub hops: u16,
}

impl Pulse {
    pub fn new(now: Moment) -> Self {
        Self { count: 0, heard: now, hops: 0 }
    }

    pub fn hear(&mut self, theirs: &Standing, now: Moment) {
        if theirs.pulse > self.count {
            *self = Self { count: theirs.pulse, heard: now, hops: theirs.pulse_hops.saturating_add(1) };
        }
    }

    /// Only the root does this.
    pub fn advance(&mut self, tempo: Tempo) {
        if tempo.now.since(self.heard) >= tempo.beat / 2 {
            self.count = self.count.saturating_add(1);
            self.heard = tempo.now;
        }
    }
}
