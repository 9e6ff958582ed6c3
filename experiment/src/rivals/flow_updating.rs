//! Flow Updating, by Jesus, Baquero and Almeida. A node keeps its input, and a flow to each neighbour.
//!
//! Both ends of a link keep its flow, so only two-way links are of use. A silent neighbour's flow is dropped.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use bytes::{Buf, BufMut};

use super::mass::Mass;
use super::{Answer, Briefing, Design, Rival};

pub(super) const DESIGN: Design =
    Design { name: "flow-updating", boot, uses_graph: true, can_stop: false, only_the_mean: true };

struct FlowUpdating {
    briefing: Rc<Briefing>,
    own: usize,
    input: Mass,
    last_sent: Mass,
    neighbours: BTreeMap<usize, Neighbour>,
}

struct Neighbour {
    flow: Mass,
    estimate: Mass,
    heard: Duration,
}

fn boot(briefing: Rc<Briefing>, own: usize) -> Box<dyn Rival> {
    Box::new(FlowUpdating {
        briefing,
        own,
        input: Mass::default(),
        last_sent: Mass::default(),
        neighbours: BTreeMap::new(),
    })
}

impl FlowUpdating {
    /// Of its own estimate, which is its input less its flows, and its neighbours'.
    fn average(&self) -> Mass {
        let total = self.neighbours.values().fold(self.input, |total, it| total - it.flow + it.estimate);
        total / (self.neighbours.len() + 1)
    }
}

impl Rival for FlowUpdating {
    fn read(&mut self, reading: Option<f64>) {
        self.input = Mass::of_reading(&self.briefing, self.own, reading);
    }

    fn send(&mut self, now: Duration, message: &mut Vec<u8>) {
        self.neighbours.retain(|_, neighbour| now - neighbour.heard <= self.briefing.patience);
        let average = self.average();
        self.last_sent = average;
        for neighbour in self.neighbours.values_mut() {
            neighbour.flow = neighbour.flow + (average - neighbour.estimate);
            neighbour.estimate = average;
        }
        // Where all weights are equal, none flows, and those bytes are saved.
        let has_weights = self.neighbours.values().any(|neighbour| neighbour.flow.weight != 0.0);
        average.put(message);
        message.put_u8(has_weights.into());
        for (&node, neighbour) in &self.neighbours {
            message.put_u16(node as u16);
            message.put_f64(neighbour.flow.sum);
            if has_weights {
                message.put_f64(neighbour.flow.weight);
            }
        }
    }

    fn send_news(&mut self, now: Duration, message: &mut Vec<u8>) -> bool {
        let has_news = self.average().has_moved_from(self.last_sent, self.briefing.testbed.settings.tolerance / 10.0);
        if has_news {
            self.send(now, message);
        }
        has_news
    }

    fn receive(&mut self, now: Duration, from: usize, mut message: &[u8]) {
        if !self.briefing.hears(from, self.own) {
            return;
        }
        let (estimate, has_weights) = (Mass::take(&mut message), message.get_u8() != 0);
        let mut flow = Mass::default();
        while message.has_remaining() {
            let (node, sum) = (usize::from(message.get_u16()), message.get_f64());
            let weight = if has_weights { message.get_f64() } else { 0.0 };
            if node == self.own {
                flow = Mass { weight: -weight, sum: -sum };
            }
        }
        self.neighbours.insert(from, Neighbour { flow, estimate, heard: now });
    }

    fn answer(&mut self, _: Duration) -> Option<Answer> {
        self.average().mean(0)
    }
}
