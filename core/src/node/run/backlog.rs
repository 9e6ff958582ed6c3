//! One link's states by step, for a node that reads its neighbour at exactly the step that it needs.
//!
//! Steps whose states were lost get equal parts of the rise across them. That is exact once slopes
//! are steady, and until then it is still a positive mix of the neighbour's slopes.

use std::collections::VecDeque;

use crate::Values;
use crate::wide::{LaneStates, Wide};

/// Past this, the newest stretch grows instead.
const MOST_STRETCHES: usize = 64;

/// The steps after `start`, up to and including `end`.
#[derive(Debug)]
struct Stretch {
    start: u64,
    end: u64,
    rise: Values,
}

#[derive(Debug, Default)]
pub(super) struct Backlog {
    newest_step: u64,
    /// Empty before the first, which stands for zeros.
    newest: LaneStates,
    stretches: VecDeque<Stretch>,
}

impl Backlog {
    /// A unit lane never falls, so a state in which it does is ignored.
    pub fn push(&mut self, step: u64, states: &[Wide]) {
        self.newest.resize(states.len(), Wide::default());
        let rise: Values = states.iter().zip(&self.newest).map(|(state, before)| state.minus(*before)).collect();
        if step <= self.newest_step || rise[0] < 0.0 {
            return;
        }
        let is_full = self.stretches.len() == MOST_STRETCHES;
        match self.stretches.back_mut().filter(|_| is_full) {
            Some(last) => {
                last.end = step;
                last.rise.iter_mut().zip(rise).for_each(|(total, more)| *total += more);
            }
            None => self.stretches.push_back(Stretch { start: self.newest_step, end: step, rise }),
        }
        self.newest_step = step;
        self.newest.copy_from_slice(states);
    }

    pub fn has_reached(&self, step: u64) -> bool {
        self.newest_step >= step
    }

    /// The rise in one step of the oldest stretch.
    pub fn next_rise(&self) -> Option<Values> {
        let Stretch { start, end, rise } = self.stretches.front()?;
        Some(rise.iter().map(|rise| rise / (end - start) as f64).collect())
    }

    pub fn forget_through(&mut self, step: u64) {
        while self.stretches.front().is_some_and(|stretch| stretch.end <= step) {
            self.stretches.pop_front();
        }
    }

    pub fn forget_all_but_the_newest(&mut self) {
        self.forget_through(self.newest_step.saturating_sub(1));
    }

    /// The earliest of the sender's steps that a rise still to be used may draw on.
    pub fn oldest_step(&self) -> u64 {
        self.stretches.front().map_or(self.newest_step, |stretch| stretch.start) + 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(step: u64) -> [Wide; 1] {
        [Wide { high: (step * step) as f64, low: 0.0 }]
    }

    #[test]
    fn lost_steps_share_the_rise_across_them() {
        let mut backlog = Backlog::default();
        for step in [1, 4, 3] {
            backlog.push(step, &at(step));
        }
        let mut read = |step| {
            let found = (backlog.oldest_step(), backlog.next_rise().unwrap()[0]);
            backlog.forget_through(step);
            found
        };
        assert_eq!([1, 2, 3, 4].map(&mut read), [(1, 1.0), (2, 5.0), (2, 5.0), (2, 5.0)]);
        assert!(!backlog.has_reached(5) && backlog.oldest_step() == 5);
    }

    #[test]
    fn a_sender_far_ahead_takes_bounded_memory_and_loses_nothing() {
        let mut backlog = Backlog::default();
        (1..=1000).for_each(|step| backlog.push(step, &at(step)));
        assert_eq!(backlog.stretches.len(), MOST_STRETCHES);
        let mut total = 0.0;
        for step in 1..=1000 {
            total += backlog.next_rise().unwrap()[0];
            backlog.forget_through(step);
        }
        assert_eq!(total, 1e6);
    }
}
