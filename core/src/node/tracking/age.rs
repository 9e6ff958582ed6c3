//! How old a result's readings can be, by this node's clock alone.
//!
//! A node that is counted in a result sent its last sum before the root concluded, and the root says how long
//! the epoch had then taken. No reading was frozen before the epoch began. So none is older than the time since
//! that sum, plus the epoch's length, whatever the links' delays are.

use std::time::Duration;

use crate::time::Moment;

/// An age holds while no clock runs slower than this. Crystals are a hundred times better.
const SLOWEST_CLOCK: f64 = 0.99;

/// No reading was frozen more than `earlier_by` before this node sent a sum at `sent`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Dating {
    pub sent: Moment,
    pub earlier_by: Duration,
}

impl Dating {
    pub fn age(self, now: Moment) -> Duration {
        (now.since(self.sent) + self.earlier_by).div_f64(SLOWEST_CLOCK)
    }
}
