//! Signs that a log's rows are of more sensors than its headings say.

use std::collections::HashMap;

use super::layout::Role;
use super::survey::{Column, Survey};
use super::times::TimeCell;
use crate::Flaw;

/// Whole numbers that all lie this far apart are more like ids than like one sensor's readings.
const FAR_APART: i64 = 100;

/// A column that is left out, and yet is what tells apart the rows that share a sensor and a time.
pub(super) fn hidden_key(
    text: &str,
    survey: &Survey,
    roles: &[Role],
    cells: &[TimeCell],
    times: &[f64],
) -> Result<Option<usize>, Flaw> {
    let may_be_one = |&at: &usize| {
        let column = &survey.columns[at];
        let is_left_out =
            matches!(roles[at], Role::LeftOut(_)) && ![Role::STATE, Role::ANOTHER_TIME].contains(&roles[at]);
        let comes_again = (2..survey.rows).contains(&column.distinct.len());
        is_left_out && comes_again && !column.has_fractions && !column.heading.is_about_times()
    };
    let mut candidates: Vec<usize> = (0..roles.len()).filter(may_be_one).collect();
    if candidates.is_empty() {
        return Ok(None);
    }
    let mut order: Vec<usize> = (0..cells.len()).collect();
    order.sort_by_key(|&row| (cells[row].group, times[row].to_bits()));
    let clashes = order
        .windows(2)
        .filter(|pair| cells[pair[0]].group == cells[pair[1]].group && times[pair[0]] == times[pair[1]]);
    let clashes: Vec<[usize; 2]> = clashes.map(|pair| [cells[pair[0]].line, cells[pair[1]].line]).collect();
    // A few rows that were written twice are only warned of.
    if 4 * clashes.len() < cells.len() {
        return Ok(None);
    }
    // Words are likelier than numbers to be names.
    candidates.sort_by_key(|&at| survey.columns[at].texts == 0);
    let mut by_line = HashMap::new();
    survey.header.for_each_row_below(text, usize::MAX, |row| {
        by_line.insert(row.line, candidates.iter().map(|&at| row.cell(at).to_owned()).collect::<Vec<_>>());
        Ok(())
    })?;
    let differs = |place: usize, [one, other]: &[usize; 2]| by_line[one][place] != by_line[other][place];
    let tells_apart = |&place: &usize| 2 * clashes.iter().filter(|pair| differs(place, pair)).count() > clashes.len();
    Ok((0..candidates.len()).find(tells_apart).map(|place| candidates[place]))
}

/// A column that was not taken to name sensors, but behaves as ids do.
pub(super) fn possible_id(text: &str, survey: &Survey, roles: &[Role]) -> Option<usize> {
    let readings: Vec<usize> = (0..roles.len()).filter(|&at| roles[at] == Role::Readings).collect();
    let has_a_key = survey.columns.iter().zip(roles).any(|(it, &role)| role == Role::Key && it.distinct.len() > 1);
    let could_be_spared = !has_a_key && readings.len() > 1;
    let in_turns =
        readings.iter().copied().find(|&at| could_be_spared && takes_turns(&survey.columns[at], survey.rows));
    in_turns.or_else(|| super::jumps::explained_by(text, survey, roles))
}

fn takes_turns(column: &Column, rows: usize) -> bool {
    let numbers: Option<Vec<i64>> =
        column.distinct.iter().map(|cell| cell.parse().ok().filter(|&it| it >= 0)).collect();
    let Some(mut numbers) = numbers else { return false };
    let says_what_it_measures = column.heading.unit.is_some() || column.heading.measure().is_some();
    if says_what_it_measures || column.texts > 0 || numbers.len() < 2 || 2 * numbers.len() > rows {
        return false;
    }
    numbers.sort_unstable();
    let lie_far_apart = numbers[0] > 0 && numbers.windows(2).all(|pair| pair[1] - pair[0] >= FAR_APART);
    let come_back = column.changes >= numbers.len();
    10 * column.changes >= 9 * (rows - 1) || lie_far_apart && come_back
}
