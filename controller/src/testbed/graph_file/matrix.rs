//! An adjacency matrix, with names along both sides, along the top, or not at all. A row is a sender, and a column a listener.

use selfsync_text::DecimalMark;

use super::super::entry::Place;
use super::edge::{DELIVERY_KEYS, Edge};
use super::edge_list::{cells, data_lines, has_decimals, look_like_deliveries};
use super::{Graph, node_entry};
use crate::Fallible;

/// An edge list has this many columns at most, so a wider table of numbers is a matrix.
const WIDEST_EDGE_LIST: usize = 3;

fn number(cell: &str) -> Result<f64, String> {
    // A matrix of costs has infinity where there is no link.
    if cell.is_empty() || cell.eq_ignore_ascii_case("inf") { Ok(0.0) } else { DecimalMark::Unknown.parse(cell) }
}

/// `None` if the text is no matrix.
pub(super) fn read(file: &Place, text: &str) -> Fallible<Option<Graph>> {
    // Some programs end every line with a separator.
    let is_padded = data_lines(text).all(|(_, line)| line.ends_with([',', ';']));
    let rows = || {
        data_lines(text).map(|(line, text)| (file.at_line(line), cells(&text[..text.len() - usize::from(is_padded)])))
    };
    let (count, mut top_two) = (data_lines(text).count(), rows().map(|(_, row)| row));
    let (Some(first), Some(second)) = (top_two.next(), top_two.next()) else { return Ok(None) };
    let is_numeric = |row: &[&str]| row.iter().all(|cell| number(cell).is_ok());
    // Rows of two or three numbers may be edges or positions, but those would not have the same number all down the diagonal.
    let is_square_from = |skipped: usize| {
        let (size, entries) = (count - skipped, || rows().skip(skipped).map(|(_, row)| row));
        let has_down_the_diagonal =
            |entry: f64| entries().enumerate().all(|(at, row)| row.get(at).is_some_and(|it| number(it) == Ok(entry)));
        let names_no_nodes = || entries().any(|row| row.iter().take(2).any(|cell| has_decimals(cell)));
        let is_of_flags = || entries().flatten().all(|cell| ["0", "1"].contains(&cell));
        let top = if skipped == 0 { &first } else { &second };
        let has_a_diagonal = || number(top[0]).is_ok_and(has_down_the_diagonal);
        first.len() == size
            && is_numeric(top)
            && (size > WIDEST_EDGE_LIST
                || size == WIDEST_EDGE_LIST && (has_down_the_diagonal(0.0) || is_of_flags())
                || names_no_nodes() && has_a_diagonal())
    };
    let has_corner = first.len() == count && (first[0].is_empty() || number(first[0]).is_err());
    let top: Vec<String> = first[usize::from(has_corner)..].iter().map(|name| name.to_string()).collect();
    let is_named_on_top = |(_, row): (Place, Vec<&str>)| top.iter().any(|name| row.first() == Some(&name.as_str()));

    if count > 2 && second.len() == count && top.len() == count - 1 && rows().skip(1).all(is_named_on_top) {
        let corner = if has_corner { first[0].to_lowercase() } else { String::new() };
        let key = DELIVERY_KEYS.into_iter().chain(["etx"]).find(|key| *key == corner).unwrap_or("weight");
        edges(file, &top, rows().skip(1).map(|(place, row)| (place, row[0].to_owned(), row[1..].to_vec())), key)
            .map(Some)
    } else if let Some(skipped) = [0, 1].into_iter().find(|&skipped| is_square_from(skipped)) {
        let names = if skipped == 0 { (0..count).map(|at| at.to_string()).collect() } else { top };
        let rows = rows().skip(skipped).zip(&names).map(|((place, row), name)| (place, name.clone(), row));
        edges(file, &names, rows, "weight").map(Some)
    } else if is_numeric(&first) && first.len() > WIDEST_EDGE_LIST {
        Err(file.error("it has no header, and is not a square matrix with the same names along both sides"))
    } else {
        Ok(None)
    }
}

/// `key` says what the entries are.
fn edges<'a>(
    file: &Place,
    names: &[String],
    rows: impl Iterator<Item = (Place, String, Vec<&'a str>)>,
    key: &str,
) -> Fallible<Graph> {
    let mut graph = Graph { nodes: names.iter().map(|name| node_entry(name, file)).collect(), ..Graph::default() };
    let mut entries = Vec::new();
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
                entries.push(entry);
                let mut edge = Edge::new(place.clone(), &from, to, false);
                edge.set(key, cell, DecimalMark::Unknown)?;
                graph.add(edge)?;
            }
        }
    }
    if key == "weight" && look_like_deliveries(&entries) {
        graph.warnings.push(format!(
            "{file}: its entries are taken as link weights; if they are deliveries, write pdr in its top left corner"
        ));
    }
    Ok(graph)
}
