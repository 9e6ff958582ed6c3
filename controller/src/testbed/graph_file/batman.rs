//! batman-adv's maps, as `batadv-vis` and `batctl vd` print them. A router may have an address on each of its interfaces.

use std::collections::HashMap;

use selfsync_text::DecimalMark;
use serde_json::Value;

use super::super::entry::Place;
use super::Graph;
use super::edge::Edge;
use crate::Fallible;

fn beginning(text: &str) -> &str {
    (0..=text.len().min(2000)).rev().find_map(|length| text.get(..length)).unwrap_or("")
}

pub(super) fn is_batman(text: &str) -> bool {
    let has = |key| beginning(text).contains(key);
    (has("\"primary\"") || has("\"router\"") && has("\"neighbor\"")) && !has("\"nodes\"") && !has("\"links\"")
}

/// It has a cluster for each router, named by its address.
pub(super) fn is_batmans_dot(text: &str) -> bool {
    let name = beginning(text).split_once("subgraph \"cluster_").and_then(|(_, rest)| rest.split('"').next());
    name.is_some_and(|name| name.len() == 17 && name.matches(':').count() == 5)
}

/// The metric is 1 over the quality of the way from the router to its neighbour.
pub(super) fn set_metric(edge: &mut Edge, metric: &str) -> Fallible<()> {
    match DecimalMark::Point.parse(metric) {
        Ok(metric) if metric >= 1.0 => edge.delivery = Some(metric.recip()),
        _ => return Err(edge.place().error(format!("a metric is 1 or more, not {metric:?}"))),
    }
    Ok(())
}

/// `routers` gives each further address its router's first. Only the routers that have links are kept.
pub(super) fn by_router(mut graph: Graph, routers: &HashMap<String, String>) -> Graph {
    graph.nodes.clear();
    for end in graph.edges.iter_mut().flat_map(|edge| [&mut edge.from, &mut edge.to]) {
        if let Some(first) = routers.get(end) {
            end.clone_from(first);
        }
    }
    graph
}

/// One document with a list of routers, or an object on each line.
pub(super) fn read(file: &Place, text: &str) -> Fallible<Graph> {
    let (mut graph, mut routers) = (Graph::default(), HashMap::new());
    let list = |value: &'_ Value| value.as_array().cloned().unwrap_or_else(|| vec![value.clone()]);
    for object in serde_json::Deserializer::from_str(text).into_iter::<Value>() {
        let object = object.map_err(|error| file.at_line(error.line()).error(error))?;
        for entry in list(object.get("vis").unwrap_or(&object)) {
            if let Some(first) = entry["primary"].as_str().or(entry["of"].as_str()) {
                let further = list(&entry["secondary"]);
                routers.extend(further.iter().filter_map(|it| Some((it.as_str()?.to_owned(), first.to_owned()))));
            }
            for link in list(entry.get("neighbors").unwrap_or(&entry)) {
                let (Some(from), Some(to)) = (link["router"].as_str(), link["neighbor"].as_str()) else { continue };
                let metric = link.get("metric").unwrap_or(&link["label"]);
                let mut edge = Edge::new(file.clone(), from, to, false);
                set_metric(&mut edge, &metric.as_str().map_or_else(|| metric.to_string(), String::from))?;
                graph.add(edge)?;
            }
        }
    }
    Ok(by_router(graph, &routers))
}
