//! An adjacency matrix, with names along both sides or with none. A row is a sender, and a column a listener.

use selfsync_core::text::DecimalMark;

use super::super::entry::Place;
use super::edge::{DELIVERY_KEYS, Edge};
use super::edge_list::{cells, data_lines};
use super::{Graph, node_entry};
use crate::Fallible;

/// An edge list has this many columns at most, so a wider table of numbers is a matrix.
const WIDEST_EDGE_LIST: usize = 3;

fn number(cell: &str) -> Result<f64, String> {
    if cell.is_empty() { Ok(0.0) } else { DecimalMark::Unknown.parse(cell) }
}

/// `None` if the text is no matrix.
pub(super) fn read(file: &Place, text: &str) -> Fallible<Option<Graph>> {
    let mut rows = data_lines(text).map(|(line, text)| (file.at_line(line), cells(text))).peekable();
    let Some((_, first)) = rows.peek().cloned() else { return Ok(None) };
    let count = data_lines(text).count();
    let side: Vec<String> = rows.clone().skip(1).take(first.len() + 1).map(|(_, row)| row[0].to_owned()).collect();
    let is_numeric = first.iter().all(|cell| number(cell).is_ok());
    let has_corner = first.len() == count && (first[0].is_empty() || number(first[0]).is_err());
    let top = &first[usize::from(has_corner)..];
    let second_is_full = rows.clone().nth(1).is_some_and(|(_, row)| row.len() == count);
    let has_empty_diagonal =
        || rows.clone().enumerate().all(|(at, (_, row))| row.get(at).is_some_and(|cell| number(cell) == Ok(0.0)));

    if count > 2 && second_is_full && top.len() == count - 1 && side.iter().all(|name| top.contains(&name.as_str())) {
        let corner = if has_corner { first[0].to_lowercase() } else { String::new() };
        let key = DELIVERY_KEYS.into_iter().chain(["etx"]).find(|key| *key == corner).unwrap_or("weight");
        let rows = rows.skip(1).map(|(place, row)| (place, row[0].to_owned(), row[1..].to_vec()));
        edges(file, top.iter().map(|name| name.to_string()).collect(), rows, key).map(Some)
    } else if is_numeric && first.len() == count && count > 1 && (count > WIDEST_EDGE_LIST || has_empty_diagonal()) {
        let rows = rows.enumerate().map(|(at, (place, row))| (place, at.to_string(), row));
        edges(file, (0..count).map(|at| at.to_string()).collect(), rows, "weight").map(Some)
    } else if is_numeric && first.len() > WIDEST_EDGE_LIST {
        Err(file.error("it has no header, and is not a square matrix with the same names along both sides"))
    } else {
        Ok(None)
    }
}

/// `key` says what the entries are.
fn edges<'a>(
    file: &Place,
    names: Vec<String>,
    rows: impl Iterator<Item = (Place, String, Vec<&'a str>)>,
    key: &str,
) -> Fallible<Graph> {
    let mut graph = Graph { nodes: names.iter().map(|name| node_entry(name, file)).collect(), ..Graph::default() };
    let (mut least, mut most) = (f64::INFINITY, 0.0f64);
    for (place, from, row) in rows {
        if row.len() != names.len() {
            return Err(place.error(format!(
                "this row has {} entries, and the matrix {} columns",
                row.len(),
                names.len()
            )));
        }
        for (to, cell) in names.iter().zip(row) {
            let entry = number(cell).map_err(|problem| place.error(format!("column {to:?}: {problem}")))?;
            if entry != 0.0 && *to != from {
                least = least.min(entry);
                most = most.max(entry);
                let mut edge = Edge::new(place.clone(), &from, to, false);
                edge.set(key, cell, DecimalMark::Unknown)?;
                graph.add(edge)?;
            }
        }
    }
    if key == "weight" && least < 1.0 && most <= 1.0 {
        graph.warnings.push(format!(
            "{file}: its entries are taken as link weights; if they are deliveries, write pdr in its top left corner"
        ));
    }
    Ok(graph)
}
