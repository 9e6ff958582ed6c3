//! A column of times, as loggers spell them.

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime};

use super::{DecimalMark, Flaw};

const DAY: f64 = 86_400.0;
/// Seconds since 1970 won't get this high for three thousand years, so a larger number counts something shorter.
const LARGEST_SECONDS: f64 = 1e11;
const CLOCKS: [&str; 5] = ["%H:%M:%S%.f", "%H.%M.%S", "%H:%M", "%I:%M:%S %p", "%I:%M %p"];
/// A two-digit year comes first, as `%Y` would take it for the first century.
const PLAIN_DATES: [&str; 8] =
    ["%d-%b-%y", "%d-%b-%Y", "%d %b %Y", "%b %d %Y", "%b %d, %Y", "%d %B %Y", "%B %d, %Y", "%d.%m.%y"];
const YEAR_FIRST: [&str; 3] = ["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d"];
const DAY_FIRST: [&str; 5] = ["%d/%m/%y", "%d/%m/%Y", "%d-%m-%y", "%d-%m-%Y", "%d.%m.%Y"];
const MONTH_FIRST: [&str; 4] = ["%m/%d/%y", "%m/%d/%Y", "%m-%d-%y", "%m-%d-%Y"];

/// Seconds from the first of these `(line, cell)`s, which never fall. Plain numbers count in `unit` seconds.
pub(super) fn offsets(cells: &[(usize, String)], mark: DecimalMark, unit: f64) -> Result<Vec<f64>, Flaw> {
    if mark.parse(&cells[0].1).is_ok() && compact(&cells[0].1).is_none() {
        let number = |(line, cell): &(usize, String)| mark.parse(cell).map_err(|problem| Flaw::at(*line, problem));
        let numbers: Vec<f64> = cells.iter().map(number).collect::<Result<_, _>>()?;
        let unit = [unit, 1e-3, 1e-6].into_iter().find(|unit| numbers[0] * unit < LARGEST_SECONDS).unwrap_or(1e-9);
        return from_first(cells, numbers.iter().map(|number| (number - numbers[0]) * unit).collect());
    }
    match (dated(cells, &DAY_FIRST), dated(cells, &MONTH_FIRST)) {
        (Ok(one), Ok(other)) if one != other => {
            let at = one.iter().zip(&other).position(|(one, other)| one != other).unwrap_or(0);
            let (line, cell) = &cells[at];
            Err(Flaw::at(*line, format!("{cell:?} may have the day or the month first; write dates as 2024-03-14")))
        }
        (Ok(offsets), _) | (_, Ok(offsets)) => Ok(offsets),
        // The reading that got further is the likelier.
        (Err(one), Err(other)) => Err(if one.line >= other.line { one } else { other }),
    }
}

fn dated(cells: &[(usize, String)], ambiguous_dates: &[&str]) -> Result<Vec<f64>, Flaw> {
    let mut times: Vec<f64> = Vec::new();
    for (line, cell) in cells {
        let time = match (time_of_day(cell), times.last()) {
            // With no date, a clock that goes back by hours has passed midnight.
            (Some(clock), Some(last)) => clock + DAY * ((last - clock) / DAY - 0.05).ceil(),
            (Some(clock), None) => clock,
            (None, _) => instant(cell, ambiguous_dates).ok_or_else(|| {
                Flaw::at(*line, format!("{cell:?} is not a time, such as 2024-03-14 10:00:00 or a number of seconds"))
            })?,
        };
        times.push(time);
    }
    from_first(cells, times.iter().map(|time| time - times[0]).collect())
}

fn from_first(cells: &[(usize, String)], offsets: Vec<f64>) -> Result<Vec<f64>, Flaw> {
    match offsets.windows(2).position(|pair| !(pair[0]..1e15).contains(&pair[1])) {
        Some(at) => Err(Flaw::at(cells[at + 1].0, "the time goes back here; sort the rows by time, and log in UTC")),
        None => Ok(offsets),
    }
}

fn time_of_day(text: &str) -> Option<f64> {
    let text = text.trim().replace(',', ".");
    let clock = CLOCKS.iter().find_map(|format| NaiveTime::parse_from_str(&text, format).ok())?;
    Some((clock - NaiveTime::MIN).as_seconds_f64())
}

/// `20240314100000`, or with a `T`, `_`, `-` or space after the date.
fn compact(text: &str) -> Option<NaiveDateTime> {
    let (date, rest) = text.split_at_checked(8)?;
    // Unix time in any unit begins with a 1 until 2033.
    let date = NaiveDate::parse_from_str(date, "%Y%m%d").ok().filter(|_| date.starts_with("20"))?;
    let clock = rest.trim_start_matches(['T', '_', '-', ' ']).trim_end_matches('Z');
    let clock = if clock.len() == 6 {
        NaiveTime::parse_from_str(clock, "%H%M%S")
    } else {
        NaiveTime::parse_from_str(clock, CLOCKS[0])
    };
    Some(date.and_time(clock.ok()?))
}

/// Of a date and time that can be read in one way only.
pub fn seconds_since_1970(text: &str) -> Option<f64> {
    instant(text, &[])
}

/// Seconds since 1970. A time with no zone is taken as UTC, which keeps its distance from the others.
fn instant(text: &str, ambiguous_dates: &[&str]) -> Option<f64> {
    // The `date` command names a zone, such as CET. Names are ambiguous, so they are dropped.
    let is_a_zone = |word: &&str| {
        (3..=5).contains(&word.len())
            && word.ends_with(['T', 'C'])
            && word.bytes().all(|it| it.is_ascii_uppercase())
            && !["OCT", "DEC", "SAT", "SEPT"].contains(word)
    };
    let text = &text.split(' ').filter(|word| !is_a_zone(word)).collect::<Vec<_>>().join(" ");
    let since_1970 = |time: NaiveDateTime| (time - DateTime::UNIX_EPOCH.naive_utc()).as_seconds_f64();
    let zoned = [
        "%Y-%m-%dT%H:%M:%S%.f%#z",
        "%Y-%m-%d %H:%M:%S%.f%#z",
        "%Y-%m-%d %H:%M:%S%.f %#z",
        "%Y-%m-%dT%H:%M%#z",
        "%a, %d %b %Y %H:%M:%S %z",
    ];
    if let Some(time) = zoned.iter().find_map(|format| DateTime::parse_from_str(text, format).ok()) {
        return Some(since_1970(time.naive_utc()));
    }
    let whole = [
        "%a %b %e %H:%M:%S %Y",
        "%a, %d %b %Y %H:%M:%S",
        "%a %e %b %H:%M:%S %Y",
        "%a %d %b %Y %I:%M:%S %p",
        "%a %b %e %I:%M:%S %p %Y",
    ];
    if let Some(time) =
        whole.iter().find_map(|format| NaiveDateTime::parse_from_str(text, format).ok()).or_else(|| compact(text))
    {
        return Some(since_1970(time));
    }
    let begins_with_year = text.bytes().take_while(u8::is_ascii_digit).count() == 4;
    let formats = if begins_with_year { [&YEAR_FIRST[..], &[]] } else { [&PLAIN_DATES[..], ambiguous_dates] };
    formats.into_iter().flatten().find_map(|format| {
        let (date, rest) = NaiveDate::parse_and_remainder(text, format).ok()?;
        let clock = match rest.strip_prefix([' ', 'T', ',', '_']) {
            Some(clock) => time_of_day(clock)?,
            None if rest.is_empty() => 0.0,
            None => return None,
        };
        Some(since_1970(date.and_time(NaiveTime::MIN)) + clock)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(cells: &[&str]) -> Result<Vec<f64>, Flaw> {
        offsets(
            &cells.iter().enumerate().map(|(at, &cell)| (at + 1, cell.into())).collect::<Vec<_>>(),
            DecimalMark::Point,
            1.0,
        )
    }

    #[test]
    fn the_usual_spellings_are_a_minute_apart() {
        for pair in [
            ["100", "160"],
            ["1710410400000", "1710410460000"],
            ["2024-03-14T10:00:00Z", "2024-03-14T11:01:00+01:00"],
            ["2024-03-14 23:59:30.5", "2024-03-15 00:00:30.5"],
            ["03/14/24 11:59 PM", "03/15/24 12:00 AM"],
            ["31/12/2024 23:59", "01/01/2025 00:00"],
            ["31.12.2024 23:59:00", "01.01.2025 00:00:00"],
            ["01/02/2024 10:00", "01/02/2024 10:01"],
            ["Thu Mar 14 10:00:00 2024", "Thu Mar 14 10:01:00 2024"],
            ["14-Mar-2024 10:00", "14-Mar-2024 10:01"],
            ["Thu 14 Mar 10:00:00 CET 2024", "Thu 14 Mar 10:01:00 CET 2024"],
            ["Thu Mar 14 10:00:00 UTC 2024", "Thu Mar 14 10:01:00 UTC 2024"],
            ["2024-03-31 01:59:00 +0100", "2024-03-31 03:00:00 +0200"],
            ["20240314105900", "20240314110000"],
            ["20240314_105900", "20240314 11:00:00"],
            ["23:59:30", "00:00:30"],
        ] {
            assert_eq!(read(&pair), Ok(vec![0.0, 60.0]), "{pair:?}");
        }
    }

    #[test]
    fn what_is_ambiguous_or_out_of_order_is_refused_by_line() {
        for (cells, cause) in [
            (["01/02/2024", "01/03/2024"], "day or the month first"),
            (["2024-03-14 10:00", "2024-03-14 09:00"], "goes back"),
            (["2024-03-14", "soon"], "not a time"),
        ] {
            let problem = read(&cells).unwrap_err().in_file("log");
            assert!(problem.starts_with("log:2") && problem.contains(cause), "{problem}");
        }
    }
}
