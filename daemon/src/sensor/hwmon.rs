//! A hardware-monitor channel, chosen by its chip's name.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::sysfs::{self, Class};
use super::unit::Unit;
use super::{Kind, Listed, Reading, Request, Sensor};

pub(super) const KIND: Kind = Kind { name: "hwmon", interval: Duration::from_secs(1), open, list };

fn chips(sys: &Path) -> Class {
    Class { folder: sys.join("class/hwmon"), name_file: "name", is_sensor: Path::is_dir }
}

fn open(request: &Request) -> Result<Arc<dyn Sensor>, String> {
    let place = request.required_place("hwmon:ina219/in1")?;
    let (chip, channel) = place
        .rsplit_once('/')
        .filter(|_| !(place.starts_with('/') && Path::new(place).is_dir()))
        .unwrap_or((place, "temp1"));
    let channel = channel.trim_end_matches("_input").into();
    Ok(Arc::new(Channel { class: chips(request.sys), chip: chip.into(), channel }))
}

fn list(sys: &Path) -> Vec<Listed> {
    let (class, mut listed) = (chips(sys), Vec::new());
    for chip in class.devices() {
        for channel in sysfs::channels(&chip, &["_input"]) {
            let unit = unit_of(&chip, &channel).0.symbol;
            listed.push(Listed { place: format!("{}/{channel}", class.selector(&chip)), unit });
        }
    }
    listed
}

/// The unit, and how many of the driver's steps make one.
fn unit_of(chip: &Path, channel: &str) -> (Unit, f64) {
    let name = sysfs::word(&chip.join("name")).unwrap_or_default();
    match channel.trim_end_matches(|c: char| c.is_ascii_digit()) {
        // Its shunt voltages are in µV.
        "in" if name == "ina3221" && ["in4", "in5", "in6", "in7"].contains(&channel) => (Unit::any("V"), 1e6),
        "in" => (Unit::any("V"), 1e3),
        "curr" => (Unit::any("A"), 1e3),
        "power" => (Unit::any("W"), 1e6),
        "energy" => (Unit::any("J"), 1e6),
        "fan" => (Unit::not_negative("rpm"), 1.0),
        "freq" => (Unit::not_negative("Hz"), 1.0),
        "humidity" => (Unit::HUMIDITY, 1e3),
        "temp" if name.ends_with("_thermal") => (Unit::CHIP_CELSIUS, 1e3),
        "temp" => (Unit::CELSIUS, 1e3),
        _ => (Unit::any(""), 1e3),
    }
}

struct Channel {
    class: Class,
    chip: String,
    channel: String,
}

impl Sensor for Channel {
    fn read(&self, _: Duration) -> Reading {
        let chip = self.class.find(&self.chip)?;
        let path = chip.join(format!("{}_input", self.channel));
        if !path.exists() {
            return Err(sysfs::no_such_channel(&chip, &self.channel, &sysfs::channels(&chip, &["_input"])));
        }
        if sysfs::word(&chip.join(format!("{}_fault", self.channel))).is_some_and(|fault| fault == "1") {
            return Err(format!("its driver reports a fault on {}, such as an open probe", self.channel));
        }
        let (unit, steps) = unit_of(&chip, &self.channel);
        Ok(vec![unit.check(sysfs::number(&path)? / steps)?])
    }
}

#[cfg(test)]
mod tests {
    use super::super::read_once;
    use super::*;

    #[test]
    fn a_chip_is_found_by_name_and_each_channel_has_its_unit() {
        let sys = sysfs::fake(&[
            ("class/hwmon/hwmon0/name", "ina3221\n"),
            ("class/hwmon/hwmon0/in1_input", "5000\n"),
            ("class/hwmon/hwmon0/in4_input", "5000\n"),
            ("class/hwmon/hwmon0/humidity1_input", "655350\n"),
            ("class/hwmon/hwmon0/temp1_input", "0\n"),
            ("class/hwmon/hwmon0/temp1_fault", "1\n"),
            ("class/hwmon/hwmon3/name", "ina219\n"),
            ("class/hwmon/hwmon3/temp1_input", "-1500\n"),
            ("class/hwmon/hwmon3/power1_input", "2500000\n"),
        ]);
        let read = |place: &str| read_once(&sys, &format!("hwmon:{place}"));
        assert_eq!(
            ["ina219", "ina219/power1", "ina3221/in1", "ina3221/in4"].map(read),
            [-1.5, 2.5, 5.0, 0.005].map(Ok)
        );
        assert!(read("ina3221/humidity1").unwrap_err().contains("impossible"));
        assert!(read("ina3221").unwrap_err().contains("reports a fault"));
        assert_eq!(read(sys.path().join("class/hwmon/hwmon3").to_str().unwrap()), Ok(-1.5));
        assert!(read("sht3x").unwrap_err().ends_with("it has ina3221, ina219"));
        assert!(read("ina219/in1").unwrap_err().ends_with("it has power1, temp1"));
    }
}
