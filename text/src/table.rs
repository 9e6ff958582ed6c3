//! A CSV table with any usual separator, below any title.

use std::borrow::Cow;

use super::number::MarksSeen;
use super::{DecimalMark, Flaw, title};

/// How far down the header may be.
const TITLE_LINES: usize = 100;

#[derive(Debug)]
pub struct Row {
    pub line: usize,
    cells: csv::StringRecord,
}

impl Row {
    /// Trimmed; empty past the row's end.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).unwrap_or("").trim()
    }

    /// Empty cells count too.
    pub(super) fn width(&self) -> usize {
        self.cells.len()
    }

    pub(super) fn cells(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(str::trim)
    }
}

#[derive(Debug)]
pub struct Table {
    pub header_line: usize,
    /// In lower case, with `_` between words.
    pub columns: Vec<String>,
    /// Empty rows and comments are left out.
    pub rows: Vec<Row>,
    pub decimal_mark: DecimalMark,
    /// Of lines above the header that look like rows.
    pub warning: Option<String>,
}

impl Table {
    /// The header is the row that best matches `known`, and it must have all of `required`.
    pub fn parse(text: &str, required: &[&str], known: &[&str], most_rows: usize) -> Result<Self, Flaw> {
        let (header, columns) = find_header(text, required, known).ok_or_else(|| {
            let quoted =
                |names: &[&str], joint| names.iter().map(|it| format!("{it:?}")).collect::<Vec<_>>().join(joint);
            let wanted = if required.is_empty() { quoted(known, " or ") } else { quoted(required, " and ") };
            Flaw::whole(match text.trim() {
                "" => "the file is empty".into(),
                _ if wanted.is_empty() => "no row is a header".into(),
                _ => format!("no row is a header: it must name {wanted}"),
            })
        })?;
        if let Some(twice) = known.iter().find(|&&name| columns.iter().filter(|column| *column == name).count() > 1) {
            return Err(Flaw::at(header.line, format!("there are two columns called {twice}")));
        }
        title::refuse_an_earlier_header(text, &header)?;
        let (mut rows, mut marks) = (Vec::new(), MarksSeen::default());
        header.for_each_row_below(text, most_rows, |row| {
            row.cells().enumerate().for_each(|(column, cell)| marks.note(column, cell));
            rows.push(Row { line: row.line, cells: row.cells().collect() });
            Ok(())
        })?;
        let warning = rows.first().and_then(|row| title::warning_of_rows(text, &header, row));
        Ok(Self { decimal_mark: marks.mark(header.separator), header_line: header.line, columns, rows, warning })
    }

    pub fn column(&self, name: &str) -> Option<usize> {
        let name = column_name(name);
        self.columns.iter().position(|column| *column == name)
    }
}

/// One of a file's first lines, split at one of the usual separators.
#[derive(Clone, Debug)]
pub(super) struct Header {
    offset: usize,
    pub line: usize,
    pub separator: u8,
    pub cells: Vec<String>,
}

impl Header {
    /// Each line that may be the header, once for each separator.
    pub fn candidates(text: &str) -> impl Iterator<Item = Self> {
        let mut next_offset = 0;
        text.split_inclusive('\n').take(TITLE_LINES).zip(1..).flat_map(move |(text, line)| {
            let offset = next_offset;
            next_offset += text.len();
            b",;\t|".iter().filter_map(move |&separator| {
                let cells = reader(&close_up_quotes(text, separator), separator).into_records().next()?.ok()?;
                Some(Self { offset, line, separator, cells: cells.iter().map(|cell| cell.trim().into()).collect() })
            })
        })
    }

    pub fn width(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }

    /// It holds one row at a time. Empty rows and comments are left out.
    pub fn for_each_row_below(
        &self,
        text: &str,
        most_rows: usize,
        mut take: impl FnMut(&Row) -> Result<(), Flaw>,
    ) -> Result<(), Flaw> {
        let (body, width) = (close_up_quotes(&text[self.offset..], self.separator), self.width());
        let (mut records, mut row) = (reader(&body, self.separator), Row { line: 0, cells: Default::default() });
        let mut read = |row: &mut Row| records.read_record(&mut row.cells).map_err(|it| Flaw::whole(it.to_string()));
        read(&mut row)?;
        let mut rows = 0;
        while read(&mut row)? {
            // A record's position is before any blank lines that lead up to it.
            let (line, byte) = row.cells.position().map_or((1, 0), |at| (at.line() as usize, at.byte() as usize));
            let blank_lines = body.as_bytes()[byte..].iter().take_while(|&&byte| byte == b'\n').count();
            row.line = self.line - 1 + line + blank_lines;
            let first = row.cell(0);
            let is_a_remark = first.is_empty() || first.starts_with("# ") || first.starts_with("```");
            if is_a_remark && row.cells().skip(1).all(str::is_empty) {
                continue;
            }
            if row.cells().skip(width).any(|cell| !cell.is_empty()) {
                return Err(Flaw::at(
                    row.line,
                    "this row has more cells than the header; quote any decimal commas, or split the file if its columns change here",
                ));
            }
            if rows == most_rows {
                return Err(Flaw::at(row.line, format!("a table may have {most_rows} rows at most")));
            }
            rows += 1;
            take(&row)?;
        }
        Ok(())
    }
}

fn reader(text: &str, separator: u8) -> csv::Reader<&[u8]> {
    csv::ReaderBuilder::new().delimiter(separator).has_headers(false).flexible(true).from_reader(text.as_bytes())
}

/// A quote opens a cell only right after the separator, but people type a space between them.
fn close_up_quotes(text: &str, separator: u8) -> Cow<'_, str> {
    let separator = char::from(separator);
    let spaced = format!("{separator} \"");
    if text.contains(&spaced) { text.replace(&spaced, &format!("{separator}\"")).into() } else { text.into() }
}

pub(super) fn column_name(cell: &str) -> String {
    let cell = cell.to_lowercase();
    cell.split([' ', '_', '-', '(', ')', '[', ']']).filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_")
}

/// With its columns' names.
fn find_header(text: &str, required: &[&str], known: &[&str]) -> Option<(Header, Vec<String>)> {
    let (mut best, mut most_known) = (None, 0);
    for header in Header::candidates(text) {
        let columns: Vec<String> = header.cells.iter().map(|cell| column_name(cell)).collect();
        let has = |name: &&&str| columns.contains(&column_name(name));
        let score = known.iter().filter(has).count();
        if required.iter().all(|name| has(&name)) && score > most_known {
            (best, most_known) = (Some((header, columns)), score);
        }
    }
    best
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Table, Flaw> {
        Table::parse(text, &["name"], &["name", "value", "delay_ms"], 10)
    }

    #[test]
    fn the_header_is_found_below_a_title_and_rows_keep_their_lines() {
        let table = parse("Name;Lab run 3\n\n NAME ;Value;Delay (ms)\na;20,123;1\n;;\n\n\nb;1;2\n").unwrap();
        assert_eq!(table.columns, ["name", "value", "delay_ms"]);
        assert_eq!(table.rows.iter().map(|row| row.line).collect::<Vec<_>>(), [4, 8]);
        assert_eq!(table.decimal_mark.parse(table.rows[0].cell(1)), Ok(20.123));
    }

    #[test]
    fn rows_above_the_header_are_not_dropped_in_silence() {
        let flaw = parse("name,value\na,10\nname,value,delay_ms\nb,30,1\n").unwrap_err();
        assert!(flaw.in_file("nodes").starts_with("nodes:3: the header changes here"));
        let sorted = parse("attic,10\nhall,20\nname,value\nstudy,30\n").unwrap();
        assert!(sorted.warning.unwrap().starts_with("lines 1, 2 look like rows"));
        assert_eq!(parse("Name,Lab run\nPlace,Attic\n# a,1\nname,value\nb,30\n").unwrap().warning, None);
    }

    #[test]
    fn an_unquoted_decimal_comma_is_not_split_in_silence() {
        assert_eq!(parse("name,value\na,20,5\n").unwrap_err().line, Some(2));
    }
}
