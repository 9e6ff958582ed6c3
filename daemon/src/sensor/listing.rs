//! `--list-sensors`.

use std::path::Path;
use std::time::Duration;

use super::{KINDS, Request};

/// A line for each sensor below `sys`: the setting that selects it, and its present reading.
pub(crate) fn describe_all(sys: &Path) -> String {
    let mut rows = Vec::new();
    for kind in KINDS {
        for listed in (kind.list)(sys) {
            let sensor = (kind.open)(&Request::new(sys, &listed.place));
            let reading = match sensor.and_then(|sensor| sensor.read(Duration::from_secs(5))) {
                // As an `f32`, it has the digits that a sensor can mean.
                Ok(numbers) => format!("{} {}", numbers[0] as f32, listed.unit),
                Err(problem) => format!("no reading: {problem}"),
            };
            rows.push((format!("sensor = {:?}", format!("{}:{}", kind.name, listed.place)), reading));
        }
    }
    if rows.is_empty() {
        return "No sensor was found on 1-Wire, thermal, hwmon or IIO. Is its overlay in config.txt?\n".into();
    }
    let width = rows.iter().map(|(setting, _)| setting.len()).max().unwrap_or(0);
    rows.iter().map(|(setting, reading)| format!("{setting:width$}  # {}\n", reading.trim_end())).collect()
}

#[cfg(test)]
mod tests {
    use super::super::sysfs;
    use super::*;

    #[test]
    fn each_sensor_is_listed_with_a_setting_that_selects_it_alone() {
        let sys = sysfs::fake(&[
            ("bus/w1/devices/3b-01/temperature", "230000"),
            ("class/thermal/thermal_zone0/type", "cpu-thermal"),
            ("class/thermal/thermal_zone0/temp", "48312"),
            ("class/hwmon/hwmon0/name", "pwmfan"),
            ("class/hwmon/hwmon0/fan1_input", "1200"),
            ("bus/iio/devices/iio:device0/name", "bme280"),
            ("bus/iio/devices/iio:device0/in_pressure_input", "101.3"),
            ("bus/iio/devices/iio:device1/name", "bme280"),
            ("bus/iio/devices/iio:device1/in_temp_input", ""),
        ]);
        let listing = describe_all(sys.path());
        let lines: Vec<String> =
            listing.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
        let expected = [
            r#"sensor = "ds18b20:3b-01" # 230 °C"#,
            r#"sensor = "thermal:cpu-thermal" # 48.312 °C"#,
            r#"sensor = "hwmon:pwmfan/fan1" # 1200 rpm"#,
            r#"sensor = "iio:iio:device0/in_pressure" # 101.3 kPa"#,
        ];
        assert_eq!(lines[..4], expected);
        assert!(lines[4].starts_with(r#"sensor = "iio:iio:device1/in_temp" # no reading"#), "{listing}");
    }
}
