//! A testbed's TOML, as entries.

use std::rc::Rc;
use std::sync::LazyLock;

use selfsync_core::statistic::MODEL_KEYS;
use selfsync_text::{DecimalMark, suggestion};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::entry::{Cell, Entry, Place};
use super::flags::run_keys;
use super::scenario::{CHURN_KEYS, EVENT_KEYS};
use super::{CONTROL_KEYS, Draft, LINK_KEYS, NODE_KEYS};
use crate::Fallible;

static SECTIONS: LazyLock<Vec<(&str, Vec<&str>)>> = LazyLock::new(|| {
    vec![
        ("run", run_keys().collect()),
        ("control", CONTROL_KEYS.into()),
        ("node", [&NODE_KEYS, MODEL_KEYS].concat()),
        ("link", LINK_KEYS.into()),
        ("event", EVENT_KEYS.into()),
        ("churn", CHURN_KEYS.into()),
    ]
});

/// Their values are names, so that `1.10` must not become "1.1".
const NAME_KEYS: [&str; 5] = ["name", "from", "to", "node", "quantity"];

const PIECE_BYTES: usize = 8192;

pub(super) struct Lines {
    source: Rc<str>,
    ends: Vec<usize>,
    lines_above: usize,
}

impl Lines {
    pub fn new(source: &str, text: &str) -> Self {
        Self { source: source.into(), ends: text.match_indices('\n').map(|(at, _)| at).collect(), lines_above: 0 }
    }

    pub fn place(&self, offset: usize) -> Place {
        Place {
            source: self.source.clone(),
            line: self.lines_above + self.ends.partition_point(|&end| end < offset) + 1,
        }
    }
}

pub(super) fn read(source: &str, text: &str, draft: &mut Draft) -> Fallible<()> {
    let (mut lines_above, mut written) = (0, Vec::new());
    for piece in pieces(text) {
        let lines = Lines { lines_above, ..Lines::new(source, piece) };
        read_piece(&lines, piece, &mut written, draft)?;
        lines_above += lines.ends.len();
    }
    Ok(())
}

/// A parsed document takes twenty times the room of its text, so a long one is cut where a node or a link begins.
fn pieces(text: &str) -> impl Iterator<Item = &str> {
    let can_be_cut = !text.contains("\"\"\"") && !text.contains("'''");
    let mut rest = text;
    std::iter::from_fn(move || {
        let begins_an_entry = |bytes: &[u8]| bytes == b"\n[[link]]" || bytes == b"\n[[node]]";
        let beyond = rest.as_bytes().get(PIECE_BYTES..).filter(|_| can_be_cut).unwrap_or_default();
        let end = beyond.windows(9).position(begins_an_entry).map_or(rest.len(), |at| PIECE_BYTES + at + 1);
        let piece;
        (piece, rest) = rest.split_at(end);
        (!piece.is_empty()).then_some(piece)
    })
}

/// `written` are the single tables that earlier pieces had.
fn read_piece(lines: &Lines, text: &str, written: &mut Vec<String>, draft: &mut Draft) -> Fallible<()> {
    let document = DeTable::parse(text).map_err(|error| {
        let place = lines.place(error.span().map_or(0, |span| span.start));
        let line = text.lines().nth(place.line - 1 - lines.lines_above).unwrap_or("");
        place.error(format!(
            "{} in `{}`{}",
            error.message().trim(),
            line.trim().chars().take(80).collect::<String>(),
            syntax_hint(line)
        ))
    })?;
    for (name, value) in document.get_ref() {
        let (place, name) = (lines.place(name.span().start), name.get_ref().as_ref());
        let Some((_, keys)) = SECTIONS.iter().find(|section| section.0 == name) else {
            return Err(place
                .error(format!("{name:?} is not a section{}", hint(name, SECTIONS.iter().map(|section| section.0)))));
        };
        if value.get_ref().is_table() {
            if written.iter().any(|earlier| earlier == name) {
                return Err(place.error(format!("write [{name}] once")));
            }
            written.push(name.into());
        }
        match (name, value.get_ref()) {
            ("run", DeValue::Table(_)) => draft.run = entry(lines, name, keys, value)?,
            ("control", DeValue::Table(_)) => draft.control = Some(entry(lines, name, keys, value)?),
            ("churn", DeValue::Table(_)) => draft.churn = Some(entry(lines, name, keys, value)?),
            ("node" | "link" | "event", DeValue::Array(items)) => {
                let entries = match name {
                    "node" => &mut draft.nodes,
                    "link" => &mut draft.links,
                    _ => &mut draft.events,
                };
                for item in items {
                    entries.push(entry(lines, name, keys, item)?);
                }
            }
            ("node" | "link" | "event", _) => {
                return Err(place.error(format!("write [[{name}]], with double brackets, above each {name}")));
            }
            _ => return Err(place.error(format!("write [{name}] once, with single brackets"))),
        }
    }
    Ok(())
}

fn syntax_hint(line: &str) -> &'static str {
    let value = line.split_once('=').map_or("", |(_, value)| value.trim());
    if line.starts_with("```") {
        "; remove the code fence"
    } else if value.contains(['“', '”']) {
        "; use straight quotes"
    } else if value.contains(',') && DecimalMark::Comma.parse(value).is_ok() {
        "; TOML takes a decimal point, not a comma"
    } else if !value.starts_with(['"', '\'', '[']) && value.contains(char::is_alphabetic) {
        "; text and times go in quotes"
    } else {
        ""
    }
}

/// Where the key belongs, or else what it may be a slip for.
fn hint<'a>(key: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    match SECTIONS.iter().find(|section| section.1.contains(&key)) {
        Some((section @ ("node" | "link" | "event"), _)) => format!("; it belongs under [[{section}]]"),
        Some((section, _)) => format!("; it belongs under [{section}]"),
        None => match key.strip_suffix("_ms") {
            Some(stem) => format!("; write {stem} = \"50ms\""),
            None => suggestion(key, known),
        },
    }
}

fn entry(lines: &Lines, section: &str, keys: &[&'static str], value: &Spanned<DeValue>) -> Fallible<Entry> {
    let mut entry = Entry::new(lines.place(value.span().start));
    let DeValue::Table(table) = value.get_ref() else {
        return Err(entry.place.error(format!("each {section} must be a table of keys")));
    };
    entry.fields.reserve_exact(table.len());
    for (key, value) in table {
        let (place, key) = (lines.place(key.span().start), key.get_ref().as_ref());
        match keys.iter().find(|known| **known == key) {
            Some(known) if NAME_KEYS.contains(known) => entry.fields.push((known, name(value.get_ref()), place)),
            Some(known) => entry.fields.push((known, cell(value.get_ref()), place)),
            None => {
                return Err(place.error(format!(
                    "{} {section} has no key {key:?}{}",
                    if section == "event" { "an" } else { "a" },
                    hint(key, keys.iter().copied())
                )));
            }
        }
    }
    Ok(entry)
}

fn name(value: &DeValue) -> Cell {
    match value {
        DeValue::Float(float) => Cell::Text(float.as_str().into(), DecimalMark::Unknown),
        other => cell(other),
    }
}

fn cell(value: &DeValue) -> Cell {
    let number = |parsed: Option<f64>| parsed.map_or(Cell::Other("one this large"), Cell::Number);
    match value {
        DeValue::String(text) => Cell::Text(text.to_string(), DecimalMark::Unknown),
        DeValue::Integer(whole) => {
            number(i128::from_str_radix(whole.as_str(), whole.radix()).ok().map(|whole| whole as f64))
        }
        DeValue::Float(float) => number(float.as_str().parse().ok()),
        DeValue::Array(items) => Cell::List(items.iter().map(|item| cell(item.get_ref())).collect()),
        DeValue::Boolean(switch) => Cell::Switch(*switch),
        DeValue::Datetime(_) => Cell::Other("a date"),
        DeValue::Table(_) => Cell::Other("a table"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_file_keeps_its_entries_their_lines_and_its_rules() {
        let nodes: String = (0..2000).map(|at| format!("[[node]]\nname = \"n{at}\"\n")).collect();
        let read = |text: String| {
            let mut draft = Draft::new();
            read("long", &text, &mut draft).map(|()| draft).map_err(|failure| format!("{failure:?}"))
        };
        let lines: Vec<usize> = read(nodes.clone()).unwrap().nodes.iter().map(|node| node.place.line).collect();
        assert_eq!(lines, (0..2000).map(|at| 2 * at + 1).collect::<Vec<_>>());
        for (text, error) in [
            (format!("[run]\n{nodes}[run]"), "long:4002: write [run] once"),
            (format!("{nodes}value = a"), "in `value = a`"),
        ] {
            assert!(read(text).err().unwrap().contains(error), "{error}");
        }
    }
}
