//! The hosts' wake-ups, earliest first.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use crate::time::Moment;

/// A time, and the host that wakes then.
pub(super) type Wake = (Moment, usize);

/// Hosts that tick alike come back in the order in which they left, so most wake-ups only join a queue.
/// That is quicker than a heap, and shows who is coming.
#[derive(Default)]
pub(super) struct Agenda {
    in_order: VecDeque<Wake>,
    others: BinaryHeap<Reverse<Wake>>,
}

impl Agenda {
    pub fn push(&mut self, wake: Wake) {
        while let Some(&later) = self.in_order.back().filter(|&&last| last > wake) {
            self.in_order.pop_back();
            self.others.push(Reverse(later));
        }
        self.in_order.push_back(wake);
    }

    pub fn peek(&self) -> Option<Wake> {
        match (self.in_order.front(), self.others.peek()) {
            (Some(&one), Some(&Reverse(other))) => Some(one.min(other)),
            (one, other) => one.or(other.map(|it| &it.0)).copied(),
        }
    }

    pub fn pop(&mut self) -> Option<Wake> {
        if self.in_order.front().copied() == self.peek() {
            self.in_order.pop_front()
        } else {
            Some(self.others.pop()?.0)
        }
    }

    /// A guess at the host that wakes after so many others.
    pub fn likely_after(&self, others: usize) -> Option<usize> {
        self.in_order.get(others).map(|wake| wake.1)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(200))]

        #[test]
        fn it_gives_what_a_heap_would(moves in prop::collection::vec(prop::option::of((0..20u64, 0..3usize)), 0..200)) {
            let (mut agenda, mut heap) = (Agenda::default(), BinaryHeap::new());
            for push in moves {
                match push.map(|(seconds, host)| (Moment::after_origin(Duration::from_secs(seconds)), host)) {
                    Some(wake) => {
                        agenda.push(wake);
                        heap.push(Reverse(wake));
                    }
                    None => prop_assert_eq!(agenda.pop(), heap.pop().map(|it| it.0)),
                }
            }
        }
    }
}
