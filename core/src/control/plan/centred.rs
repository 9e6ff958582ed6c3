//! Link weights that lean toward the middle of the graph.
//!
//! With equal shares a reading spreads like a random walk, in a time that grows with the square
//! of the distance. Here the flows grow toward a centre, so it drifts there and back instead.
//! All weights stay positive and no step overshoots, so no delay or loss can make it diverge.
//!
//! Tracking nodes each compute this and must agree, so choices rest on whole numbers alone.

use std::time::Duration;

use crate::emulation::Channel;
use crate::graph::{Graph, Tree};
use crate::integrator::SMALLEST_FULL_STEP;

/// With short states, flows fall by this factor from the centre to the farthest node. More is quicker
/// still, but the far nodes' steps would near the smallest that the wire resolves.
const GENTLE_FALL: f64 = 1e6;
/// With full states, the far nodes' steps stay this far above that smallest one.
const HEADROOM: f64 = 16.0;
/// A steeper fall than this to the nearest nodes gains nothing.
const STEEPEST_FIRST_FALL: f64 = 1e9;
/// The centre moves slowly, so that what reaches it is mixed before it leaves: by this share of
/// its pull in the longest round trip.
const CENTRE_SHARE_PER_TRIP: f64 = 0.2;
const LARGEST_CENTRE_STEP: f64 = 0.02;
/// Nodes tried as the centre. Each try takes four searches of the graph, so one with many links gets fewer.
const CANDIDATES: usize = 12;
const CANDIDATES_IF_LARGE: usize = 4;
const MANY_LINKS: usize = 65_536;

/// Microseconds to allow for news to cross a link. A run waits for its unluckiest link, so
/// loss counts for more than its mean wait.
pub(crate) fn link_cost(channel: &Channel, tick: Duration) -> u64 {
    let seconds = tick.as_secs_f64() / 2.0 + channel.mean_age(tick) + channel.loss_wait(tick);
    ((seconds * 1e6) as u64).clamp(1, 1 << 40)
}

/// How fast flows fall with the distance from the centre. The digits of a state limit it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Leaning {
    Gentle,
    Steep,
}

#[derive(Debug)]
pub(crate) struct Routes {
    pub centre: usize,
    pub outward: Tree,
    /// Per link of the graph.
    pub flows: Vec<f64>,
    centre_step: f64,
}

impl Routes {
    /// `None` where all hear all about equally well: equal shares then mix in a few ticks.
    /// `tick` is in the costs' unit.
    pub fn choose(graph: &Graph, root: &[usize], costs: &[u64], tick: u64, leaning: Leaning) -> Option<Self> {
        let inside = || root.iter().flat_map(|&node| &graph.inward[node]).map(|&link| costs[link]);
        let all_hear_all = root.iter().all(|&node| graph.inward[node].len() == root.len() - 1);
        let alike = inside().min().zip(inside().max()).is_some_and(|(least, most)| most <= 2 * least);
        if all_hear_all && alike {
            return None;
        }

        // Every node adds a loop from the centre to itself and back, so flows balance exactly.
        let (centre, outward, inward) = find_centre(graph, root, costs);
        let round_trip = |node: usize| outward.distance[node] + inward.distance[node];
        let mut trips: Vec<u64> = root.iter().map(|&node| round_trip(node)).collect();
        trips.sort_unstable();
        let longest = trips[trips.len() - 1].max(1) as f64;
        let shortest = trips.get(1).map_or(longest, |&trip| trip.max(1) as f64);
        let fall = match leaning {
            Leaning::Gentle => GENTLE_FALL,
            Leaning::Steep => {
                let thinning = root.len() as f64 * (longest / tick as f64).max(1.0);
                (1.0 / (SMALLEST_FULL_STEP * HEADROOM * thinning))
                    .min(libm::pow(STEEPEST_FIRST_FALL, longest / shortest))
            }
        };
        let mut loops = vec![0.0; graph.size()];
        let [beyond_outward, beyond_inward] =
            [&outward, &inward].map(|tree| totals_beyond(graph, tree, vec![1.0; graph.size()]));
        for &node in root.iter().filter(|&&node| node != centre) {
            let fallen = libm::pow(fall, -(round_trip(node) as f64) / longest);
            loops[node] = match leaning {
                Leaning::Gentle => fallen / trips.partition_point(|&trip| trip <= round_trip(node)) as f64,
                // A node with many beyond it needs as much more flow, or their flows together would hold a reading back there.
                Leaning::Steep => fallen * beyond_outward[node].max(beyond_inward[node]) / root.len() as f64,
            };
        }
        let mut flows = vec![0.0; graph.links.len()];
        for tree in [&outward, &inward] {
            let carried = totals_beyond(graph, tree, loops.clone());
            for (link, flow) in tree.link.iter().zip(carried) {
                link.iter().for_each(|&link| flows[link] += flow);
            }
        }
        let mut centre_step = (CENTRE_SHARE_PER_TRIP * tick as f64 / longest).min(LARGEST_CENTRE_STEP);
        if leaning == Leaning::Steep && root.len() > 1 {
            // The centre lets as little out as any other node passes outward.
            centre_step = centre_step.min(loops.iter().sum::<f64>() * tick as f64 / shortest);
        }
        Some(Self { centre, outward, flows, centre_step })
    }

    pub fn step(&self, node: usize) -> f64 {
        if node == self.centre { self.centre_step } else { 1.0 }
    }
}

/// Each node's amount, plus those of all that the tree reaches through it.
fn totals_beyond(graph: &Graph, tree: &Tree, mut amounts: Vec<f64>) -> Vec<f64> {
    for &node in tree.order.iter().rev() {
        if let Some(link) = tree.link[node] {
            amounts[graph.links[link].from + graph.links[link].to - node] += amounts[node];
        }
    }
    amounts
}

/// A node whose longest round trip is short. Each try gives a lower bound for all the others.
fn find_centre(graph: &Graph, root: &[usize], costs: &[u64]) -> (usize, Tree, Tree) {
    let trees = |node| (Tree::from_origin(graph, costs, node), Tree::to_origin(graph, costs, node));
    let mut at_least = vec![0; graph.size()];
    let mut best = (u64::MAX, root[0]);
    let mut measure = |origin: usize, at_least: &mut [u64]| {
        let (outward, inward) = trees(origin);
        let mut farthest = (0, origin);
        for &node in root {
            let trip = outward.distance[node] + inward.distance[node];
            at_least[node] = at_least[node].max(trip);
            farthest = farthest.max((trip, node));
        }
        at_least[origin] = u64::MAX;
        best = best.min((farthest.0, origin));
        farthest.1
    };
    let candidates = if graph.links.len() > MANY_LINKS { CANDIDATES_IF_LARGE } else { CANDIDATES };
    for _ in 0..candidates.min(root.len()) {
        let candidate = root.iter().copied().min_by_key(|&node| at_least[node]).unwrap_or(root[0]);
        let farthest = measure(candidate, &mut at_least);
        measure(farthest, &mut at_least);
    }
    let (outward, inward) = trees(best.1);
    (best.1, outward, inward)
}
