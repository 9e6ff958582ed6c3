//! Where a scenario is played.

use std::time::Duration;

use selfsync_core::conductor::Failure;
use selfsync_core::emulation::Channel;

/// What one node says.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Observation {
    pub estimate: Option<Vec<f64>>,
    pub uncertainty: Option<f64>,
    pub settled: bool,
    pub contributors: usize,
    /// The proven error for the readings that it counted, and how old those can be.
    pub bound: Option<f64>,
    pub age: Option<Duration>,
}

/// Nodes that run some algorithm. They are all off at first, with the testbed's links between them.
pub trait Arena {
    /// In place of any that ran there.
    fn start(&mut self, node: usize) -> Result<(), Failure>;
    fn stop(&mut self, node: usize, with_goodbye: bool);
    fn pause(&mut self, node: usize, span: Duration);
    fn read(&mut self, node: usize, reading: Option<&[f64]>);
    fn link(&mut self, from: usize, to: usize, channel: Channel);
    /// Lets the nodes run until this long after the start.
    fn run_until(&mut self, time: Duration) -> Result<(), Failure>;
    /// Whether a look at the nodes costs them nothing, so that the score may take as many as it likes.
    fn looks_are_free(&self) -> bool {
        false
    }
    /// Gets ready for [`Self::observe`]. It returns false if real time has left this sample behind.
    fn look(&mut self, _time: Duration) -> Result<bool, Failure> {
        Ok(true)
    }
    /// What the node's own sensor read at the last look. A node reads that until it is given a reading.
    fn sensed(&self, _node: usize) -> Option<Vec<f64>> {
        None
    }
    fn observe(&mut self, node: usize) -> Observation;
    /// UDP payload, over all nodes.
    fn bytes_sent(&self) -> u64;
}
