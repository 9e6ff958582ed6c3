//! What is wrong with who hears whom.

use std::collections::BTreeSet;

use selfsync_core::graph::Graph;
use selfsync_core::testbed::{Link, Testbed, abbreviate};
use selfsync_proto::v1::GetStatusResponse;

use super::Visit;

impl Visit {
    pub(super) fn examine_links(&mut self, testbed: Option<&Testbed>) {
        let nodes: Vec<(String, GetStatusResponse)> =
            self.now.answered().map(|(name, status)| (name.clone(), status.clone())).collect();
        let (mut heard, mut lossy) = (BTreeSet::new(), Vec::new());
        for (to, (name, status)) in nodes.iter().enumerate() {
            for neighbour in &status.neighbours {
                heard
                    .extend(nodes.iter().position(|node| node.1.instance == neighbour.instance).map(|from| (from, to)));
                lossy.extend(
                    (neighbour.loss > 0.5)
                        .then(|| format!("{} → {name} ({:.0}%)", neighbour.name, 100.0 * neighbour.loss)),
                );
            }
        }
        let arrow = |(from, to): (usize, usize)| format!("{} → {}", nodes[from].0, nodes[to].0);
        let one_way = abbreviate(heard.iter().copied().filter(|&(from, to)| !heard.contains(&(to, from))).map(arrow));
        if !one_way.is_empty() {
            self.note(
                format!("one-way links: {one_way}"),
                "They do no harm while every node has some path to every other.",
            );
        }
        if !lossy.is_empty() {
            self.note(
                format!("lossy links: {}", abbreviate(lossy)),
                "Results stay exact, but come later. Move the nodes, or find what else fills the channel.",
            );
        }
        let place = |node: usize| {
            nodes.iter().position(|answered| testbed.is_some_and(|testbed| answered.0 == testbed.nodes[node].name))
        };
        let listed =
            testbed.iter().flat_map(|testbed| &testbed.links).filter_map(|link| place(link.from).zip(place(link.to)));
        let silent = abbreviate(listed.filter(|pair| !heard.contains(pair)).map(arrow));
        if !silent.is_empty() {
            self.problem(
                format!("listed links that are silent: {silent}"),
                "Runs leave them out. Mend them, or take them off the list.",
            );
        }
        let graph = Graph::new(nodes.len(), heard.iter().map(|&(from, to)| Link::new(from, to)).collect());
        if graph.components.len() > 1 && !heard.is_empty() && self.now.all_answered() {
            let roots: Vec<String> =
                graph.roots.iter().map(|root| abbreviate(root.iter().map(|&node| &nodes[node].0))).collect();
            self.problem(
                format!("not every node reaches every other: nobody outside is heard by {}", roots.join(", nor by ")),
                &format!("These links would mend it: {}.", abbreviate(graph.mending_links().into_iter().map(arrow))),
            );
        }
    }
}
