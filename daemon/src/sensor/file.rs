//! A file that holds a number, or several with spaces between.

use std::io::Read;
use std::path::Path;

use selfsync_core::text::{self, DecimalMark};

use super::Reading;

pub(super) const MOST_BYTES: u64 = 4096;

/// Opened afresh each time, so a file that vanishes or is replaced is noticed.
pub(crate) fn read_text(path: &Path, most_bytes: u64) -> Result<String, String> {
    let mut bytes = Vec::new();
    let read = std::fs::File::open(path).and_then(|file| file.take(most_bytes + 1).read_to_end(&mut bytes));
    if read.map_err(|error| format!("{}: {error}", path.display()))? as u64 > most_bytes {
        return Err(format!("{}: it may be {most_bytes} bytes at most", path.display()));
    }
    text::decode(&bytes, None).map(|decoded| decoded.text).map_err(|flaw| flaw.in_file(path.display()))
}

pub(super) fn read(path: &Path) -> Reading {
    numbers(&read_text(path, MOST_BYTES)?).map_err(|problem| format!("{}: {problem}", path.display()))
}

pub(super) fn numbers(text: &str) -> Reading {
    if text.trim().is_empty() {
        return Err("it is empty".into());
    }
    text.split_whitespace().map(|word| DecimalMark::Unknown.parse(word)).collect()
}

#[cfg(test)]
mod tests {
    use super::numbers;

    #[test]
    fn nothing_but_numbers_is_a_reading() {
        assert_eq!(numbers(" -20,5 3e2\n"), Ok(vec![-20.5, 300.0]));
        assert!(["", "\n", "nan", "inf", "20 C"].iter().all(|text| numbers(text).is_err()));
    }
}
