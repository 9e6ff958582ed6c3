//! Push-sum with running sums, so that a lost datagram loses no mass.
//!
//! A crash does lose mass, so the nodes start afresh once in each patience, and show the last round's result.

use std::collections::HashMap;
use std::rc::Rc;
use std::time::Duration;

use bytes::{Buf, BufMut};

use super::mass::Mass;
use super::{Answer, Briefing, Design, Rival};

pub(super) const DESIGN: Design =
    Design { name: "push-sum", boot, uses_graph: true, can_stop: false, only_the_mean: true };

struct PushSum {
    briefing: Rc<Briefing>,
    own: usize,
    input: Mass,
    round: Round,
    last_round: Option<Mass>,
    last_heard: HashMap<usize, Duration>,
}

#[derive(Default)]
struct Round {
    number: u32,
    began: Option<Duration>,
    listeners: usize,
    held: Mass,
    last_share: Mass,
    /// The total of the shares sent to each listener, and of those taken from each sender.
    sent: Mass,
    taken: HashMap<usize, Mass>,
}

fn boot(briefing: Rc<Briefing>, own: usize) -> Box<dyn Rival> {
    let round = Round { listeners: briefing.listeners(own).count(), ..Round::default() };
    Box::new(PushSum { briefing, own, input: Mass::default(), round, last_round: None, last_heard: HashMap::new() })
}

impl PushSum {
    fn begin_round(&mut self, number: u32, now: Duration) {
        let has_listened = self.round.began.is_some_and(|began| now - began > self.briefing.patience / 2);
        // A listener that can't be heard in return must be supposed alive.
        let is_alive = |listener: &usize| {
            let is_heard =
                self.last_heard.get(listener).is_some_and(|&heard| now - heard <= self.briefing.patience / 2);
            is_heard || !has_listened || !self.briefing.hears(self.own, *listener)
        };
        let listeners = self.briefing.listeners(self.own).filter(is_alive).count();
        self.last_round = Some(self.round.held);
        self.round = Round { number, began: Some(now), listeners, held: self.input, ..Round::default() };
    }
}

impl Rival for PushSum {
    fn read(&mut self, reading: Option<f64>) {
        let input = Mass::of_reading(&self.briefing, self.own, reading);
        self.round.held = self.round.held + (input - self.input);
        self.input = input;
    }

    fn send(&mut self, now: Duration, message: &mut Vec<u8>) {
        if now - *self.round.began.get_or_insert(now) >= self.briefing.patience {
            self.begin_round(self.round.number + 1, now);
        }
        let round = &mut self.round;
        round.held = round.held / (round.listeners + 1);
        round.last_share = round.held;
        round.sent = round.sent + round.held;
        message.put_u32(round.number);
        round.sent.put(message);
    }

    fn send_news(&mut self, now: Duration, message: &mut Vec<u8>) -> bool {
        let tolerance = self.briefing.testbed.settings.tolerance / 10.0;
        let has_news = self.round.held.has_moved_from(self.round.last_share, tolerance);
        if has_news {
            self.send(now, message);
        }
        has_news
    }

    fn receive(&mut self, now: Duration, from: usize, mut message: &[u8]) {
        self.last_heard.insert(from, now);
        let number = message.get_u32();
        if number > self.round.number {
            self.begin_round(number, now);
        }
        if number == self.round.number {
            let total = Mass::take(&mut message);
            let before = self.round.taken.insert(from, total).unwrap_or_default();
            self.round.held = self.round.held + (total - before);
        }
    }

    fn restarted(&mut self, neighbour: usize) {
        self.round.taken.remove(&neighbour);
    }

    fn answer(&mut self, _: Duration) -> Option<Answer> {
        self.last_round.unwrap_or(self.round.held).mean(0)
    }
}
