//! An edge list with no header, as NetworkX writes it: two names, then a weight or a dictionary, or nothing.

use selfsync_core::text::DecimalMark;

use super::super::entry::Place;
use super::edge::Edge;
use super::table::ENDS;
use super::{Direction, Graph};
use crate::Fallible;

const NO_HEADER: &str = "no row is a header: it must name \"from\" and \"to\"";

/// The lines that are neither empty nor comments, with their numbers.
pub(super) fn data_lines(text: &str) -> impl Iterator<Item = (usize, &str)> + Clone {
    (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty() && !line.trim_start().starts_with(['#', '%']))
}

/// Empty cells are kept only between separators other than spaces.
pub(super) fn cells(line: &str) -> Vec<&str> {
    match [';', '\t', ','].into_iter().find(|&separator| line.contains(separator)) {
        Some(separator) => line.split(separator).map(|cell| cell.trim().trim_matches('"')).collect(),
        None => line.split_whitespace().map(|cell| cell.trim_matches('"')).collect(),
    }
}

pub(super) fn read(file: &Place, text: &str) -> Fallible<Graph> {
    // Stanford's and Koblenz's collections say it in a comment.
    let preamble = text.lines().take_while(|line| line.starts_with(['#', '%'])).collect::<String>().to_lowercase();
    let says = |words: [&str; 2]| preamble.split(|c: char| !c.is_alphabetic()).any(|word| words.contains(&word));
    let (is_two_way, is_one_way) = (says(["undirected", "sym"]), says(["directed", "asym"]));
    let mut graph =
        Graph { usual_direction: (!is_two_way && !is_one_way).then_some(Direction::TwoWay), ..Graph::default() };
    for (number, line) in data_lines(text) {
        let place = file.at_line(number);
        let (names, dictionary) = line.split_at(line.find('{').unwrap_or(line.len()));
        let cells: Vec<&str> = cells(names).into_iter().filter(|cell| !cell.is_empty()).collect();
        let (from, to, weight) = match cells[..] {
            [from, to] => (from, to, ""),
            [from, to, weight] if DecimalMark::Unknown.parse(weight).is_ok() => (from, to, weight),
            _ if graph.edges.is_empty() => {
                return Err(file.error(format!("{NO_HEADER}; nor is this another kind of graph file")));
            }
            _ => return Err(place.error("with no header, a line has two names, and then a weight or nothing")),
        };
        let mut edge = Edge::new(place, from, to, is_two_way);
        edge.set("weight", weight, DecimalMark::Unknown)?;
        if !dictionary.is_empty() {
            set_attributes(&mut edge, dictionary)?;
        }
        graph.add(edge)?;
    }
    if graph.edges.first().is_some_and(|first| looks_like_a_header(first, &graph.edges[1..])) {
        return Err(file.error(NO_HEADER));
    }
    Ok(graph)
}

/// A misspelt header must not become two nodes.
fn looks_like_a_header(first: &Edge, rest: &[Edge]) -> bool {
    let comes_again = |name: &String| rest.iter().any(|edge| edge.from == *name || edge.to == *name);
    let is_a_word = |name: &String| name.parse::<f64>().is_err() && !comes_again(name);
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
