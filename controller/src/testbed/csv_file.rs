//! A table of nodes as entries, and the checks that every table gets.

use selfsync_core::conductor::Failure;
use selfsync_core::limits;
use selfsync_text::{DecimalMark, Table, nearest};

use super::entry::{Cell, Entry, Place};
use crate::Fallible;

const NODE_COLUMNS: [&str; 7] =
    ["name", "value", "weight", "address", "observation", "noise_variance", "signal_variance"];

pub(super) fn read_nodes(
    source: &str,
    text: &str,
    stated: Option<DecimalMark>,
    warnings: &mut Vec<String>,
) -> Fallible<Vec<Entry>> {
    let table = Table::parse(text, &["name"], &NODE_COLUMNS, limits::NODES);
    let table = table.map_err(|flaw| Failure::bad_input(flaw.in_file(source)))?;
    let file = Place { source: source.into(), line: 0 };
    check_table(&file, &table, &NODE_COLUMNS, &[], warnings)?;
    let columns: Vec<(&'static str, usize)> =
        NODE_COLUMNS.iter().filter_map(|&key| Some((key, table.column(key)?))).collect();
    let mark = stated.unwrap_or(table.decimal_mark);
    for row in &table.rows {
        for &(key, column) in columns.iter().filter(|(key, _)| !["name", "address"].contains(key)) {
            if let Some(Err(problem)) = mark.leaves_in_doubt(row.cell(column)).then(|| mark.parse(row.cell(column))) {
                return Err(file.at_line(row.line).error(format!("{key}: {problem}, or give --decimal-mark")));
            }
        }
    }
    let entries = table.rows.iter().map(|row| {
        let filled = columns.iter().filter(|&&(_, column)| !row.cell(column).is_empty());
        let fields =
            filled.map(|&(key, column)| (key, Cell::Text(row.cell(column).into(), mark), file.at_line(row.line)));
        Entry { place: file.at_line(row.line), fields: fields.collect() }
    });
    Ok(entries.collect())
}

/// A column that looks like a slip for a `known` one is refused, and any other is ignored unless it is
/// `also_understood`. The first known column holds names.
pub(super) fn check_table(
    file: &Place,
    table: &Table,
    known: &[&str],
    also_understood: &[&str],
    warnings: &mut Vec<String>,
) -> Fallible<()> {
    let header = file.at_line(table.header_line);
    let is_understood =
        |column: &str| column.is_empty() || known.contains(&column) || also_understood.contains(&column);
    for column in table.columns.iter().filter(|column| !is_understood(column)) {
        // Ignoring a column that was meant would change the result in silence.
        let missing = || known.iter().copied().filter(|known| table.column(known).is_none());
        let same_stem = missing().find(|known| known.split('_').next() == column.split('_').next());
        if let Some(meant) = nearest(column, missing()).or(same_stem) {
            return Err(header.error(format!("there is no column {column:?}; did you mean {meant:?}?")));
        }
        warnings.push(format!("{header}: the column {column:?} is ignored"));
    }
    warnings.extend(table.warning.iter().map(|warning| format!("{file}: {warning}")));
    let Some(last) = table.rows.last() else { return Err(header.error("there are no rows below the header")) };
    let label = last.cell(table.column(known[0]).unwrap_or_default()).trim_end_matches(':');
    if ["total", "totals", "grand total", "sum", "mean", "average"].contains(&label.to_lowercase().as_str()) {
        return Err(file
            .at_line(last.line)
            .error(format!("{label:?} looks like a row of totals; remove it, or rename the node")));
    }
    Ok(())
}
