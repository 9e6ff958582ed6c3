//! What a fusion centre would do with all the readings and models. No estimate comes from here.

use crate::Values;
use crate::statistic::{Readout, SensorModel, Value, means_of};
use crate::testbed::Testbed;

/// One node's reading, and what its c_i is multiplied by.
pub(crate) struct Contribution<'a> {
    pub node: usize,
    pub reading: &'a [f64],
    pub share: f64,
}

/// What a result is to be compared with.
#[derive(Clone, Debug, PartialEq)]
pub struct Reference {
    pub value: Value,
    /// The error that the testbed's tolerances allow.
    pub allowed: f64,
}

/// The testbed's statistic of these `(node, reading)`s. Those that it can't use are left out, as their nodes would.
pub fn reference(testbed: &Testbed, readings: &[(usize, &[f64])]) -> Option<Reference> {
    let readout = testbed.settings.statistic.compile().ok()?;
    let (mut contributions, mut inputs) = (Vec::new(), Vec::new());
    for &(node, reading) in readings {
        if let Ok(lanes) = readout.encoder(&testbed.nodes[node].model).ok()?.inputs(Some(reading), None) {
            contributions.push(Contribution { node, reading, share: 1.0 });
            inputs.push(lanes);
        }
    }
    let value = fuse(testbed, &readout, &contributions)?;
    let scale = match value.as_slice() {
        [result] if readout.formula().searches() => result.abs(),
        result => readout.formula().scale(&means_of(readout.lanes(), inputs.iter().map(Values::as_slice)), result),
    };
    Some(Reference { allowed: testbed.settings.both_tolerances().allowed(scale), value })
}

/// The statistic of these readings.
pub(crate) fn fuse(testbed: &Testbed, readout: &Readout, contributions: &[Contribution]) -> Option<Value> {
    if contributions.is_empty() {
        return None;
    }
    let mut inputs: Vec<Values> = Vec::new();
    let mut weighted = Vec::new();
    for &Contribution { node, reading, share } in contributions {
        let encoder = readout.encoder(&testbed.nodes[node].model).ok()?;
        inputs.push(encoder.inputs(Some(reading), None).ok()?.iter().map(|input| share * input).collect());
        weighted.push((share * encoder.weight(), *reading.first()?));
    }
    if let Some(result) = readout.formula().of_readings(&weighted) {
        return result.ok().map(Value::Number);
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
