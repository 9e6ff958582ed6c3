//! A table of readings against time, as a logger writes it.

use super::{Flaw, Row, Table, suggestion, times};

const MOST_ROWS: usize = 1_000_000;
/// What a time column may be called, best first.
const TIME_COLUMNS: [&str; 14] = [
    "time_s",
    "time_ms",
    "timestamp",
    "datetime",
    "date_time",
    "date/time",
    "created_at",
    "unix_time",
    "epoch",
    "ts",
    "timestamp_ms",
    "seconds",
    "time",
    "date",
];
/// A spreadsheet counts days from 1900. These are the years from 2009 to 2050.
const SPREADSHEET_DAYS: std::ops::Range<f64> = 40_000.0..55_000.0;
const GAPS: [&str; 9] = ["", "nan", "na", "n/a", "none", "null", "-", "--", "#n/a"];

#[derive(Debug)]
pub struct Recording {
    table: Table,
    /// Per row, seconds from the first.
    times: Vec<f64>,
}

impl Recording {
    /// `expected` are columns that help to tell the header from a title.
    pub fn parse(text: &str, expected: &[&str]) -> Result<Self, Flaw> {
        // A power cut leaves NULs where a write was under way, and the line that they cut short can't be trusted.
        let whole_lines = text.split('\n').map(|line| line.rsplit('\0').next().unwrap_or(line));
        let text = whole_lines.collect::<Vec<_>>().join("\n");
        let table = Table::parse(&text, &[], &[&TIME_COLUMNS, expected].concat(), MOST_ROWS)?;
        let Some(name) = TIME_COLUMNS.into_iter().find(|name| table.column(name).is_some()) else {
            return Err(Flaw::at(table.header_line, "no column holds the time; call one time_s, timestamp or date"));
        };
        if table.rows.is_empty() {
            return Err(Flaw::whole("there are no rows below the header"));
        }
        let parts = if name == "time" { vec!["date", name] } else { vec![name] };
        let parts: Vec<usize> = parts.into_iter().filter_map(|name| table.column(name)).collect();
        let time_of = |row: &Row| (row.line, parts.iter().map(|&part| row.cell(part)).collect::<Vec<_>>().join(" "));
        let cells: Vec<(usize, String)> = table.rows.iter().map(time_of).collect();
        let may_be_days = table.decimal_mark.parse(&cells[0].1).is_ok_and(|first| SPREADSHEET_DAYS.contains(&first));
        let unit = match name {
            "time_ms" | "timestamp_ms" => 1e-3,
            _ if may_be_days && name.starts_with("date") => 86_400.0,
            "timestamp" if may_be_days => {
                let problem = "these times may be seconds, or a spreadsheet's days; call the column time_s or date";
                return Err(Flaw::at(table.header_line, problem));
            }
            _ => 1.0,
        };
        let times = times::offsets(&cells, table.decimal_mark, unit)?;
        Ok(Self { table, times })
    }

    /// Of the columns that hold readings, in lower case.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        let is_numeric = |cell: &str| cell.contains(char::is_numeric) && !cell.starts_with(char::is_alphabetic);
        let is_a_gap = |cell: &str| GAPS.contains(&cell.to_lowercase().as_str());
        let holds_remarks = move |column: usize| {
            let cells = || self.table.rows.iter().map(|row| row.cell(column));
            !cells().any(is_numeric) && !cells().all(is_a_gap)
        };
        let columns = self.table.columns.iter().enumerate().filter(move |(column, _)| !holds_remarks(*column));
        columns.map(|(_, name)| name.as_str()).filter(|name| !name.is_empty() && !TIME_COLUMNS.contains(name))
    }

    pub fn has(&self, name: &str) -> bool {
        self.table.column(name).is_some()
    }

    /// Rising times, each with its reading unless the cell is a gap. Of rows with one time, the last counts.
    pub fn samples(&self, name: &str) -> Result<Vec<(f64, Option<f64>)>, Flaw> {
        let Some(column) = self.table.column(name) else {
            let hint = suggestion(name, self.names());
            return Err(Flaw::at(self.table.header_line, format!("there is no column {name:?}{hint}")));
        };
        let mut samples: Vec<(f64, Option<f64>)> = Vec::new();
        let mut first_unit = None;
        for (row, &time) in self.table.rows.iter().zip(&self.times) {
            let cell = row.cell(column);
            let number = cell.trim_end_matches(|c: char| c.is_alphabetic() || "°%/µ² ".contains(c));
            let mut value = None;
            if !GAPS.contains(&cell.to_lowercase().as_str()) {
                let number = if number.is_empty() { cell } else { number };
                value = Some(self.table.decimal_mark.parse(number).map_err(|problem| Flaw::at(row.line, problem))?);
                let unit = cell[number.len()..].trim();
                if !unit.is_empty() && *first_unit.get_or_insert(unit) != unit {
                    return Err(Flaw::at(row.line, format!("{cell:?} is in another unit than the rows above it")));
                }
            }
            samples.pop_if(|last| last.0 == time);
            samples.push((time, value));
        }
        Ok(samples)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loggers_files_give_their_readings_and_gaps() {
        for text in [
            "Date,Time,temp,hum\r\n03/14/24,10:00,21.5,45\r\n03/14/24,10:01,,45\r\n03/14/24,10:02,22,45\r\n",
            "temp,timestamp\n21.5,1710410400\nnull,1710410460\n22,1710410520\n",
            "time_s,temp\n0,21.5 °C\n60,None\n120,9 °C\n120,22 °C\n180,2\0\0\0\0",
        ] {
            let samples = Recording::parse(text, &["temp"]).unwrap().samples("temp");
            assert_eq!(samples, Ok(vec![(0.0, Some(21.5)), (60.0, None), (120.0, Some(22.0))]), "{text}");
        }
        let sheet = Recording::parse("date,temp,note\n45365.25,1,checked\n45365.5,2,\n", &[]).unwrap();
        assert_eq!((sheet.names().collect::<Vec<_>>(), sheet.samples("temp").unwrap()[1].0), (vec!["temp"], 21_600.0));
        assert!(Recording::parse("timestamp,temp\n45365.25,1\n", &[]).is_err());
        let mixed = Recording::parse("time_s,temp\n0,21 C\n1,70 F\n", &[]).unwrap().samples("temp");
        assert!(mixed.unwrap_err().problem.contains("another unit"));
    }
}
