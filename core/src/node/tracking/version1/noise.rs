//! An allowance for changes that are still on their way here.

use std::time::Duration;

use crate::time::Moment;

/// Changes this recent, if there were several, are expected to go on.
const MEMORY: Duration = Duration::from_secs(10);

/// The last few epochs that followed a change: when they closed, and their drift.
#[derive(Default)]
pub(super) struct Noise([(Moment, f64); 4]);

impl Noise {
    pub fn note(&mut self, drift: f64, now: Moment) {
        if drift > 0.0 && drift.is_finite() {
            self.0.rotate_right(1);
            self.0[0] = (now, drift);
        }
    }

    /// One step alone earns none.
    pub fn allowance(&self, now: Moment) -> f64 {
        let mut drifts = self.0.map(|(when, drift)| if now.since(when) < MEMORY { drift } else { 0.0 });
        drifts.sort_unstable_by(f64::total_cmp);
        drifts[2]
    }
}
