//! One cell of a log.

use crate::text::DecimalMark;

const GAPS: [&str; 17] = [
    "",
    "nan",
    "-nan",
    "na",
    "n/a",
    "none",
    "null",
    "nil",
    "-",
    "--",
    "---",
    "#n/a",
    "unavailable",
    "unknown",
    "undefined",
    "missing",
    "?",
];

pub(super) enum Cell<'a> {
    Gap,
    /// With its unit, or an empty one.
    Number(f64, &'a str),
    /// Why it is no number.
    Text(String),
}

impl<'a> Cell<'a> {
    pub fn read(text: &'a str, mark: DecimalMark) -> Self {
        let number = text.trim_end_matches(|c: char| c.is_alphabetic() || "°%/µ²³ ".contains(c));
        if !text.ends_with(|c: char| c.is_ascii_digit()) && GAPS.iter().any(|gap| gap.eq_ignore_ascii_case(text)) {
            return Self::Gap;
        }
        let number = if number.is_empty() { text } else { number };
        mark.parse(number).map_or_else(Self::Text, |value| Self::Number(value, text[number.len()..].trim()))
    }
}

/// Whether loggers write this for "no reading", and it is far from the largest size of any other value.
pub(super) fn stands_for_a_gap(value: f64, largest_other: f64) -> bool {
    is_a_placeholder(value) && value.abs() > largest_other * if value < 0.0 { 2.0 } else { 10.0 }
}

pub(super) fn is_a_placeholder(value: f64) -> bool {
    const NINES: [f64; 8] = [999.0, 999.9, 999.99, 9999.0, 9999.9, 9999.99, 99_999.0, 999_999.0];
    // Campbell's loggers write the first two, and Arduino's library for the DS18B20 the last.
    NINES.contains(&value.abs()) && value != 999.0 || [-6999.0, -7999.0, -127.0].contains(&value)
}
