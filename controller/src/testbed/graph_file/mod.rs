//! The graph files that `--links` takes. A file's format is told from its contents, not its name.

mod batman;
mod dot;
mod edge;
mod edge_list;
mod format;
mod gml;
mod graphml;
mod json;
mod k7;
mod matrix;
mod names;
mod pajek;
mod paths;
mod positions;
mod table;
mod tokens;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::rc::Rc;
use std::time::Duration;

use clap::ValueEnum;
use selfsync_core::limits;
use selfsync_core::statistic::KeySource;
use selfsync_core::testbed::abbreviate;
use selfsync_text::DecimalMark;

use super::entry::{Cell, Entry, Place};
use crate::Fallible;
use edge::Edge;
pub(super) use paths::Motion;

/// A file whose best link is this poor has probably been divided by 100 twice.
const HOPELESS_DELIVERY: f64 = 0.02;

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Direction {
    /// Each edge leads from its first node to its second
    OneWay,
    /// Each edge also leads back
    TwoWay,
}

/// What the flags and the other files say.
pub(super) struct Asked {
    pub direction: Option<Direction>,
    pub range: Option<f64>,
    /// Of the nodes that are listed elsewhere.
    pub names: HashSet<String>,
}

/// A file as one of the readers found it.
#[derive(Default)]
struct Graph {
    /// Those that the file lists apart from its edges, each with a `value` if it has one.
    nodes: Vec<Entry>,
    edges: Vec<Edge>,
    /// What the file calls nodes besides their ids, by id.
    labels: HashMap<String, String>,
    /// Whether its ids are only the writer's numbering, so that labels are the better names.
    prefers_labels: bool,
    /// For a file that doesn't say which way its edges go: what is usual for its format.
    usual_direction: Option<Direction>,
    /// In a table of selfsync's own, a loop or a repeated link is a mistake. Other tools mean them.
    is_strict: bool,
    has_node_weights: bool,
    steps: Vec<Step>,
    motion: Option<Motion>,
    warnings: Vec<String>,
}

/// From this time on, the link delivers this share of datagrams.
pub(super) struct Step {
    pub at: Duration,
    pub from: Rc<str>,
    pub to: Rc<str>,
    pub delivery: f64,
}

pub(super) struct GraphFile {
    /// Every node that the file names.
    pub nodes: Vec<Entry>,
    pub links: Vec<Entry>,
    pub steps: Vec<Step>,
    /// With this, the links are all that are ever there.
    pub motion: Option<Motion>,
}

pub(super) fn read(source: &str, text: &str, asked: &Asked, warnings: &mut Vec<String>) -> Fallible<GraphFile> {
    let file = Place { source: source.into(), line: 0 };
    let mut graph = match asked.range {
        Some(range) => positions::read(&file, text, range)?,
        None => format::read(&file, text)?,
    };
    graph.settle_names(&file, &asked.names);
    graph.settle_direction(&file, asked.direction);
    graph.warn_of_attributes(&file);
    if graph.has_node_weights {
        graph.warnings.push(format!("{file}: the nodes' weights are ignored; --nodes can give them"));
    }
    let nodes = graph.all_nodes();
    let links = graph.links(&file);
    warnings.append(&mut graph.warnings);
    // With no links, every node would be taken to hear every other.
    if links.is_empty() {
        return Err(file.error("it has no link that delivers anything"));
    }
    Ok(GraphFile { nodes, links, steps: graph.steps, motion: graph.motion })
}

fn node_entry(name: &str, place: &Place) -> Entry {
    Entry { place: place.clone(), fields: vec![("name", Cell::Text(name.into(), DecimalMark::Unknown), place.clone())] }
}

impl Graph {
    /// It refuses a file that is too large as soon as that shows.
    fn add(&mut self, edge: Edge) -> Fallible<()> {
        if self.edges.len() == limits::LINKS {
            return Err(edge.place().error(format!("a testbed may have {} links at most", limits::LINKS)));
        }
        self.edges.push(edge);
        Ok(())
    }

    fn add_node(&mut self, id: &str, place: &Place) -> Fallible<()> {
        if self.nodes.len() == limits::NODES {
            return Err(place.error(format!("a testbed may have {} nodes at most", limits::NODES)));
        }
        self.nodes.push(node_entry(id, place));
        Ok(())
    }

    /// Sets an attribute of the node at that place. Most say nothing that is used.
    fn set_on_node(&mut self, at: usize, key: &str, text: &str) {
        let (Some(node), text) = (self.nodes.get_mut(at), text.trim()) else { return };
        match key.to_lowercase().as_str() {
            "value" => node.fields.push(("value", Cell::Text(text.into(), DecimalMark::Point), node.place.clone())),
            "weight" => self.has_node_weights = true,
            "name" | "label" | "hostname" if !text.is_empty() => {
                let id = node.text("name").ok().flatten().unwrap_or_default();
                // igraph has both, and its names are the ones that are unique.
                if key.eq_ignore_ascii_case("name") || !self.labels.contains_key(&id) {
                    self.labels.insert(id, text.into());
                }
            }
            _ => {}
        }
    }

    fn warn_of_attributes(&mut self, file: &Place) {
        if let Some(edge) = self.edges.iter().find(|edge| edge.has_unitless_time) {
            let place = edge.place();
            self.warnings.push(format!(
                "{place}: a delay, jitter or fade is ignored, unless it is called delay_ms, jitter_ms or fade_ms"
            ));
        }
        let ignored: BTreeSet<&String> = self.edges.iter().flat_map(|edge| &edge.ignored).collect();
        if !ignored.is_empty() {
            let names = abbreviate(ignored.iter().map(|name| format!("{name:?}")));
            self.warnings
                .push(format!("{file}: the edges' {names} is ignored; a link's quality is called loss or pdr"));
        }
        let unmeasured = self.edges.iter().filter(|edge| !edge.is_measured()).count();
        if unmeasured > 0 && self.edges.iter().any(|edge| edge.delivery.is_some()) {
            let all = self.edges.len();
            self.warnings
                .push(format!("{file}: {unmeasured} of its {all} edges give no delivery, and are taken to be perfect"));
        }
    }

    fn settle_direction(&mut self, file: &Place, asked: Option<Direction>) {
        let mut direction = asked;
        if let (None, Some(usual)) = (asked, self.usual_direction) {
            let listed: HashSet<_> = self.edges.iter().map(|edge| (&edge.from, &edge.to)).collect();
            // Someone who lists a way back means each edge to be one-way.
            if !listed.iter().any(|&(from, to)| from != to && listed.contains(&(to, from))) {
                let (taken, other) =
                    if usual == Direction::TwoWay { ("two-way", "one-way") } else { ("one-way", "two-way") };
                self.warnings.push(format!(
                    "{file} doesn't say which way its edges go, so they are taken as {taken}; --direction {other} says otherwise"
                ));
                direction = Some(usual);
            }
        }
        for edge in &mut self.edges {
            edge.is_two_way = direction.map_or(edge.is_two_way, |direction| direction == Direction::TwoWay);
        }
    }

    fn all_nodes(&mut self) -> Vec<Entry> {
        let mut nodes = std::mem::take(&mut self.nodes);
        let name = |node: &Entry| node.text("name").ok().flatten();
        let mut known: HashSet<String> = nodes.iter().filter_map(name).collect();
        for edge in &self.edges {
            for end in [&edge.from, &edge.to] {
                if !known.contains(end) {
                    known.insert(end.clone());
                    nodes.push(node_entry(end, edge.place()));
                }
            }
        }
        nodes
    }

    /// One entry for each direction in which something gets through.
    fn links(&mut self, file: &Place) -> Vec<Entry> {
        let (mut kept, mut places) = (Vec::<Edge>::new(), HashMap::new());
        let (mut loops, mut repeats) = (0, 0);
        for edge in &self.edges {
            match places.get(&(&edge.from, &edge.to)).filter(|_| !self.is_strict) {
                _ if edge.from == edge.to && !self.is_strict => loops += 1,
                Some(&at) => {
                    repeats += 1;
                    let other: &mut Edge = &mut kept[at];
                    if edge.chance() > other.chance() {
                        *other = edge.clone();
                    }
                }
                None => {
                    places.insert((&edge.from, &edge.to), kept.len());
                    kept.push(edge.clone());
                }
            }
        }
        let lacks_a_way_back = |edge: &&Edge| edge.is_two_way && !places.contains_key(&(&edge.to, &edge.from));
        let ways_back: Vec<Edge> = kept.iter().filter(lacks_a_way_back).map(Edge::reversed).collect();
        let mirrored: HashSet<(&str, &str)> =
            ways_back.iter().map(|edge| (edge.to.as_str(), edge.from.as_str())).collect();
        let steps_back = self.steps.iter().filter(|step| mirrored.contains(&(&*step.from, &*step.to)));
        let steps_back: Vec<Step> =
            steps_back.map(|step| Step { from: step.to.clone(), to: step.from.clone(), ..*step }).collect();
        self.steps.extend(steps_back);
        kept.extend(ways_back);
        if kept.iter().all(|edge| edge.delivery.is_some_and(|delivery| delivery <= HOPELESS_DELIVERY)) {
            let percent = 100.0 * HOPELESS_DELIVERY;
            self.warnings.push(format!(
                "{file}: no link delivers over {percent}%, so a run needs a long --timeout; is the scale right?"
            ));
        }
        if loops > 0 {
            self.warnings
                .push(format!("{file}: left out {} from a node to itself", crate::output::count(loops, "edge")));
        }
        if repeats > 0 {
            self.warnings.push(format!("{file}: of parallel edges the best is kept, which leaves out {repeats}"));
        }
        kept.into_iter().filter_map(Edge::into_link).collect()
    }
}

#[cfg(test)]
mod tests;
