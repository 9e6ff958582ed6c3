//! Tables of nodes and links, as entries.

use std::rc::Rc;

use selfsync_core::conductor::Failure;
use selfsync_core::limits;
use selfsync_core::text::{Table, nearest};

use super::entry::{Cell, Entry, Place};
use crate::Fallible;

pub(super) struct Layout {
    required: &'static [&'static str],
    known: &'static [&'static str],
    most_rows: usize,
}

pub(super) const NODES: Layout = Layout {
    required: &["name"],
    known: &["name", "value", "weight", "address", "observation", "noise_variance", "signal_variance"],
    most_rows: limits::NODES,
};

pub(super) const LINKS: Layout = Layout {
    required: &["from", "to"],
    known: &["from", "to", "weight", "delay_ms", "jitter_ms", "loss", "burst"],
    most_rows: limits::LINKS,
};

pub(super) fn read(source: &str, text: &str, layout: &Layout, warnings: &mut Vec<String>) -> Fallible<Vec<Entry>> {
    let table = Table::parse(text, layout.required, layout.known, layout.most_rows);
    let table = table.map_err(|flaw| Failure::bad_input(flaw.in_file(source)))?;
    let source: Rc<str> = source.into();
    let place = |line| Place { source: source.clone(), line };
    let header = place(table.header_line);
    for column in table.columns.iter().filter(|column| !column.is_empty() && !layout.known.contains(&column.as_str())) {
        // Ignoring a column that was meant would change the result in silence.
        let missing = || layout.known.iter().copied().filter(|known| table.column(known).is_none());
        let same_stem = missing().find(|known| known.split('_').next() == column.split('_').next());
        if let Some(meant) = nearest(column, missing()).or(same_stem) {
            return Err(header.error(format!("there is no column {column:?}; did you mean {meant:?}?")));
        }
        warnings.push(format!("{header}: the column {column:?} is ignored"));
    }
    let Some(last) = table.rows.last() else { return Err(header.error("there are no rows below the header")) };
    let columns: Vec<(&'static str, usize)> =
        layout.known.iter().filter_map(|&key| Some((key, table.column(key)?))).collect();
    let label = last.cell(columns[0].1).trim_end_matches(':');
    if ["total", "totals", "grand total", "sum", "mean", "average"].contains(&label.to_lowercase().as_str()) {
        return Err(
            place(last.line).error(format!("{label:?} looks like a row of totals; remove it, or rename the node"))
        );
    }
    let entries = table.rows.iter().map(|row| {
        let filled = columns.iter().filter(|&&(_, column)| !row.cell(column).is_empty());
        let fields = filled
            .map(|&(key, column)| (key, Cell::Text(row.cell(column).into(), table.decimal_mark), place(row.line)));
        Entry { place: place(row.line), fields: fields.collect() }
    });
    Ok(entries.collect())
}
