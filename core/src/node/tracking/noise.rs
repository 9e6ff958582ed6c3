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
}

#[derive(Debug, Default)]
pub(super) struct Noise {
    /// Newest first.
    moves: [Option<Move>; 12],
}

impl Noise {
    pub fn note(&mut self, distance: f64, now: Moment) {
        self.moves.rotate_right(1);
        self.moves[0] = Some(Move { when: now, distance });
    }

    /// The error that the recent past leads one to expect. `None` unless readings have kept moving.
    pub fn usual_error(&self, tempo: Tempo) -> Option<f64> {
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
        Some(COVERAGE * mean_square.sqrt())
    }
}
