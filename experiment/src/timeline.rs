//! All that happens in a scenario, in order.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use crate::{Event, Scenario};

/// Where an event comes from, and its place there. At one time, they are played in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Source {
    Change(usize),
    Replay { replay: usize, sample: usize },
    Fault(usize),
}

/// It holds only the next sample of each replay.
pub(crate) struct Timeline<'a> {
    scenario: &'a Scenario,
    faults: &'a [Event],
    due: BinaryHeap<Reverse<(Duration, Source)>>,
}

impl<'a> Timeline<'a> {
    pub fn new(scenario: &'a Scenario, faults: &'a [Event]) -> Self {
        let mut timeline = Self { scenario, faults, due: BinaryHeap::new() };
        let changes = (0..scenario.changes.len()).map(Source::Change);
        let replays = (0..scenario.replays.len()).map(|replay| Source::Replay { replay, sample: 0 });
        changes.chain(replays).chain((0..faults.len()).map(Source::Fault)).for_each(|source| timeline.queue(source));
        timeline
    }

    fn event(&self, source: Source) -> Option<Event> {
        match source {
            Source::Change(at) => self.scenario.changes.get(at).cloned(),
            Source::Replay { replay, sample } => self.scenario.replays[replay].event(sample),
            Source::Fault(at) => self.faults.get(at).cloned(),
        }
    }

    fn queue(&mut self, source: Source) {
        self.due.extend(self.event(source).map(|event| Reverse((event.at, source))));
    }

    pub fn next_by(&mut self, time: Duration) -> Option<Event> {
        let Reverse((_, source)) = self.due.peek().copied().filter(|Reverse((at, _))| *at <= time)?;
        self.due.pop();
        if let Source::Replay { replay, sample } = source {
            self.queue(Source::Replay { replay, sample: sample + 1 });
        }
        self.event(source)
    }
}
