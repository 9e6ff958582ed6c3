//! Who hears whom: components, roots, shortest paths and γ.

mod mend;
mod paths;
mod stationary;

pub(crate) use paths::Tree;
pub(crate) use stationary::stationary;

use crate::testbed::Link;

/// Which root components a node can hear, directly or not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// In this root, so its reading counts.
    Root(usize),
    /// Downstream of this root alone, so it takes that root's value.
    Follower(usize),
    /// Downstream of several.
    Between,
}

impl Role {
    /// The root whose value the node reaches.
    pub fn cluster(self) -> Option<usize> {
        match self {
            Self::Root(root) | Self::Follower(root) => Some(root),
            Self::Between => None,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Graph {
    pub links: Vec<Link>,
    /// Per node, the indices of the links that it hears.
    pub inward: Vec<Vec<usize>>,
    pub outward: Vec<Vec<usize>>,
    /// Strongly connected components, each sorted, upstream ones first.
    pub components: Vec<Vec<usize>>,
    pub component_of: Vec<usize>,
    /// The components that hear no other, in order of their first node.
    pub roots: Vec<Vec<usize>>,
    pub roles: Vec<Role>,
}

impl Graph {
    pub fn new(size: usize, links: Vec<Link>) -> Self {
        let (mut inward, mut outward) = (vec![Vec::new(); size], vec![Vec::new(); size]);
        for (index, link) in links.iter().enumerate() {
            inward[link.to].push(index);
            outward[link.from].push(index);
        }
        let components = components(size, &links);
        let mut component_of = vec![0; size];
        for (index, component) in components.iter().enumerate() {
            component.iter().for_each(|&node| component_of[node] = index);
        }
        let mut graph = Self { links, inward, outward, components, component_of, roots: Vec::new(), roles: Vec::new() };
        graph.assign_roles();
        graph
    }

    fn assign_roles(&mut self) {
        let mut roots: Vec<_> =
            self.components.iter().filter(|nodes| self.feeders(nodes).next().is_none()).cloned().collect();
        roots.sort();
        let mut roles = vec![Role::Between; self.size()];
        for (index, root) in roots.iter().enumerate() {
            root.iter().for_each(|&node| roles[node] = Role::Root(index));
        }
        for nodes in &self.components {
            let upstream = self.feeders(nodes).map(|feeder| roles[feeder].cluster());
            if let Some(Some(root)) = upstream.reduce(|a, b| a.filter(|_| a == b)) {
                nodes.iter().for_each(|&node| roles[node] = Role::Follower(root));
            }
        }
        (self.roots, self.roles) = (roots, roles);
    }

    /// The outside nodes that a component hears.
    fn feeders<'a>(&'a self, component: &'a [usize]) -> impl Iterator<Item = usize> + 'a {
        let heard = component.iter().flat_map(|&node| &self.inward[node]).map(|&link| &self.links[link]);
        heard.filter(|link| self.component_of[link.from] != self.component_of[link.to]).map(|link| link.from)
    }

    pub fn size(&self) -> usize {
        self.inward.len()
    }

    pub fn is_root(&self, node: usize) -> bool {
        matches!(self.roles[node], Role::Root(_))
    }

    /// Σ_j a_ij.
    pub fn degree(&self, node: usize) -> f64 {
        self.inward[node].iter().map(|&link| self.links[link].weight).sum()
    }

    /// Whether every node gives as much weight as it takes.
    pub fn is_balanced(&self) -> bool {
        (0..self.size()).all(|node| {
            let given: f64 = self.outward[node].iter().map(|&link| self.links[link].weight).sum();
            (given - self.degree(node)).abs() <= 1e-12 * given
        })
    }

    /// The left null vector of the Laplacian: summing to 1 over each root and zero elsewhere.
    /// The flag is false if the solver gave up before full accuracy.
    pub fn gamma(&self) -> (Vec<f64>, bool) {
        self.on_each_root(|link| (link.to, link.from, link.weight))
    }

    /// The stationary law, on each root, of the Markov chain with these `(from, to, rate)`.
    pub(crate) fn on_each_root(&self, transition: impl Fn(&Link) -> (usize, usize, f64)) -> (Vec<f64>, bool) {
        let mut law = vec![0.0; self.size()];
        let mut position = vec![0; self.size()];
        let mut accurate = true;
        for root in &self.roots {
            root.iter().enumerate().for_each(|(at, &node)| position[node] = at);
            let rates = root.iter().flat_map(|&node| &self.inward[node]).map(|&link| transition(&self.links[link]));
            let (solved, converged) =
                stationary(root.len(), rates.map(|(a, b, rate)| (position[a], position[b], rate)));
            root.iter().zip(solved).for_each(|(&node, share)| law[node] = share);
            accurate &= converged;
        }
        (law, accurate)
    }
}

fn components(size: usize, links: &[Link]) -> Vec<Vec<usize>> {
    let mut graph = petgraph::Graph::<(), ()>::with_capacity(size, links.len());
    let nodes: Vec<_> = (0..size).map(|_| graph.add_node(())).collect();
    for link in links {
        graph.add_edge(nodes[link.from], nodes[link.to], ());
    }
    // Kosaraju's is the iterative one, so a long chain can't overflow the stack. It lists sinks first.
    let sorted = |component: Vec<petgraph::graph::NodeIndex>| {
        let mut nodes: Vec<usize> = component.into_iter().map(|node| node.index()).collect();
        nodes.sort_unstable();
        nodes
    };
    petgraph::algo::kosaraju_scc(&graph).into_iter().rev().map(sorted).collect()
}

#[cfg(test)]
mod tests;
