//! One date and time, as loggers spell it.

use jiff::SignedDuration;
use jiff::civil::{Date, DateTime, Time};
use jiff::fmt::strtime;

use super::zone::Zone;

const CLOCKS: [&str; 5] = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S%.f %p", "%I:%M %p", "%H.%M.%S"];
/// Dates that can be read in one way only. A two-digit year comes first, as `%Y` would take it for the first century.
const PLAIN_DATES: [&str; 8] =
    ["%d %b %y", "%d %b %Y", "%b %d %y", "%b %d %Y", "%d %B %Y", "%B %d %Y", "%Y %b %d", "%Y %B %d"];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// How to read a date of three numbers that doesn't begin with a whole year.
#[derive(Clone, Copy, Debug, PartialEq)]
#[expect(clippy::enum_variant_names, reason = "`Order::Day` would not say what it means")]
pub(super) enum Order {
    DayFirst,
    MonthFirst,
    YearFirst,
}

/// A date and time on some wall clock.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Stamp {
    pub civil: DateTime,
    pub zone: Option<Zone>,
}

impl Stamp {
    /// With no `order`, a date must be clear by itself.
    pub fn parse(text: &str, order: Option<Order>) -> Option<Self> {
        let (mut date, mut clock, mut zone) = (Vec::new(), String::new(), None);
        // JavaScript adds the zone's long name in parentheses, and Java its place in brackets.
        let text = text.split(['(', '[']).next()?;
        for (at, word) in text.split_whitespace().enumerate() {
            let word = word.trim_end_matches(',');
            if ["am", "pm"].iter().any(|half| word.eq_ignore_ascii_case(half)) {
                clock = format!("{clock} {word}");
            } else if let Some(named) = (at > 0).then(|| Zone::parse(word)).flatten() {
                zone = Zone::better_of(zone, named);
            } else if let Some((day, time)) = split_at_clock(word, !date.is_empty()) {
                let (time, suffix) = time.split_at(time.find(['Z', 'z', '+', '-']).unwrap_or(time.len()));
                if !clock.is_empty() {
                    return None;
                } else if !suffix.is_empty() {
                    zone = Some(Zone::parse(suffix)?);
                }
                date.extend((!day.is_empty()).then_some(day));
                clock = time.into();
            } else if !is_a_weekday(word) && word != "at" {
                date.push(word);
            }
        }
        let time = if clock.is_empty() { Time::MIN } else { time_of_day(&clock).or_else(|| compact_time(&clock))? };
        Some(Self { civil: calendar_date(&date, order)?.to_datetime(time), zone })
    }

    /// By a pattern of `strftime`'s. What it leaves out is taken from the start of 2000.
    pub fn parse_as(text: &str, pattern: &str) -> Option<Self> {
        let parts = strtime::parse(pattern, text).ok()?;
        if let Some(instant) = parts.timestamp() {
            return Some(Self { civil: jiff::tz::Offset::UTC.to_datetime(instant), zone: None });
        }
        let by_parts = || Date::new(parts.year().unwrap_or(2000), parts.month().unwrap_or(1), parts.day().unwrap_or(1));
        let date = parts.to_date().or_else(|_| by_parts()).ok()?;
        let zone = parts.offset().map(|offset| Zone::Offset(offset.seconds()));
        Some(Self { civil: date.to_datetime(parts.to_time().ok()?), zone })
    }
}

/// Seconds since 1970, were the clock in UTC.
pub(super) fn as_if_utc(civil: DateTime) -> f64 {
    civil.duration_since(DateTime::constant(1970, 1, 1, 0, 0, 0, 0)).as_secs_f64()
}

/// Of a date and time that can be read in one way only. A zone that is not given by its offset is taken as UTC.
pub fn seconds_since_1970(text: &str) -> Option<f64> {
    let Stamp { civil, zone } = Stamp::parse(text, None)?;
    Some(as_if_utc(civil) - if let Some(Zone::Offset(seconds)) = zone { f64::from(seconds) } else { 0.0 })
}

/// Whether it is a date in some order.
pub(super) fn is_a_date(text: &str) -> bool {
    let orders = [Order::DayFirst, Order::MonthFirst, Order::YearFirst];
    orders.into_iter().any(|order| Stamp::parse(text, Some(order)).is_some())
}

pub(super) fn seconds_since_midnight(text: &str) -> Option<f64> {
    time_of_day(text).map(|time| time.duration_since(Time::MIN)).as_ref().map(SignedDuration::as_secs_f64)
}

fn time_of_day(text: &str) -> Option<Time> {
    let text = text.trim().replace(',', ".");
    let fits = |format: &&&str| format.contains(':') == text.contains(':');
    CLOCKS.iter().filter(fits).find_map(|format| Time::strptime(format, &text).ok())
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// `10`, `1059` or `105900`.
pub(super) fn compact_time(text: &str) -> Option<Time> {
    let (digits, fraction) = text.split_at(text.find('.').unwrap_or(text.len()));
    let whole = ([2, 4, 6].contains(&digits.len()) && is_digits(digits)).then(|| format!("{digits:0<6}{fraction}"))?;
    Time::strptime("%H%M%S%.f", whole).ok()
}

/// A word that has a clock in it, as whatever date comes before that, and the rest.
fn split_at_clock(word: &str, follows_a_date: bool) -> Option<(&str, &str)> {
    if let Some(colon) = word.find(':') {
        let day = word[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
        return Some((day.trim_end_matches(['T', '_', ',', '-']), &word[day.len()..]));
    }
    if follows_a_date {
        return (word.matches('.').count() == 2 || word.len() == 6 && is_digits(word)).then_some(("", word));
    }
    let (day, rest) = word.split_at_checked(8).filter(|(day, rest)| is_digits(day) && !rest.is_empty())?;
    Some((day, rest.trim_start_matches(['T', '_', '-'])))
}

fn is_a_weekday(word: &str) -> bool {
    word.len() >= 3 && WEEKDAYS.iter().any(|day| day.get(..word.len()).is_some_and(|it| it.eq_ignore_ascii_case(word)))
}

fn calendar_date(words: &[&str], order: Option<Order>) -> Option<Date> {
    let parts: Vec<&str> =
        words.iter().flat_map(|word| word.split(['-', '/', '.'])).filter(|it| !it.is_empty()).collect();
    if !parts.iter().all(|part| is_digits(part)) {
        let text = parts.join(" ");
        return PLAIN_DATES.iter().find_map(|format| Date::strptime(format, &text).ok());
    }
    let (year, month, day) = match (&parts[..], order) {
        // Unix time in any unit begins with a 1 until 2033.
        ([whole], _) if whole.len() == 8 && whole.starts_with("20") => (&whole[..4], &whole[4..6], &whole[6..]),
        (&[year, month, day], _) if year.len() == 4 => (year, month, day),
        (&[year, month, day], Some(Order::YearFirst)) if year.len() == 2 && day.len() == 2 => (year, month, day),
        (&[day, month, year], Some(Order::DayFirst)) => (year, month, day),
        // Those who write dots put the day first.
        (&[day, month, year], _) if words[0].contains('.') => (year, month, day),
        (&[month, day, year], Some(Order::MonthFirst)) => (year, month, day),
        _ => return None,
    };
    let century = match year.len() {
        2 if year >= "69" => 1900,
        2 => 2000,
        4 => 0,
        _ => return None,
    };
    Date::new(century + year.parse::<i16>().ok()?, month.parse().ok()?, day.parse().ok()?).ok()
}
