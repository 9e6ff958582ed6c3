//! Whether a stream's lines are all from one device. Readings of two must not take turns.

use std::time::Duration;

use selfsync_text::Naming;
use serde_json::Value;

use super::picker::plain;
use crate::clock::Uptime;

const MOST_REMEMBERED: usize = 256;
/// A silent device is not gone until this many lines have come from others, as it may only report seldom.
const LINES_TO_FORGET: usize = 5;

/// One thing that a line says of where it is from.
#[derive(PartialEq)]
struct Label {
    field: String,
    value: String,
    /// An id may as well number the messages.
    is_sure: bool,
}

pub(super) struct Device(Vec<Label>);

impl Device {
    /// `reading` is the field that has the reading.
    pub fn new(topic: Option<&str>, object: Option<&Value>, reading: &str) -> Self {
        let topic = topic.map(|topic| Label { field: "topic".into(), value: topic.into(), is_sure: true });
        let mut labels = Vec::from_iter(topic);
        object.into_iter().for_each(|object| add_labels(object, "", reading, &mut labels));
        labels.truncate(MOST_REMEMBERED);
        Self(labels)
    }
}

/// From the object at `path`, and from those inside it.
fn add_labels(object: &Value, path: &str, reading: &str, labels: &mut Vec<Label>) {
    // rtl_433 names a device by its model, its id and its channel.
    let is_a_radio = object.get("model").is_some();
    for (name, value) in object.as_object().into_iter().flatten() {
        let field = format!("{path}{name}");
        add_labels(value, &format!("{field}."), reading, labels);
        let is_sure = match Naming::of(name) {
            _ if field == reading || !(value.is_string() || value.is_u64()) => continue,
            _ if is_a_radio && ["model", "id", "channel"].contains(&name.as_str()) => true,
            Naming::Sensor => value.is_string(),
            Naming::Id => false,
            Naming::Other => continue,
        };
        labels.push(Label { field, value: plain(value), is_sure });
    }
}

struct Heard {
    label: Label,
    last: Uptime,
    lines_since: usize,
    has_come_again: bool,
}

/// The labels heard lately, the newest last.
#[derive(Default)]
pub(super) struct Devices(Vec<Heard>);

impl Devices {
    /// Devices that have been silent for longer than `patience` are forgotten.
    pub fn note(&mut self, device: Device, patience: Duration) {
        self.0.iter_mut().for_each(|it| it.lines_since += 1);
        for label in device.0 {
            let earlier = self.0.iter().position(|it| it.label == label).map(|at| self.0.remove(at));
            self.0.push(Heard { label, last: Uptime::now(), lines_since: 0, has_come_again: earlier.is_some() });
        }
        self.0.retain(|it| it.lines_since < LINES_TO_FORGET || it.last.elapsed() < patience);
        self.0.drain(..self.0.len().saturating_sub(MOST_REMEMBERED));
    }

    /// What to match, if there are several.
    pub fn doubt(&self) -> Option<String> {
        self.0.iter().filter(|it| it.lines_since == 0).find_map(|newest| {
            let Label { field, value, is_sure } = &newest.label;
            let of_field = || self.0.iter().filter(|it| it.label.field == *field);
            let other = &of_field().find(|it| it.label.value != *value)?.label.value;
            // Ids only number the messages if they seldom come again. That takes some lines to show, unless they count up.
            let comes_again = 2 * of_field().filter(|it| it.has_come_again).count() >= of_field().count();
            let numbers = || of_field().map(|it| it.label.value.parse::<u64>().ok());
            let counts_up =
                numbers().zip(numbers().skip(1)).all(|(one, next)| one.is_some_and(|it| it.checked_add(1) == next));
            let is_too_early = of_field().count() < LINES_TO_FORGET && !counts_up;
            let (one, other) = (format!("{field}={other}"), format!("{field}={value}"));
            (*is_sure || comes_again || is_too_early)
                .then(|| format!("it tells of several devices; set sensor_match to {one:?}, {other:?} or the like"))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn doubt_after(ids: &[u32], patience: Duration) -> Option<String> {
        let mut devices = Devices::default();
        for (count, id) in ids.iter().enumerate() {
            devices.note(
                Device::new(None, Some(&serde_json::json!({"id": id, "message_id": count, "t": 20})), "t"),
                patience,
            );
        }
        devices.doubt()
    }

    #[test]
    fn ids_that_come_again_are_devices_until_only_one_is_left() {
        assert!(doubt_after(&[7, 9, 7], Duration::MAX).unwrap().contains("\"id=9\", \"id=7\""));
        assert!(doubt_after(&[7, 9], Duration::MAX).is_some());
        assert_eq!(doubt_after(&[7, 9, 31, 4, 12], Duration::MAX), None);
        assert_eq!(doubt_after(&[1, 2, 3, 3, 4], Duration::ZERO), None);
        assert!(doubt_after(&[7, 9, 7, 7, 7, 7, 7], Duration::MAX).is_some());
        assert_eq!(doubt_after(&[7, 9, 7, 7, 7, 7, 7], Duration::ZERO), None);
    }
}
