//! What a fusion centre would do with all the readings and models. No estimate comes from here.

use crate::Values;
use crate::statistic::{Readout, SensorModel, Value};
use crate::testbed::Testbed;

/// One node's reading, and what its c_i is multiplied by.
pub(crate) struct Contribution<'a> {
    pub node: usize,
    pub reading: &'a [f64],
    pub share: f64,
}

/// The statistic of these readings.
pub(crate) fn fuse(testbed: &Testbed, readout: &Readout, contributions: &[Contribution]) -> Option<Value> {
    let mut inputs: Vec<Values> = Vec::new();
    let mut weighted = Vec::new();
    for &Contribution { node, reading, share } in contributions {
        let encoder = readout.encoder(&testbed.nodes[node].model).ok()?;
        inputs.push(encoder.inputs(Some(reading), None).ok()?.iter().map(|input| share * input).collect());
        weighted.push((share * encoder.weight(), *reading.first()?));
    }
    if let Some(result) = readout.formula().of_readings(&weighted) {
        return Some(Value::Number(result));
    }
    readout.fuse(inputs.iter().map(Values::as_slice), None).ok().map(|result| readout.value(&result))
}

/// Refuses a root whose sensors could give no result, whatever they read. `present` marks those with a reading.
pub(crate) fn check_sensors(
    testbed: &Testbed,
    readout: &Readout,
    roots: &[Vec<usize>],
    present: &[bool],
) -> Result<(), String> {
    for root in roots {
        let sensors: Vec<&SensorModel> =
            root.iter().filter(|&&node| present[node]).map(|&node| &testbed.nodes[node].model).collect();
        if !sensors.is_empty() {
            let checked = readout.formula().check_sensors(&sensors);
            checked.map_err(|problem| format!("{problem} (contributors: {})", testbed.names(root)))?;
        }
    }
    Ok(())
}
