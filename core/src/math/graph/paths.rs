//! Shortest paths, on whole-number costs so that every host breaks ties alike.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::Graph;

/// The shortest paths between one node and the rest.
#[derive(Debug)]
pub(crate) struct Tree {
    /// `u64::MAX` where there is no path.
    pub distance: Vec<u64>,
    /// Per node, its link on the way to the origin.
    pub link: Vec<Option<usize>>,
    /// The nodes reached, nearest first.
    pub order: Vec<usize>,
}

impl Tree {
    pub fn from_origin(graph: &Graph, costs: &[u64], origin: usize) -> Self {
        Self::grow(&graph.outward, |link| graph.links[link].to, costs, origin)
    }

    pub fn to_origin(graph: &Graph, costs: &[u64], origin: usize) -> Self {
        Self::grow(&graph.inward, |link| graph.links[link].from, costs, origin)
    }

    fn grow(adjacent: &[Vec<usize>], far_end: impl Fn(usize) -> usize, costs: &[u64], origin: usize) -> Self {
        let size = adjacent.len();
        let mut tree = Self { distance: vec![u64::MAX; size], link: vec![None; size], order: Vec::new() };
        tree.distance[origin] = 0;
        let mut queue = BinaryHeap::from([Reverse((0, origin))]);
        while let Some(Reverse((distance, node))) = queue.pop() {
            if distance > tree.distance[node] {
                continue;
            }
            tree.order.push(node);
            for &link in &adjacent[node] {
                let (next, further) = (far_end(link), distance + costs[link]);
                if further < tree.distance[next] {
                    (tree.distance[next], tree.link[next]) = (further, Some(link));
                    queue.push(Reverse((further, next)));
                }
            }
        }
        tree
    }
}
