//! A hardware-monitor channel, chosen by its chip's name, in °C, V, A, W, J, % or rpm.

use std::path::Path;

use super::{Reading, sysfs};

/// `place` is `chip` or `chip/channel`; the channel is `temp1` unless given.
pub(super) fn read(sys: &Path, place: &str) -> Reading {
    let (chip, channel) = place.rsplit_once('/').unwrap_or((place, "temp1"));
    let channel = channel.trim_end_matches("_input");
    let device = sysfs::find(&sys.join("class/hwmon"), chip, |path| sysfs::is_called(path, "name", chip))?;
    let per_unit = match channel.trim_end_matches(|c: char| c.is_ascii_digit()) {
        "fan" | "freq" => 1.0,
        "power" | "energy" => 1e6,
        _ => 1e3,
    };
    Ok(vec![sysfs::number(&device.join(format!("{channel}_input")))? / per_unit])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chip_is_found_by_name_and_each_channel_has_its_unit() {
        let sys = sysfs::fake(&[
            ("class/hwmon/hwmon0/name", "rpi_volt\n"),
            ("class/hwmon/hwmon3/name", "ina219\n"),
            ("class/hwmon/hwmon3/temp1_input", "-1500\n"),
            ("class/hwmon/hwmon3/power1_input", "2500000\n"),
        ]);
        assert_eq!((read(sys.path(), "ina219"), read(sys.path(), "ina219/power1")), (Ok(vec![-1.5]), Ok(vec![2.5])));
    }
}
