//! One sensor of a log, and its readings.

use std::collections::HashSet;
use std::sync::Arc;

use super::cell::{Cell, is_a_placeholder, may_stand_for_a_gap, stands_for_a_gap};
use super::heading::{Heading, usual_spelling};
use crate::Flaw;

/// One sensor's readings, in order of time. It is cheap to clone.
#[derive(Clone, Debug, Default)]
pub struct Series {
    /// Seconds from the start of the log, for each of its rows.
    row_times: Arc<Vec<f64>>,
    /// The rows that this sensor has, and its value in each. A gap is NaN.
    rows: Arc<Vec<u32>>,
    values: Arc<Vec<f64>>,
}

impl Series {
    /// The time of that sample in seconds, and its reading unless it is a gap.
    pub fn get(&self, at: usize) -> Option<(f64, Option<f64>)> {
        let value = self.values.get(at)?;
        Some((self.row_times[self.rows[at] as usize], (!value.is_nan()).then_some(*value)))
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (f64, Option<f64>)> {
        (0..self.rows.len()).filter_map(|at| self.get(at))
    }

    /// The reading that holds at that time. There is none before the first.
    pub fn at(&self, time: f64) -> Option<f64> {
        self.get(self.rows.partition_point(|&row| self.row_times[row as usize] <= time).checked_sub(1)?)?.1
    }
}

#[derive(Debug, Default)]
pub(super) struct Sensor {
    /// What its rows have in each key column, and last its own column's name.
    pub parts: Vec<String>,
    /// Other names that it answers to.
    pub aliases: Vec<String>,
    pub column: usize,
    pub unit: Option<String>,
    /// What its column's heading says that it measures.
    pub measure: Option<&'static str>,
    pub series: Series,
    /// The first thing wrong with its cells. It matters only if the sensor is used.
    pub flaw: Option<Flaw>,
    /// A number that stood for a gap.
    pub placeholder: Option<f64>,
    /// A number that was kept, though it may stand for a gap.
    pub suspect: Option<f64>,
    /// The first line whose reading gave way to another of the same time.
    pub overwritten_line: Option<usize>,
    pub has_numbers_in_doubt: bool,
    /// What follows its numbers, or stands beside them in a column of units.
    pub unit_in_cells: Option<String>,
    /// The first lines on which a number has a suffix, and has none.
    suffixed_line: Option<usize>,
    bare_line: Option<usize>,
    rows: Vec<u32>,
    values: Vec<f64>,
}

impl Sensor {
    pub fn new(parts: Vec<String>, aliases: Vec<String>, column: usize, heading: &Heading) -> Self {
        Self { parts, aliases, column, unit: heading.unit.clone(), measure: heading.measure(), ..Self::default() }
    }

    pub fn answers_to(&self, name: &str) -> bool {
        self.parts.iter().chain(&self.aliases).any(|own| own == name)
    }

    pub fn has_a_reading(&self) -> bool {
        self.series.iter().any(|(_, value)| value.is_some())
    }

    /// `row_unit` is what a column of units says.
    pub fn note(&mut self, row: usize, line: usize, cell: Cell, row_unit: &str) {
        let value = match cell {
            Cell::Gap => f64::NAN,
            Cell::Text(problem) => {
                self.flaw.get_or_insert(Flaw::at(line, problem));
                f64::NAN
            }
            Cell::InDoubt(problem) | Cell::Misspelt(problem) => {
                self.has_numbers_in_doubt = true;
                self.flaw.get_or_insert(Flaw::at(line, problem));
                f64::NAN
            }
            Cell::Number(_, prefix @ ("k" | "M" | "G")) => {
                self.has_numbers_in_doubt = true;
                self.flaw
                    .get_or_insert(Flaw::at(line, format!("{prefix:?} may multiply the number; write it out in full")));
                f64::NAN
            }
            Cell::Number(value, unit) => {
                if !unit.is_empty() {
                    self.suffixed_line.get_or_insert(line);
                } else if row_unit.is_empty() && value != 0.0 && !is_a_placeholder(value) {
                    self.bare_line.get_or_insert(line);
                }
                let unit = if unit.is_empty() { row_unit } else { unit };
                if !unit.is_empty() && self.unit_in_cells.get_or_insert_with(|| unit.into()) != unit {
                    self.flaw
                        .get_or_insert(Flaw::at(line, format!("{unit:?} is another unit than the rows above have")));
                }
                value
            }
        };
        self.rows.push(row as u32);
        self.values.push(value);
    }

    /// As in `950` and `1.05 K`. A suffix that only repeats the heading's unit says nothing new.
    fn refuse_a_suffix_on_some(&mut self) {
        if let (Some(line), Some(bare), Some(suffix)) = (self.suffixed_line, self.bare_line, &self.unit_in_cells)
            && self.unit != Some(usual_spelling(suffix))
        {
            let problem =
                format!("{suffix:?} follows the number here, and not on line {bare}; write them all in one unit");
            self.flaw.get_or_insert(Flaw::at(line, problem));
        }
    }

    /// Makes its series, once the rows' times are known. Of rows with one time, the last counts.
    pub fn finish(&mut self, row_times: &Arc<Vec<f64>>, line_of: impl Fn(usize) -> usize) {
        let (mut rows, mut values) = (std::mem::take(&mut self.rows), std::mem::take(&mut self.values));
        let time = |row: &u32| row_times[*row as usize];
        // Many exports have the newest row first.
        if rows.len() > 2 && rows.is_sorted_by_key(|row| -time(row)) && !rows.is_sorted_by_key(time) {
            rows.reverse();
            values.reverse();
        }
        if let Some(pair) = rows.windows(2).find(|pair| time(&pair[1]) < time(&pair[0])) {
            let problem = "the time goes back here; sort the rows by time, and log in UTC";
            self.flaw.get_or_insert(Flaw::at(line_of(pair[1] as usize), problem));
        }
        let is_outdated = |&at: &usize| time(&rows[at]) == time(&rows[at + 1]);
        let outdated: HashSet<usize> = (0..rows.len().saturating_sub(1)).filter(is_outdated).collect();
        let is_lost = |at: &&usize| !values[**at].is_nan() && values[**at] != values[**at + 1];
        self.overwritten_line = outdated.iter().filter(is_lost).map(|&at| line_of(rows[at] as usize)).min();
        if !outdated.is_empty() {
            let kept = (0..rows.len()).filter(|at| !outdated.contains(at));
            (rows, values) = kept.map(|at| (rows[at], values[at])).unzip();
        }
        let others = values.iter().filter(|&&value| !value.is_nan() && !is_a_placeholder(value));
        let range = others.map(|&value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        for value in values.iter_mut().filter(|value| stands_for_a_gap(**value, range)) {
            self.placeholder = Some(std::mem::replace(value, f64::NAN));
        }
        let highest = values.iter().copied().filter(|&it| !may_stand_for_a_gap(it)).fold(f64::NAN, f64::max);
        self.suspect = values.iter().copied().find(|&it| may_stand_for_a_gap(it) && it > 2.5 * highest);
        self.refuse_a_suffix_on_some();
        self.unit = self.unit_in_cells.as_deref().map(usual_spelling).or(self.unit.take());
        self.series = Series { row_times: row_times.clone(), rows: rows.into(), values: values.into() };
    }
}
