//! The programs that are reducing through this daemon, and the answers that they wait for.

use std::collections::BTreeMap;

use selfsync_core::node::Node;
use selfsync_core::time::Moment;
use selfsync_core::tracking::{StepAnswer, StepWait};
use tokio::sync::oneshot;

pub(crate) type Reply = oneshot::Sender<Result<StepAnswer, StepWait>>;

/// By the name of the reduction: when the call times out, and where its answer goes.
#[derive(Default)]
pub(crate) struct Calls(BTreeMap<String, (Moment, Reply)>);

impl Calls {
    pub fn add(&mut self, name: String, deadline: Moment, reply: Reply) {
        self.0.insert(name, (deadline, reply));
    }

    pub fn forget(&mut self, name: &str) {
        self.0.remove(name);
    }

    /// Their callers are told that the node has been replaced.
    pub fn abandon_all(&mut self) {
        self.0.clear();
    }

    pub fn answer_those_due(&mut self, node: &mut Node, now: Moment) {
        for (name, (deadline, reply)) in std::mem::take(&mut self.0) {
            match node.take_answer(&name) {
                Err(_) if now < deadline => self.add(name, deadline, reply),
                answer => _ = reply.send(answer),
            }
        }
    }
}
