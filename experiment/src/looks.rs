//! When the nodes are looked at: on a regular grid for the trace, and off it for the score.
//!
//! Faults and readings tend to come at round times. Looks at round times would catch every one of them at the
//! same moment of its repair, so the score's looks are spread evenly over every phase.

use std::time::Duration;

/// The mean time between the score's looks, where they are free.
pub(crate) const SCORED_EVERY: Duration = Duration::from_millis(100);
/// The multiples of this number fall as evenly between 0 and 1 as any can.
const GOLDEN_RATIO: f64 = 1.618_033_988_749_895;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Purpose {
    Score,
    Trace,
}

/// In order of time. The score has one look in each `scored_every`, and a last at the very end.
pub(crate) fn looks(
    duration: Duration,
    sample: Duration,
    scored_every: Duration,
) -> impl Iterator<Item = (Duration, Purpose)> {
    let off_the_grid =
        move |count: u32| scored_every * count + scored_every.mul_f64((f64::from(count) * GOLDEN_RATIO).fract());
    let scored = (0..).map(off_the_grid).take_while(move |&time| time < duration).chain([duration]);
    let traced = (0..).map(move |count| sample * count).take_while(move |&time| time <= duration);
    itertools::merge(scored.map(|time| (time, Purpose::Score)), traced.map(|time| (time, Purpose::Trace)))
}
