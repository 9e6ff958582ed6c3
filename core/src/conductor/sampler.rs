//! Turns a node's motion into a row of the trace.

use std::time::Duration;

use super::stage::{Request, divide};
use super::{Motion, Observer, Sample};
use crate::Values;
use crate::graph::Graph;
use crate::run::Report;
use crate::statistic::{Focus, Readout};
use crate::testbed::Phases;

pub(super) struct Sampler {
    phases: Phases,
    stage: u32,
    /// Per node.
    foci: Vec<Focus>,
    /// Per node, in a second phase.
    first_slopes: Option<Vec<Option<Values>>>,
}

impl Sampler {
    pub fn new(phases: Phases, stage: u32, graph: &Graph, request: &Request) -> Self {
        Self {
            phases,
            stage,
            foci: graph.roles.iter().map(|&role| request.focus_of(role)).collect(),
            first_slopes: request.first_phase.map(|first| (0..graph.size()).map(|node| first.slopes(node)).collect()),
        }
    }

    pub fn emit(&self, readout: &Readout, motion: Motion, observer: &mut dyn Observer) {
        let (time, node, slopes, ratios) = motion;
        let means = match &self.first_slopes {
            Some(first) => first[node].as_ref().map(|first| divide(&first[1..], slopes[0])),
            None if self.phases == Phases::Together => ratios.map(Values::from),
            None => Some(slopes[1..].into()),
        };
        let estimate = means.and_then(|means| readout.result_at(&means, &self.foci[node]).ok());
        observer.sample(Sample {
            time_s: time.as_secs_f64(),
            node,
            stage: self.stage,
            estimate: estimate.as_deref(),
            omega_y: slopes.get(1).copied(),
            omega_1: slopes[0],
        });
    }

    /// A row per node, from how its states have risen between two polls.
    pub fn emit_poll(
        &self,
        readout: &Readout,
        time: Duration,
        (before, after): (&[Report], &[Report]),
        observer: &mut dyn Observer,
    ) {
        let at_rest = Report::default();
        for (node, report) in after.iter().enumerate() {
            let before = before.get(node).unwrap_or(&at_rest);
            let seconds = report.elapsed.saturating_sub(before.elapsed).as_secs_f64();
            let rises =
                report.states.iter().enumerate().map(|(lane, state)| state - before.states.get(lane).unwrap_or(&0.0));
            let slopes: Values = rises.map(|rise| rise / seconds).collect();
            if seconds > 0.0 {
                self.emit(readout, (time, node, &slopes, report.ratios.as_deref()), observer);
            }
        }
    }
}
