//! Other methods, to measure selfsync against on the same links, channel and faults.
//!
//! A rival is one file with a [`Rival`] and a [`Design`], and a line in [`RIVALS`]. `docs/rivals.md` has an example.

mod allowance;
mod briefing;
mod flow_updating;
mod gossip;
mod host;
mod integrator;
mod mass;
mod push_sum;
mod race;
mod routes;
mod tree;

pub use briefing::Briefing;
pub use host::Contender;
pub use race::race;

use std::rc::Rc;
use std::time::Duration;

pub const RIVALS: &[Design] =
    &[push_sum::DESIGN, flow_updating::DESIGN, gossip::DESIGN, tree::DESIGN, integrator::DESIGN];

/// News is sent this many times out of turn, in case of loss.
const NEWS_COPIES: u32 = 2;

/// One node. Nodes are named by their place in the testbed, and `now` is by this node's clock.
pub trait Rival {
    /// `None` is a sensor with no reading.
    fn read(&mut self, reading: Option<f64>);
    /// Writes the next message, which all who hear this node may get. It is called as often as the budget allows.
    fn send(&mut self, now: Duration, message: &mut Vec<u8>);
    /// Writes a message out of turn if there is news, and returns whether it did. It is called on any tick for
    /// which the node has saved up.
    fn send_news(&mut self, _now: Duration, _message: &mut Vec<u8>) -> bool {
        false
    }
    /// A message that a later one has overtaken never comes.
    fn receive(&mut self, now: Duration, from: usize, message: &[u8]);
    fn answer(&mut self, now: Duration) -> Option<Answer>;
    /// It is called before the first message of a neighbour's new life.
    fn restarted(&mut self, _neighbour: usize) {}
}

#[derive(Clone, Debug)]
pub struct Answer {
    pub estimate: Vec<f64>,
    /// How many readings are in it, or zero if the method can't tell.
    pub contributors: usize,
}

#[derive(Debug)]
pub struct Design {
    /// For `--algorithm`.
    pub name: &'static str,
    pub boot: fn(Rc<Briefing>, usize) -> Box<dyn Rival>,
    /// If it looks at the links, a run charges it for the same survey as selfsync.
    pub uses_graph: bool,
    /// Whether a node can tell by its contributors that it has finished.
    pub can_stop: bool,
    pub only_the_mean: bool,
}
