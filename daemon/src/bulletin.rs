//! Tells the streams of one quantity's results when there is something new.

use selfsync_core::node::Node;
use selfsync_core::time::Moment;
use selfsync_core::tracking::{TrackingStatus, Unsettled};
use tokio::sync::watch;

pub(crate) struct Bulletin {
    quantity: Option<String>,
    /// It holds only the latest sequence number, so a listener that falls behind costs nothing.
    sequence: watch::Sender<u64>,
    /// The last result's number, and why it was unsettled.
    last: Option<(u64, Option<Unsettled>)>,
}

impl Bulletin {
    pub fn new(quantity: Option<String>) -> Self {
        Self { quantity, sequence: watch::Sender::new(0), last: None }
    }

    pub fn listen(&self) -> watch::Receiver<u64> {
        self.sequence.subscribe()
    }

    pub fn has_listeners(&self) -> bool {
        !self.sequence.is_closed()
    }

    /// `node` is `None` during a scenario. Returns the present sequence number and status.
    pub fn update(&mut self, node: Option<&Node>, now: Moment) -> (u64, Option<TrackingStatus>) {
        let status = node.and_then(|node| match &self.quantity {
            Some(name) => node.tracking_of(name, now),
            None => node.tracking(now),
        });
        let gist = status.as_ref().map(|status| (status.epoch, status.unsettled));
        if gist != self.last {
            let results = gist.zip(self.last).map_or(1, |(new, old)| new.0.saturating_sub(old.0).max(1));
            self.sequence.send_modify(|sequence| *sequence += results);
            self.last = gist;
        }
        (*self.sequence.borrow(), status)
    }
}
