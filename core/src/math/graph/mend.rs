//! The fewest links that make a graph strongly connected, after Eswaran and Tarjan.

use super::Graph;

impl Graph {
    /// `(from, to)` pairs to add; none if the graph is already strongly connected.
    pub fn mending_links(&self) -> Vec<(usize, usize)> {
        if self.components.len() < 2 {
            return Vec::new();
        }
        let mut successors = vec![Vec::new(); self.components.len()];
        for link in &self.links {
            let (from, to) = (self.component_of[link.from], self.component_of[link.to]);
            if from != to {
                successors[from].push(to);
            }
        }

        // Pair as many sources as possible with a sink of their own, and join the pairs in a ring.
        let mut visited = vec![false; successors.len()];
        let (mut pairs, mut spare_sources) = (Vec::new(), Vec::new());
        for source in self.roots.iter().map(|root| self.component_of[root[0]]) {
            match unvisited_sink(source, &successors, &mut visited) {
                Some(sink) => pairs.push((source, sink)),
                None => spare_sources.push(source),
            }
        }
        let spare_sinks: Vec<usize> =
            (0..successors.len()).filter(|&at| successors[at].is_empty() && !visited[at]).collect();
        let ring = (0..pairs.len()).map(|at| (pairs[at].1, pairs[(at + 1) % pairs.len()].0));
        let spares = (0..spare_sinks.len().max(spare_sources.len()))
            .map(|at| (*spare_sinks.get(at).unwrap_or(&pairs[0].1), *spare_sources.get(at).unwrap_or(&pairs[0].0)));
        ring.chain(spares).map(|(from, to)| (self.components[from][0], self.components[to][0])).collect()
    }
}

fn unvisited_sink(source: usize, successors: &[Vec<usize>], visited: &mut [bool]) -> Option<usize> {
    let mut stack = vec![source];
    while let Some(component) = stack.pop() {
        if std::mem::replace(&mut visited[component], true) {
            continue;
        }
        if successors[component].is_empty() {
            return Some(component);
        }
        stack.extend(&successors[component]);
    }
    None
}
