//! One cell of a log.

use crate::DecimalMark;

const GAPS: [&str; 12] =
    ["nan", "-nan", "na", "n/a", "none", "null", "nil", "#n/a", "unavailable", "unknown", "undefined", "missing"];

pub(super) enum Cell<'a> {
    Gap,
    /// With its unit, or an empty one.
    Number(f64, &'a str),
    /// Why it is no number.
    Text(String),
    /// A number that can be read in two ways, and why.
    InDoubt(String),
    /// A number in a form that isn't read, such as `(18.5)`, and why. It must not pass for a remark.
    Misspelt(String),
}

/// The cell without its unit.
pub(super) fn number_in(text: &str) -> &str {
    let number = text.trim_end_matches(|c: char| c.is_alphabetic() || "°%/µ²³ ".contains(c));
    if number.is_empty() { text } else { number }
}

fn is_nearly_a_number(text: &str) -> bool {
    let bare = text.trim_start_matches(['(', '<', '>']).trim_end_matches([')', '-']);
    [DecimalMark::Point, DecimalMark::Comma].iter().any(|mark| mark.parse(bare).is_ok())
}

impl<'a> Cell<'a> {
    pub fn read(text: &'a str, mark: DecimalMark) -> Self {
        if !text.ends_with(|c: char| c.is_ascii_digit()) && is_a_gap(text) {
            return Self::Gap;
        }
        let number = number_in(text);
        match mark.parse(number) {
            Ok(value) => Self::Number(value, text[number.len()..].trim()),
            Err(problem) if mark.leaves_in_doubt(number) => Self::InDoubt(problem),
            Err(problem) if is_nearly_a_number(number) => Self::Misspelt(problem),
            Err(problem) => Self::Text(problem),
        }
    }

    /// Where a reading is due, a field filled with one letter, such as `MM`, is a gap too. Elsewhere it may be a name.
    pub fn read_as_reading(text: &'a str, mark: DecimalMark) -> Self {
        let is_filler = text.len() > 1 && text.bytes().all(|it| it.is_ascii_alphabetic() && it == text.as_bytes()[0]);
        if is_filler { Self::Gap } else { Self::read(text, mark) }
    }
}

pub(super) fn is_a_gap(text: &str) -> bool {
    let is_a_spreadsheets_error = text.starts_with('#') && text.ends_with(['!', '?']);
    let is_only_marks = text.chars().all(|c| c.is_ascii_punctuation() || "–— ".contains(c));
    is_only_marks || is_a_spreadsheets_error || GAPS.iter().any(|gap| gap.eq_ignore_ascii_case(text))
}

/// Some loggers write 99 for "no reading", but too many sensors do read it for it to be left out.
pub(super) fn may_stand_for_a_gap(value: f64) -> bool {
    [99.0, 99.9, 99.99].contains(&value)
}

/// Whether loggers write this for "no reading", and it is far outside the range of the sensor's other values.
pub fn stands_for_a_gap(value: f64, others: Option<(f64, f64)>) -> bool {
    is_a_placeholder(value)
        && match others {
            // A barometer does read 999.
            None => value != 999.0,
            // A signal's strength does reach −99.
            Some((lowest, _)) if (-130.0..0.0).contains(&value) => value < 3.0 * lowest.min(0.0),
            Some((lowest, _)) if value < 0.0 => value < 2.0 * lowest.min(0.0),
            Some((_, highest)) => value > 2.5 * highest.max(0.0),
        }
}

pub(super) fn is_a_placeholder(value: f64) -> bool {
    const NINES: [f64; 9] = [999.0, 999.9, 999.99, 9999.0, 9999.9, 9999.99, 99_999.0, 99_999.9, 999_999.0];
    // Campbell's loggers write the first two, and Arduino's library for the DS18B20 the next.
    const OTHERS: [f64; 6] = [-6999.0, -7999.0, -127.0, -99.0, -99.9, -99.99];
    const ENDS_OF_16_BITS: [f64; 8] = [-32_768.0, -3276.8, -327.68, 32_767.0, 3276.7, 65_535.0, 6553.5, 655.35];
    // Bench instruments write 9.9e37 for an overload.
    NINES.contains(&value.abs()) || OTHERS.contains(&value) || ENDS_OF_16_BITS.contains(&value) || value.abs() > 9e36
}
