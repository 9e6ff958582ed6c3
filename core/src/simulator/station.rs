//! What the simulator needs of whatever runs on a host.

use crate::node::Node;
use crate::time::Moment;

/// A state machine that sends and receives datagrams. Times are by its host's clock.
pub trait Station {
    /// When [`Self::poll_transmit`] next has work.
    fn next_wake(&self) -> Moment;

    fn receive(&mut self, now: Moment, bytes: &[u8]);

    /// It is called until it returns false, and `out` is sent after each true.
    fn poll_transmit(&mut self, now: Moment, out: &mut Vec<u8>) -> bool;

    /// The same, on a clean stop.
    fn poll_goodbye(&mut self, _now: Moment, _out: &mut Vec<u8>) -> bool {
        false
    }

    /// It will wake soon, so it may ask for the memory that it will use. This must change nothing.
    fn prefetch(&self) {}
}

impl Station for Node {
    fn next_wake(&self) -> Moment {
        Node::next_wake(self)
    }

    fn receive(&mut self, now: Moment, bytes: &[u8]) {
        // The node counts what it rejects.
        _ = self.handle_datagram(now, bytes, None);
    }

    fn poll_transmit(&mut self, now: Moment, out: &mut Vec<u8>) -> bool {
        Node::poll_transmit(self, now, out)
    }

    fn poll_goodbye(&mut self, now: Moment, out: &mut Vec<u8>) -> bool {
        Node::poll_goodbye(self, now, out)
    }

    fn prefetch(&self) {
        Node::prefetch(self);
    }
}
