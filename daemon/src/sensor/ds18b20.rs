//! A DS18B20 on the 1-Wire bus, in °C.

use std::path::Path;

use super::{Reading, file, sysfs};

/// What the chip holds at power-on, before it has measured.
const POWER_ON: f64 = 85.0;

#[derive(Default)]
pub(super) struct Thermometer {
    last: Option<f64>,
}

impl Thermometer {
    /// With no `id`, the only one on the bus.
    pub fn read(&mut self, sys: &Path, id: &str) -> Reading {
        let is_ds18b20 = |path: &Path| {
            id.is_empty() && path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"28-"))
        };
        let device = sysfs::find(&sys.join("bus/w1/devices"), id, is_ds18b20)?;
        let path = if device.ends_with("w1_slave") { device } else { device.join("w1_slave") };
        let celsius = self.parse(&file::read_text(&path, file::MOST_BYTES)?);
        celsius.map(|celsius| vec![celsius]).map_err(|problem| format!("{}: {problem}", path.display()))
    }

    fn parse(&mut self, text: &str) -> Result<f64, &'static str> {
        let (check, value) = text.split_once('\n').ok_or("it is empty or cut short")?;
        if !check.trim_end().ends_with("YES") {
            return Err("the checksum failed; check the wiring and the pull-up resistor");
        }
        // Zeros pass the checksum, but a real 0 °C has other bytes set.
        if check.split_whitespace().take(9).all(|byte| byte == "00") {
            return Err("it reads all zeros; the data line may be held low");
        }
        let thousandths = value.rsplit_once("t=").and_then(|(_, digits)| digits.trim().parse::<i32>().ok());
        let celsius = f64::from(thousandths.ok_or("it holds no temperature")?) / 1000.0;
        if celsius == POWER_ON && self.last.is_none_or(|last| (last - POWER_ON).abs() > 2.0) {
            return Err("it gives its power-on value, 85 °C; check its supply");
        }
        if !(-55.0..=125.0).contains(&celsius) {
            return Err("it is outside the chip's range");
        }
        self.last = Some(celsius);
        Ok(celsius)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample(check: &str, thousandths: &str) -> String {
        format!("72 01 4b 46 7f ff 0e 10 57 : crc=57 {check}\n72 01 4b 46 7f ff 0e 10 57 t={thousandths}\n")
    }

    #[test]
    fn a_short_negative_reading_is_in_thousandths() {
        let sys = sysfs::fake(&[
            ("bus/w1/devices/28-01/w1_slave", &sample("YES", "-312")),
            ("bus/w1/devices/w1_bus_master1/name", ""),
        ]);
        assert_eq!(Thermometer::default().read(sys.path(), ""), Ok(vec![-0.312]));
        assert!(Thermometer::default().read(sys.path(), "28-02").is_err());
    }

    #[test]
    fn known_faults_are_rejected() {
        let zeros = "00 00 00 00 00 00 00 00 00 : crc=00 YES\n00 00 00 00 00 00 00 00 00 t=0\n";
        for text in
            ["", zeros, &sample("NO", "23125"), &sample("YES", "85000"), &sample("YES", "127937"), &sample("YES", "")]
        {
            assert!(Thermometer::default().parse(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_real_0_or_85_degrees_is_kept() {
        let mut thermometer = Thermometer::default();
        let read = ["0", "84500", "85000"].map(|thousandths| thermometer.parse(&sample("YES", thousandths)));
        assert_eq!(read, [Ok(0.0), Ok(84.5), Ok(85.0)]);
    }
}
