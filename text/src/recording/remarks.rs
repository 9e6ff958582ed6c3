//! What must be asked or said before a log's readings are relied on.

use std::collections::BTreeSet;

use super::Recording;
use super::layout::Role;
use super::sensor::Sensor;
use crate::Flaw;
use crate::abbreviate;

/// Sensors of one thing seldom differ by this factor all the time.
const FAR_APART: f64 = 10.0;

impl Recording {
    /// The values of [`super::Hints::node_column`] that say that [`Self::possible_id`] holds ids, and that it doesn't.
    pub fn answers_about_id(&self) -> [String; 2] {
        let keys: Vec<&str> = self.columns.iter().filter(|it| it.1 == Role::Key).map(|it| it.0.as_str()).collect();
        let with_it: Vec<&str> = keys.iter().copied().chain(self.possible_id()).collect();
        [with_it.join(","), if keys.is_empty() { "none".into() } else { keys.join(",") }]
    }

    /// A column that was not taken to say which sensor each row is of, but may.
    pub fn possible_id(&self) -> Option<&str> {
        self.possible_id.map(|at| self.columns[at].0.as_str())
    }

    /// A column that tells rows of one time apart, though nothing shows whether it names sensors or kinds of reading.
    pub fn unexplained_key(&self) -> Option<&str> {
        self.hidden_key.map(|at| self.columns[at].0.as_str())
    }

    /// The first readings of the first sensors, to go with a question.
    pub fn first_rows(&self) -> String {
        let sample = |(time, value): (f64, Option<f64>)| match value {
            Some(value) => format!("{value} at {time} s"),
            None => format!("a gap at {time} s"),
        };
        let sensor = |(at, name): &(usize, String)| {
            format!("{name} = {}", self.sensors[*at].series.iter().take(3).map(sample).collect::<Vec<_>>().join(", "))
        };
        self.chosen.iter().take(4).map(sensor).collect::<Vec<_>>().join("; ")
    }

    /// Refuses to average these sensors if what follows their numbers differs.
    pub fn check_units<'a>(&self, names: impl IntoIterator<Item = &'a str>) -> Result<(), Flaw> {
        let named = |name: &'a str| Some((name, &self.sensors[*self.matching(name).first()?]));
        let sensors: Vec<_> = names.into_iter().filter_map(named).filter(|(_, it)| it.has_a_reading()).collect();
        let suffixed = sensors.iter().find_map(|(name, it)| Some((name, it.unit_in_cells.as_ref()?, &it.unit)));
        let Some((name, suffix, unit)) = suffixed else { return Ok(()) };
        let Some((other, sensor)) = sensors.iter().find(|(_, it)| it.unit != *unit) else { return Ok(()) };
        let its_unit = sensor.unit_in_cells.as_ref().or(sensor.unit.as_ref());
        let its_unit = its_unit.map_or("has no unit".into(), |unit| format!("is in {unit:?}"));
        Err(Flaw::whole(format!("{name} is in {suffix:?} and {other} {its_unit}; write them in one unit")))
    }

    /// Two sensors whose readings are so far apart that they may measure unlike things, whatever they are called.
    pub fn far_apart(&self) -> Option<String> {
        let range = |(at, name): &(usize, String)| {
            let values = self.sensors[*at].series.iter().filter_map(|(_, value)| value);
            let (lowest, highest) =
                values.map(|it| (it.abs(), it.abs())).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))?;
            Some((name.clone(), lowest, highest))
        };
        let ranges: Vec<_> = self.chosen.iter().filter_map(range).collect();
        let (small, _, at_most) = ranges.iter().min_by(|a, b| a.2.total_cmp(&b.2))?;
        let (large, at_least, _) = ranges.iter().max_by(|a, b| a.1.total_cmp(&b.1))?;
        (*at_least > FAR_APART * at_most)
            .then(|| format!("{large} is always over {FAR_APART} times as large as {small}"))
    }

    /// Of every row and number that was not taken as it stands, or perhaps should not have been.
    pub fn warning(&self) -> Option<String> {
        let mut warnings = Vec::new();
        let mut tell = |find: &dyn Fn(&Sensor) -> Option<String>, remark: &str| {
            let found =
                self.chosen.iter().filter_map(|(at, name)| Some(format!("{} in {name}", find(&self.sensors[*at])?)));
            let found = abbreviate(found);
            warnings.extend((!found.is_empty()).then(|| format!("{found} {remark}")));
        };
        tell(
            &|it| Some(it.placeholder?.to_string()),
            "is taken for a gap, as loggers write that when they have no reading",
        );
        tell(
            &|it| Some(it.suspect?.to_string()),
            "is counted, though some loggers write that when they have no reading",
        );
        tell(
            &|it| Some(format!("line {}", it.overwritten_line?)),
            "shares its time with another row, and of such rows only the last counts",
        );
        warnings.extend(self.warning_of_rows_above.clone());
        if !self.short_lines.is_empty() {
            let lines = abbreviate(self.short_lines.iter().map(usize::to_string));
            warnings.push(match self.short_lines.len() {
                1 => format!("line {lines} has too few cells, so its readings are left out"),
                _ => format!("lines {lines} have too few cells, so their readings are left out"),
            });
        }
        let units: BTreeSet<&String> =
            self.chosen.iter().filter_map(|(at, _)| self.sensors[*at].unit.as_ref()).collect();
        if units.len() > 1 {
            warnings.push(format!("the sensors' units differ ({}), and none is converted", abbreviate(units)));
        }
        warnings
            .extend(self.cut_line.map(|line| format!("line {line} may have been cut short, as it has no line end")));
        (!warnings.is_empty()).then(|| warnings.join("; "))
    }
}
