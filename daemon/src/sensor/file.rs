//! A file that holds a number, or several with spaces between.

use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use selfsync_text::{self as text, DecimalMark};

use super::{Kind, Picker, Reading, Sensor};
use crate::clock::Uptime;
use crate::lock;

pub(super) const KIND: Kind = Kind {
    name: "file",
    interval: Duration::from_millis(250),
    open: |request| {
        let path = request.required_place("file:PATH")?.into();
        Ok(Arc::new(File { path, picker: request.picker.clone(), seen: Mutex::default() }))
    },
    list: |_| Vec::new(),
};

pub(super) const MOST_BYTES: u64 = 4096;

struct File {
    path: PathBuf,
    picker: Picker,
    seen: Mutex<Option<Version>>,
}

/// One writing of the file. Its age is taken from the wall clock once, since that clock may jump.
struct Version {
    stamp: (SystemTime, u64),
    first_seen: Uptime,
    age_then: Duration,
}

impl Version {
    fn new(stamp: (SystemTime, u64), is_first: bool) -> Self {
        let age_then = match stamp.0.elapsed() {
            Ok(age) => age,
            // It was written before a reboot set the clock back, so it is as old as that at least.
            Err(ahead) if is_first => ahead.duration(),
            Err(_) => Duration::ZERO,
        };
        Self { stamp, first_seen: Uptime::now(), age_then }
    }
}

impl Sensor for File {
    fn read(&self, _: Duration) -> Reading {
        // Before the contents, so that an old value is never given a newer one's age.
        let stamp = self.path.metadata().and_then(|file| Ok((file.modified()?, file.ino()))).ok();
        let mut seen = lock(&self.seen);
        if let Some(stamp) = stamp.filter(|&stamp| seen.as_ref().is_none_or(|seen| seen.stamp != stamp)) {
            *seen = Some(Version::new(stamp, seen.is_none()));
        }
        self.picker.reading(&read_text(&self.path, MOST_BYTES)?).map_err(|it| format!("{}: {it}", self.path.display()))
    }

    fn age(&self) -> Option<Duration> {
        lock(&self.seen).as_ref().map(|seen| seen.age_then.saturating_add(seen.first_seen.elapsed()))
    }
}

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
