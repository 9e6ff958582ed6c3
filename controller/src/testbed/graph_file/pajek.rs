//! Pajek's networks: vertices, and then arcs or edges, one on a line, as lists, or as a matrix.

use std::collections::HashMap;

use selfsync_core::limits;
use selfsync_text::DecimalMark;

use super::super::entry::Place;
use super::Graph;
use super::edge::Edge;
use super::edge_list::data_lines;
use crate::Fallible;

pub(super) fn is_pajek(text: &str) -> bool {
    data_lines(text)
        .take(10)
        .any(|(_, line)| line.trim_start().get(..9).is_some_and(|it| it.eq_ignore_ascii_case("*vertices")))
}

fn words(line: &str) -> Vec<&str> {
    let piece =
        |(at, piece): (usize, _)| if at % 2 == 1 { vec![piece] } else { str::split_whitespace(piece).collect() };
    line.split('"').enumerate().flat_map(piece).collect()
}

pub(super) fn read(file: &Place, text: &str) -> Fallible<Graph> {
    let mut graph = Graph { prefers_labels: true, ..Graph::default() };
    let (mut section, mut rows) = (String::new(), 0);
    // NetworkX may number its vertices in its own way, so they are first taken as they come.
    let (mut declared, mut places) = (0, HashMap::new());
    // In a network of two modes, a matrix has the first as its rows and the second as its columns.
    let mut first_mode = 0;
    for (line, text) in data_lines(text) {
        let (place, words) = (file.at_line(line), words(text));
        let Some(&first) = words.first() else { continue };
        if first.starts_with('*') {
            (section, rows) = (first.to_lowercase(), 0);
            if section == "*arc" || section == "*edge" {
                section.push('s');
            }
            if section == "*vertices" && declared == 0 {
                first_mode = words.get(2).and_then(|count| count.parse::<u16>().ok()).map_or(0, u32::from);
                let count = words.get(1).and_then(|count| count.parse().ok()).filter(|&count| count <= limits::NODES);
                declared =
                    count.ok_or_else(|| place.error(format!("there may be {} vertices at most", limits::NODES)))?;
            } else if !["*network", "*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix"].contains(&section.as_str())
            {
                // A project file goes on with partitions, vectors and other networks.
                graph.warnings.push(format!("{place}: {first} and all that follows it is ignored"));
                break;
            }
            continue;
        }
        // A title.
        if section.is_empty() {
            continue;
        }
        rows += 1;
        let is_two_way = section.starts_with("*edges") || section == "*matrix" && first_mode > 0;
        let link = |from: &str, to: &str| {
            let is_known =
                |end: &&str| places.contains_key(*end) || end.parse().is_ok_and(|at| (1..=declared).contains(&at));
            match [from, to].into_iter().find(|end| !is_known(end)) {
                Some(end) => Err(place.error(format!("there is no vertex {end}"))),
                None => Ok(Edge::new(place.clone(), from, to, is_two_way)),
            }
        };
        match (section.as_str(), &words[1..]) {
            ("*vertices", rest) => {
                graph.add_node(first, &place)?;
                places.insert(first, graph.nodes.len() - 1);
                graph.set_on_node(places[first], "label", rest.first().unwrap_or(&""));
                rest.windows(2)
                    .skip(1)
                    .filter(|pair| pair[0] == "value")
                    .for_each(|pair| graph.set_on_node(places[first], "value", pair[1]));
            }
            ("*arcs" | "*edges", [to, rest @ ..]) => {
                let mut edge = link(first, to)?;
                let weighed = usize::from(rest.first().is_some_and(|it| DecimalMark::Point.parse(it).is_ok()));
                let weight = rest[..weighed].iter().map(|&weight| ("weight", weight));
                let mut attributes = weight.chain(rest[weighed..].chunks_exact(2).map(|pair| (pair[0], pair[1])));
                attributes.try_for_each(|(key, value)| edge.set(key, value, DecimalMark::Point))?;
                graph.add(edge)?;
            }
            ("*arcslist" | "*edgeslist", listeners) => {
                listeners.iter().try_for_each(|to| graph.add(link(first, to)?))?
            }
            ("*matrix", _) => {
                for (column, weight) in
                    (first_mode + 1..).zip(&words).filter(|(_, it)| DecimalMark::Point.parse(it) != Ok(0.0))
                {
                    let mut edge = link(&rows.to_string(), &u32::to_string(&column))?;
                    edge.set("weight", weight, DecimalMark::Point)?;
                    graph.add(edge)?;
                }
            }
            _ => return Err(place.error("a line here needs two vertices")),
        }
    }
    if graph.nodes.len() < declared {
        let mut unlisted = (1..=declared).map(|at| at.to_string()).filter(|id| !places.contains_key(id.as_str()));
        unlisted.try_for_each(|id| graph.add_node(&id, file))?;
    }
    Ok(graph)
}
