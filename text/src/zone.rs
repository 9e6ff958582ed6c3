//! Time zones, as far as they bear on the gaps between a log's rows.

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::DateTime;
use jiff::tz::{self, TimeZone};

/// Words in capitals that are part of a date.
const NO_ZONES: &str =
    "JAN FEB MAR APR MAY JUN JUL AUG SEP SEPT OCT NOV DEC MARCH APRIL JUNE JULY MON TUE WED THU FRI SAT SUN";

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Zone {
    /// Seconds ahead of UTC.
    Offset(i32),
    /// Such as CET. Several places may use one, for different offsets.
    Abbreviation(String),
    /// Such as Europe/Berlin.
    Place(TimeZone),
}

impl Zone {
    pub fn parse(word: &str) -> Option<Self> {
        let offset = ["UTC", "GMT", "Z", "z"].iter().find_map(|name| word.strip_prefix(name));
        if let Some(seconds) = parse_offset(offset.unwrap_or(word)) {
            return Some(Self::Offset(seconds));
        }
        let is_in_capitals = (3..=5).contains(&word.len()) && word.bytes().all(|byte| byte.is_ascii_uppercase());
        match word {
            _ if offset == Some("") => Some(Self::Offset(0)),
            "MEZ" => Some(Self::Offset(3600)),
            "MESZ" => Some(Self::Offset(7200)),
            _ if is_in_capitals && !NO_ZONES.split(' ').any(|it| it == word) => Some(Self::Abbreviation(word.into())),
            _ if word.contains('/') && word.starts_with(char::is_alphabetic) => {
                tz::db().get(word).ok().map(Self::Place)
            }
            _ => None,
        }
    }

    /// Go writes both an offset and a name.
    pub fn better_of(first: Option<Self>, second: Self) -> Option<Self> {
        first.filter(|first| matches!(first, Self::Offset(_))).or(Some(second))
    }
}

/// `+1`, `-08`, `+0530` or `+05:30`.
fn parse_offset(text: &str) -> Option<i32> {
    let sign = if text.starts_with('-') { -1 } else { 1 };
    let digits = text.strip_prefix(['+', '-'])?.replace(':', "");
    let number = i32::from(digits.parse::<u16>().ok()?);
    let (hours, minutes) = if digits.len() <= 2 { (number, 0) } else { (number / 100, number % 100) };
    (hours < 24 && minutes < 60).then_some(sign * (3600 * hours + 60 * minutes))
}

/// The offsets that a place may have at a time on its clocks, the earlier instant first. They differ only in the hour
/// that autumn repeats.
pub(super) fn offsets_at(place: &TimeZone, civil: DateTime) -> [i32; 2] {
    match place.to_ambiguous_timestamp(civil).offset() {
        tz::AmbiguousOffset::Unambiguous { offset } | tz::AmbiguousOffset::Gap { before: offset, .. } => {
            [offset.seconds(); 2]
        }
        tz::AmbiguousOffset::Fold { before, after } => [before.seconds(), after.seconds()],
    }
}

fn offset_called(abbreviation: &str, place: &TimeZone, civil: DateTime) -> Option<i32> {
    offsets_at(place, civil).into_iter().find(|&seconds| {
        let instant = tz::Offset::from_seconds(seconds).and_then(|offset| offset.to_timestamp(civil));
        instant.is_ok_and(|instant| place.to_offset_info(instant).abbreviation() == abbreviation)
    })
}

/// Offsets for abbreviations, each seen at some time, that keep the gaps right. `None` if there is a doubt.
/// `beside_offsets` says that other rows give their zone as a number.
pub(super) fn resolve(seen: &BTreeMap<String, DateTime>, beside_offsets: bool) -> Option<BTreeMap<String, i32>> {
    if seen.len() + usize::from(beside_offsets) <= 1 {
        return Some(seen.keys().map(|name| (name.clone(), 0)).collect());
    }
    let places: Vec<TimeZone> = tz::db().available().filter_map(|name| tz::db().get(name.as_str()).ok()).collect();
    let in_one_place = places.iter().filter_map(|place| {
        let offsets: Vec<i32> = seen.iter().map(|(name, &at)| offset_called(name, place, at)).collect::<Option<_>>()?;
        let base = if beside_offsets { 0 } else { offsets[0] };
        Some(offsets.iter().map(|offset| offset - base).collect::<Vec<i32>>())
    });
    let each_alone = || {
        let offsets = |(name, &at): (&String, _)| the_only(places.iter().filter_map(|it| offset_called(name, it, at)));
        seen.iter().map(offsets).collect()
    };
    Some(seen.keys().cloned().zip(the_only(in_one_place).or_else(each_alone)?).collect())
}

fn the_only<T: Ord>(candidates: impl Iterator<Item = T>) -> Option<T> {
    let mut distinct: BTreeSet<T> = candidates.collect();
    distinct.pop_first().filter(|_| distinct.is_empty())
}
