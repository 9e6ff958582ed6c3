//! When to look next.

use std::time::{Duration, Instant};

use selfsync_core::airtime::{ACKNOWLEDGEMENT_BYTES, CONTROLLERS_PART, DEFAULT_BUDGET, REQUEST_BYTES, unicast_cost};

use crate::commands::status::Overview;
use crate::interrupt;

const PACKET_BYTES: usize = 1400;

/// The time between looks that keeps them within the controller's share of the lowest budget that a node has.
pub fn shortest_interval(overview: &Overview) -> Duration {
    let budgets = overview.answered().map(|(_, status)| status.channel_budget);
    // An older daemon states none.
    let budget = budgets.filter(|&budget| budget >= 1.0).reduce(f64::min).unwrap_or(DEFAULT_BUDGET);
    let mut airtime = 0.0;
    for (name, _, status) in &overview.nodes {
        let answer_bytes = status.as_ref().map_or(0, |it| 500 + 100 * it.neighbours.len() + 200 * it.quantities.len());
        let hops = 1 + overview.relays.get(name).map_or(0, Vec::len);
        airtime += hops as f64 * call_cost(answer_bytes);
    }
    Duration::from_secs_f64(airtime / (CONTROLLERS_PART * budget))
}

/// A request and the packets of its answer, each with an acknowledgement.
fn call_cost(answer_bytes: usize) -> f64 {
    let packets = answer_bytes.div_ceil(PACKET_BYTES).max(1);
    let acknowledged = |bytes| unicast_cost(bytes) + unicast_cost(ACKNOWLEDGEMENT_BYTES);
    acknowledged(REQUEST_BYTES) + packets as f64 * acknowledged(answer_bytes / packets)
}

/// False if Ctrl-C came first.
pub fn sleep_until(moment: Instant) -> bool {
    while interrupt::check().is_ok() {
        let Some(left) = moment.checked_duration_since(Instant::now()) else { return true };
        std::thread::sleep(left.min(Duration::from_millis(100)));
    }
    false
}
