//! Numbers with either decimal mark.

use std::collections::BTreeSet;

/// What a file's other numbers show about its decimal mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecimalMark {
    Point,
    Comma,
    /// A point is then a decimal mark, and `1,234` could be either.
    Unknown,
    /// The user has said so, and the other mark then stands between thousands.
    StatedPoint,
    StatedComma,
}

impl DecimalMark {
    /// The mark that this cell must be using, if it shows.
    fn shown_by(cell: &str) -> Option<Self> {
        let at = cell.rfind([',', '.'])?;
        let mark = if cell[at..].starts_with(',') { Self::Comma } else { Self::Point };
        (!is_grouped(cell, if mark == Self::Comma { ',' } else { '.' }) && mark.parse(cell).is_ok()).then_some(mark)
    }

    /// Whether the cell's marks could as well stand between thousands.
    pub fn leaves_in_doubt(self, cell: &str) -> bool {
        match self {
            Self::Comma => is_grouped(&cell.replace('−', "-"), '.'),
            Self::Point | Self::Unknown => is_grouped(&cell.replace('−', "-"), ','),
            Self::StatedPoint | Self::StatedComma => false,
        }
    }

    /// Only finite numbers pass.
    pub fn parse(self, cell: &str) -> Result<f64, String> {
        match self {
            Self::StatedPoint => parse_as_stated(cell, '.', ','),
            Self::StatedComma => parse_as_stated(cell, ',', '.'),
            _ => self.parse_unless_in_doubt(cell),
        }
    }

    fn parse_unless_in_doubt(self, cell: &str) -> Result<f64, String> {
        if let Some(plain) = cell.parse().ok().filter(|number: &f64| self != Self::Comma && number.is_finite()) {
            return Ok(plain);
        }
        let text = cell.trim().replace('−', "-");
        if self.leaves_in_doubt(&text) {
            return Err(format!("{cell:?} could hold a decimal or a thousands mark; write every number like 1234.5"));
        }
        let (whole, fraction) =
            text.rfind([',', '.']).map_or((text.as_str(), None), |at| (&text[..at], Some(&text[at + 1..])));
        let grouping = [',', '.', ' ', '\'']
            .into_iter()
            .find(|&mark| is_grouped(whole, mark) && !text[whole.len()..].starts_with(mark));
        let whole = grouping.map_or_else(|| whole.to_owned(), |mark| whole.replace(mark, ""));
        let plain = fraction.map_or_else(|| whole.clone(), |fraction| format!("{whole}.{fraction}"));
        plain
            .parse()
            .ok()
            .filter(|number: &f64| number.is_finite())
            .ok_or_else(|| format!("{cell:?} is not a finite number"))
    }
}

fn parse_as_stated(cell: &str, decimal: char, thousands: char) -> Result<f64, String> {
    let text = cell.trim().replace('−', "-");
    let (whole, fraction) = text.split_at(text.find(decimal).unwrap_or(text.len()));
    let whole = if is_grouped(whole, thousands) { whole.replace(thousands, "") } else { whole.to_owned() };
    let plain = whole + fraction;
    let number = DecimalMark::Point.parse(&plain.replace(decimal, ".")).ok().filter(|_| !plain.contains(thousands));
    number.ok_or_else(|| format!("{cell:?} is not a finite number with {decimal:?} for its decimal mark"))
}

/// What a table's cells have shown of their decimal mark.
#[derive(Default)]
pub(super) struct MarksSeen {
    comma: bool,
    point: bool,
    /// The columns with a cell such as `1,234`, with one such as `1.234`, and with one such as `998`.
    commas_in_doubt: BTreeSet<usize>,
    points_in_doubt: BTreeSet<usize>,
    hundreds: BTreeSet<usize>,
}

impl MarksSeen {
    pub fn note(&mut self, column: usize, cell: &str) {
        if self.comma || self.point && !cell.contains(',') {
            return;
        }
        match DecimalMark::shown_by(cell) {
            Some(DecimalMark::Comma) => self.comma = true,
            Some(_) => self.point = true,
            None if cell.contains(',') && DecimalMark::Comma.parse(cell).is_ok() => {
                _ = self.commas_in_doubt.insert(column)
            }
            None if is_grouped(cell, '.') && cell.parse::<f64>().is_ok() => _ = self.points_in_doubt.insert(column),
            None if cell.len() == 3 && cell.parse::<u16>().is_ok_and(|it| it >= 100) => {
                _ = self.hundreds.insert(column)
            }
            None => {}
        }
    }

    pub fn shows_a_comma(&self) -> bool {
        self.comma
    }

    pub fn mark(&self, separator: u8) -> DecimalMark {
        // Spreadsheets separate with semicolons precisely where the comma is the decimal mark.
        // But `1,013` in a column with `998` is as likely to be a thousand.
        let suggests_a_comma =
            separator == b';' && !self.commas_in_doubt.is_empty() && self.commas_in_doubt.is_disjoint(&self.hundreds);
        // With a decimal comma, `1.013` beside `998` is refused and the doubt is named.
        let doubts_a_point = separator == b';' && !self.points_in_doubt.is_disjoint(&self.hundreds);
        if self.comma || !self.point && (suggests_a_comma || doubts_a_point) {
            DecimalMark::Comma
        } else if self.point {
            DecimalMark::Point
        } else {
            DecimalMark::Unknown
        }
    }
}

/// Whether it reads as a whole number with `mark` between its thousands.
fn is_grouped(text: &str, mark: char) -> bool {
    let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    text.trim_start_matches(['-', '+']).split_once(mark).is_some_and(|(first, rest)| {
        (1..=3).contains(&first.len())
            && digits(first)
            && !first.starts_with('0')
            && rest.split(mark).all(|group| group.len() == 3 && digits(group))
    })
}

#[cfg(test)]
mod tests {
    use super::DecimalMark::*;

    #[test]
    fn a_number_that_contradicts_the_stated_mark_is_refused() {
        assert!(
            [StatedPoint.parse("20,5"), StatedComma.parse("20.5"), StatedComma.parse("1,2,3")]
                .iter()
                .all(Result::is_err)
        );
    }

    #[test]
    fn clear_numbers_are_read_and_ambiguous_ones_refused() {
        for (mark, cell, number) in [
            (Unknown, "1.234", 1.234),
            (Unknown, "−12,5", -12.5),
            (Unknown, "0,125", 0.125),
            (Comma, "1,234", 1.234),
            (Comma, "1.234,5", 1234.5),
            (Point, "1,234.5", 1234.5),
            (Comma, "1 234,5", 1234.5),
            (Comma, "2,5E-3", 0.0025),
            (StatedPoint, "1,013", 1013.0),
            (StatedPoint, "-1,013,250.5", -1_013_250.5),
            (StatedComma, "1,013", 1.013),
            (StatedComma, "1.013", 1013.0),
        ] {
            assert_eq!(mark.parse(cell), Ok(number), "{cell}");
        }
        for (mark, cell) in
            [(Unknown, "1,234"), (Point, "1,234"), (Comma, "1.234"), (Point, "1.2.3"), (Point, "nan"), (Point, "5 C")]
        {
            assert!(mark.parse(cell).is_err(), "{cell}");
        }
    }
}
