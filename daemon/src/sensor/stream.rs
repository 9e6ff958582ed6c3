//! A program that keeps running, and prints a line for each reading. It is started again if it ends.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use selfsync_text::stands_for_a_gap;

use super::devices::Devices;
use super::picker::{Form, Picked, Picker, json_in};
use super::{Kind, Reading, Sensor};
use crate::clock::Uptime;
use crate::lock;
use crate::shell::Job;

pub(super) const KIND: Kind = Kind {
    name: "stream",
    interval: Duration::from_millis(50),
    open: |request| {
        let line = request.required_place("stream:LINE")?.into();
        Ok(Arc::new(Stream::new(line, request.picker.clone())))
    },
    list: |_| Vec::new(),
};

const LOOK_EVERY: Duration = Duration::from_millis(50);
/// A program that keeps ending with no reading waits twice as long each time.
const FIRST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(8);
const LONGEST_JSON: usize = 16_384;
/// A port that is opened in the middle of a line gives only its end. That is likely only where lines come often,
/// so a first line of bare numbers waits this long for another to replace it.
const FIRST_LINES_WAIT: Duration = Duration::from_secs(2);

struct Stream {
    line: String,
    picker: Picker,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    job: Option<Job>,
    /// Before the program is started again.
    pause: Duration,
    devices: Devices,
    /// The lowest and highest so far, for each number of a reading.
    ranges: Vec<Option<(f64, f64)>>,
    has_had_a_reading: bool,
    /// The start of some JSON that takes several lines.
    unfinished: String,
    /// Whether the program has printed a reading since it was started.
    has_printed: bool,
    first_line: Option<(Uptime, Vec<f64>)>,
    /// How many numbers the last line had, and the last two that agreed.
    last_count: Option<usize>,
    usual_count: Option<usize>,
}

impl State {
    /// As in a log, a number such as −127 is no reading if it lies far outside the others.
    fn unless_a_gap(&mut self, reading: Vec<f64>) -> Reading {
        self.ranges.resize(reading.len(), None);
        if let Some((value, _)) =
            reading.iter().zip(&self.ranges).find(|(value, range)| stands_for_a_gap(**value, **range))
        {
            return Err(format!("the program printed {value}, as devices do when they have no reading"));
        }
        for (&value, range) in reading.iter().zip(&mut self.ranges) {
            *range = Some(range.map_or((value, value), |(lowest, highest)| (lowest.min(value), highest.max(value))));
        }
        Ok(reading)
    }

    /// As in a log, a short line is not read from the left. A new length counts once two lines in a row have it,
    /// unless it is shorter and the reading `is_picked_by_place`.
    fn check_count(&mut self, count: usize, is_picked_by_place: bool) -> Result<(), String> {
        let last = self.last_count.replace(count).unwrap_or(count);
        if last == count && !(is_picked_by_place && Some(count) < self.usual_count) {
            self.usual_count = Some(count);
        }
        match self.usual_count {
            Some(usual) if usual != count => {
                Err(format!("the program's line has {count} numbers, where others have {usual}"))
            }
            _ => Ok(()),
        }
    }

    /// The line, or the JSON that it ends. `None` in the middle of that, where an inner object must not pass for the whole.
    fn whole(&mut self, line: &str) -> Option<String> {
        let error_in = |text: &str| json_in(text)?.err();
        let joined = std::mem::take(&mut self.unfinished) + line;
        let is_broken = joined.len() > LONGEST_JSON || error_in(&joined).is_some_and(|error| !error.is_eof());
        let text = if is_broken { line.to_owned() } else { joined };
        if error_in(&text).is_some_and(|error| error.is_eof()) {
            self.unfinished = text + " ";
            return None;
        }
        Some(text)
    }
}

impl Stream {
    fn new(line: String, mut picker: Picker) -> Self {
        // A serial line has no other separator to show what its commas are.
        picker.doubts_commas = true;
        Self { line, picker, state: Mutex::default() }
    }

    /// `None` if the line is about something else, or is held back.
    fn take(&self, line: &str, state: &mut State, patience: Duration) -> Option<Reading> {
        match self.picker.pick(&state.whole(line)?) {
            Ok(Picked::Reading(reading, device, form)) => {
                let is_first = !std::mem::replace(&mut state.has_printed, true);
                state.devices.note(device, patience);
                (state.pause, state.has_had_a_reading) = (Duration::ZERO, true);
                if let Some(doubt) = state.devices.doubt() {
                    return Some(Err(doubt));
                }
                if let Form::Numbers { count, has_a_topic } = form {
                    if let Err(problem) = state.check_count(count, self.picker.has_a_field()) {
                        state.first_line = None;
                        return Some(Err(problem));
                    }
                    if is_first && !has_a_topic {
                        state.first_line = Some((Uptime::now(), reading));
                        return None;
                    }
                }
                Some(state.unless_a_gap(reading).inspect(|_| state.first_line = None))
            }
            // Until a line has been of use, the likelier cause is a mistake in the settings.
            Ok(Picked::Nothing(why)) => (!state.has_had_a_reading).then(|| Err(format!("the program's line: {why}"))),
            Err(problem) => Some(Err(format!("the program's line: {problem}"))),
        }
    }
}

impl Sensor for Stream {
    /// Of the lines since the last read, the newest counts.
    fn read(&self, patience: Duration) -> Reading {
        let (mut state, began) = (lock(&self.state), Uptime::now());
        loop {
            let mut job = match state.job.take() {
                Some(job) => job,
                None => {
                    std::thread::sleep(state.pause);
                    state.pause = (2 * state.pause).clamp(FIRST_PAUSE, LONGEST_PAUSE);
                    state.unfinished.clear();
                    state.has_printed = false;
                    (state.last_count, state.usual_count) = (None, None);
                    Job::start(&self.line, "")?
                }
            };
            let (lines, ending) = job.lines()?;
            let mut taken: Vec<Reading> =
                lines.iter().filter_map(|line| self.take(line, &mut state, patience)).collect();
            let has_waited = |(since, _): &mut (Uptime, _)| ending.is_some() || since.elapsed() >= FIRST_LINES_WAIT;
            if let Some((_, reading)) = state.first_line.take_if(has_waited) {
                taken.push(state.unless_a_gap(reading));
            }
            let is_one_device = state.devices.doubt().is_none();
            let newest = taken.iter().rfind(|reading| reading.is_ok() && is_one_device).or(taken.last()).cloned();
            // One that has ended is kept until its last reading has been handed over.
            match (newest, ending) {
                (None, Some(ending)) => {
                    job.end_children();
                    return Err(format!("{ending}; it is being started again"));
                }
                (Some(reading), _) => {
                    state.job = Some(job);
                    return reading;
                }
                (None, None) => state.job = Some(job),
            }
            if began.elapsed() >= patience {
                return Err(format!("the program has printed no reading for {}", humantime::format_duration(patience)));
            }
            std::thread::sleep(LOOK_EVERY);
        }
    }

    fn disowns_its_readings(&self) -> bool {
        lock(&self.state).devices.doubt().is_some()
    }

    /// Radio sensors report every minute or so, and some reports are lost.
    fn least_patience(&self) -> Duration {
        Duration::from_secs(300)
    }
}

#[cfg(test)]
mod tests {
    use super::super::comma::Comma;
    use super::*;

    fn reads<const N: usize>(line: &str, field: Option<&str>, conditions: &str) -> [Reading; N] {
        let conditions = Picker::parse_conditions(conditions).unwrap_or_default();
        let stream = Stream::new(line.into(), Picker::new(field.map(String::from), conditions, None));
        [(); N].map(|()| stream.read(Duration::from_secs(30)))
    }

    /// What each line gives at once.
    fn taken(lines: &[&str], field: Option<&str>, comma: Option<Comma>) -> Vec<Option<Reading>> {
        let stream = Stream::new(String::new(), Picker::new(field.map(String::from), Vec::new(), comma));
        let mut state = State::default();
        lines.iter().map(|line| stream.take(line, &mut state, Duration::MAX)).collect()
    }

    #[test]
    fn a_comma_that_may_separate_numbers_is_asked_about() {
        for line in ["21,45", "21,450.5", "z/attic 21,45"] {
            assert!(taken(&[line], None, None).remove(0).unwrap().unwrap_err().contains("sensor_comma"), "{line}");
        }
        let second = |field, comma| taken(&["21,45"; 2], field, Some(comma)).remove(1);
        assert_eq!(second(None, Comma::Decimal), Some(Ok(vec![21.45])));
        assert_eq!(second(None, Comma::Separator), Some(Ok(vec![21.0, 45.0])));
        assert_eq!(second(Some("1"), Comma::Separator), Some(Ok(vec![45.0])));
    }

    #[test]
    fn a_line_that_has_lost_its_beginning_is_no_reading() {
        assert_eq!(taken(&["0.25", "20.25"], None, None), [None, Some(Ok(vec![20.25]))]);
        let lines = taken(&["21,45", "21,45", "45", "22,46"], Some("0"), Some(Comma::Separator));
        assert_eq!(
            lines.into_iter().map(|it| it?.ok()).collect::<Vec<_>>(),
            [None, Some(vec![21.0]), None, Some(vec![22.0])]
        );
    }

    #[test]
    fn noise_does_not_vouch_for_a_cut_line_nor_does_a_lost_place_move_the_others_up() {
        assert_eq!(taken(&["x?!", "0.25"], None, None)[1], None);
        let lines = taken(&["10\t21.5\t40", "10\t21.5\t40", "10\t\t40", "10\t\t40"], Some("1"), None);
        assert!(lines[2..].iter().all(|it| matches!(it, Some(Err(_)))), "{lines:?}");
    }

    #[test]
    fn devices_are_told_apart_at_any_depth_and_by_any_first_word() {
        let second = |lines: [&str; 2]| taken(&lines, Some("t"), None).remove(1).unwrap();
        for lines in [
            [r#"{"tags":{"host":"a"},"t":1}"#, r#"{"tags":{"host":"b"},"t":2}"#],
            [r#"{"unit":"W","t":950}"#, r#"{"unit":"kW","t":1}"#],
            [r#"A4:C1:01 {"t":1}"#, r#"A4:C1:02 {"t":2}"#],
            [r#"1/2/3 {"t":1}"#, r#"1/2/4 {"t":2}"#],
        ] {
            assert!(second(lines).unwrap_err().contains("sensor_match"), "{lines:?}");
        }
        assert_eq!(second([r#"2024-03-14T10:00:00Z {"t":1}"#, r#"2024-03-14T10:00:01Z {"t":2}"#]), Ok(vec![2.0]));
    }

    #[test]
    fn a_first_line_counts_if_no_other_follows() {
        assert_eq!(reads("echo 7; exec sleep 60", None, ""), [Ok(vec![7.0])]);
    }

    #[test]
    fn the_newest_whole_line_counts_and_a_program_that_ends_starts_again() {
        assert_eq!(reads("printf '1\\n2\\n3'; exec sleep 60", None, ""), [Ok(vec![2.0])]);
        let [first, ended, again] = reads("echo 7; echo no broker >&2; exit 1", None, "");
        assert_eq!((first, again), (Ok(vec![7.0]), Ok(vec![7.0])));
        assert!(ended.unwrap_err().contains("no broker"));
    }

    #[test]
    fn topics_and_loose_matches_do_not_take_turns_either() {
        let topics = r#"printf '%s\n' 'z/attic {"t":30}' 'z/cellar {"t":10}' 'z/hall 7'"#;
        let radios = r#"printf '%s\n' '{"model":"A","id":1,"t":20}' '{"model":"A","id":2,"t":5}'"#;
        for [reading] in [reads(topics, Some("t"), ""), reads(radios, Some("t"), "model=A")] {
            assert!(reading.unwrap_err().contains("several devices"));
        }
        assert_eq!(reads(topics, Some("t"), "topic=z/attic"), [Ok(vec![30.0])]);
        assert_eq!(reads(topics, None, "topic=z/hall"), [Ok(vec![7.0])]);
    }

    #[test]
    fn odd_topics_keys_line_ends_and_gaps_are_understood() {
        assert_eq!(reads("echo 'z/Living Room/t 21.5'", None, "topic=z/Living Room/t"), [Ok(vec![21.5])]);
        assert_eq!(reads(r#"echo '{"a":{"PM2.5":[7]}}'"#, Some("a.PM2.5.0"), ""), [Ok(vec![7.0])]);
        assert_eq!(reads("printf '1\\r2\\r'; exec sleep 60", None, ""), [Ok(vec![2.0])]);
        assert_eq!(reads("printf '21.5\\n-127.00\\n'", None, ""), [Ok(vec![21.5])]);
        let [reading] = reads("printf '1st/t 30\\n2nd/t 10\\n'", None, "");
        assert!(reading.unwrap_err().contains("several devices"));
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn what_a_program_leaves_running_is_ended_with_it() {
        let [child, _ended] = reads("sleep 60 & echo $!.5", None, "");
        let stat = format!("/proc/{}/stat", child.unwrap()[0].floor());
        let runs = || std::fs::read_to_string(&stat).is_ok_and(|stat| !stat.contains(") Z"));
        let began = Uptime::now();
        while runs() {
            assert!(began.elapsed() < Duration::from_secs(20));
            std::thread::sleep(LOOK_EVERY);
        }
    }

    #[test]
    fn json_over_several_lines_is_read_whole() {
        let line = r#"printf '%s\n' '{' '"t": 20,' '"inner":' '{"t":5}' '}'"#;
        assert_eq!(reads(line, Some("t"), ""), [Ok(vec![20.0])]);
    }

    #[test]
    fn a_field_is_picked_and_devices_do_not_take_turns() {
        let line = r#"printf '%s\n' '{"model":"A","id":1,"air":{"t":20.5}}' '{"model":"A","id":2,"air":{"t":9}}' '{"rain":1}'"#;
        assert_eq!(reads(line, Some("air.t"), "id=1"), [Ok(vec![20.5])]);
        for (field, advice) in [(Some("air.t"), "set sensor_match"), (None, "sensor_field"), (Some("t"), "no field")] {
            let [reading] = reads(&format!("{line} | head -2"), field, "");
            assert!(reading.as_ref().unwrap_err().contains(advice), "{reading:?}");
        }
    }
}
