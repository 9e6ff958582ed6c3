//! The quickest paths to and from a central node, in each group of nodes that all reach each other.

use std::collections::BTreeSet;
use std::time::Duration;

use petgraph::algo::dijkstra;
use petgraph::graph::DiGraph;
use selfsync_core::graph::Graph;
use selfsync_core::testbed::Link;

/// Candidates for the root, times the size of their group. Every node of a small group is tried.
const MOST_WORK: usize = 4096;

/// Per node. A root has `None` in both.
pub(super) struct Routes {
    /// The next node on its way to the root.
    pub parent: Vec<Option<usize>>,
    /// The last node on the root's way to it.
    pub source: Vec<Option<usize>>,
}

/// One direction of a group's links: each with its near end, far end and seconds to cross.
struct Paths(DiGraph<(), f64>);

impl Paths {
    fn new(size: usize, links: impl Iterator<Item = (usize, usize, f64)>) -> Self {
        let mut graph = DiGraph::new();
        for _ in 0..size {
            graph.add_node(());
        }
        graph.extend_with_edges(links.map(|(near, far, cost)| (near as u32, far as u32, cost)));
        Self(graph)
    }

    fn distances(&self, root: usize) -> Vec<f64> {
        let mut distances = vec![f64::INFINITY; self.0.node_count()];
        for (node, distance) in dijkstra(&self.0, (root as u32).into(), None, |edge| *edge.weight()) {
            distances[node.index()] = distance;
        }
        distances
    }

    fn depth(&self, root: usize) -> f64 {
        self.distances(root).into_iter().filter(|distance| distance.is_finite()).fold(0.0, f64::max)
    }

    /// Gives each node that the root reaches its neighbour on the quickest path.
    fn fill(&self, root: usize, neighbours: &mut [Option<usize>]) {
        let distances = self.distances(root);
        for edge in self.0.raw_edges() {
            let (near, far) = (edge.source().index(), edge.target().index());
            if distances[near].is_finite() && distances[near] + edge.weight == distances[far] {
                neighbours[far] = Some(near);
            }
        }
    }
}

impl Routes {
    pub fn new(whole: &Graph, down: &BTreeSet<usize>, tick: Duration) -> Self {
        let works = |link: &&Link| !down.contains(&link.from) && !down.contains(&link.to);
        let graph = Graph::new(whole.size(), whole.links.iter().filter(works).copied().collect());
        let inside = || graph.links.iter().filter(|link| graph.component_of[link.from] == graph.component_of[link.to]);
        let cost = |link: &Link| tick.as_secs_f64() / 2.0 + link.channel.mean_age(tick);
        let outward = Paths::new(graph.size(), inside().map(|link| (link.from, link.to, cost(link))));
        let inward = Paths::new(graph.size(), inside().map(|link| (link.to, link.from, cost(link))));

        let mut routes = Self { parent: vec![None; graph.size()], source: vec![None; graph.size()] };
        for group in graph.components.iter().filter(|group| group.len() > 1) {
            let candidates = group.iter().step_by(group.len().pow(2).div_ceil(MOST_WORK));
            let timed = candidates.map(|&root| (outward.depth(root) + inward.depth(root), root));
            let root = timed.min_by(|one, other| one.0.total_cmp(&other.0)).map_or(group[0], |(_, root)| root);
            inward.fill(root, &mut routes.parent);
            outward.fill(root, &mut routes.source);
        }
        routes
    }
}
