//! Keeping a run within the channel's budget: the nodes' ticks, and the controller's own calls.

use std::time::Duration;

use super::Fleet;
use crate::airtime::{CONTROLLERS_PART, call_cost, tick_that_fits};
use crate::datagram::Codec;
use crate::limits;
use crate::testbed::Testbed;

/// Nodes on run protocol 1 send on every tick, so only a long tick keeps them within the budget.
pub(super) fn unpaced_tick(testbed: &Testbed, lanes: usize) -> Duration {
    let fitting = |budget| tick_that_fits(testbed.nodes.len(), Codec::run_bytes(lanes, true), budget);
    testbed.settings.channel_budget.map_or(Duration::ZERO, fitting).clamp(testbed.settings.tick, *limits::TICK.end())
}

/// The least time between polls of nodes with `links` between them, after `so_far` of the work.
/// The first polls come quickly, for a short run's sake, and later ones keep to the controller's part.
pub(super) fn least_gap(testbed: &Testbed, fleet: &dyn Fleet, links: usize, so_far: Duration) -> Duration {
    let nodes = testbed.nodes.len();
    let affordable = |budget: f64| {
        let seconds = nodes as f64 * call_cost(links / nodes) / (budget * CONTROLLERS_PART);
        Duration::from_secs_f64(seconds).min(so_far / 2)
    };
    let paced = testbed.settings.channel_budget.map_or(Duration::ZERO, affordable);
    paced.max(testbed.settings.tick).max(fleet.least_poll_interval())
}
