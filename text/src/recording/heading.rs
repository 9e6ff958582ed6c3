//! What a column's heading says of it.

use unicode_normalization::UnicodeNormalization;

use super::times::seconds_in;
use crate::table::column_name;
use crate::zone::Zone;

/// Each list has words without their accents. For times, the best comes first.
const TIMES: &str = "timestamp time_stamp datetime date_time date/time created_at last_changed last_updated recorded_at \
    unix_time unixtime epoch ts zeitstempel horodatage time elapsed elapsed_time uptime zeit uhrzeit heure hora ora tijd tid";
const DATES: &str = "date datum fecha data dato";
pub(super) const PARTS_OF_A_TIME: [&str; 6] = [
    "year yr yyyy jahr année año",
    "month mon mo monat mois mes",
    "day dd tag jour día",
    "hour hr hh stunde",
    "minute min mn",
    "second sec ss sekunde",
];
const DAYS_OF_THE_YEAR: &str = "doy jday julian_day day_of_year yday";
/// These say more of a row's time, wherever that itself is.
const ABOUT_TIMES: &str = "year month day hour minute second week weekday ms msec millis milliseconds utc_offset \
    tz tz_offset timezone time_zone dst";
const OF_TIMES: &str = "utc gmt local iso unix epoch";
const BOOKKEEPING: &str = "# no no. nr nr. n° № index idx row record recno rec seq sequence sequence_number counter entry \
    entry_id record_number row_number sample_number sample_no sample scan lfd._nr. numero unnamed:_0 table result serial 序号 编号";
const VALUES: &str = "value values val state reading measurement mean wert messwert valeur valor valore waarde";
const SENSORS: &str = "node sensor device mote moteid host hostname entity topic station name channel field measurement \
    metric series address mac probe variable parameter pin gpio port gerat fuhler capteur sonde sensore nodo sensorid \
    nodeid deviceid";
/// These name sensors too, unless another column does: one sensor may move from room to room.
const PLACES_AND_KINDS: &str = "location room raum site source tag type";
const UNITS: &str = "unit units unit_of_measurement einheit unite unidad";
const REMARKS: &str =
    "status state note notes comment comments remark remarks flag flags quality event mode error alarm";

/// What is measured, and the words that show it. Those of six letters or more may be part of a longer word.
const MEASURES: [(&str, &str); 18] = [
    ("spread or count", "std stddev stdev sd count samples"),
    ("dew point", "dew dewpoint taupunkt"),
    ("battery", "bat batt battv vbat batter bateria"),
    ("signal", "rssi snr lqi linkquality"),
    ("position", "lat lon lng latitude longitude altitude elevation"),
    ("temperature", "temp tmp tempc tempf temperat температур 温度 気温"),
    ("humidity", "hum rh humid humidi feucht humedad umidit vochtig влажност 湿度"),
    ("pressure", "pres press baro pressur pression presion luftdruck druck давлени 气压 気圧"),
    ("voltage", "volt volts voltage spannung"),
    ("current", "amps strom"),
    ("power", "power watts leistung"),
    ("light", "light lux illumin"),
    ("CO₂", "co2 eco2"),
    ("dust", "pm1 pm2 pm25 pm10 dust feinstaub"),
    ("UV", "uv uvi"),
    ("rain", "rain rainfall precip regen"),
    ("direction", "dir winddir direction richtung"),
    ("speed", "speed gust windspeed geschwindigkeit"),
];
/// Those that a logger records about itself.
const HOUSEKEEPING: [&str; 4] = ["battery", "signal", "position", "spread or count"];
/// Units that may end a name with no brackets round them, in their usual spelling and then others.
const BARE_UNITS: [&str; 8] =
    ["°C degc celsius", "°F degf fahrenheit", "% pct percent %rh", "hPa mbar", "kPa", "ppm", "mV", "lx"];

const ELECTRICAL_UNITS: &str = "W mW kW MW Wh kWh MWh mA";

fn is_in(list: &str, word: &str) -> bool {
    list.split(' ').any(|listed| listed == word)
}

#[derive(Clone, Debug)]
pub(super) struct Heading {
    text: String,
    /// All of it, as a table's column is called.
    pub name: String,
    /// Without a unit or a zone.
    pub short_name: String,
    /// `short_name` without accents.
    plain: String,
    pub unit: Option<String>,
}

impl Heading {
    pub fn new(text: &str) -> Self {
        // NumPy writes its header as a comment.
        let text = text.strip_prefix("# ").unwrap_or(text).trim();
        let narrow =
            text.replace('（', "(").replace('）', ")").replace('％', "%").replace('℃', "°C").replace('℉', "°F");
        let (head, rest) = narrow.split_at(narrow.find(['(', '[', ',']).filter(|&at| at > 0).unwrap_or(narrow.len()));
        let mut short_name = column_name(head);
        let aside = rest.trim_start_matches(['(', '[', ',', ' ']).split(['(', ')', ']', ',']).next().unwrap_or("");
        let mut unit = looks_like_a_unit(aside.trim()).then(|| usual_spelling(aside));
        if let Some((before, last)) = short_name.rsplit_once('_') {
            let is_a_degree = ["c", "f"].contains(&last) && before.contains("temp");
            if is_a_degree || BARE_UNITS.iter().any(|spellings| is_in(&spellings.to_lowercase(), last)) {
                (unit, short_name) = (Some(usual_spelling(last)), before.into());
            }
        }
        if unit.is_none() {
            // As in `TempF` and `a_kW`, where the name keeps its ending.
            let ending = head.rsplit_once(['_', ' ']).map(|it| it.1).filter(|it| is_in(ELECTRICAL_UNITS, it));
            let degrees =
                head.get(head.len().saturating_sub(1)..).filter(|it| is_in("C F", it) && head.contains("emp"));
            unit = ending.or(degrees.filter(|_| !head.contains(['_', ' ']))).map(usual_spelling);
        }
        Self { text: text.into(), name: column_name(text), plain: without_accents(&short_name), short_name, unit }
    }

    /// For one that is too long to name a node, as HOBOware's are.
    pub fn is_cluttered(&self) -> bool {
        self.name.contains(':') && self.text.contains('(')
    }

    fn words(&self) -> impl Iterator<Item = &str> {
        self.plain.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty())
    }

    /// Lower is likelier to be the log's time.
    pub fn rank_as_time(&self) -> Option<usize> {
        let says_more = |word: &&str| seconds_in(word).is_none() && !is_in(OF_TIMES, word);
        let stem = self.plain.split('_').filter(says_more).collect::<Vec<_>>().join("_");
        let is_only_a_unit =
            ["seconds", "millis", "milliseconds", "utc", "epoch", "unix"].contains(&self.plain.as_str());
        let is_t = stem == "t" && self.time_unit().is_some();
        let listed = TIMES.split(' ').chain(DATES.split(' ')).position(|name| name == stem);
        match listed {
            _ if ["time_s", "time_ms"].contains(&self.name.as_str()) => Some(0),
            None if is_only_a_unit || is_t => Some(1000),
            listed => listed.map(|rank| rank + 1),
        }
    }

    pub fn starts_with_time(&self) -> bool {
        self.words().next().is_some_and(|word| is_in(TIMES, word))
    }

    pub fn is_a_year(&self) -> bool {
        is_in(PARTS_OF_A_TIME[0], &self.name) || self.repeats('y')
    }

    /// As each part of `YY MM DD` does.
    pub fn repeats(&self, letter: char) -> bool {
        self.name.len() > 1 && self.name.chars().all(|c| c == letter)
    }

    pub fn is_about_times(&self) -> bool {
        is_in(ABOUT_TIMES, &self.plain) || self.counts_days_of_the_year()
    }

    pub fn counts_days_of_the_year(&self) -> bool {
        is_in(DAYS_OF_THE_YEAR, &self.plain)
    }

    pub fn counts_minutes_and_seconds(&self) -> bool {
        self.name.contains("mm:ss") && !self.name.contains("h:mm")
    }

    pub fn measure(&self) -> Option<&'static str> {
        measure_named(&words_apart(&self.text))
    }

    pub fn names_a_date(&self) -> bool {
        self.plain.starts_with("date") || self.words().next().is_some_and(|word| is_in(DATES, word))
    }

    pub fn is_only_a_date(&self) -> bool {
        is_in(DATES, &self.plain)
    }

    /// In seconds.
    pub fn time_unit(&self) -> Option<f64> {
        let unit = self.unit.as_deref().and_then(seconds_in);
        unit.or_else(|| self.name.split(['_', '/', ',']).filter_map(seconds_in).next_back())
    }

    pub fn zone(&self) -> Option<Zone> {
        let words = self.text.split([' ', ',', '(', ')', '[', ']']).skip(1);
        words.filter_map(Zone::parse).find(|zone| !matches!(zone, Zone::Abbreviation(_)))
    }

    pub fn is_bookkeeping(&self) -> bool {
        self.name.is_empty() || is_in(BOOKKEEPING, &self.plain) || self.is_about_times()
    }

    /// It may tell sensors apart, or number the rows.
    pub fn is_an_id(&self) -> bool {
        self.words().last() == Some("id")
            || self.text.ends_with("Id")
            || self.text.ends_with("ID") && self.text.contains(char::is_lowercase)
    }

    pub fn is_a_value(&self) -> bool {
        is_in(VALUES, &self.plain)
    }

    pub fn names_sensors(&self) -> bool {
        self.is_named_as_in(SENSORS) || self.is_named_as_in(PLACES_AND_KINDS)
    }

    pub fn surely_names_sensors(&self) -> bool {
        self.is_named_as_in(SENSORS) || self.is_an_id()
    }

    fn is_named_as_in(&self, list: &str) -> bool {
        let stem = ["_id", "_name", "_no", "_nr"].iter().find_map(|ending| self.plain.strip_suffix(ending));
        is_in(list, stem.unwrap_or(&self.plain))
    }

    pub fn holds_units(&self) -> bool {
        is_in(UNITS, &self.plain) || self.words().last().is_some_and(|word| is_in(UNITS, word))
    }

    pub fn holds_remarks(&self) -> bool {
        self.words().any(|word| is_in(REMARKS, word))
    }
}

/// What the name of a column, or of a field of JSON, says about telling sensors apart.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Naming {
    Sensor,
    /// It may tell sensors apart, or number the rows.
    Id,
    Other,
}

impl Naming {
    pub fn of(name: &str) -> Self {
        match Heading::new(name) {
            heading if heading.is_named_as_in(SENSORS) && !heading.is_a_value() => Self::Sensor,
            // Lines in different units can't be taken for one sensor's either.
            heading if heading.holds_units() => Self::Sensor,
            heading if heading.is_an_id() || heading.is_named_as_in(PLACES_AND_KINDS) => Self::Id,
            _ => Self::Other,
        }
    }
}

fn without_accents(text: &str) -> String {
    text.nfd().filter(|&c| !unicode_normalization::char::is_combining_mark(c)).collect()
}

/// In lower case, so that `outTemp` is "out temp".
fn words_apart(text: &str) -> String {
    let (mut apart, mut follows_lower_case) = (String::new(), false);
    for c in text.chars() {
        apart.extend((follows_lower_case && c.is_uppercase()).then_some(' '));
        apart.extend(c.to_lowercase());
        follows_lower_case = c.is_lowercase();
    }
    apart
}

/// As against a remark, such as "attic" or "2".
pub(super) fn looks_like_a_unit(text: &str) -> bool {
    let usual = usual_spelling(text);
    let is_known = BARE_UNITS.iter().any(|spellings| spellings.split(' ').next() == Some(&usual));
    let is_a_symbol = is_in(
        "k v a w ma mw kw megaw wh kwh megawh pa bar psi inhg mm cm m in ft mph kph kn knots lux volts amps db dbm deg",
        &usual,
    ) || seconds_in(&usual).is_some();
    is_known || is_a_symbol || text.len() <= 8 && text.contains(['°', '%', '/', 'µ'])
}

pub(super) fn usual_spelling(unit: &str) -> String {
    let plain = unit.replace("MW", "megaW").to_lowercase().replace([' ', '_'], "").replace(['º', '*'], "°");
    let plain = if ["c", "f"].contains(&plain.as_str()) { format!("°{plain}") } else { plain };
    let known = BARE_UNITS.iter().find(|spellings| is_in(&spellings.to_lowercase(), &plain));
    known.and_then(|spellings| spellings.split(' ').next()).map_or(plain, String::from)
}

/// What a sensor with this name measures, if that shows.
pub(super) fn measure_named(name: &str) -> Option<&'static str> {
    let name = without_accents(name);
    let words = || name.split(|c: char| !c.is_alphabetic()).chain(name.split(|c: char| !c.is_alphanumeric()));
    let shows = |sign: &str| if sign.len() >= 6 { name.contains(sign) } else { words().any(|word| word == sign) };
    MEASURES.iter().find(|(_, signs)| signs.split(' ').any(shows)).map(|(measure, _)| *measure)
}

pub(super) fn is_housekeeping(measure: &str) -> bool {
    HOUSEKEEPING.contains(&measure)
}
