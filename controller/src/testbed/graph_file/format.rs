//! Tells a graph file's format from its contents, and hands it to that reader.

use super::super::entry::Place;
use super::{Graph, batman, dot, edge_list, gml, graphml, json, k7, matrix, pajek, positions, table};
use crate::Fallible;

/// Formats that are not read, each with what one of its first lines begins with, in lower case.
const OTHERS: [(&str, &[&str]); 14] = [
    ("Matrix Market", &["%%matrixmarket"]),
    ("DIMACS", &["p edge ", "p sp ", "p col ", "p max "]),
    ("UCINET's DL", &["dl n=", "dl n =", "format = ", "format="]),
    ("LEDA", &["leda.graph"]),
    ("graph6", &[">>graph6<<", ">>sparse6<<"]),
    ("Tulip", &["(tlp "]),
    ("GDF", &["nodedef>"]),
    ("Netdraw's VNA", &["*node data", "*tie data"]),
    ("Mermaid", &["flowchart ", "graph td\n", "graph tb\n", "graph lr\n"]),
    ("PlantUML", &["@startuml"]),
    ("an ns-2 scenario", &["$node_(", "$ns_ "]),
    ("YAML", &["nodes:\n", "edges:\n", "links:\n", "%yaml"]),
    ("a testbed file", &["[[node]]", "[[link]]", "[run]"]),
    ("a JSON list", &["[{", "[[", "[\n"]),
];

pub(super) fn read(file: &Place, text: &str) -> Fallible<Graph> {
    match text.trim_start().chars().next() {
        None => Err(file.error("the file is empty")),
        _ if k7::is_k7(text) => k7::read(file, text),
        Some('<') => graphml::read(file, text),
        Some('{') if batman::is_batman(text) => batman::read(file, text),
        Some('{') => json::read(file, text),
        _ if gml::is_gml(file, text) => gml::read(file, text),
        _ if dot::is_dot(file, text) => dot::read(file, text),
        _ if pajek::is_pajek(text) => pajek::read(file, text),
        _ if edge_list::is_adjacency_list(text) => edge_list::read_adjacency_list(file, text),
        _ => read_rows(file, text),
    }
}

fn read_rows(file: &Place, text: &str) -> Fallible<Graph> {
    if let Some(name) = other_format(text) {
        return Err(
            file.error(format!("this is {name}, which is not read as a graph; write it as GraphML or an edge list"))
        );
    }
    match table::read(file, text)? {
        Some(graph) => Ok(graph),
        None if positions::has_a_header(text) => Err(file.error(positions::NEEDS_A_RANGE)),
        None => matrix::read(file, text)?.map_or_else(|| edge_list::read(file, text), Ok),
    }
}

fn other_format(text: &str) -> Option<&'static str> {
    let begin = |line: &str| line.trim().chars().take(20).collect::<String>().to_lowercase() + "\n";
    let lines: Vec<String> = text.lines().take(50).map(begin).collect();
    let has = |signs: &[&str]| lines.iter().any(|line| signs.iter().any(|sign| line.starts_with(sign)));
    // Its nodes come first, each with a label, and then a line of just this.
    let mut before_the_mark = text.lines().take_while(|line| line.trim() != "#");
    let is_trivial =
        text.contains("\n#\n") && before_the_mark.all(|line| line.starts_with(|c: char| c.is_ascii_digit()));
    let is_trivial = is_trivial && !text.starts_with('#') && text.starts_with(['0', '1']);
    OTHERS.iter().find(|(_, signs)| has(signs)).map(|(name, _)| *name).or(is_trivial.then_some("Trivial Graph Format"))
}
