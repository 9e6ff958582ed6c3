//! The first pass over a log: where its header is, and what each column holds.

use std::collections::HashSet;

use super::cell::{Cell, number_in};
use super::heading::{Heading, PARTS_OF_A_TIME, looks_like_a_unit, usual_spelling};
use super::{Hints, MOST_CELLS, MOST_ROWS, MOST_SENSORS};
use crate::date::{is_a_date, seconds_since_midnight};
use crate::number::MarksSeen;
use crate::table::{Header, column_name};
use crate::{DecimalMark, Flaw, Row, title};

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
    /// Whether it has whole numbers in the hundreds, and a cell such as `1.013`, which may then be in the thousands.
    has_hundreds: bool,
    may_have_thousands: bool,
    /// Likewise for `1,013`.
    may_have_comma_thousands: bool,
    last: String,
    /// Whether the last row's cell is much shorter than the one above.
    has_shrunk: bool,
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
            has_hundreds: false,
            may_have_thousands: false,
            may_have_comma_thousands: false,
            last: String::new(),
            has_shrunk: false,
            last_number: None,
        }
    }

    fn note(&mut self, cell: &str, stated: Option<DecimalMark>, at_the_same_time: bool, most_distinct: usize) {
        // Which mark is meant doesn't matter yet, so long as one of them makes it a number.
        let likely = if cell.contains(',') { DecimalMark::Comma } else { DecimalMark::Point };
        let mark = stated.filter(|&mark| matches!(Cell::read(cell, mark), Cell::Number(..))).unwrap_or(likely);
        let kind = Cell::read(cell, mark);
        let number = if let Cell::Number(number, _) = kind { Some(number) } else { None };
        self.numbers += usize::from(number.is_some() || matches!(kind, Cell::Misspelt(_)));
        self.texts += usize::from(matches!(kind, Cell::Text(_) | Cell::InDoubt(_)));
        self.empties += usize::from(cell.is_empty());
        self.has_fractions |= number.is_some() && cell.contains(['.', ',']);
        self.counts_rows &= number.is_some() && self.last_number.is_none_or(|last| Some(last + 1.0) == number);
        self.last_number = number;
        if let Some(number) = number {
            let digits = number_in(cell);
            self.has_hundreds |= digits.len() == 3 && number >= 100.0;
            self.may_have_thousands |= digits.len() == 5 && digits.find('.') == Some(1) && number >= 1.0;
            self.may_have_comma_thousands |= digits.len() == 5 && digits.find(',') == Some(1);
        }
        self.has_shrunk = number.is_some() && !cell.contains(['.', ',']) && cell.len() + 3 <= self.last.len();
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
    pub warning_of_rows_above: Option<String>,
    /// Of the first row of readings.
    first_line: usize,
    last_line: usize,
}

fn is_a_time(text: &str) -> bool {
    text.len() < 100 && (is_a_date(text) || seconds_since_midnight(text).is_some())
}

impl Survey {
    pub fn take(text: &str, hints: &Hints) -> Result<Self, Flaw> {
        let header = find_header(text, hints.expected)?;
        if header.width() > MOST_SENSORS {
            return Err(Flaw::at(header.line, format!("a log may have {MOST_SENSORS} columns at most")));
        }
        title::refuse_an_earlier_header(text, &header)?;
        let columns: Vec<Column> =
            super::labels::shortened(&header.cells[..header.width()]).iter().map(|cell| Column::new(cell)).collect();
        let mut survey = Self {
            header: header.clone(),
            columns,
            time_parts: Vec::new(),
            rows: 0,
            repeated_times: 0,
            mark: DecimalMark::Unknown,
            warning_of_rows_above: None,
            first_line: 0,
            last_line: 0,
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
                survey.warning_of_rows_above = title::warning_of_rows(text, &header, row);
            } else if survey.is_another_header(row) {
                return Err(title::changed_header(row.line));
            }
            let time = survey.time_of(row);
            let at_the_same_time = survey.rows > 0 && time == last_time;
            for (at, column) in survey.columns.iter_mut().enumerate() {
                marks.note(at, number_in(row.cell(at)));
                column.note(row.cell(at), hints.decimal_mark, at_the_same_time, most_distinct);
            }
            survey.rows += 1;
            survey.last_line = row.line;
            survey.repeated_times += usize::from(at_the_same_time);
            last_time = time;
            Ok(())
        })?;
        if survey.rows == 0 {
            return Err(Flaw::whole("there are no rows of readings below the header"));
        }
        let mut mark = marks.mark(header.separator);
        let others =
            || survey.columns.iter().enumerate().filter(|(at, _)| !survey.time_parts.contains(at)).map(|it| it.1);
        let has_hundreds = others().any(|it| it.has_hundreds && !it.heading.is_bookkeeping() && !it.heading.is_an_id());
        if mark == DecimalMark::Comma
            && !marks.shows_a_comma()
            && has_hundreds
            && others().any(|it| it.may_have_comma_thousands)
        {
            // One sensor's `1,013` beside another's `998`.
            mark = DecimalMark::Unknown;
        } else if mark == DecimalMark::Unknown
            && others().any(|it| it.may_have_thousands && (it.has_hundreds || has_hundreds && header.separator == b';'))
        {
            // Such cells are then refused, with the doubt named.
            mark = DecimalMark::Comma;
        }
        survey.refuse_times_apart()?;
        Ok(Self { mark: hints.decimal_mark.unwrap_or(mark), ..survey })
    }

    /// Some exports put each sensor's own times beside its readings.
    fn refuse_times_apart(&self) -> Result<(), Flaw> {
        let has_times = |it: &Column| it.holds_times() || it.heading.starts_with_time();
        let before_readings =
            self.columns.windows(2).filter(|pair| has_times(&pair[0]) && !has_times(&pair[1]) && pair[1].numbers > 0);
        match before_readings.map(|pair| &pair[0]).collect::<Vec<_>>()[..] {
            [one, other, ..] if one.first.len() == other.first.len() && one.distinct != other.distinct => {
                let (one, other) = (&one.heading.name, &other.heading.name);
                let advice = "give each reading a row of time, sensor and value";
                Err(Flaw::at(self.header.line, format!("{one} and {other} time different columns; {advice}")))
            }
            _ => Ok(()),
        }
    }

    /// The last line, if a logger seems to have stopped in the middle of it.
    pub fn line_cut_short(&self, text: &str) -> Option<usize> {
        (!text.ends_with(['\n', '\r']) && self.columns.last()?.has_shrunk).then_some(self.last_line)
    }

    fn take_units(&mut self, row: &Row, is_right_below_the_header: bool) {
        let may_be_a_unit = |(_, cell): &(_, &str)| is_right_below_the_header || looks_like_a_unit(cell);
        for (column, cell) in self.columns.iter_mut().zip(row.cells()).filter(may_be_a_unit) {
            let unit = cell.trim_matches(['(', ')', '[', ']']);
            // A row of places' names has no units in it.
            if !unit.is_empty() && (unit.len() < 4 || !unit.chars().all(char::is_alphabetic) || looks_like_a_unit(unit))
            {
                column.heading.unit = Some(usual_spelling(unit));
            }
        }
    }

    /// Loggers write it again when they restart.
    fn is_a_header_again(&self, row: &Row) -> bool {
        ANNOTATIONS.contains(&row.cell(0))
            || self.header.cells.iter().enumerate().all(|(at, cell)| row.cell(at) == cell)
    }

    fn is_another_header(&self, row: &Row) -> bool {
        let time_heading = &self.header.cells[self.time_parts[0]];
        !time_heading.is_empty() && is_a_subheader(row) && row.cells().any(|cell| cell == time_heading)
    }

    pub fn holds_readings(&self, row: &Row) -> bool {
        row.line >= self.first_line && !self.is_a_header_again(row)
    }

    pub fn time_of(&self, row: &Row) -> String {
        let parts: Vec<&str> = self.time_parts.iter().map(|&part| row.cell(part)).collect();
        match parts[..] {
            [year, day, clock] if self.columns[self.time_parts[1]].heading.counts_days_of_the_year() => {
                // Campbell's loggers write 9:58 as 958.
                let clock = clock.parse::<u16>().map_or(clock.into(), |it| format!("{:02}:{:02}", it / 100, it % 100));
                let date = jiff::civil::Date::strptime("%Y %j", format!("{year} {day}"));
                format!("{} {clock}", date.map_or_else(|_| format!("day {day} of {year}"), |date| date.to_string()))
            }
            [year, month, day] => format!("{year}-{month}-{day}"),
            [year, month, day, hour] if !hour.contains(':') => format!("{year}-{month}-{day} {hour}:00"),
            [year, month, day, ref clock @ ..] => format!("{year}-{month}-{day} {}", clock.join(":")),
            _ => parts.join(" "),
        }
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
    let spelt_from = |year: usize| {
        let parts = (year..columns.len()).zip("ymdhms".chars());
        parts.take_while(|&(at, letter)| columns[at].heading.repeats(letter)).map(|(at, _)| at).collect::<Vec<_>>()
    };
    if let Some(parts) = (0..columns.len()).map(spelt_from).find(|parts| parts.len() >= 4) {
        return Some(parts);
    }
    let holding = |is_it: &dyn Fn(&str) -> bool| (0..columns.len()).find(|&at| is_it(first_row.cell(at)));
    let named = headings().filter_map(|(at, heading)| Some((heading.rank_as_time()?, at))).min().map(|(_, at)| at);
    let called = |names: &&str| headings().position(|(_, it)| names.split(' ').any(|name| name == it.name));
    let mut in_parts: Vec<usize> = PARTS_OF_A_TIME.iter().map_while(called).collect();
    let day_of_the_year = headings().position(|(_, it)| it.counts_days_of_the_year());
    if let (&[year], Some(day), Some(clock)) = (&in_parts[..], day_of_the_year, named.or_else(|| called(&"hhmm")))
        && first_row.cell(clock).len() <= 8
    {
        return Some(vec![year, day, clock]);
    }
    let found = named.or_else(|| holding(&is_a_time));
    let Some(found) = found.or(in_parts.first().copied().filter(|_| in_parts.len() >= 3)) else {
        return headings().position(|(_, heading)| heading.name == "t").map(|at| vec![at]);
    };
    let is_a_clock = |text: &str| text.contains(':') && seconds_since_midnight(text).is_some();
    if in_parts.len() == 3 && is_a_clock(first_row.cell(found)) {
        in_parts.push(found);
        return Some(in_parts);
    }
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
        let names_a_time = headings.iter().any(|it| it.rank_as_time().is_some() || it.is_a_year());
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
        None => Flaw::whole(format!("{NO_TIME}, and separate the columns with commas, semicolons, tabs or spaces")),
    })
}
