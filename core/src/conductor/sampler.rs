//! Turns a node's motion into a row of the trace.

use super::stage::{Request, divide};
use super::{Conductor, Sample};
use crate::Values;
use crate::statistic::Readout;
use crate::testbed::Phases;

pub(super) struct Sampler {
    phases: Phases,
    stage: u32,
    /// Per node.
    pivots: Vec<Option<f64>>,
    /// Per node, in a second phase.
    first_slopes: Option<Vec<Option<Values>>>,
}

impl Sampler {
    pub fn new(conductor: &Conductor, request: &Request) -> Self {
        Self {
            phases: conductor.testbed.settings.phases,
            stage: conductor.stages - 1,
            pivots: conductor.graph.roles.iter().map(|role| request.pivots[role.cluster().unwrap_or(0)]).collect(),
            first_slopes: request
                .first_phase
                .map(|first| (0..conductor.graph.size()).map(|node| first.slopes(node)).collect()),
        }
    }

    pub fn emit(&self, readout: &Readout, motion: super::Motion, sink: &mut dyn FnMut(Sample)) {
        let (time, node, slopes, ratios) = motion;
        let means = match &self.first_slopes {
            Some(first) => first[node].as_ref().map(|first| divide(&first[1..], slopes[0])),
            None if self.phases == Phases::Together => ratios.map(Values::from),
            None => Some(slopes[1..].into()),
        };
        let estimate = means.and_then(|means| readout.result(&means, self.pivots[node]).ok());
        let (omega_y, omega_1) = (slopes.get(1).copied(), slopes[0]);
        sink(Sample {
            time_s: time.as_secs_f64(),
            node,
            stage: self.stage,
            estimate: estimate.as_deref(),
            omega_y,
            omega_1,
        });
    }
}
