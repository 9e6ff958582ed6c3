//! Whether a graph's nodes go by their ids or by their labels.

use std::collections::HashSet;

use selfsync_core::statistic::KeySource;
use selfsync_text::DecimalMark;

use super::super::entry::{Cell, Place};
use super::Graph;

impl Graph {
    /// They go by whichever more of the `listed` names are.
    pub(super) fn settle_names(&mut self, file: &Place, listed: &HashSet<String>) {
        let mut labels = std::mem::take(&mut self.labels);
        labels.retain(|id, label| id != label);
        let by_id = labels.keys().filter(|id| listed.contains(*id)).count();
        let by_label = labels.values().filter(|label| listed.contains(*label)).count();
        let uses_labels = by_label > by_id || by_label == by_id && self.prefers_labels;
        if by_id > 0 && by_id == by_label {
            let taken = if uses_labels { "labels" } else { "ids" };
            self.warnings
                .push(format!("{file}: the nodes' names match both its ids and its labels; the {taken} are used"));
        }
        if !uses_labels {
            return;
        }
        let ids = self.nodes.iter().filter_map(|node| node.text("name").ok().flatten());
        let mut taken = HashSet::new();
        if let Some(twice) =
            ids.map(|id| labels.get(&id).cloned().unwrap_or(id)).find(|name| !taken.insert(name.clone()))
        {
            return self.warnings.push(format!("{file}: two nodes are labelled {twice:?}, so all go by their ids"));
        }
        for node in &mut self.nodes {
            if let Some(label) = node.text("name").ok().flatten().and_then(|id| labels.get(&id)) {
                node.fields.push(("name", Cell::Text(label.clone(), DecimalMark::Unknown), node.place.clone()));
            }
        }
        for end in self.edges.iter_mut().flat_map(|edge| [&mut edge.from, &mut edge.to]) {
            if let Some(label) = labels.get(end) {
                end.clone_from(label);
            }
        }
    }
}
