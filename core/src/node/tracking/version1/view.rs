//! What a node makes of the topology: its place, and the weights that cancel γ.
//!
//! Each sender's weights over its listeners sum to 1, which conserves the sum of the inputs.
//! Members exchange states only while their hashes of the whole plan agree.

use super::topology::Topology;
use crate::graph::{Graph, Role, Tree};
use crate::identity::{Instance, first_word};
use crate::limits;
use crate::plan::{Leaning, Routes, even_step};
use crate::testbed::Link;
use crate::time::Moment;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum View {
    /// Some upstream node's record has yet to arrive.
    Incomplete,
    TooMany,
    /// Downstream of several roots.
    Between,
    /// Downstream of one root, whose result it copies from `parent`.
    Follower {
        hash: u64,
        members: usize,
        parent: Instance,
    },
    Member(Membership),
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Membership {
    pub hash: u64,
    /// In order; a node's place is its bit in the masks.
    pub members: Vec<Instance>,
    pub place: usize,
    /// The links in use, in order of sender, with their weights.
    pub links: Vec<(Instance, f64)>,
    pub step: f64,
}

impl View {
    /// With `only_mutual`, nodes that don't hear this one in return are left out: nothing shows that
    /// their datagrams aren't a recording.
    pub fn new(topology: &mut Topology, own: Instance, only_mutual: bool, now: Moment) -> Self {
        let (upstream, unknown) = topology.upstream(now);
        if !only_mutual && upstream.len() + unknown > limits::TRACKING_NODES {
            return Self::TooMany;
        }
        if !only_mutual && unknown > 0 {
            return Self::Incomplete;
        }
        let (graph, costs) = among(topology, &upstream);
        let place = upstream.partition_point(|&node| node < own);
        let root = match graph.roles[place] {
            _ if only_mutual => &graph.components[graph.component_of[place]],
            Role::Root(root) | Role::Follower(root) => &graph.roots[root],
            Role::Between => return Self::Between,
        };
        if root.len() > limits::TRACKING_NODES {
            return Self::TooMany;
        }
        let membership = Membership::new(topology, root.iter().map(|&node| upstream[node]).collect(), own);
        if root.contains(&place) {
            return Self::Member(membership);
        }
        Tree::from_origin(&graph, &costs, root[0]).link[place].map_or(Self::Incomplete, |link| Self::Follower {
            hash: membership.hash,
            members: root.len(),
            parent: upstream[graph.links[link].from],
        })
    }

    pub fn hash(&self) -> u64 {
        match self {
            Self::Follower { hash, .. } | Self::Member(Membership { hash, .. }) => *hash,
            _ => 0,
        }
    }

    pub fn members(&self) -> usize {
        match self {
            Self::Follower { members, .. } => *members,
            Self::Member(membership) => membership.members.len(),
            _ => 0,
        }
    }
}

impl Membership {
    fn new(topology: &Topology, members: Vec<Instance>, own: Instance) -> Self {
        let (graph, costs) = among(topology, &members);
        let routes = Routes::choose(&graph, &graph.roots[0], &costs, 1, Leaning::Gentle);
        let flow = |link: usize| routes.as_ref().map_or(1.0, |routes| routes.flows[link]);
        let step = |node: usize| {
            routes.as_ref().map_or(even_step(graph.outward[node].len() as f64, 0.0), |routes| routes.step(node))
        };
        let outflows: Vec<f64> = graph.outward.iter().map(|links| links.iter().map(|&link| flow(link)).sum()).collect();
        let used = |node: usize| {
            let links = graph.inward[node].iter().filter(|&&link| flow(link) > 0.0);
            links.map(|&link| (members[graph.links[link].from], flow(link) / outflows[graph.links[link].from]))
        };

        let mut hasher = blake3::Hasher::new();
        for (node, member) in members.iter().enumerate() {
            hasher.update(&member.0.to_le_bytes()).update(&step(node).to_le_bytes());
            for (from, weight) in used(node) {
                hasher.update(&from.0.to_le_bytes()).update(&weight.to_le_bytes());
            }
        }
        let place = members.binary_search(&own).unwrap_or(0);
        Self { hash: first_word(hasher.finalize()), links: used(place).collect(), step: step(place), place, members }
    }
}

/// The graph among `nodes`, which are in order, and its links' costs.
fn among(topology: &Topology, nodes: &[Instance]) -> (Graph, Vec<u64>) {
    let heard_by = |(to, &node): (usize, &Instance)| {
        let links = topology.links(node).iter();
        links.filter_map(move |(from, cost)| Some((Link::new(nodes.binary_search(from).ok()?, to), u64::from(*cost))))
    };
    let (links, costs) = nodes.iter().enumerate().flat_map(heard_by).unzip();
    (Graph::new(nodes.len(), links), costs)
}
