//! How far the result has lately moved from epoch to epoch, for sensors that never rest.

use std::time::Duration;

use super::pacer::Tempo;
use crate::time::Moment;

/// Moves count for this long, plus some heartbeats where the channel is slow.
const MEMORY: Duration = Duration::from_secs(1);
const MEMORY_BEATS: u32 = 12;
/// Fewer moves than this are steps, not noise.
const LEAST_MOVES: usize = 3;
/// The noise has stopped once no move has come for this many of the longest recent gap.
const OVERDUE: f64 = 2.0;
/// A result is about two epochs old before it is replaced, and a few moves tell their size only roughly.
const COVERAGE: f64 = 5.0;

#[derive(Clone, Copy, Debug, Default)]
struct Move {
    when: Moment,
    distance: f64,
    /// The largest shift that announced it.
    shift: f64,
}

#[derive(Debug, Default)]
pub(super) struct Noise {
    /// Newest first.
    moves: [Option<Move>; 12],
}

/// What the recent past leads one to expect. It is an estimate, not a proof.
pub(super) struct Expectation {
    pub error: f64,
    /// A larger shift than this is not the usual noise.
    pub shift: f64,
}

impl Noise {
    pub fn note(&mut self, distance: f64, shift: f64, now: Moment) {
        self.moves.rotate_right(1);
        self.moves[0] = Some(Move { when: now, distance, shift });
    }

    /// `None` unless readings have kept moving.
    pub fn expectation(&self, tempo: Tempo) -> Option<Expectation> {
        let memory = MEMORY + tempo.beat * MEMORY_BEATS;
        let within = |span: Duration| self.moves.iter().flatten().filter(move |it| tempo.now.since(it.when) < span);
        if within(memory).count() < LEAST_MOVES {
            return None;
        }
        let gaps = within(memory).zip(within(memory).skip(1)).map(|(later, earlier)| later.when.since(earlier.when));
        let longest_gap = gaps.max()?;
        if within(longest_gap.mul_f64(OVERDUE)).count() == 0 {
            return None;
        }
        let sample = within(3 * memory);
        let mean_square = sample.clone().map(|it| it.distance.powi(2)).sum::<f64>() / sample.clone().count() as f64;
        let shift = sample.map(|it| it.shift).fold(0.0, f64::max);
        Some(Expectation { error: COVERAGE * mean_square.sqrt(), shift: 1.5 * shift })
    }
}
