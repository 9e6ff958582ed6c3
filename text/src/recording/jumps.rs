//! A column holds ids if the readings jump whenever it changes, and go back to where they were when it does.

use std::collections::HashMap;

use super::cell::Cell;
use super::layout::Role;
use super::survey::Survey;
use crate::Row;

/// The start of a log is enough to tell, and so are its first few columns of readings.
const MOST_LINES: usize = 2000;
const MOST_READINGS: usize = 4;
const MOST_CANDIDATES: usize = 32;
/// It takes this many returns to an earlier id, with jumps this many times as large as the moves of one id's readings.
const LEAST_RETURNS: usize = 3;
const LEAST_RATIO: f64 = 4.0;

pub(super) fn explained_by(text: &str, survey: &Survey, roles: &[Role]) -> Option<usize> {
    let having = |role: Role| (0..roles.len()).filter(move |&at| roles[at] == role);
    let candidates: Vec<usize> =
        (0..roles.len()).filter(|&at| may_hold_ids(survey, at, roles[at])).take(MOST_CANDIDATES).collect();
    let pairs = candidates
        .iter()
        .flat_map(|&id| having(Role::Readings).filter(move |&at| at != id).take(MOST_READINGS).map(move |at| (id, at)));
    let mut tallies: Vec<Tally> = pairs.map(|(id, reading)| Tally { id, reading, ..Tally::default() }).collect();
    if tallies.is_empty() {
        return None;
    }
    let start = &text[..text.match_indices('\n').nth(MOST_LINES).map_or(text.len(), |(at, _)| at)];
    let keys: Vec<usize> = having(Role::Key).collect();
    let read = survey.header.for_each_row_below(start, usize::MAX, |row| {
        let sensor: Vec<&str> = keys.iter().map(|&at| row.cell(at)).collect();
        let sensor = sensor.join("\n");
        tallies.iter_mut().filter(|_| survey.holds_readings(row)).for_each(|tally| tally.note(row, &sensor, survey));
        Ok(())
    });
    read.ok()?;
    tallies.iter().find(|tally| tally.shows_ids()).map(|tally| tally.id)
}

fn may_hold_ids(survey: &Survey, at: usize, role: Role) -> bool {
    let column = &survey.columns[at];
    let says_what_it_is = column.heading.unit.is_some()
        || column.heading.measure().is_some()
        || column.heading.is_about_times()
        || column.heading.is_a_value();
    let has_labels = if column.texts > 0 { column.heading.names_sensors() } else { !column.has_fractions };
    let comes_again = column.distinct.len() > 1 && 2 * column.distinct.len() <= survey.rows;
    matches!(role, Role::Readings | Role::LeftOut(_))
        && role != Role::ANOTHER_TIME
        && has_labels
        && comes_again
        && !says_what_it_is
}

/// For one column that may hold ids, and one of readings.
#[derive(Default)]
struct Tally {
    id: usize,
    reading: usize,
    /// Each sensor's last id and reading, and its last reading with each id.
    last: HashMap<String, (String, f64)>,
    last_by_id: HashMap<(String, String), f64>,
    /// Over the rows that return to an earlier id: how far the reading is from the row above, and from that id's last.
    returns: usize,
    jumps: f64,
    moves: f64,
}

impl Tally {
    fn note(&mut self, row: &Row, sensor: &str, survey: &Survey) {
        let (id, Cell::Number(value, _)) = (row.cell(self.id), Cell::read(row.cell(self.reading), survey.mark)) else {
            return;
        };
        if id.is_empty() {
            return;
        }
        let above = self.last.insert(sensor.into(), (id.into(), value)).filter(|(above, _)| above != id);
        let earlier = self.last_by_id.insert((sensor.into(), id.into()), value);
        if let Some(((_, above), earlier)) = above.zip(earlier) {
            self.returns += 1;
            self.jumps += (value - above).abs();
            self.moves += (value - earlier).abs();
        }
    }

    fn shows_ids(&self) -> bool {
        // Two coarse sensors in one room may well step up and down together.
        let may_be_a_twin = self.moves == 0.0 && self.jumps <= 2.0 * self.returns as f64;
        self.returns >= LEAST_RETURNS && self.jumps > LEAST_RATIO * self.moves && !may_be_a_twin
    }
}
