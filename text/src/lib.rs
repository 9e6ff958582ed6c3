//! Text as people and spreadsheets save it. Where a file is ambiguous, it says so and doesn't guess.

mod date;
mod number;
mod recording;
mod table;
mod title;
mod zone;

pub use date::seconds_since_1970;
pub use number::DecimalMark;
pub use recording::{Hints, Naming, Recording, Series, stands_for_a_gap};
pub use table::{Row, Table};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use unicode_normalization::{UnicodeNormalization, is_nfc};

/// What is wrong, and on which line if that is known.
#[derive(Clone, Debug, PartialEq)]
pub struct Flaw {
    pub line: Option<usize>,
    pub problem: String,
}

impl Flaw {
    pub fn at(line: usize, problem: impl Into<String>) -> Self {
        Self { line: Some(line), problem: problem.into() }
    }

    pub fn whole(problem: impl Into<String>) -> Self {
        Self { line: None, problem: problem.into() }
    }

    /// `file:line: problem`.
    pub fn in_file(&self, file: impl std::fmt::Display) -> String {
        match self.line {
            Some(line) => format!("{file}:{line}: {}", self.problem),
            None => format!("{file}: {}", self.problem),
        }
    }
}

#[derive(Debug)]
pub struct Decoded {
    /// With composed accents, plain spaces and `\n` line ends.
    pub text: String,
    /// It was not Unicode, and was taken for Windows-1252.
    pub assumed_western: bool,
}

/// A byte-order mark wins over `label`, and that over detection.
pub fn decode(bytes: &[u8], label: Option<&str>) -> Result<Decoded, Flaw> {
    if bytes.starts_with(b"PK\x03\x04") {
        return Err(Flaw::whole("this is a spreadsheet or an archive; export it as CSV"));
    }
    let named = label.map(|label| {
        Encoding::for_label(label.as_bytes()).ok_or_else(|| Flaw::whole(format!("no encoding is called {label:?}")))
    });
    let (encoding, mark) = match (Encoding::for_bom(bytes), named.transpose()?, bytes) {
        (Some(marked), ..) => marked,
        (_, Some(named), _) => (named, 0),
        (_, _, [1..=255, 0, ..]) => (UTF_16LE, 0),
        (_, _, [0, 1..=255, ..]) => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    };
    let (mut text, damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
    if damaged {
        let line = line_of(&text, text.find('\u{fffd}').unwrap_or(0));
        let partly_unicode = text.chars().any(|c| !c.is_ascii() && c != '\u{fffd}');
        text = WINDOWS_1252.decode_without_bom_handling(bytes).0;
        if mark > 0 || label.is_some() || partly_unicode || !looks_western(&text) {
            let name = encoding.name();
            return Err(Flaw::at(
                line,
                format!("this is not {name} text; save the file as UTF-8, or name its encoding with --encoding"),
            ));
        }
    }
    // A log may be large, so it is copied no more often than it must be.
    let mut text = text.replace("\r\n", "\n");
    for (odd, plain) in [('\r', "\n"), ('\u{a0}', " "), ('\u{202f}', " ")] {
        if text.contains(odd) {
            text = text.replace(odd, plain);
        }
    }
    Ok(Decoded { text: if is_nfc(&text) { text } else { text.nfc().collect() }, assumed_western: damaged })
}

/// Western words have an accent here and there. Other scripts, misread, are nothing but.
fn looks_western(text: &str) -> bool {
    let plausible = |c: char| c.is_ascii() || ('À'..='ÿ').contains(&c) || "\u{a0}°µ±²³€–—‘’“”œŒšŠžŽ".contains(c);
    let accented = |word: &str| word.chars().filter(|c| !c.is_ascii()).count();
    let mut words = text.split(|c: char| !c.is_alphabetic());
    text.chars().all(plausible)
        && words.all(|word| accented(word) <= 1 || 2 * accented(word) <= word.chars().count() + 1)
}

/// The line, from 1, of a byte offset.
pub fn line_of(text: &str, offset: usize) -> usize {
    text.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1
}

/// The known word that `word` is probably a slip for.
pub fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word: String = word.to_lowercase().chars().take(100).collect();
    let distances = known.into_iter().map(|known| (strsim::osa_distance(&word, &known.to_lowercase()), known));
    distances.min().filter(|(distance, known)| *distance <= (known.len() / 3).max(1)).map(|(_, known)| known)
}

/// The first few items, and how many more there are.
pub fn abbreviate<T: AsRef<str>>(items: impl IntoIterator<Item = T>) -> String {
    let mut items = items.into_iter();
    let shown: Vec<String> = items.by_ref().take(6).map(|item| item.as_ref().to_owned()).collect();
    match items.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// "; did you mean …?", or nothing.
pub fn suggestion<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    nearest(word, known).map_or_else(String::new, |known| format!("; did you mean {known:?}?"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_unicode_form_gives_the_same_text() {
        let utf16: Vec<u8> = "café\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
        let marked = [&[0xff, 0xfe], &utf16[..]].concat();
        for bytes in [&b"\xef\xbb\xbfcaf\xc3\xa9\n"[..], "cafe\u{301}\r".as_bytes(), &utf16, &marked] {
            assert_eq!(decode(bytes, None).unwrap().text, "café\n");
        }
    }

    #[test]
    fn a_western_code_page_is_assumed_and_others_must_be_named() {
        assert!(decode(b"caf\xe9,20\xb0C", None).unwrap().assumed_western);
        let cyrillic = b"name\n\xea\xf3\xf5\xed\xff";
        assert_eq!(decode(cyrillic, None).unwrap_err().line, Some(2));
        assert_eq!(decode(cyrillic, Some("windows-1251")).unwrap().text, "name\nкухня");
        assert!(decode(b"caf\xc3\xa9 caf\xe9", None).is_err());
    }
}
