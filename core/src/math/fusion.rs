//! What a fusion centre would do with all the readings and models. No estimate comes from here.

use crate::Values;
use crate::envelope::Envelope;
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
    let pivot = readout.formula().first_focus(readings.len()).pivot();
    for &(node, reading) in readings {
        if let Ok(lanes) = readout.encoder(&testbed.nodes[node].model).ok()?.inputs(Some(reading), pivot) {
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

/// Whether `estimate` lies within what the statistic can give, if each node has any one of its readings.
pub fn is_within_reach(testbed: &Testbed, choices: &[(usize, Vec<&[f64]>)], estimate: &[f64], allowed: f64) -> bool {
    let Ok(readout) = testbed.settings.statistic.compile() else { return false };
    let ends = if readout.formula().searches() {
        ends_by_order(testbed, choices)
    } else {
        ends_by_lane(testbed, &readout, choices)
    };
    let holds = |(low, high): (f64, f64), &number: &f64| low - allowed <= number && number <= high + allowed;
    ends.is_some_and(|ends| ends.ranges().zip(estimate).all(|(range, number)| holds(range, number)))
}

/// For a statistic that rises with each reading.
fn ends_by_order(testbed: &Testbed, choices: &[(usize, Vec<&[f64]>)]) -> Option<Envelope> {
    let mut ends = Envelope::empty(1);
    for sign in [-1.0, 1.0] {
        let furthest = choices.iter().filter_map(|(node, readings)| {
            Some((*node, *readings.iter().max_by(|a, b| (sign * a[0]).total_cmp(&(sign * b[0])))?))
        });
        ends.include(reference(testbed, &furthest.collect::<Vec<_>>())?.value.as_slice());
    }
    Some(ends)
}

/// Each lane is taken to its ends on its own, so the range is exact only where the result rests on one lane.
fn ends_by_lane(testbed: &Testbed, readout: &Readout, choices: &[(usize, Vec<&[f64]>)]) -> Option<Envelope> {
    let (mut per_node, pivot) = (Vec::new(), readout.formula().first_focus(choices.len()).pivot());
    for (node, readings) in choices {
        let (encoder, mut range) =
            (readout.encoder(&testbed.nodes[*node].model).ok()?, Envelope::empty(readout.lanes()));
        for reading in readings {
            range.include(&encoder.inputs(Some(reading), pivot).ok()?);
        }
        per_node.push(range);
    }
    let lanes = Envelope {
        low: means_of(readout.lanes(), per_node.iter().map(|range| range.low.as_slice())),
        high: means_of(readout.lanes(), per_node.iter().map(|range| range.high.as_slice())),
    };
    let middle = lanes.middle()?;
    let central = readout.result(&middle, None).ok()?;
    let mut ends = Envelope { low: central.clone(), high: central.clone() };
    for (lane, (low, high)) in lanes.ranges().enumerate() {
        let mut reach = Envelope { low: central.clone(), high: central.clone() };
        for end in [low, high] {
            let mut point = middle.clone();
            point[lane] = end;
            reach.include(&readout.result(&point, None).ok()?);
        }
        for (at, (least, most)) in reach.ranges().enumerate() {
            ends.low[at] += least - central[at];
            ends.high[at] += most - central[at];
        }
    }
    Some(ends)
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
