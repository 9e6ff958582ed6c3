//! The first pass over a log: where its header is, and what each column holds.

use std::collections::HashSet;

use super::cell::Cell;
use super::heading::{Heading, usual_spelling};
use super::{MOST_CELLS, MOST_ROWS};
use crate::limits;
use crate::text::date::{is_a_date, seconds_since_midnight};
use crate::text::number::MarksSeen;
use crate::text::table::{Header, column_name};
use crate::text::{DecimalMark, Flaw, Row};

/// Rows of units and the like that may stand between the header and the readings.
const MOST_SUBHEADERS: usize = 4;
/// Distinct values are counted up to this many in a column, and in all.
const MOST_DISTINCT: usize = 10_000;
const MOST_REMEMBERED: usize = 1_000_000;
/// InfluxDB puts these above each table.
const ANNOTATIONS: [&str; 3] = ["#group", "#datatype", "#default"];

/// What one column holds.
pub(super) struct Column {
    pub heading: Heading,
    /// Its first cell that is no gap.
    pub first: String,
    pub numbers: usize,
    pub texts: usize,
    pub empties: usize,
    pub has_fractions: bool,
    /// Whether it goes up by one from each row to the next.
    pub counts_rows: bool,
    pub distinct: HashSet<Box<str>>,
    /// How many rows differ in it from the row above: of all, and of those that have that row's time.
    pub changes: usize,
    pub changes_at_one_time: usize,
    last: String,
    last_number: Option<f64>,
}

impl Column {
    fn new(text: &str) -> Self {
        Self {
            heading: Heading::new(text),
            first: String::new(),
            numbers: 0,
            texts: 0,
            empties: 0,
            has_fractions: false,
            counts_rows: true,
            distinct: HashSet::new(),
            changes: 0,
            changes_at_one_time: 0,
            last: String::new(),
            last_number: None,
        }
    }

    fn note(&mut self, cell: &str, at_the_same_time: bool, most_distinct: usize) {
        // Which mark is meant doesn't matter yet.
        let mark = if cell.contains(',') { DecimalMark::Comma } else { DecimalMark::Point };
        let kind = Cell::read(cell, mark);
        let number = if let Cell::Number(number, _) = kind { Some(number) } else { None };
        self.numbers += usize::from(number.is_some());
        self.texts += usize::from(matches!(kind, Cell::Text(_)));
        self.empties += usize::from(cell.is_empty());
        self.has_fractions |= number.is_some() && cell.contains(['.', ',']);
        self.counts_rows &= number.is_some() && self.last_number.is_none_or(|last| Some(last + 1.0) == number);
        self.last_number = number;
        if self.first.is_empty() && !matches!(kind, Cell::Gap) {
            self.first = cell.into();
        }
        if self.last != cell {
            self.changes += usize::from(!self.distinct.is_empty());
            self.changes_at_one_time += usize::from(at_the_same_time);
            cell.clone_into(&mut self.last);
            if !cell.is_empty() && self.distinct.len() < most_distinct && !self.distinct.contains(cell) {
                self.distinct.insert(cell.into());
            }
        }
    }

    pub fn holds_times(&self) -> bool {
        self.texts > self.numbers && is_a_time(&self.first)
    }
}

pub(super) struct Survey {
    pub header: Header,
    pub columns: Vec<Column>,
    /// The columns that together give a row's time.
    pub time_parts: Vec<usize>,
    pub rows: usize,
    /// Rows with the time of the row above.
    pub repeated_times: usize,
    pub mark: DecimalMark,
    /// Of the first row of readings.
    first_line: usize,
}

fn is_a_time(text: &str) -> bool {
    text.len() < 100 && (is_a_date(text) || seconds_since_midnight(text).is_some())
}

impl Survey {
    /// `expected` are columns that help to tell the header from a title.
    pub fn take(text: &str, expected: &[&str]) -> Result<Self, Flaw> {
        let header = find_header(text, expected)?;
        if header.width() > limits::NODES {
            return Err(Flaw::at(header.line, format!("a log may have {} columns at most", limits::NODES)));
        }
        let columns: Vec<Column> = header.cells[..header.width()].iter().map(|cell| Column::new(cell)).collect();
        let mut survey = Self {
            header: header.clone(),
            columns,
            time_parts: Vec::new(),
            rows: 0,
            repeated_times: 0,
            mark: DecimalMark::Unknown,
            first_line: 0,
        };
        let (mut marks, mut last_time, mut subheaders) = (MarksSeen::default(), String::new(), 0);
        let most_distinct = MOST_DISTINCT.min(MOST_REMEMBERED / survey.columns.len()).max(2);
        header.for_each_row_below(text, MOST_ROWS.min(MOST_CELLS / survey.columns.len()), |row| {
            if survey.is_a_header_again(row) {
                return Ok(());
            }
            if survey.rows == 0 {
                if subheaders < MOST_SUBHEADERS && is_a_subheader(row) {
                    subheaders += 1;
                    survey.take_units(row, subheaders == 1);
                    return Ok(());
                }
                survey.first_line = row.line;
                survey.time_parts = time_parts(&survey.columns, row).ok_or_else(|| Flaw::at(header.line, NO_TIME))?;
            }
            let time = survey.time_of(row);
            let at_the_same_time = survey.rows > 0 && time == last_time;
            for (at, column) in survey.columns.iter_mut().enumerate() {
                marks.note(row.cell(at));
                column.note(row.cell(at), at_the_same_time, most_distinct);
            }
            survey.rows += 1;
            survey.repeated_times += usize::from(at_the_same_time);
            last_time = time;
            Ok(())
        })?;
        if survey.rows == 0 {
            return Err(Flaw::whole("there are no rows of readings below the header"));
        }
        Ok(Self { mark: marks.mark(header.separator), ..survey })
    }

    fn take_units(&mut self, row: &Row, is_right_below_the_header: bool) {
        for (column, cell) in self.columns.iter_mut().zip(row.cells()).filter(|_| is_right_below_the_header) {
            let unit = cell.trim_matches(['(', ')', '[', ']']);
            if !unit.is_empty() {
                column.heading.unit = Some(usual_spelling(unit));
            }
        }
    }

    /// Loggers write it again when they restart.
    fn is_a_header_again(&self, row: &Row) -> bool {
        ANNOTATIONS.contains(&row.cell(0))
            || self.header.cells.iter().enumerate().all(|(at, cell)| row.cell(at) == cell)
    }

    pub fn holds_readings(&self, row: &Row) -> bool {
        row.line >= self.first_line && !self.is_a_header_again(row)
    }

    pub fn time_of(&self, row: &Row) -> String {
        // A date may come in three columns, and a clock in three more.
        let joints = if self.time_parts.len() > 2 { ["", "-", "-", " ", ":", ":"] } else { ["", " ", "", "", "", ""] };
        let mut time = String::new();
        for (joint, &part) in joints.iter().zip(&self.time_parts) {
            time.extend([joint, row.cell(part)]);
        }
        if self.time_parts.len() == 4 { time + ":00" } else { time }
    }
}

const NO_TIME: &str = "no column holds the time; call one time_s, timestamp or date";

fn is_a_subheader(row: &Row) -> bool {
    row.cells().all(|cell| !cell.starts_with(|c: char| c.is_ascii_digit()) && DecimalMark::Unknown.parse(cell).is_err())
        && !row.cells().any(is_a_time)
}

/// By their headings, or else by what the first row has in them.
fn time_parts(columns: &[Column], first_row: &Row) -> Option<Vec<usize>> {
    let headings = || columns.iter().map(|column| &column.heading).enumerate();
    let holding = |is_it: &dyn Fn(&str) -> bool| (0..columns.len()).find(|&at| is_it(first_row.cell(at)));
    let named = headings().filter_map(|(at, heading)| Some((heading.rank_as_time()?, at))).min().map(|(_, at)| at);
    let units = ["year", "month", "day", "hour", "minute", "second"];
    let in_parts: Vec<usize> = units.iter().map_while(|&unit| headings().position(|(_, it)| it.name == unit)).collect();
    let found = named.or_else(|| holding(&is_a_time));
    let Some(found) = found.or(in_parts.first().copied().filter(|_| in_parts.len() >= 3)) else {
        return headings().position(|(_, heading)| heading.name == "t").map(|at| vec![at]);
    };
    let is_a_clock = |text: &str| text.contains(':') && seconds_since_midnight(text).is_some();
    let is_a_bare_date = |text: &str| !text.contains(':') && text.len() <= 12 && is_a_time(text);
    let named_date = headings().position(|(at, heading)| at != found && heading.is_only_a_date());
    Some(match first_row.cell(found) {
        _ if in_parts.first() == Some(&found) => in_parts,
        cell if is_a_clock(cell) => holding(&is_a_bare_date).or(named_date).into_iter().chain([found]).collect(),
        cell if is_a_bare_date(cell) && named_date.is_none() => {
            [found].into_iter().chain(holding(&is_a_clock)).collect()
        }
        cell if cell.len() <= 8 && columns[found].heading.time_unit().is_none() => {
            named_date.filter(|&at| is_a_bare_date(first_row.cell(at))).into_iter().chain([found]).collect()
        }
        _ => vec![found],
    })
}

/// The row that names a time column, or else the one above the first row that has a time.
fn find_header(text: &str, expected: &[&str]) -> Result<Header, Flaw> {
    let is_plausible = |line: &Header| line.width() > 1 && !ANNOTATIONS.contains(&line.cells[0].as_str());
    let (with_times, others): (Vec<Header>, Vec<Header>) = Header::candidates(text)
        .filter(is_plausible)
        .partition(|line| line.cells.iter().any(|cell| cell.len() > 5 && is_a_time(cell)));
    let expected: Vec<String> = expected.iter().map(|name| column_name(name)).collect();
    let merit = |line: &Header| {
        let headings: Vec<Heading> = line.cells.iter().map(|cell| Heading::new(cell)).collect();
        let names_a_time = headings.iter().any(|it| it.rank_as_time().is_some() || it.name == "year");
        let as_expected = headings.iter().filter(|it| expected.contains(&it.name)).count();
        names_a_time.then_some((as_expected, line.width(), std::cmp::Reverse(line.line)))
    };
    let by_name = others.iter().filter_map(|line| Some((merit(line)?, line))).max_by_key(|(merit, _)| *merit);
    let widest = with_times.iter().rev().max_by_key(|row| row.cells.len());
    let by_place = widest.and_then(|row| {
        let is_above =
            |line: &&Header| line.line < row.line && line.separator == row.separator && line.width() >= row.width();
        others.iter().filter(is_above).min_by_key(|line| line.width())
    });
    // A title such as "Time zone,UTC" is narrower than the readings below it.
    let by_name =
        by_name.map(|(_, line)| line).filter(|line| by_place.and(widest).is_none_or(|row| line.width() >= row.width()));
    let by_letter = || others.iter().find(|line| line.cells[0].eq_ignore_ascii_case("t"));
    by_name.or(by_place).or_else(by_letter).cloned().ok_or_else(|| match widest {
        _ if text.trim().is_empty() => Flaw::whole("the file is empty"),
        Some(row) => Flaw::at(row.line, "there is no header above this row; add one, such as time,attic,hall"),
        None => Flaw::whole(format!("{NO_TIME}, and separate the columns with commas, semicolons or tabs")),
    })
}
