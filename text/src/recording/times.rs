//! A log's column of times, as seconds.

use std::collections::BTreeMap;

use super::heading::Heading;
use crate::date::{Order, Stamp, as_if_utc, compact_time, seconds_since_midnight};
use crate::zone::{self, Zone};
use crate::{DecimalMark, Flaw};

const DAY: f64 = 86_400.0;
/// Seconds since 1970 won't get this high for three thousand years, so a larger number counts something shorter.
const LARGEST_SECONDS: f64 = 1e11;
/// A spreadsheet counts days from 1900. These are the years from 2009 to 2050.
const SPREADSHEET_DAYS: std::ops::Range<f64> = 40_000.0..55_000.0;
/// More than any logger changes between.
const MOST_ZONES: usize = 16;

/// A row's time as written. Rows of one `group` follow each other in time.
pub(super) struct TimeCell {
    pub line: usize,
    pub group: usize,
    pub text: Box<str>,
}

pub(super) struct TimeColumn<'a> {
    pub cells: &'a [TimeCell],
    pub heading: &'a Heading,
    pub mark: DecimalMark,
    /// The user's word on how to read it, and the name of the setting that gives that.
    pub format: Option<&'a str>,
    pub setting: &'a str,
}

/// The seconds in a unit of time, by any of its names.
pub(super) fn seconds_in(unit: &str) -> Option<f64> {
    Some(match unit {
        "ns" | "nanos" | "nanoseconds" => 1e-9,
        "us" | "µs" | "μs" | "micros" | "microseconds" => 1e-6,
        "ms" | "msec" | "millis" | "milliseconds" => 1e-3,
        "s" | "sec" | "secs" | "second" | "seconds" | "sek" | "sekunden" => 1.0,
        "min" | "mins" | "minute" | "minutes" | "minuten" | "minutos" => 60.0,
        "h" | "hr" | "hrs" | "hour" | "hours" | "std" | "stunden" | "heures" | "horas" => 3600.0,
        "d" | "day" | "days" | "tage" | "jours" => DAY,
        _ => return None,
    })
}

impl TimeColumn<'_> {
    /// Seconds from the earliest row.
    pub fn read(&self) -> Result<Vec<f64>, Flaw> {
        let first = &self.cells[0].text;
        let is_compact = || self.cells.iter().all(|cell| Stamp::parse(&cell.text, None).is_some());
        let times = match (self.format, self.heading.time_unit()) {
            (Some(pattern), _) if pattern.contains('%') => self.dated(|text| Stamp::parse_as(text, pattern))?,
            (Some(unit), _) => self.counted(seconds_in(unit).ok_or_else(|| self.unknown_format(unit))?)?,
            _ if self.mark.parse(first).is_err() => self.spelt_out()?,
            (None, Some(unit)) => self.counted(unit)?,
            _ if is_compact() => self.spelt_out()?,
            _ => self.counted(self.guess_unit()?)?,
        };
        let earliest = times.iter().copied().fold(f64::INFINITY, f64::min);
        match times.iter().position(|time| !(0.0..1e15).contains(&(time - earliest))) {
            Some(at) => Err(Flaw::at(self.cells[at].line, "this time is too far from the others")),
            None => Ok(times.iter().map(|time| time - earliest).collect()),
        }
    }

    fn unknown_format(&self, format: &str) -> Flaw {
        Flaw::whole(format!(
            "{}: {format:?} is neither a unit, such as ms or days, nor a pattern, such as %d/%m/%Y",
            self.setting
        ))
    }

    fn doubt(&self, at: usize, readings: &str, answers: &str) -> Flaw {
        let TimeCell { line, text, .. } = &self.cells[at];
        Flaw::at(*line, format!("{text:?} may be {readings}; say which with {} {answers}", self.setting))
    }

    fn numbers(&self) -> Result<Vec<f64>, Flaw> {
        self.cells.iter().map(|cell| self.mark.parse(&cell.text).map_err(|it| Flaw::at(cell.line, it))).collect()
    }

    fn counted(&self, unit: f64) -> Result<Vec<f64>, Flaw> {
        let numbers = self.numbers()?;
        let unit = [unit, 1e-3, 1e-6].into_iter().find(|unit| numbers[0] * unit < LARGEST_SECONDS).unwrap_or(1e-9);
        Ok(numbers.iter().map(|number| (number - numbers[0]) * unit).collect())
    }

    /// For plain numbers under a heading that gives no unit.
    fn guess_unit(&self) -> Result<f64, Flaw> {
        let numbers = self.numbers()?;
        let mut steps = numbers.windows(2).map(|pair| (pair[1] - pair[0]).abs());
        if self.heading.unit.is_some() && numbers[0] < 1e9 {
            return Err(self.doubt(0, "in any unit of time", "seconds, minutes or the like"));
        } else if SPREADSHEET_DAYS.contains(&numbers[0]) && self.heading.names_a_date() {
            return Ok(DAY);
        } else if SPREADSHEET_DAYS.contains(&numbers[0]) && steps.all(|step| step <= 1.0) {
            return Err(self.doubt(0, "seconds, or a spreadsheet's days", "seconds or days"));
        }
        let has_six_digits = |cell: &TimeCell| cell.text.len() == 6;
        if self.cells.iter().all(has_six_digits) && self.heading.names_a_date() {
            return Err(self.doubt(0, "a date in any order", "%y%m%d or the like"));
        }
        let is_a_clock = |cell: &TimeCell| has_six_digits(cell) && compact_time(&cell.text).is_some();
        let in_another_minute =
            numbers.iter().position(|number| (number / 100.0).floor() != (numbers[0] / 100.0).floor());
        match in_another_minute.filter(|_| self.cells.iter().all(is_a_clock)) {
            Some(at) => Err(self.doubt(at, "seconds, or a time of day", "seconds or %H%M%S")),
            None => Ok(1.0),
        }
    }

    /// Dates are tried in every order, and the orders that fit every row must agree on the gaps.
    fn spelt_out(&self) -> Result<Vec<f64>, Flaw> {
        if self.heading.counts_minutes_and_seconds() {
            let seconds = |cell: &TimeCell| {
                let (minutes, seconds) = cell.text.split_once(':')?;
                Some(60.0 * self.mark.parse(minutes).ok()? + self.mark.parse(seconds).ok()?)
            };
            return self.cells.iter().map(|cell| seconds(cell).ok_or_else(|| self.not_a_time(cell))).collect();
        } else if seconds_since_midnight(&self.cells[0].text).is_some()
            && Stamp::parse(&self.cells[0].text, None).is_none()
        {
            return self.clocked();
        } else if Stamp::parse(&self.cells[0].text, None).is_some() {
            return self.dated(|text| Stamp::parse(text, None));
        }
        let (mut fitting, mut flaws) = (Vec::new(), Vec::new());
        for order in [Order::DayFirst, Order::MonthFirst, Order::YearFirst] {
            match self.dated(|text| Stamp::parse(text, Some(order))) {
                Ok(times) => fitting.push(times),
                Err(flaw) => flaws.push(flaw),
            }
        }
        // An order under which the rows leap by years has taken the day for the year.
        let leaps = |times: &Vec<f64>| times.windows(2).any(|pair| (pair[1] - pair[0]).abs() > 300.0 * DAY);
        for is_unlikely in [&leaps as &dyn Fn(&Vec<f64>) -> bool, &|times| !times.is_sorted()] {
            if !fitting.iter().all(is_unlikely) {
                fitting.retain(|times| !is_unlikely(times));
            }
        }
        let differs = |at: &usize| fitting.iter().any(|times| times[*at] != fitting[0][*at]);
        if let Some(at) = (0..self.cells.len()).find(differs) {
            return Err(self.doubt(at, "a date with the day or the month first", "'%d/%m/%Y %H:%M' or the like"));
        }
        // The order that got furthest is the likeliest.
        fitting
            .pop()
            .ok_or_else(|| flaws.into_iter().max_by_key(|flaw| flaw.line).unwrap_or(Flaw::whole("it has no times")))
    }

    fn not_a_time(&self, cell: &TimeCell) -> Flaw {
        Flaw::at(
            cell.line,
            match self.format {
                Some(pattern) => format!("{:?} doesn't fit {} {pattern:?}", cell.text, self.setting),
                None => format!(
                    "{:?} is not a time, such as 2024-03-14 10:00:00 or a number of seconds; {} takes another pattern",
                    cell.text, self.setting
                ),
            },
        )
    }

    /// With no date, a clock that goes back by hours has passed midnight.
    fn clocked(&self) -> Result<Vec<f64>, Flaw> {
        let (mut times, mut last_of_group) = (Vec::<f64>::new(), BTreeMap::new());
        for cell in self.cells {
            let clock = seconds_since_midnight(&cell.text).ok_or_else(|| self.not_a_time(cell))?;
            let days = match (last_of_group.get(&cell.group), times.first()) {
                (Some(last), _) => f64::ceil((last - clock) / DAY - 0.05),
                (None, Some(first)) => f64::round((first - clock) / DAY),
                (None, None) => 0.0,
            };
            times.push(clock + DAY * days);
            last_of_group.insert(cell.group, clock + DAY * days);
        }
        Ok(times)
    }

    /// Seconds from the first row.
    fn dated(&self, parse: impl Fn(&str) -> Option<Stamp>) -> Result<Vec<f64>, Flaw> {
        let (mut times, mut last_of_group) = (Vec::new(), BTreeMap::new());
        let (mut abbreviations, mut rows_in, mut has_offsets) =
            (BTreeMap::new(), BTreeMap::<_, Vec<usize>>::new(), false);
        let origin = parse(&self.cells[0].text).map_or(0.0, |first| as_if_utc(first.civil).floor());
        let headings_zone = self.heading.zone();
        for (at, cell) in self.cells.iter().enumerate() {
            let Stamp { civil, zone } = parse(&cell.text).ok_or_else(|| self.not_a_time(cell))?;
            let mut time = as_if_utc(civil) - origin;
            match zone.as_ref().or(headings_zone.as_ref()) {
                None => {}
                Some(Zone::Offset(seconds)) => (time, has_offsets) = (time - f64::from(*seconds), true),
                Some(Zone::Place(place)) => {
                    let [early, late] = zone::offsets_at(place, civil).map(|seconds| time - f64::from(seconds));
                    time = if last_of_group.get(&cell.group).is_some_and(|&last| early <= last) { late } else { early };
                    last_of_group.insert(cell.group, time);
                }
                Some(Zone::Abbreviation(name)) => {
                    abbreviations.entry(name.clone()).or_insert(civil);
                    rows_in.entry(name.clone()).or_default().push(at);
                }
            }
            times.push(time);
        }
        let offsets = (abbreviations.len() <= MOST_ZONES).then(|| zone::resolve(&abbreviations, has_offsets)).flatten();
        let Some(offsets) = offsets else {
            let line = rows_in.values().map(|rows| self.cells[rows[0]].line).max().unwrap_or_default();
            return Err(Flaw::at(
                line,
                "the zone changes here, and its name doesn't tell by how much; write offsets such as +0100",
            ));
        };
        for (name, rows) in rows_in {
            rows.into_iter().for_each(|at| times[at] -= f64::from(offsets[&name]));
        }
        Ok(times)
    }
}
