//! The paper's equation, left running on live readings. A neighbour that is silent for the patience loses its term.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use bytes::{Buf, BufMut};
use selfsync_core::integrator::LiveIntegrator;

use super::{Answer, Briefing, Design, Rival};

pub(super) const DESIGN: Design =
    Design { name: "integrator", boot, uses_graph: false, can_stop: false, only_the_mean: true };

/// A node that starts listens this long, so that it can begin from a neighbour's states.
const LISTENING: Duration = Duration::from_millis(500);

struct LeftRunning {
    equation: LiveIntegrator,
    weight: f64,
    patience: Duration,
    first_turn: Option<Duration>,
    last_heard: BTreeMap<usize, Duration>,
}

fn boot(briefing: Rc<Briefing>, own: usize) -> Box<dyn Rival> {
    Box::new(LeftRunning {
        equation: LiveIntegrator::new(&[0.0, 0.0]),
        weight: briefing.testbed.nodes[own].model.weight,
        patience: briefing.patience,
        first_turn: None,
        last_heard: BTreeMap::new(),
    })
}

impl Rival for LeftRunning {
    fn read(&mut self, reading: Option<f64>) {
        self.equation.set_inputs(&reading.map_or([0.0; 2], |reading| [self.weight, self.weight * reading]));
    }

    fn send(&mut self, now: Duration, message: &mut Vec<u8>) {
        for (&neighbour, _) in self.last_heard.iter().filter(|&(_, &heard)| now - heard > self.patience) {
            self.equation.forget(neighbour);
        }
        let has_listened = now - *self.first_turn.get_or_insert(now) >= LISTENING;
        if has_listened || self.equation.has_neighbours() {
            self.equation.step().into_iter().for_each(|state| message.put_f64(state));
        }
    }

    fn receive(&mut self, now: Duration, from: usize, mut message: &[u8]) {
        if let (Ok(unit), Ok(reading)) = (message.try_get_f64(), message.try_get_f64()) {
            self.equation.hear(from, &[unit, reading]);
            self.last_heard.insert(from, now);
        }
    }

    fn restarted(&mut self, neighbour: usize) {
        self.equation.forget(neighbour);
    }

    fn answer(&mut self, _: Duration) -> Option<Answer> {
        Some(Answer { estimate: self.equation.ratios()?.into(), contributors: 0 })
    }
}
