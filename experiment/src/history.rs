//! The recent past of a scenario, against which a result that is settled by its age is checked.

use std::collections::{HashSet, VecDeque};
use std::time::Duration;

use selfsync_core::fusion::is_within_reach;
use selfsync_core::testbed::Testbed;

/// Results that claim the same moment to within this are checked once.
const RESOLUTION: Duration = Duration::from_millis(100);
const MOST_REMEMBERED: usize = 10_000;

/// Values in the order that they came, each with the time from which it held.
struct Timeline<T>(VecDeque<(Duration, T)>);

impl<T: PartialEq> Timeline<T> {
    /// It forgets what had ended `memory` ago.
    fn note(&mut self, now: Duration, value: T, memory: Duration) {
        if self.0.back().is_none_or(|last| last.1 != value) {
            self.0.push_back((now, value));
        }
        while self.0.get(1).is_some_and(|next| next.0 + memory < now) {
            self.0.pop_front();
        }
    }

    fn since(&self, time: Duration) -> impl Iterator<Item = &T> {
        let first = self.0.partition_point(|(from, _)| *from < time).saturating_sub(1);
        self.0.range(first..).map(|(_, value)| value)
    }
}

/// That an estimate is exact for so many readings, none of them from before `since`.
pub(crate) struct Claim<'a> {
    pub node: usize,
    pub estimate: &'a [f64],
    pub contributors: usize,
    pub since: Duration,
    pub allowed: f64,
}

pub(crate) struct History {
    memory: Duration,
    readings: Vec<Timeline<Option<Vec<f64>>>>,
    /// The sets of nodes whose readings count together.
    groups: Timeline<Vec<Vec<usize>>>,
    /// Claims that have held: the estimate's bits, its contributors, and the moment.
    upheld: HashSet<(Vec<u64>, usize, u128)>,
}

impl History {
    pub fn new(nodes: usize, max_age: Duration) -> Self {
        let readings = (0..nodes).map(|_| Timeline(VecDeque::new())).collect();
        Self { memory: max_age, readings, groups: Timeline(VecDeque::new()), upheld: HashSet::new() }
    }

    pub fn note_reading(&mut self, now: Duration, node: usize, reading: Option<Vec<f64>>) {
        self.readings[node].note(now, reading, self.memory);
    }

    pub fn note_groups(&mut self, now: Duration, groups: Vec<Vec<usize>>) {
        self.groups.note(now, groups, self.memory);
    }

    pub fn upholds(&mut self, testbed: &Testbed, claim: &Claim) -> bool {
        let bits = claim.estimate.iter().map(|number| number.to_bits()).collect();
        let key = (bits, claim.contributors, claim.since.as_nanos() / RESOLUTION.as_nanos());
        if self.upheld.contains(&key) {
            return true;
        }
        let mut groups = self.groups.since(claim.since).flatten().filter(|group| group.contains(&claim.node));
        let holds = groups.any(|group| self.could_give(testbed, group, claim));
        if self.upheld.len() == MOST_REMEMBERED {
            self.upheld.clear();
        }
        self.upheld.extend(holds.then_some(key));
        holds
    }

    fn could_give(&self, testbed: &Testbed, group: &[usize], claim: &Claim) -> bool {
        let past = |node: usize| self.readings[node].since(claim.since);
        // A sensor that came or went meanwhile may have been counted or not.
        [true, false].into_iter().any(|counts_them| {
            let is_counted = |&&node: &&usize| {
                if counts_them { past(node).any(Option::is_some) } else { past(node).all(Option::is_some) }
            };
            let readings = |&node: &usize| (node, past(node).filter_map(Option::as_deref).collect());
            let choices: Vec<(usize, Vec<&[f64]>)> = group.iter().filter(is_counted).map(readings).collect();
            choices.len() == claim.contributors && is_within_reach(testbed, &choices, claim.estimate, claim.allowed)
        })
    }
}
