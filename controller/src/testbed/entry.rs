//! The keys of one node, link or run, from TOML, CSV or flags, each knowing where it was written.

use std::rc::Rc;
use std::time::Duration;

use selfsync_core::conductor::Failure;
use selfsync_core::statistic::{KeySource, Numbers};
use selfsync_text::DecimalMark;

use crate::Fallible;

/// A file and line, or with line 0 a flag.
#[derive(Clone, Debug)]
pub struct Place {
    pub source: Rc<str>,
    pub line: usize,
}

impl Place {
    pub fn at_line(&self, line: usize) -> Self {
        Self { source: self.source.clone(), line }
    }

    pub fn error(&self, problem: impl std::fmt::Display) -> Failure {
        let problem = problem.to_string();
        // A flag has already named its key.
        let without_key = self.source.strip_prefix("--").and_then(|key| problem.strip_prefix(&format!("{key}: ")));
        Failure::bad_input(format!("{self}: {}", without_key.unwrap_or(&problem)))
    }
}

impl std::fmt::Display for Place {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        if self.line == 0 { f.write_str(&self.source) } else { write!(f, "{}:{}", self.source, self.line) }
    }
}

#[derive(Clone, Debug)]
pub enum Cell {
    Number(f64),
    /// It may also be read as a number, with that decimal mark.
    Text(String, DecimalMark),
    List(Vec<Cell>),
    Switch(bool),
    /// What it is instead, for a message.
    Other(&'static str),
}

impl std::fmt::Display for Cell {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Text(text, _) => text.fmt(f),
            Self::List(cells) => write!(f, "[{}]", cells.iter().map(Self::to_string).collect::<Vec<_>>().join(", ")),
            Self::Switch(switch) => switch.fmt(f),
            Self::Other(kind) => kind.fmt(f),
        }
    }
}

impl Cell {
    fn number(&self) -> Result<f64, String> {
        match self {
            Self::Number(number) if number.is_finite() => Ok(*number),
            Self::Number(number) => Err(format!("{number} is not a finite number")),
            Self::Text(text, mark) => mark.parse(text),
            Self::List(_) => Err("a number is needed here, not a list".into()),
            Self::Switch(_) => Err("a number is needed here, not true or false".into()),
            Self::Other(kind) => Err(format!("a number is needed here, not {kind}")),
        }
    }

    fn row(&self) -> Result<Vec<f64>, String> {
        match self {
            Self::List(cells) if cells.is_empty() => Err("the list is empty".into()),
            Self::List(cells) => cells.iter().map(Self::number).collect(),
            single => single.number().map(|number| vec![number]),
        }
    }

    fn numbers(&self) -> Result<Numbers, String> {
        match self {
            Self::List(cells) if cells.iter().any(|cell| matches!(cell, Self::List(_))) => {
                cells.iter().map(Self::row).collect::<Result<_, _>>().map(Numbers::Rows)
            }
            Self::List(_) => self.row().map(Numbers::Row),
            single => single.number().map(Numbers::One),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Entry {
    pub place: Place,
    /// A later field overrides an earlier one.
    pub fields: Vec<(&'static str, Cell, Place)>,
}

impl Entry {
    pub fn new(place: Place) -> Self {
        Self { place, fields: Vec::new() }
    }

    fn field(&self, key: &str) -> Option<&(&'static str, Cell, Place)> {
        self.fields.iter().rfind(|field| field.0 == key)
    }

    pub fn has(&self, key: &str) -> bool {
        self.field(key).is_some()
    }

    /// An error placed at the key, or at the entry if it lacks that key.
    pub fn blame(&self, key: &str, problem: impl std::fmt::Display) -> Failure {
        self.field(key).map_or(&self.place, |field| &field.2).error(problem)
    }

    fn read<T>(&self, key: &str, read: impl FnOnce(&Cell) -> Result<T, String>) -> Fallible<Option<T>> {
        self.field(key)
            .map(|(_, cell, place)| read(cell).map_err(|problem| place.error(format!("{key}: {problem}"))))
            .transpose()
    }

    pub fn switch(&self, key: &str) -> Fallible<Option<bool>> {
        self.read(key, |cell| match cell {
            Cell::Switch(switch) => Ok(*switch),
            Cell::Text(text, _) if text == "true" || text == "false" => Ok(text == "true"),
            _ => Err("true or false is needed here".into()),
        })
    }

    pub fn number_within(&self, key: &str, range: std::ops::RangeInclusive<f64>) -> Fallible<Option<f64>> {
        self.read(key, |cell| match cell.number()? {
            number if range.contains(&number) => Ok(number),
            number => Err(format!("{number} is outside the range from {:e} to {:e}", range.start(), range.end())),
        })
    }

    pub fn choice<T: Copy>(&self, key: &str, choices: &[(&str, T)]) -> Fallible<Option<T>> {
        let Some(text) = self.text(key)? else { return Ok(None) };
        let names = || choices.iter().map(|choice| choice.0);
        let found = choices.iter().find(|choice| choice.0.eq_ignore_ascii_case(&text)).map(|choice| Some(choice.1));
        found.ok_or_else(|| {
            let (all, hint) = (names().collect::<Vec<_>>().join(", "), selfsync_text::suggestion(&text, names()));
            self.blame(key, format!("{key}: {text:?} is not one of {all}{hint}"))
        })
    }

    pub fn duration(&self, key: &str) -> Fallible<Option<Duration>> {
        self.text(key)?
            .map(|text| parse_duration(&text).map_err(|problem| self.blame(key, format!("{key}: {problem}"))))
            .transpose()
    }
}

impl KeySource for Entry {
    type Error = Failure;

    fn number(&self, key: &str) -> Fallible<Option<f64>> {
        self.read(key, Cell::number)
    }

    fn numbers(&self, key: &str) -> Fallible<Option<Numbers>> {
        self.read(key, Cell::numbers)
    }

    fn row(&self, key: &str) -> Fallible<Option<Vec<f64>>> {
        self.read(key, Cell::row)
    }

    fn text(&self, key: &str) -> Fallible<Option<String>> {
        self.read(key, |cell| match cell {
            Cell::Text(text, _) => Ok(text.trim().to_owned()),
            Cell::Number(number) => Ok(number.to_string()),
            _ => Err("text in quotes is needed here".into()),
        })
    }
}

pub fn parse_duration(text: &str) -> Result<Duration, String> {
    // Scripts print seconds with more decimals than `humantime` takes.
    if let Some(span) = text.strip_suffix('s').and_then(|number| Duration::try_from_secs_f64(number.parse().ok()?).ok())
    {
        return Ok(span);
    }
    match text.parse::<f64>() {
        Ok(0.0) => Ok(Duration::ZERO),
        Ok(number) if number > 0.0 => Err(format!("{text} needs a unit, as in \"{text}ms\" or \"{text}s\"")),
        _ => humantime::parse_duration(text).map_err(|_| format!("{text:?} is not a time, such as \"50ms\" or \"2s\"")),
    }
}
