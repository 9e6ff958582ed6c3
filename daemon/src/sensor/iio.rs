//! An Industrial I/O channel, such as a DHT11's or a BME280's, chosen by its device's name.

use std::path::Path;

use super::{Reading, sysfs};

/// `place` is `device/channel`. Temperature is in °C, humidity in %, voltage in V, current in A
/// and power in W; other channels keep the kernel's unit.
pub(super) fn read(sys: &Path, place: &str) -> Reading {
    let (name, channel) = place.rsplit_once('/').ok_or("no channel is named")?;
    let channel = channel.trim_end_matches("_raw").trim_end_matches("_input");
    let device = sysfs::find(&sys.join("bus/iio/devices"), name, |path| sysfs::is_called(path, "name", name))?;
    // Channels of one type, such as in_voltage0 and in_accel_x, may share a scale.
    let family = channel.splitn(3, '_').take(2).collect::<Vec<_>>().join("_");
    let family = family.split(|c: char| c.is_ascii_digit()).next().unwrap_or(channel);
    let attribute = |suffix: &str, default: f64| {
        let path =
            [channel, family].iter().map(|stem| device.join(format!("{stem}_{suffix}"))).find(|path| path.exists());
        path.map_or(Ok(default), |path| sysfs::number(&path))
    };
    let processed = device.join(format!("{channel}_input"));
    let value = if processed.exists() {
        sysfs::number(&processed)?
    } else {
        (sysfs::number(&device.join(format!("{channel}_raw")))? + attribute("offset", 0.0)?) * attribute("scale", 1.0)?
    };
    let in_thousandths = ["in_temp", "in_humidityrelative", "in_voltage", "in_current", "in_power"].contains(&family);
    Ok(vec![if in_thousandths { value / 1000.0 } else { value }])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn raw_channels_take_their_offset_and_scale() {
        let sys = sysfs::fake(&[
            ("bus/iio/devices/iio:device0/name", "dht11@4\n"),
            ("bus/iio/devices/iio:device0/in_temp_input", "21500\n"),
            ("bus/iio/devices/iio:device1/name", "adc\n"),
            ("bus/iio/devices/iio:device1/in_voltage2_raw", "1010\n"),
            ("bus/iio/devices/iio:device1/in_voltage2_offset", "-10\n"),
            ("bus/iio/devices/iio:device1/in_voltage_scale", "0.5\n"),
        ]);
        assert_eq!(
            (read(sys.path(), "dht11/in_temp"), read(sys.path(), "adc/in_voltage2")),
            (Ok(vec![21.5]), Ok(vec![0.5]))
        );
    }
}
