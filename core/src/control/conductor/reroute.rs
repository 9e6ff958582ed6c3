//! The way back from tuned weights, when a link that they rely on proves worse than surveyed.

use super::history::History;
use super::{Conductor, Failure};
use crate::plan::link_cost;
use crate::run::Report;

const MOST_REROUTES: u32 = 3;
/// A link is judged over at least this many ticks and seconds.
const TICKS: f64 = 150.0;
const SECONDS: f64 = 3.0;
/// How many times slower than planned a link must be.
const WORSE: u64 = 4;

/// The reports at the start of the stretch being judged, and their time.
pub(super) type Audit = Option<(f64, Vec<Report>)>;

impl Conductor<'_> {
    /// Returns whether the nodes have new weights, so that the stage must start again.
    pub(super) fn reroute(&mut self, history: &History, audit: &mut Audit) -> Result<bool, Failure> {
        if self.reroutes == MOST_REROUTES || !self.plan.chooses_links {
            return Ok(false);
        }
        let tick = self.testbed.settings.tick;
        let (since, before) = audit.get_or_insert_with(|| (history.now(), history.latest.clone()));
        if history.now() - *since < SECONDS.max(TICKS * tick.as_secs_f64()) {
            return Ok(false);
        }
        let mut measured = self.graph.clone();
        for (node, links) in self.graph.inward.iter().enumerate() {
            for (at, &link) in links.iter().enumerate() {
                let from = self.graph.links[link].from;
                let sent = history.latest[from].datagrams.saturating_sub(before[from].datagrams).max(1);
                let received = history.latest[node].links[at].received.saturating_sub(before[node].links[at].received);
                measured.links[link].channel.loss = (1.0 - received as f64 / sent as f64).clamp(0.0, 0.9999);
            }
        }
        *audit = None;

        let cost = |graph: &crate::graph::Graph, link: usize| link_cost(&graph.links[link].channel, tick);
        let failing = |&link: &usize| {
            self.plan.link_weights[link] > 0.0 && cost(&measured, link) > WORSE * cost(&self.graph, link)
        };
        let failing: Vec<usize> = (0..measured.links.len()).filter(failing).collect();
        if failing.is_empty() {
            return Ok(false);
        }
        let plan = super::plan(&measured, &self.testbed, &self.prepared, self.plan.protocol);
        let Some(&avoided) = failing.iter().find(|&&link| plan.link_weights[link] == 0.0) else { return Ok(false) };
        self.warn(format!(
            "the link {} is much worse than surveyed; starting again without it",
            self.link_name(&measured.links[avoided])
        ));
        (self.graph, self.plan, self.reroutes) = (measured, plan, self.reroutes + 1);
        self.configure()?;
        Ok(true)
    }
}
