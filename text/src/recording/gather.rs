//! The second pass over a log: each row's time, and each sensor's cells.

use std::collections::HashMap;
use std::sync::Arc;

use super::cell::Cell;
use super::heading::measure_named;
use super::layout::Role;
use super::sensor::Sensor;
use super::survey::Survey;
use super::times::{TimeCell, TimeColumn};
use super::{Hints, MOST_SENSORS};
use crate::table::column_name;
use crate::{Flaw, Row};

pub(super) struct Gathered {
    pub sensors: Vec<Sensor>,
    /// Whether empty cells were passed over, and not taken as gaps.
    pub logs_in_turn: bool,
    /// A column that was taken to name sensors, but only says how each was at the time.
    pub needless_key: Option<usize>,
    /// A column that was left out, but tells rows of one time apart.
    pub hidden_key: Option<usize>,
    /// The lines with too few cells.
    pub short_lines: Vec<usize>,
}

pub(super) fn gather(text: &str, survey: &Survey, roles: &[Role], hints: &Hints) -> Result<Gathered, Flaw> {
    let having = |is_it: &dyn Fn(Role) -> bool| (0..roles.len()).filter(|&at| is_it(roles[at])).collect::<Vec<_>>();
    let (keys, units) = (having(&|role| role == Role::Key), having(&|role| role == Role::Unit));
    let columns = having(&|role| matches!(role, Role::Readings | Role::LeftOut(_)) && role != Role::ANOTHER_TIME);
    let logs_in_turn = logs_in_turn(text, survey, &having(&|role| role == Role::Readings))?;

    let (mut sensors, mut groups, mut cells) = (Vec::new(), HashMap::<Vec<String>, usize>::new(), Vec::new());
    // Remarks at the end of a row may well be left off, and so may the empty cells of sensors that log in turn.
    let last_numbers = survey.columns.iter().rposition(|column| column.numbers > 0).filter(|_| !logs_in_turn);
    let begins_with_its_time = survey.time_parts.iter().all(|&at| at < survey.time_parts.len());
    let header_ends_with_a_separator = survey.header.cells.len() > survey.header.width();
    // A column of units is for those on its left, and the last one is for any on its right too.
    let unit_column_of = |column: usize| units.get(units.partition_point(|&at| at < column)).or(units.last()).copied();
    let mut short_lines = Vec::new();
    for_each_row(text, survey, |row| {
        // Nothing shows which of a short row's cells are missing.
        let ends_likewise = header_ends_with_a_separator && row.cells().last() == Some("");
        let is_short = last_numbers.is_some_and(|last| row.width() - usize::from(ends_likewise) <= last);
        if is_short {
            short_lines.push(row.line);
            if !keys.is_empty() || !begins_with_its_time {
                return Ok(());
            }
        }
        let key: Vec<String> = keys.iter().map(|&at| column_name(row.cell(at))).collect();
        let group = groups.get(&key).copied().unwrap_or(groups.len());
        if group == groups.len() {
            if sensors.len() + columns.len() > 2 * MOST_SENSORS {
                return Err(Flaw::at(row.line, format!("a log may have {MOST_SENSORS} sensors at most")));
            }
            sensors.extend(columns.iter().map(|&column| new_sensor(survey, &key, column)));
            groups.insert(key, group);
        }
        for sensor in &mut sensors[group * columns.len()..][..columns.len()] {
            let cell = if is_short { "" } else { row.cell(sensor.column) };
            let unit = unit_column_of(sensor.column).map_or("", |at| row.cell(at));
            if !(logs_in_turn && cell.is_empty()) {
                let cell = match Cell::read_as_reading(cell, survey.mark) {
                    Cell::InDoubt(problem) => {
                        Cell::InDoubt(format!("{problem}, or give {}", hints.decimal_mark_setting))
                    }
                    cell => cell,
                };
                sensor.note(cells.len(), row.line, cell, unit);
            }
        }
        cells.push(TimeCell { line: row.line, group, text: survey.time_of(row).into() });
        Ok(())
    })?;
    let times = TimeColumn {
        cells: &cells,
        heading: &survey.columns[survey.time_parts[survey.time_parts.len() - 1]].heading,
        mark: survey.mark,
        format: hints.time_format,
        setting: hints.time_format_setting,
    };
    let times = Arc::new(times.read()?);
    sensors.iter_mut().for_each(|sensor| sensor.finish(&times, |row| cells[row].line));
    let is_needless = |place: &usize| {
        let heading = &survey.columns[keys[*place]].heading;
        let may_be_a_state = if keys.len() > 1 { !heading.surely_names_sensors() } else { !heading.names_sensors() };
        let names_measures = groups.keys().all(|key| measure_named(&key[*place]).is_some());
        may_be_a_state && !names_measures && is_a_state(*place, &groups, &cells, &times)
    };
    let needless_key = (0..keys.len()).filter(|_| hints.node_column.is_none()).find(is_needless).map(|at| keys[at]);
    let hidden_key = match hints.node_column.map(column_name).as_deref() {
        Some("none") => None,
        _ => super::doubts::hidden_key(text, survey, roles, &cells, &times)?,
    };
    Ok(Gathered { sensors, logs_in_turn, needless_key, hidden_key, short_lines })
}

/// Whether that part of the keys changes now and then, as a heater's state or a sensor's room does. Sensors that
/// it told apart would take turns, or cover the same times.
fn is_a_state(place: usize, groups: &HashMap<Vec<String>, usize>, cells: &[TimeCell], times: &[f64]) -> bool {
    let (mut without_it, mut merged_group) = (HashMap::new(), vec![0; groups.len()]);
    for (key, &group) in groups {
        let next = without_it.len();
        merged_group[group] = *without_it.entry((&key[..place], &key[place + 1..])).or_insert(next);
    }
    // Per merged group: its last row, and whether that row began a run of one state.
    let mut last: Vec<Option<(usize, bool)>> = vec![None; without_it.len()];
    let (mut changes, mut lone_rows, mut goes_forward, mut goes_back) = (0, 0, false, false);
    for (row, cell) in cells.iter().enumerate() {
        let last = &mut last[merged_group[cell.group]];
        let has_changed = last.is_none_or(|(before, _)| cells[before].group != cell.group);
        if let Some((before, began_a_run)) = last.replace((row, has_changed)) {
            goes_forward |= times[row] > times[before] || has_changed && times[row] == times[before];
            goes_back |= times[row] < times[before] || has_changed && times[row] == times[before];
            changes += usize::from(has_changed);
            lone_rows += usize::from(has_changed && began_a_run);
        }
    }
    let never_returns = changes == groups.len() - without_it.len();
    let lasts = 4 * lone_rows <= changes || never_returns && without_it.len() > 1;
    changes > 0 && lasts && goes_forward != goes_back
}

fn for_each_row(text: &str, survey: &Survey, mut take: impl FnMut(&Row) -> Result<(), Flaw>) -> Result<(), Flaw> {
    survey.header.for_each_row_below(
        text,
        usize::MAX,
        |row| if survey.holds_readings(row) { take(row) } else { Ok(()) },
    )
}

fn new_sensor(survey: &Survey, key: &[String], column: usize) -> Sensor {
    let heading = &survey.columns[column].heading;
    let name = if heading.is_cluttered() {
        let namesakes = |before: usize| {
            survey.columns[..before].iter().filter(|it| it.heading.short_name == heading.short_name).count()
        };
        let number = (namesakes(survey.columns.len()) > 1).then(|| format!("_{}", namesakes(column) + 1));
        heading.short_name.clone() + &number.unwrap_or_default()
    } else {
        heading.name.clone()
    };
    let aliases = vec![heading.name.clone(), heading.short_name.clone()];
    Sensor::new(key.iter().cloned().chain([name]).collect(), aliases, column, heading)
}

/// Whether rows are seldom full because each is of some sensors only, rather than because readings are missing.
fn logs_in_turn(text: &str, survey: &Survey, readings: &[usize]) -> Result<bool, Flaw> {
    let empties = || readings.iter().map(|&at| survey.columns[at].empties);
    if readings.len() < 2
        || empties().any(|count| count == 0)
        || 4 * empties().sum::<usize>() < survey.rows * readings.len()
    {
        return Ok(false);
    }
    let mut full_rows = 0;
    for_each_row(text, survey, |row| {
        full_rows += usize::from(readings.iter().all(|&at| !row.cell(at).is_empty()));
        Ok(())
    })?;
    // Now and then two sensors log in the same instant.
    Ok(full_rows == 0 || 10 * full_rows <= survey.rows && empties().all(|count| 5 * count >= survey.rows))
}
