//! A thermal zone, chosen by its type, in °C.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::sysfs::{self, Class};
use super::unit::Unit;
use super::{Kind, Listed, Reading, Sensor};

pub(super) const KIND: Kind = Kind {
    name: "thermal",
    interval: Duration::from_secs(1),
    open: |request| Ok(Arc::new(Zone { class: zones(request.sys), name: request.place.into() })),
    list,
};

fn zones(sys: &Path) -> Class {
    Class { folder: sys.join("class/thermal"), name_file: "type", is_sensor: |path| path.join("temp").exists() }
}

fn list(sys: &Path) -> Vec<Listed> {
    let class = zones(sys);
    class.devices().iter().map(|zone| Listed { place: class.selector(zone), unit: "°C" }).collect()
}

struct Zone {
    class: Class,
    /// Empty for the only one there is.
    name: String,
}

impl Sensor for Zone {
    fn read(&self, _: Duration) -> Reading {
        let thousandths = sysfs::number(&self.class.find(&self.name)?.join("temp"))?;
        Ok(vec![Unit::CHIP_CELSIUS.check(thousandths / 1000.0)?])
    }
}

#[cfg(test)]
mod tests {
    use super::super::read_once;
    use super::*;

    #[test]
    fn a_zone_is_found_by_type_and_a_glitch_is_no_reading() {
        let sys = sysfs::fake(&[
            ("class/thermal/thermal_zone0/temp", "-650788984\n"),
            ("class/thermal/thermal_zone1/type", "cpu-thermal\n"),
            ("class/thermal/thermal_zone1/temp", "48312\n"),
        ]);
        assert_eq!(read_once(&sys, "thermal:cpu-thermal"), Ok(48.312));
        assert!(read_once(&sys, "thermal:thermal_zone0").unwrap_err().contains("impossible"));
        for setting in ["thermal", "thermal:gpu"] {
            assert!(read_once(&sys, setting).unwrap_err().contains("thermal_zone0, cpu-thermal"));
        }
    }
}
