//! A table with a row for each edge: selfsync's own, Gephi's, or one with spaces between its cells.

use selfsync_core::conductor::Failure;
use selfsync_core::limits;
use selfsync_text::Table;

use super::super::csv_file::check_table;
use super::super::entry::Place;
use super::edge::{DELIVERY_KEYS, Edge, OWN_KEYS};
use super::{Direction, Graph};
use crate::Fallible;

/// What the two ends' columns may be called. The first pair is selfsync's own.
pub(super) const ENDS: [[&str; 2]; 3] = [["from", "to"], ["source", "target"], ["src", "dst"]];
/// Gephi adds these.
const HARMLESS: [&str; 3] = ["id", "label", "timeset"];

/// `None` if no row is a header.
pub(super) fn read(file: &Place, text: &str) -> Fallible<Option<Graph>> {
    for separates_with_spaces in [false, true] {
        let tabbed = separates_with_spaces.then(|| with_tabs(text));
        for ends in ENDS {
            let known = [&ends[..], &OWN_KEYS].concat();
            match Table::parse(tabbed.as_deref().unwrap_or(text), &ends, &known, limits::LINKS) {
                Ok(table) => return edges(file, &table, ends).map(Some),
                Err(flaw) if flaw.line.is_some() => return Err(Failure::bad_input(flaw.in_file(file))),
                Err(_) => {}
            }
        }
    }
    Ok(None)
}

/// Comments are emptied, except for a header that is written as one.
pub(super) fn with_tabs(text: &str) -> String {
    let line = |line: &str| {
        let cells: Vec<&str> = line.trim_start_matches(['#', '%']).split_whitespace().collect();
        let is_header = || ENDS.iter().any(|ends| cells.first().is_some_and(|first| first.starts_with(ends[0])));
        if line.starts_with(['#', '%']) && !is_header() { "\n".into() } else { cells.join("\t") + "\n" }
    };
    text.lines().map(line).collect()
}

fn is_two_way(cell: &str) -> Option<bool> {
    match cell.to_lowercase().as_str() {
        "undirected" | "mutual" => Some(true),
        "directed" => Some(false),
        _ => None,
    }
}

fn edges(file: &Place, table: &Table, ends: [&'static str; 2]) -> Fallible<Graph> {
    let mut graph = Graph { is_strict: ends == ENDS[0], ..Graph::default() };
    // A `type` of "wifi" or a `quality` of "good" is a remark, as any other column is.
    let column_with = |name, means_something: &dyn Fn(&str) -> bool| {
        table.column(name).filter(|&column| table.rows.iter().any(|row| means_something(row.cell(column))))
    };
    let direction = column_with("type", &|cell| is_two_way(cell).is_some());
    let delivery = DELIVERY_KEYS.into_iter().chain(["etx"]);
    let delivery =
        delivery.filter(|&key| key != "quality" || column_with(key, &|cell| cell.contains(char::is_numeric)).is_some());
    let keys: Vec<&str> = OWN_KEYS.into_iter().chain(delivery).collect();
    let understood = [&keys[..], &HARMLESS, if direction.is_some() { &["type"] } else { &[] }].concat();
    // A radio's `fade_margin` or `fade_db` is no slip for `fade_ms`.
    let may_mean_fade = ["fade", "fade_s"].iter().any(|name| table.column(name).is_some());
    let known: Vec<&str> = ends.into_iter().chain(OWN_KEYS).filter(|&key| key != "fade_ms" || may_mean_fade).collect();
    check_table(file, table, &known, &understood, &mut graph.warnings)?;
    if direction.is_none() && !graph.is_strict {
        graph.usual_direction = Some(Direction::OneWay);
    }

    let [from, to] = ends.map(|end| table.column(end).unwrap_or_default());
    let columns: Vec<(&str, usize)> = keys.into_iter().filter_map(|key| Some((key, table.column(key)?))).collect();
    for row in &table.rows {
        let place = file.at_line(row.line);
        let two_way = match direction.map(|column| row.cell(column)).filter(|cell| !cell.is_empty()) {
            Some(cell) => is_two_way(cell)
                .ok_or_else(|| place.error(format!("type: {cell:?} is neither Directed nor Undirected")))?,
            None => false,
        };
        let mut edge = Edge::new(place, row.cell(from), row.cell(to), two_way);
        let has_loss = table.column("loss").is_some_and(|column| !row.cell(column).is_empty());
        for &(key, column) in columns.iter().filter(|(key, _)| !has_loss || OWN_KEYS.contains(key)) {
            edge.set(key, row.cell(column), table.decimal_mark)?;
        }
        graph.add(edge)?;
    }
    Ok(graph)
}
