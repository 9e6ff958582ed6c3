//! The lines above a header are passed over as a title, so they must not hide rows.

use super::table::{Header, column_name};
use super::{Flaw, Row, abbreviate};

pub(super) fn changed_header(line: usize) -> Flaw {
    Flaw::at(line, "the header changes here; split the file, or give all its rows the same columns")
}

/// Refuses a title that is a table with some of the same columns, as when a logger restarts with one more sensor.
pub(super) fn refuse_an_earlier_header(text: &str, header: &Header) -> Result<(), Flaw> {
    let names: Vec<String> = header.cells.iter().map(|cell| column_name(cell)).collect();
    let is_a_header = |line: &Header| {
        let shared = line.cells.iter().filter(|cell| !cell.is_empty() && names.contains(&column_name(cell))).count();
        2 * shared > line.width()
    };
    let has_rows_of_its_own = lines_above(text, header).skip_while(|line| !is_a_header(line)).nth(1).is_some();
    if has_rows_of_its_own { Err(changed_header(header.line)) } else { Ok(()) }
}

/// Names the lines of the title that have numbers just where the first row has them.
pub(super) fn warning_of_rows(text: &str, header: &Header, first_row: &Row) -> Option<String> {
    let is_numeric = |cell: &str| cell.trim_start_matches(['-', '+']).starts_with(|c: char| c.is_ascii_digit());
    let is_like_a_row = |line: &Header| {
        let cells = &line.cells[..line.width()];
        let fits = |(at, cell): (usize, &String)| cell.is_empty() || is_numeric(cell) == is_numeric(first_row.cell(at));
        cells.iter().any(|cell| is_numeric(cell)) && cells.iter().enumerate().all(fits)
    };
    let lines: Vec<String> = lines_above(text, header).filter(is_like_a_row).map(|it| it.line.to_string()).collect();
    match &lines[..] {
        [] => None,
        [line] => Some(format!("line {line} looks like a row, but is left out as it is above the header")),
        _ => {
            Some(format!("lines {} look like rows, but are left out as they are above the header", abbreviate(&lines)))
        }
    }
}

/// Those with several cells, other than comments.
fn lines_above(text: &str, header: &Header) -> impl Iterator<Item = Header> {
    Header::candidates(text)
        .take_while(|line| line.line < header.line)
        .filter(|line| line.separator == header.separator && line.width() > 1 && !line.cells[0].starts_with('#'))
}
