//! Graphs as JSON: NetworkX's node-link format, NetJSON's NetworkGraph, and Freifunk's maps.

use std::collections::HashSet;

use serde_json::Value;

use super::super::entry::Place;
use super::Graph;
use super::edge::Edge;
use crate::Fallible;
use crate::output::count;

/// Where the links' `cost` is a measure of their delivery.
#[derive(Clone, Copy, PartialEq)]
enum Metric {
    Etx,
    /// batman-adv's maps give 1 over the quality.
    InverseQuality,
}

fn name(id: &Value) -> Option<String> {
    id.as_str().map(String::from).or((!id.is_null()).then(|| id.to_string()))
}

fn is_offline(node: &Value) -> bool {
    [node, &node["flags"], &node["status"], &node["properties"]].into_iter().any(|part| {
        part["is_online"] == false
            || part["online"] == false
            || part["status"].as_str().is_some_and(|it| it.eq_ignore_ascii_case("offline"))
    })
}

fn item(file: &Place, kind: &str, at: usize) -> Place {
    Place { source: format!("{file}: {kind} {}", at + 1).into(), line: 0 }
}

pub(super) fn read(file: &Place, text: &str) -> Fallible<Graph> {
    let whole: Value = serde_json::from_str(text).map_err(|error| file.at_line(error.line()).error(error))?;
    let (document, is_batman) = whole.get("batadv").map_or((&whole, false), |inner| (inner, true));
    let links = document.get("links").or(document.get("edges")).and_then(Value::as_array);
    let links = links.ok_or_else(|| file.error("this JSON has no list called \"links\" or \"edges\""))?;

    let (mut graph, mut names, mut offline) = (Graph::default(), Vec::new(), HashSet::new());
    for (at, node) in document["nodes"].as_array().into_iter().flatten().enumerate() {
        let place = item(file, "node", at);
        let id = ["id", "node_id", "name"].into_iter().find_map(|key| name(&node[key])).unwrap_or(at.to_string());
        if is_offline(node) {
            offline.insert(id.clone());
        } else {
            graph.add_node(&id, &place)?;
            for (key, value) in node.as_object().into_iter().flatten() {
                name(value).into_iter().for_each(|text| graph.set_on_node(graph.nodes.len() - 1, key, &text));
            }
        }
        names.push(id);
    }
    // Older files point at a node by its place in the list.
    let known: HashSet<&String> = names.iter().collect();
    let ends = || links.iter().flat_map(|link| [&link["source"], &link["target"]]);
    let are_places = ends().all(|end| end.as_u64().is_some_and(|at| at < names.len() as u64))
        && (is_batman || !ends().all(|end| known.contains(&end.to_string())));

    let metric = match document["metric"].as_str().map(str::to_lowercase) {
        Some(metric) if metric.contains("etx") => Some(Metric::Etx),
        Some(metric) if metric == "tq" => Some(Metric::InverseQuality),
        _ => is_batman.then_some(Metric::InverseQuality),
    };
    if metric.is_none() && links.iter().any(|link| link["cost"].is_number()) {
        graph.warnings.push(format!("{file}: the costs are ignored, as its metric is neither ETX nor TQ"));
    }
    for (at, link) in links.iter().enumerate() {
        let place = item(file, "link", at);
        let end = |key: &str| {
            let found =
                if are_places { link[key].as_u64().map(|at| names[at as usize].clone()) } else { name(&link[key]) };
            found.ok_or_else(|| place.error(format!("it has no {key:?}")))
        };
        let is_two_way = link["bidirect"].as_bool().unwrap_or(document["directed"] != true);
        let mut edge = Edge::new(place.clone(), &end("source")?, &end("target")?, is_two_way);
        match (metric, link["cost"].as_f64().or(link["tq"].as_f64())) {
            (Some(Metric::Etx), Some(cost)) => edge.set_json("etx", &cost.into())?,
            (Some(Metric::InverseQuality), Some(cost)) => edge.set_json("quality", &cost.recip().into())?,
            _ => {}
        }
        for (key, value) in [link, &link["properties"]].into_iter().filter_map(Value::as_object).flatten() {
            edge.set_json(key, value)?;
        }
        if !offline.contains(&edge.from) && !offline.contains(&edge.to) {
            graph.add(edge)?;
        }
    }
    if !offline.is_empty() {
        graph.warnings.push(format!("{file}: left out {} that it lists as offline", count(offline.len(), "node")));
    }
    Ok(graph)
}
