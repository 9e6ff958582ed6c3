//! A CSV table with any usual separator, below any title.

use super::{DecimalMark, Flaw};

/// How far down the header may be.
const TITLE_LINES: usize = 50;

#[derive(Debug)]
pub struct Row {
    pub line: usize,
    cells: csv::StringRecord,
}

impl Row {
    /// Trimmed; empty past the row's end.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).unwrap_or("")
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
}

impl Table {
    /// The header is the row that best matches `known`, and it must have all of `required`.
    pub fn parse(text: &str, required: &[&str], known: &[&str], most_rows: usize) -> Result<Self, Flaw> {
        let (offset, header_line, separator, columns) = find_header(text, required, known).ok_or_else(|| {
            let wanted = required.iter().map(|name| format!("{name:?}")).collect::<Vec<_>>().join(" and ");
            Flaw::whole(if text.trim().is_empty() {
                "the file is empty".into()
            } else {
                format!("no row is a header: it must name {wanted}")
            })
        })?;
        if let Some(twice) = known.iter().find(|&&name| columns.iter().filter(|column| *column == name).count() > 1) {
            return Err(Flaw::at(header_line, format!("there are two columns called {twice}")));
        }
        let width = columns.iter().rposition(|column| !column.is_empty()).map_or(0, |last| last + 1);
        let body = close_up_quotes(&text[offset..], separator);
        let mut rows = Vec::new();
        for record in reader(&body, separator).into_records().skip(1) {
            let cells = record.map_err(|error| Flaw::whole(error.to_string()))?;
            // A record's position is before any blank lines that lead up to it.
            let (line, byte) =
                cells.position().map_or((1, 0), |position| (position.line() as usize, position.byte() as usize));
            let line = header_line - 1 + line + body.bytes().skip(byte).take_while(|&byte| byte == b'\n').count();
            let alone = cells.iter().skip(1).all(str::is_empty);
            if alone
                && cells
                    .get(0)
                    .is_none_or(|first| first.is_empty() || first.starts_with("# ") || first.starts_with("```"))
            {
                continue;
            }
            if cells.iter().skip(width).any(|cell| !cell.is_empty()) {
                return Err(Flaw::at(
                    line,
                    "this row has more cells than the header; quote decimal commas, or separate with semicolons",
                ));
            }
            if rows.len() == most_rows {
                return Err(Flaw::at(line, format!("a table may have {most_rows} rows at most")));
            }
            rows.push(Row { line, cells });
        }
        Ok(Self { decimal_mark: decimal_mark(&rows, separator), header_line, columns, rows })
    }

    pub fn column(&self, name: &str) -> Option<usize> {
        let name = column_name(name);
        self.columns.iter().position(|column| *column == name)
    }
}

fn reader(text: &str, separator: u8) -> csv::Reader<&[u8]> {
    csv::ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .trim(csv::Trim::All)
        .from_reader(text.as_bytes())
}

/// A quote opens a cell only right after the separator, but people type a space between them.
fn close_up_quotes(text: &str, separator: u8) -> String {
    let separator = char::from(separator);
    text.replace(&format!("{separator} \""), &format!("{separator}\""))
}

fn column_name(cell: &str) -> String {
    let cell = cell.to_lowercase();
    cell.split([' ', '_', '-', '(', ')', '[', ']']).filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_")
}

/// Its byte offset, line, separator and columns.
fn find_header(text: &str, required: &[&str], known: &[&str]) -> Option<(usize, usize, u8, Vec<String>)> {
    let (mut best, mut most_known, mut offset) = (None, 0, 0);
    for (index, line) in text.split_inclusive('\n').take(TITLE_LINES).enumerate() {
        for separator in *b",;\t|" {
            let Some(Ok(cells)) = reader(&close_up_quotes(line, separator), separator).into_records().next() else {
                continue;
            };
            let columns: Vec<String> = cells.iter().map(column_name).collect();
            let has = |name: &&&str| columns.contains(&column_name(name));
            let score = known.iter().filter(has).count();
            if required.iter().all(|name| has(&name)) && score > most_known {
                (best, most_known) = (Some((offset, index + 1, separator, columns)), score);
            }
        }
        offset += line.len();
    }
    best
}

fn decimal_mark(rows: &[Row], separator: u8) -> DecimalMark {
    let cells = || rows.iter().flat_map(|row| &row.cells);
    let shown = |mark| cells().any(|cell| DecimalMark::shown_by(cell) == Some(mark));
    // Spreadsheets separate with semicolons precisely where the comma is the decimal mark.
    let has_commas = || cells().any(|cell| cell.contains(',') && DecimalMark::Comma.parse(cell).is_ok());
    if shown(DecimalMark::Comma) {
        DecimalMark::Comma
    } else if shown(DecimalMark::Point) {
        DecimalMark::Point
    } else if separator == b';' && has_commas() {
        DecimalMark::Comma
    } else {
        DecimalMark::Unknown
    }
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
    fn an_unquoted_decimal_comma_is_not_split_in_silence() {
        assert_eq!(parse("name,value\na,20,5\n").unwrap_err().line, Some(2));
    }
}
