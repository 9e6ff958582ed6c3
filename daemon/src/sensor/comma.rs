//! What a comma in a sensor's numbers means, where the settings say.

use std::str::FromStr;

use selfsync_text::DecimalMark;

use super::Reading;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Comma {
    Decimal,
    Thousands,
    Separator,
}

impl FromStr for Comma {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "decimal" => Ok(Self::Decimal),
            "thousands" => Ok(Self::Thousands),
            "separator" => Ok(Self::Separator),
            _ => Err(format!("it must be decimal, thousands or separator, not {text:?}")),
        }
    }
}

impl Comma {
    pub(super) fn decimal_mark(self) -> DecimalMark {
        if self == Self::Decimal { DecimalMark::StatedComma } else { DecimalMark::StatedPoint }
    }

    pub(super) fn numbers(self, text: &str) -> Reading {
        let parse = |word: &str| self.decimal_mark().parse(word);
        match self {
            // An empty place is refused, as the numbers after it would otherwise move up.
            Self::Separator if text.contains(',') => text.trim().trim_end_matches(',').split(',').map(parse).collect(),
            _ if text.trim().is_empty() => Err("it is empty".into()),
            _ => text.split_whitespace().map(parse).collect(),
        }
    }
}

/// Whether nothing in a line shows what its commas are, as in `21,45`.
pub(super) fn is_in_doubt(line: &str) -> bool {
    let is_numeric = line.trim().chars().all(|c| c.is_ascii_digit() || "+-−.,".contains(c));
    is_numeric && line.trim().trim_matches(',').contains(',')
}

#[cfg(test)]
mod tests {
    use super::Comma::*;

    #[test]
    fn the_same_text_has_three_meanings() {
        let read = [Decimal, Thousands, Separator].map(|comma| comma.numbers("1,013\n").unwrap());
        assert_eq!(read, [vec![1.013], vec![1013.0], vec![1.0, 13.0]]);
        assert_eq!(Separator.numbers("21.5, -3,"), Ok(vec![21.5, -3.0]));
        assert!(Separator.numbers("21,,1013").is_err());
    }
}
