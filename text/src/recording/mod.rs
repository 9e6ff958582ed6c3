//! Readings against time, as a logger or an export writes them: with a column for each sensor, or a row for each reading.
//!
//! [`survey`] finds the header and sees what the columns hold, [`layout`] says what each is for, and [`gather`] reads them.

mod cell;
mod doubts;
mod gather;
mod heading;
mod jumps;
mod labels;
mod layout;
mod remarks;
mod sensor;
mod survey;
mod times;

pub use cell::stands_for_a_gap;
pub use heading::Naming;
pub use sensor::Series;

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use super::table::column_name;
use super::{DecimalMark, Flaw, suggestion};
use crate::abbreviate;
use layout::Role;
use sensor::Sensor;
use survey::Survey;

/// As many as a testbed may have nodes.
const MOST_SENSORS: usize = 100_000;
const MOST_ROWS: usize = 5_000_000;
const MOST_CELLS: usize = 40_000_000;

/// What the user has said of a log.
#[derive(Clone, Copy, Debug)]
pub struct Hints<'a> {
    /// Columns that help to tell the header from a title.
    pub expected: &'a [&'a str],
    /// The column that names each row's sensor, several with commas between them, or "none".
    pub node_column: Option<&'a str>,
    /// A unit, such as "ms", or a pattern, such as "%d/%m/%Y".
    pub time_format: Option<&'a str>,
    /// What a message should call the way to give that.
    pub time_format_setting: &'a str,
    /// One of the stated marks, and what a message should call the way to give it.
    pub decimal_mark: Option<DecimalMark>,
    pub decimal_mark_setting: &'a str,
}

impl Default for Hints<'_> {
    fn default() -> Self {
        Self {
            expected: &[],
            node_column: None,
            time_format: None,
            time_format_setting: "the time format",
            decimal_mark: None,
            decimal_mark_setting: "the decimal mark",
        }
    }
}

#[derive(Debug)]
pub struct Recording {
    sensors: Vec<Sensor>,
    /// The places of the sensors that are taken, each with its name.
    chosen: Vec<(usize, String)>,
    /// Each column's name, and what it is for.
    columns: Vec<(String, Role)>,
    header_line: usize,
    logs_in_turn: bool,
    cut_line: Option<usize>,
    short_lines: Vec<usize>,
    warning_of_rows_above: Option<String>,
    /// A column that names sensors only because rows would otherwise overwrite each other.
    hidden_key: Option<usize>,
    /// A column that is no key, but may hold ids.
    possible_id: Option<usize>,
}

impl Recording {
    /// `expected` are columns that help to tell the header from a title.
    pub fn parse(text: &str, expected: &[&str]) -> Result<Self, Flaw> {
        Self::read(text, &Hints { expected, ..Hints::default() })
    }

    pub fn read(text: &str, hints: &Hints) -> Result<Self, Flaw> {
        let mut text = without_broken_lines(text);
        let survey = match Survey::take(&text, hints) {
            Ok(survey) => survey,
            Err(flaw) => {
                text = with_tabs_for_spaces(&text).ok_or_else(|| flaw.clone())?.into();
                Survey::take(&text, hints).map_err(|_| flaw)?
            }
        };
        let mut hidden_key = None;
        let mut roles = layout::roles(&survey, hints.node_column)?;
        let gather::Gathered { sensors, logs_in_turn, short_lines, .. } = loop {
            let gathered = gather::gather(&text, &survey, &roles, hints)?;
            match (gathered.needless_key, gathered.hidden_key) {
                (Some(column), _) => roles[column] = Role::STATE,
                (None, Some(column)) => (roles[column], hidden_key) = (Role::Key, Some(column)),
                (None, None) => break gathered,
            }
        };
        let hidden_key = hidden_key.filter(|&column| roles[column] == Role::Key);
        let possible_id = hints.node_column.is_none().then(|| doubts::possible_id(&text, &survey, &roles)).flatten();
        let cut_line = survey.line_cut_short(&text);
        let label = |it: &heading::Heading| if it.is_cluttered() { it.short_name.clone() } else { it.name.clone() };
        let columns = survey.columns.iter().map(|column| label(&column.heading)).zip(roles).collect();
        let mut recording = Self {
            sensors,
            chosen: Vec::new(),
            columns,
            header_line: survey.header.line,
            logs_in_turn,
            cut_line,
            short_lines,
            warning_of_rows_above: survey.warning_of_rows_above,
            hidden_key,
            possible_id,
        };
        let is_a_sensor = |it: &Sensor| {
            recording.columns[it.column].1 == Role::Readings && (it.has_a_reading() || it.has_numbers_in_doubt)
        };
        recording.take((0..recording.sensors.len()).filter(|&at| is_a_sensor(&recording.sensors[at])).collect());
        Ok(recording)
    }

    /// Names these sensors by what differs among them.
    fn take(&mut self, places: Vec<usize>) {
        let parts = |at: &usize| &self.sensors[*at].parts;
        let differs = |part: &usize| places.iter().any(|at| parts(at)[*part] != parts(&places[0])[*part]);
        let telling: Vec<usize> = (0..places.first().map_or(0, |at| parts(at).len())).filter(differs).collect();
        let mut uses = BTreeMap::new();
        let name = |at: &usize| {
            let words: Vec<&str> =
                telling.iter().map(|&part| parts(at)[part].as_str()).filter(|it| !it.is_empty()).collect();
            let name = if words.is_empty() {
                parts(at).iter().find(|it| !it.is_empty()).cloned()
            } else {
                Some(words.join("_"))
            };
            let name = name.unwrap_or_else(|| "unnamed".into());
            match *uses.entry(name.clone()).and_modify(|count| *count += 1).or_insert(1) {
                1 => (*at, name),
                count => (*at, format!("{name}_{count}")),
            }
        };
        self.chosen = places.iter().map(name).collect();
    }

    /// Takes the sensors that answer to these names, in which `*` stands for any text.
    pub fn choose(&mut self, patterns: &[String]) -> Result<(), Flaw> {
        let mut places = BTreeSet::new();
        for pattern in patterns {
            let matching = self.matching(pattern);
            if matching.is_empty() {
                return Err(self.miss(pattern));
            }
            places.extend(matching);
        }
        self.take(places.into_iter().collect());
        Ok(())
    }

    /// By the name that it is shown with, or else by any part of that, or else among those left out.
    fn matching(&self, pattern: &str) -> Vec<usize> {
        let pattern = column_name(pattern);
        let chosen = |is_it: &dyn Fn(&Sensor, &str) -> bool| -> Vec<usize> {
            self.chosen.iter().filter(|(at, name)| is_it(&self.sensors[*at], name)).map(|(at, _)| *at).collect()
        };
        if pattern.contains('*') {
            return chosen(&|sensor, name| {
                fits(&pattern, name) || sensor.parts.iter().any(|part| fits(&pattern, part))
            });
        }
        let mut found = chosen(&|_, name| name == pattern);
        if found.is_empty() {
            found = chosen(&|sensor, _| sensor.answers_to(&pattern));
        }
        if found.is_empty() {
            let is_left_out = |it: &Sensor| self.columns[it.column].1 != Role::Readings;
            let answers = |it: &Sensor| {
                if is_left_out(it) {
                    it.aliases.contains(&pattern)
                } else {
                    !it.has_a_reading() && it.answers_to(&pattern)
                }
            };
            found = (0..self.sensors.len()).filter(|&at| answers(&self.sensors[at])).collect();
        }
        found
    }

    fn miss(&self, name: &str) -> Flaw {
        let (all, hint) = (abbreviate(self.names()), suggestion(name, self.names()));
        let all = if all.is_empty() { "none".into() } else { all };
        Flaw::at(self.header_line, format!("there is no column or sensor {name:?}; it has {all}{hint}"))
    }

    /// Of the sensors that are taken, in lower case.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.chosen.iter().map(|(_, name)| name.as_str())
    }

    pub fn has(&self, name: &str) -> bool {
        !self.matching(name).is_empty()
    }

    pub fn is_ambiguous(&self, name: &str) -> bool {
        self.matching(name).len() > 1
    }

    /// It refuses a name that several sensors answer to.
    pub fn series(&self, name: &str) -> Result<Series, Flaw> {
        match self.matching(name)[..] {
            [] => Err(self.miss(name)),
            [at] => self.sensors[at].flaw.clone().map_or_else(|| Ok(self.sensors[at].series.clone()), Err),
            ref several => {
                let name_of = |at: &usize| match self.chosen.iter().find(|(place, _)| place == at) {
                    Some((_, name)) => name.clone(),
                    None => self.sensors[*at].parts.join("_"),
                };
                let all = abbreviate(several.iter().map(name_of));
                Err(Flaw::at(self.header_line, format!("{name:?} is several sensors: {all}")))
            }
        }
    }

    /// Rising times, each with its reading unless the cell is a gap. Of rows with one time, the last counts.
    pub fn samples(&self, name: &str) -> Result<Vec<(f64, Option<f64>)>, Flaw> {
        Ok(self.series(name)?.iter().collect())
    }

    /// Takes just the sensors with these names, and keeps those names. Names that no sensor has are passed over.
    pub fn narrow_to<'a>(&mut self, names: impl IntoIterator<Item = &'a str>) {
        let named = |name: &str| Some((*self.matching(name).first()?, name.to_owned()));
        self.chosen = names.into_iter().filter_map(named).collect();
    }

    /// If names or units show that the sensors taken measure unlike things, each kind with its sensors.
    pub fn unlike_things(&self) -> Option<String> {
        let sensors = || self.chosen.iter().map(|(at, name)| (&self.sensors[*at], name));
        let measure = |sensor: &Sensor| {
            sensor.measure.or_else(|| sensor.parts.iter().rev().find_map(|part| heading::measure_named(part)))
        };
        let measures: BTreeSet<Option<&str>> = sensors().map(|(sensor, _)| measure(sensor)).collect();
        let units: BTreeSet<&String> = sensors().filter_map(|(sensor, _)| sensor.unit.as_ref()).collect();
        let has_housekeeping = measures.len() > 1 && measures.iter().flatten().any(|it| heading::is_housekeeping(it));
        if measures.iter().flatten().count() < 2 && units.len() < 2 && !has_housekeeping {
            return None;
        }
        let mut kinds = BTreeMap::<String, Vec<&String>>::new();
        for (sensor, name) in sensors() {
            let kind: Vec<&str> = measure(sensor).into_iter().chain(sensor.unit.as_deref()).collect();
            kinds.entry(if kind.is_empty() { "others".into() } else { kind.join(" in ") }).or_default().push(name);
        }
        Some(abbreviate(kinds.into_iter().map(|(kind, names)| format!("{kind} ({})", abbreviate(names)))))
    }

    /// One line on what was taken and what was left out.
    pub fn summary(&self) -> String {
        let named = |role: Role| abbreviate(self.columns.iter().filter(|it| it.1 == role).map(|it| &it.0));
        let mut parts = vec![format!("took {} against {}", abbreviate(self.names()), named(Role::Time))];
        if !named(Role::Key).is_empty() {
            parts.push(format!("each row's sensor is named by {}", named(Role::Key)));
        }
        if self.logs_in_turn {
            parts.push("the sensors log in turn, so each reading holds until that sensor's next".into());
        }
        let taken: BTreeSet<usize> = self.chosen.iter().map(|(at, _)| self.sensors[*at].column).collect();
        let unused = self.columns.iter().enumerate().filter(|(at, _)| !taken.contains(at));
        let has_readings = |column| self.sensors.iter().any(|it| it.column == column && it.has_a_reading());
        let mut left_out: Vec<String> = unused
            .filter_map(|(at, (name, role))| match role {
                Role::LeftOut(_) if name.is_empty() => None,
                Role::LeftOut(why) => Some(format!("{name} ({why})")),
                Role::Readings if !has_readings(at) => Some(format!("{name} (only gaps)")),
                Role::Readings => Some(name.clone()),
                _ => None,
            })
            .collect();
        let others =
            self.sensors.iter().filter(|it| taken.contains(&it.column)).count().saturating_sub(self.chosen.len());
        left_out.extend((others > 0).then(|| format!("the rows of {others} more")));
        parts.extend((!left_out.is_empty()).then(|| format!("left out {}", abbreviate(left_out))));
        parts.join("; ")
    }
}

/// A power cut leaves NULs where a write was under way, and the line that they cut short can't be trusted.
fn without_broken_lines(text: &str) -> Cow<'_, str> {
    if !text.contains('\0') {
        return text.into();
    }
    text.split('\n').map(|line| line.rsplit('\0').next().unwrap_or(line)).collect::<Vec<_>>().join("\n").into()
}

/// For a table whose columns are lined up with spaces, and whose header may be written as a comment. There is none
/// unless its last row has no other separator.
fn with_tabs_for_spaces(text: &str) -> Option<String> {
    let cells = |line: &str| line.trim_start_matches('#').split_whitespace().collect::<Vec<_>>().join("\t");
    let is_spaced = !text.trim_end().lines().next_back()?.contains([',', ';', '\t', '|']);
    is_spaced.then(|| text.split('\n').map(cells).collect::<Vec<_>>().join("\n"))
}

fn fits(pattern: &str, name: &str) -> bool {
    let mut pieces = pattern.split('*');
    let (first, last) = (pieces.next().unwrap_or(""), pieces.next_back().unwrap_or(""));
    let middle = name.strip_prefix(first).and_then(|rest| rest.strip_suffix(last));
    middle.and_then(|middle| pieces.try_fold(middle, |rest, piece| Some(rest.split_once(piece)?.1))).is_some()
}

#[cfg(test)]
mod tests;
