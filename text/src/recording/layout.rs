//! What each of a log's columns is for.

use super::cell::is_a_gap;
use super::heading::looks_like_a_unit;
use super::survey::{Column, Survey};
use crate::Flaw;
use crate::table::column_name;

/// A column with an unknown name is taken to number the rows once it has done so for this many.
const ENOUGH_TO_COUNT: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    Time,
    /// It says which sensor a row is of.
    Key,
    Unit,
    Readings,
    /// With the reason. It still answers to its name.
    LeftOut(&'static str),
}

impl Role {
    pub const STATE: Self = Self::LeftOut("a state, not a sensor");
    pub const ANOTHER_TIME: Self = Self::LeftOut("another time");
}

/// `node_column` is the user's word on which columns are keys, with commas between them, or "none".
pub(super) fn roles(survey: &Survey, node_column: Option<&str>) -> Result<Vec<Role>, Flaw> {
    let mut roles: Vec<Role> = (0..survey.columns.len()).map(|at| role_by_itself(survey, at)).collect();
    match node_column {
        Some(names) => named_keys(survey, names)?.into_iter().for_each(|at| roles[at] = Role::Key),
        None => find_keys(survey, &mut roles),
    }
    // Beside a column of values, other numbers only say more about the same reading.
    let columns = || survey.columns.iter().enumerate();
    let has_values = columns().any(|(at, column)| roles[at] == Role::Readings && column.heading.is_a_value());
    if has_values && roles.contains(&Role::Key) {
        for (at, _) in columns().filter(|(_, column)| !column.heading.is_a_value()) {
            if roles[at] == Role::Readings {
                roles[at] = Role::LeftOut("not the value");
            }
        }
    }
    Ok(roles)
}

fn named_keys(survey: &Survey, names: &str) -> Result<Vec<usize>, Flaw> {
    let headings = || survey.columns.iter().map(|column| &column.heading);
    let place_of = |name: &str| {
        let name = column_name(name);
        headings().position(|it| it.name == name || it.short_name == name).ok_or_else(|| {
            let all = crate::abbreviate(headings().map(|it| &it.name));
            Flaw::at(survey.header.line, format!("there is no column {name:?}; there are {all}"))
        })
    };
    match place_of(names) {
        Ok(at) => Ok(vec![at]),
        Err(_) if column_name(names) == "none" => Ok(Vec::new()),
        Err(_) => names.split(',').map(place_of).collect(),
    }
}

fn find_keys(survey: &Survey, roles: &mut [Role]) {
    for is_a_key in [is_a_key_by_name, is_a_key_by_contents] {
        for (at, column) in survey.columns.iter().enumerate() {
            let others = (0..roles.len()).filter(|&other| other != at && roles[other] == Role::Readings).count();
            let is_free = !matches!(roles[at], Role::Time | Role::Unit | Role::Key) && !column.holds_times();
            let is_needed =
                column.heading.names_sensors() || !tells_rows_apart(survey, roles) || column.texts > 0 && others == 1;
            if is_free && is_needed && others > 0 && column.empties < survey.rows && is_a_key(survey, column, others) {
                roles[at] = Role::Key;
            }
        }
    }
}

fn tells_rows_apart(survey: &Survey, roles: &[Role]) -> bool {
    survey.columns.iter().zip(roles).any(|(column, &role)| role == Role::Key && column.distinct.len() > 1)
}

fn role_by_itself(survey: &Survey, at: usize) -> Role {
    let Column { heading, numbers, texts, counts_rows, .. } = &survey.columns[at];
    let is_another_time = heading.rank_as_time().is_some() && !heading.is_only_a_date();
    // A logger's own counter stands before its readings.
    let comes_first = (0..at).all(|before| survey.time_parts.contains(&before));
    let others_do_not = || survey.columns.iter().skip(at + 1).any(|it| it.numbers > 0 && !it.counts_rows);
    let is_surely_a_counter = survey.rows >= ENOUGH_TO_COUNT && others_do_not()
        || survey.rows > 1 && (at < survey.time_parts[0] || survey.columns[at].first.len() >= 4 && others_do_not());
    match () {
        _ if survey.time_parts.contains(&at) => Role::Time,
        _ if *numbers == 0 && (heading.holds_units() || has_only_units(survey, at)) => Role::Unit,
        _ if numbers + texts == 0 => Role::LeftOut("empty"),
        _ if is_another_time || survey.columns[at].holds_times() => Role::ANOTHER_TIME,
        _ if heading.is_bookkeeping() || heading.is_an_id() => Role::LeftOut("bookkeeping"),
        _ if *counts_rows && comes_first && is_surely_a_counter => Role::LeftOut("it numbers the rows"),
        _ if *numbers == 0 || texts > numbers && !heading.is_a_value() => Role::LeftOut("text"),
        _ => Role::Readings,
    }
}

/// Whether it follows a column of numbers, with nothing but units in it.
fn has_only_units(survey: &Survey, at: usize) -> bool {
    let Column { heading, distinct, .. } = &survey.columns[at];
    let follows_numbers =
        at.checked_sub(1).is_some_and(|left| survey.columns[left].numbers > 0 && !survey.time_parts.contains(&left));
    let is_something_else =
        heading.names_sensors() || heading.is_an_id() || heading.holds_remarks() || survey.columns[at].holds_times();
    follows_numbers
        && !is_something_else
        && !distinct.is_empty()
        && distinct.iter().all(|cell| looks_like_a_unit(cell) && !is_a_gap(cell))
}

fn is_a_key_by_name(survey: &Survey, column: &Column, _columns_of_readings: usize) -> bool {
    let takes_turns = 2 * column.distinct.len() <= survey.rows && column.changes_at_one_time > 0;
    let is_a_label = column.texts > 0 || !column.has_fractions || takes_turns;
    let comes_again =
        column.distinct.len() < survey.rows && !column.counts_rows && column.distinct.len() < column.changes.max(9_999);
    is_a_label && (column.heading.names_sensors() || column.heading.is_an_id() && comes_again)
}

/// For a heading that says nothing, perhaps in another language.
fn is_a_key_by_contents(survey: &Survey, column: &Column, columns_of_readings: usize) -> bool {
    let (rows, distinct) = (survey.rows, column.distinct.len());
    if column.empties > 0 || distinct < 2 || column.heading.holds_remarks() || column.heading.is_bookkeeping() {
        return false;
    }
    let splits_each_time = 3 * survey.repeated_times >= rows && column.changes_at_one_time == survey.repeated_times;
    if ["on", "off", "true", "false", "yes", "no"].contains(&column.first.to_lowercase().as_str()) {
        false
    } else if column.texts > column.numbers {
        splits_each_time || distinct < rows && (columns_of_readings == 1 || 2 * column.changes > rows)
    } else {
        splits_each_time && !column.has_fractions && 2 * distinct <= rows && !column.heading.is_a_value()
    }
}
