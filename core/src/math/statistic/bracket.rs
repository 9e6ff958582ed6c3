//! Closing in on a quantile, a stage at a time. The median, quantiles and the robust mean share this.
//!
//! A stage cuts the number line into cells, with two lanes each: the weight in the cell, and how far
//! its readings lie from one of its edges. The weights tell which cell holds the quantile, and the
//! next stage cuts that cell finer, with one very narrow cell about its mean. That ends the search at
//! once if the cell held one value, however many readings share it.
//!
//! Where exactly the wanted share of the weight lies below a gap, the quantile is halfway across it.
//! So there are two targets, the readings on either side, and usually they are the same one.

use super::Focus;
use crate::envelope::Envelope;
use crate::{Values, limits};

pub(super) const CELLS: usize = 21;
pub(super) const LANES: usize = 2 * CELLS;
/// Shares of the weight that differ by less than this are equal, so that a tenth of ten readings is one.
pub(super) const TIE: f64 = 1e-9;
/// The cells' weights must be known this well to choose the next stage. The last stage checks the choice.
const WELL_KNOWN: f64 = 1e-6;
/// Beyond every reading.
const FAR: f64 = 2.0 * limits::MAGNITUDE;
/// A bracket wider than this share of its guess is cut finer near the guess than far from it.
const WIDE: f64 = 0.1;
/// A bracket whose ends differ by more than this factor is cut by orders of magnitude.
const VAST: f64 = 16.0;

/// Where one target is thought to lie.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Bracket {
    low: f64,
    guess: f64,
    high: f64,
}

/// The first numbers of a stage's focus.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Search {
    targets: [Bracket; 2],
    /// Half the width of the narrow cell about each guess.
    pub reach: f64,
}

impl Search {
    pub const NUMBERS: usize = 7;

    /// `None` in the first stage.
    pub fn read(focus: &Focus) -> Option<Self> {
        let [a, b, c, d, e, f, reach] = focus.first_chunk()?.map(|number| number.clamp(-FAR, FAR));
        let targets = [Bracket { low: a, guess: b, high: c }, Bracket { low: d, guess: e, high: f }];
        Some(Self { targets, reach: reach.abs() })
    }

    pub fn focus(self, further: &[f64]) -> Focus {
        let brackets = self.targets.into_iter().flat_map(|target| [target.low, target.guess, target.high]);
        Focus::new(brackets.chain([self.reach]).chain(further.iter().copied())).unwrap_or_default()
    }

    /// For targets that are known, and may next have moved a little.
    pub fn about(targets: [f64; 2], reach: f64) -> Self {
        let bracket = |guess: f64| {
            let span = if guess == 0.0 { 1.0 } else { WIDE * guess.abs() };
            Bracket { low: guess - span, guess, high: guess + span }
        };
        Self { targets: targets.map(bracket), reach }
    }

    pub fn guesses(self) -> [f64; 2] {
        self.targets.map(|target| target.guess)
    }
}

/// Halfway between the two targets.
pub(super) fn middle([lower, upper]: [f64; 2]) -> f64 {
    (lower + upper) / 2.0
}

/// The shares of the weight that the two targets are the first readings to reach.
fn thresholds(share: f64) -> [f64; 2] {
    [share - TIE, share + TIE].map(|threshold| threshold.clamp(TIE, 1.0 - TIE))
}

/// The two targets among `(weight, reading)`s that are all at hand.
pub(super) fn targets_of(readings: &[(f64, f64)], share: f64) -> [f64; 2] {
    let mut sorted = readings.to_vec();
    sorted.sort_by(|a, b| a.1.total_cmp(&b.1));
    let total: f64 = sorted.iter().map(|(weight, _)| weight).sum();
    thresholds(share).map(|threshold| sorted[first_to_reach(sorted.iter().map(|it| it.0 / total), threshold)].1)
}

/// The place at which the running sum reaches `threshold`, or else the last.
pub(super) fn first_to_reach(shares: impl ExactSizeIterator<Item = f64>, threshold: f64) -> usize {
    let last = shares.len() - 1;
    let mut sum = 0.0;
    for (at, share) in shares.enumerate() {
        sum += share;
        if sum >= threshold {
            return at;
        }
    }
    last
}

/// A whole number that rises with the float, by the same amount for each doubling.
fn rank(number: f64) -> i128 {
    i128::from(number.abs().to_bits()) * if number < 0.0 { -1 } else { 1 }
}

fn of_rank(rank: i128) -> f64 {
    f64::from_bits(rank.unsigned_abs() as u64) * rank.signum() as f64
}

impl Bracket {
    /// Its ends, the narrow cell, and `each_side` more edges on either side of that.
    fn cut(self, reach: f64, each_side: i32, edges: &mut Vec<f64>) {
        let Self { low, guess, high } = self;
        edges.extend([low, high, guess - reach, (guess + reach).next_up()]);
        let is_vast = low.abs().max(high.abs()) > VAST * low.abs().min(high.abs());
        let bunching = if high - low > WIDE * guess.abs() { 3 } else { 1 };
        for (end, beside_zero) in [(low, 0.0), (high, 0f64.next_up())] {
            for step in 1..=each_side {
                // Zero gets a cell of its own, as a mean of numbers that near it is lost to underflow.
                if step == each_side && (low..high).contains(&0.0) {
                    edges.push(beside_zero);
                    continue;
                }
                let share = (f64::from(step) / f64::from(each_side + 1)).powi(bunching);
                let by_rank = of_rank(rank(guess) + ((rank(end) - rank(guess)) as f64 * share) as i128);
                // Every other edge stays even, for readings that are near the guess after all.
                edges.push(if is_vast && step % 2 == 1 { by_rank } else { guess + (end - guess) * share });
            }
        }
    }
}

/// One stage's cells. Each holds its lower edge.
pub(super) struct Cells {
    edges: Vec<f64>,
}

impl Cells {
    pub fn new(focus: &Focus) -> Self {
        let mut edges = vec![-FAR, FAR];
        match Search::read(focus) {
            None => {
                edges.extend([0.0, 0f64.next_up()]);
                for decade in [1e-2, 1e-1, 1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6] {
                    edges.extend([-decade, decade]);
                }
            }
            Some(Search { targets: [lower, upper], reach }) if lower == upper => lower.cut(reach, 8, &mut edges),
            Some(Search { targets, reach }) => {
                for target in targets {
                    target.cut(reach, 3, &mut edges);
                }
            }
        }
        for edge in &mut edges {
            // Adding zero turns −0 into 0.
            *edge = edge.clamp(-FAR, FAR) + 0.0;
        }
        edges.sort_by(f64::total_cmp);
        Self { edges }
    }

    /// The least and greatest reading that the cell can hold.
    fn ends(&self, cell: usize) -> (f64, f64) {
        (self.edges[cell], self.edges[cell + 1].next_down().max(self.edges[cell]))
    }

    /// Measured from its edge nearer zero, so that a vast cell costs a small reading no digits.
    fn origin(&self, cell: usize) -> f64 {
        let (low, high) = (self.edges[cell], self.edges[cell + 1]);
        if low.abs() <= high.abs() { low } else { high }
    }

    pub fn terms(&self, y: f64) -> Values {
        let cell = self.edges[1..CELLS].partition_point(|&edge| edge <= y);
        let mut terms = Values::from_elem(0.0, LANES);
        terms[cell] = 1.0;
        terms[CELLS + cell] = y - self.origin(cell);
        terms
    }

    /// From its two lanes.
    fn mean(&self, cell: usize, weight: f64, offset: f64) -> f64 {
        let (low, high) = self.ends(cell);
        let mean = self.origin(cell) + offset / weight;
        if mean.is_nan() { low } else { mean.clamp(low, high) }
    }

    fn find(means: &[f64], threshold: f64) -> usize {
        first_to_reach(means[..CELLS].iter().copied(), threshold)
    }

    pub fn targets(&self, means: &[f64], share: f64) -> [f64; 2] {
        let cells = thresholds(share).map(|threshold| Self::find(means, threshold));
        cells.map(|cell| self.mean(cell, means[cell], means[CELLS + cell]))
    }

    /// For each target, the width of the cells in which it may lie while the lanes are within `ranges`.
    pub fn spans(&self, ranges: &Envelope, share: f64) -> [f64; 2] {
        thresholds(share).map(|threshold| {
            self.ends(Self::find(&ranges.low, threshold)).1 - self.ends(Self::find(&ranges.high, threshold)).0
        })
    }

    /// The next stage, toward a result within `allowed`. `None` while this one may yet show more.
    pub fn narrow(&self, ranges: &Envelope, share: f64, allowed: f64) -> Option<Search> {
        let doubt: f64 = ranges.ranges().take(CELLS).map(|(low, high)| high - low).sum();
        if doubt > WELL_KNOWN {
            return None;
        }
        // What may be a tie is taken for one, which keeps both sides of it in view.
        let [lower, upper] = thresholds(share);
        let cells = [Self::find(&ranges.high, lower), Self::find(&ranges.low, upper)];
        if middle(cells.map(|cell| self.ends(cell).1 - self.ends(cell).0)) <= allowed {
            return None;
        }
        let means = ranges.middle()?;
        let mut reach = allowed / 4.0;
        let targets = cells.map(|cell| {
            let guess = self.mean(cell, means[cell], means[CELLS + cell]);
            let one_extreme = self.mean(cell, ranges.low[cell], ranges.high[CELLS + cell]);
            let other_extreme = self.mean(cell, ranges.low[cell], ranges.low[CELLS + cell]);
            let (low, high) = (self.edges[cell], self.edges[cell + 1]);
            let error = (one_extreme - guess).abs().max((other_extreme - guess).abs());
            reach = reach.max(error.min(1e-4 * (high - low)));
            Bracket { low, guess, high }
        });
        Some(Search { targets, reach })
    }
}
