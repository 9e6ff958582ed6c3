//! A thermal zone, chosen by its type, in °C.

use std::path::Path;

use super::{Reading, sysfs};

/// With no `zone`, the only one there is.
pub(super) fn read(sys: &Path, zone: &str) -> Reading {
    let fits = |path: &Path| path.join("temp").exists() && (zone.is_empty() || sysfs::is_called(path, "type", zone));
    Ok(vec![sysfs::number(&sysfs::find(&sys.join("class/thermal"), zone, fits)?.join("temp"))? / 1000.0])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_zone_is_found_by_type() {
        let sys = sysfs::fake(&[
            ("class/thermal/thermal_zone0/temp", "30000\n"),
            ("class/thermal/thermal_zone1/type", "cpu-thermal\n"),
            ("class/thermal/thermal_zone1/temp", "48312\n"),
        ]);
        assert_eq!(read(sys.path(), "cpu-thermal"), Ok(vec![48.312]));
        assert!(read(sys.path(), "").unwrap_err().contains("thermal_zone0, thermal_zone1"));
    }
}
