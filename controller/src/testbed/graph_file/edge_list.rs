//! An edge list with no header, as NetworkX writes it: two names, then a weight or a dictionary, or nothing.
//! Also NetworkX's adjacency list.

use std::collections::HashSet;

use selfsync_text::{DecimalMark, seconds_since_1970};

use super::super::entry::Place;
use super::edge::Edge;
use super::table::ENDS;
use super::{Direction, Graph, node_entry};
use crate::Fallible;

const NO_HEADER: &str = "no row is a header: it must name \"from\" and \"to\"";

/// The lines that are neither empty nor comments, with their numbers.
pub(super) fn data_lines(text: &str) -> impl Iterator<Item = (usize, &str)> + Clone {
    let is_empty = |line: &str| line.trim_matches([' ', '\t', ',', ';']).is_empty();
    let is_a_comment = |line: &str| ["#", "%", "```", "sep="].iter().any(|mark| line.trim_start().starts_with(mark));
    (1..).zip(text.lines()).filter(move |(_, line)| !is_empty(line) && !is_a_comment(line))
}

/// A separator inside quotes or a tuple's parentheses is part of a name. Empty cells are kept, except between spaces.
pub(super) fn cells(line: &str) -> Vec<&str> {
    let split_at = |separator: char| {
        let (mut depth, mut is_quoted) = (0, false);
        let separates = move |c: char| {
            is_quoted ^= c == '"';
            depth += i32::from(c == '(') - i32::from(c == ')');
            c == separator && depth <= 0 && !is_quoted
        };
        line.split(separates).map(|cell| cell.trim().trim_matches('"')).collect::<Vec<_>>()
    };
    let separated = [';', '\t', ','].into_iter().map(split_at).find(|cells| cells.len() > 1);
    separated.unwrap_or_else(|| split_at(' ').into_iter().filter(|cell| !cell.is_empty()).collect())
}

/// The words of the comments at the top, in lower case.
fn preamble(text: &str) -> Vec<String> {
    let comments = text.lines().take_while(|line| line.starts_with(['#', '%'])).take(100);
    comments
        .flat_map(|line| line.split(|c: char| !c.is_alphabetic()))
        .filter(|word| !word.is_empty())
        .map(str::to_lowercase)
        .collect()
}

/// NetworkX dates its adjacency lists, and nothing else that it writes.
pub(super) fn is_adjacency_list(text: &str) -> bool {
    text.lines().take(3).any(|line| line.starts_with("# GMT "))
}

/// Each line has a node, and then the nodes that hear it.
pub(super) fn read_adjacency_list(file: &Place, text: &str) -> Fallible<Graph> {
    let mut graph = Graph { usual_direction: Some(Direction::TwoWay), ..Graph::default() };
    for (number, line) in data_lines(text) {
        let (place, names) = (file.at_line(number), cells(line));
        if line.contains('{') {
            return Err(place.error("a multi-line adjacency list can't be read; write the graph as GraphML instead"));
        }
        let Some((from, listeners)) = names.split_first() else { continue };
        graph.nodes.push(node_entry(from, &place));
        for to in listeners {
            graph.add(Edge::new(place.clone(), from, to, false))?;
        }
    }
    Ok(graph)
}

pub(super) fn read(file: &Place, text: &str) -> Fallible<Graph> {
    // Stanford's and Koblenz's collections say it in a comment.
    let words = preamble(text);
    let says = |any: [&str; 2]| words.iter().any(|word| any.contains(&word.as_str()));
    let denies = words.windows(2).any(|pair| pair[0] == "directed" && ["false", "no"].contains(&pair[1].as_str()));
    let (is_two_way, is_one_way) = (says(["undirected", "sym"]) || denies, says(["directed", "asym"]));
    let mut graph =
        Graph { usual_direction: (!is_two_way && !is_one_way).then_some(Direction::TwoWay), ..Graph::default() };
    let mut weights = Vec::new();
    for (number, line) in data_lines(text) {
        let place = file.at_line(number);
        let (names, dictionary) = line.split_at(line.find('{').unwrap_or(line.len()));
        let cells: Vec<&str> = cells(names).into_iter().filter(|cell| !cell.is_empty()).collect();
        let weight = cells.get(2).and_then(|cell| DecimalMark::Unknown.parse(cell).ok());
        // A decimal comma would split `0 1 0,5` in the wrong place.
        let is_several_numbers =
            |name: &str| name.contains(' ') && name.split(' ').all(|part| part.parse::<f64>().is_ok());
        let is_like_the_first = graph.edges.is_empty() || weight.is_some() != weights.is_empty();
        if cells.len() != 2 + usize::from(weight.is_some()) || is_several_numbers(cells[0]) || !is_like_the_first {
            return Err(if graph.edges.is_empty() {
                file.error(format!(
                    "{NO_HEADER}; nor is this a list of edges, or a square matrix with nothing around it"
                ))
            } else {
                place.error("with no header, every line has two names, and either all or none have a weight")
            });
        }
        if let Some((cell, what)) = cells[..2].iter().find_map(|cell| Some((cell, instead_of_a_name(cell)?))) {
            return Err(place.error(format!("this is no list of edges: {cell:?} is {what}")));
        }
        let mut edge = Edge::new(place, cells[0], cells[1], is_two_way);
        edge.set("weight", cells.get(2).unwrap_or(&""), DecimalMark::Unknown)?;
        weights.extend(weight);
        if !dictionary.is_empty() {
            set_attributes(&mut edge, dictionary)?;
        }
        graph.add(edge)?;
    }
    if graph.edges.first().is_some_and(|first| looks_like_a_header(first, &graph.edges[1..])) {
        return Err(file.error(format!("{NO_HEADER}; if the first line is an edge, put such a header above it")));
    }
    if look_like_readings(&graph.edges) {
        return Err(file.error("each line has a new name and then a number, as a table of nodes does; if these are edges, put the header \"source target\" above them"));
    }
    if look_like_deliveries(&weights) {
        let advice = "if they are deliveries, put the header \"source target pdr\" above them";
        graph.warnings.push(format!("{file}: its numbers are taken as link weights; {advice}"));
    }
    Ok(graph)
}

/// pandas writes whole numbers as `18.0`, and those are names.
pub(super) fn has_decimals(cell: &str) -> bool {
    cell.contains(['.', ',']) && DecimalMark::Unknown.parse(cell).is_ok_and(|number| number.fract() != 0.0)
}

/// What a cell is, if it can't be meant as a name.
fn instead_of_a_name(cell: &str) -> Option<&'static str> {
    let is_syntax = ["[", "]", "->", "--", "="].contains(&cell)
        || cell.starts_with('*')
        || cell.ends_with(':') && !cell.ends_with("::");
    match () {
        _ if has_decimals(cell) => Some("a number with decimals; for positions, give --range"),
        _ if cell.contains('-') && seconds_since_1970(cell).is_some() => Some("a date; give a log with --readings"),
        _ if is_syntax => Some("part of some other format"),
        _ => None,
    }
}

fn look_like_readings(edges: &[Edge]) -> bool {
    let is_a_number = |name: &str| name.parse::<f64>().is_ok();
    let mut names = HashSet::new();
    let is_a_star = edges.iter().all(|edge| edge.to == edges[0].to);
    !is_a_star && edges.iter().all(|edge| !is_a_number(&edge.from) && is_a_number(&edge.to) && names.insert(&edge.from))
}

pub(super) fn look_like_deliveries(weights: &[f64]) -> bool {
    weights.iter().all(|&weight| weight <= 1.0) && weights.iter().any(|&weight| weight < 1.0)
}

/// A misspelt header must not become two nodes.
fn looks_like_a_header(first: &Edge, rest: &[Edge]) -> bool {
    let comes_again = |name: &String| rest.iter().any(|edge| edge.from == *name || edge.to == *name);
    let is_a_word = |name: &String| name.parse::<f64>().is_err() && !name.starts_with('(') && !comes_again(name);
    let names_an_end = |name: &String| ENDS.as_flattened().contains(&name.to_lowercase().as_str());
    let ends = [&first.from, &first.to];
    ends.into_iter().all(is_a_word) && (!rest.is_empty() || ends.into_iter().any(names_an_end))
}

/// A Python dictionary of plain values is JSON but for its spelling.
fn set_attributes(edge: &mut Edge, dictionary: &str) -> Fallible<()> {
    let spellings = [
        ("'", "\""),
        ("True", "true"),
        ("False", "false"),
        ("None", "null"),
        ("np.float64(", ""),
        ("np.int64(", ""),
        ("(", ""),
        (")", ""),
    ];
    let json = spellings.iter().fold(dictionary.to_owned(), |text, (python, json)| text.replace(python, json));
    let attributes: serde_json::Map<String, serde_json::Value> = serde_json::from_str(&json)
        .map_err(|_| edge.place().error("these attributes can't be read; write the graph as GraphML instead"))?;
    attributes.iter().try_for_each(|(key, value)| edge.set_json(key, value))
}
