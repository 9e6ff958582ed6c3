//! Runs one stage: starts it, polls the nodes, and decides when it is over.

use std::time::Duration;

use super::history::History;
use super::sampler::Sampler;
use super::{Conductor, Failure, Progress};
use crate::Values;
use crate::envelope::Envelope;
use crate::graph::Role;
use crate::run::{Report, Stage};
use crate::statistic::{Assessment, distance};
use crate::testbed::Phases;

/// Below this relative error, transients no longer disturb the slopes.
const CALM: f64 = 1e-2;

pub(super) struct Request<'a> {
    /// Per cluster.
    pub pivots: Vec<Option<f64>>,
    pub tolerance: f64,
    /// Makes this the paper's second phase, to divide that first one.
    pub first_phase: Option<&'a Finished>,
}

/// A stage as it ended, settled or not.
pub(super) struct Finished {
    pub settled: bool,
    pub history: History,
    pub pivots: Vec<Option<f64>>,
    pub contributing: Vec<bool>,
    /// Per cluster.
    pub assessments: Vec<Option<Assessment>>,
    /// Where the stretch for measuring slopes begins.
    pub slopes_from: f64,
}

impl Finished {
    /// Over a longer stretch if the node's unit lane stood still in that one.
    pub fn slopes(&self, node: usize) -> Option<Values> {
        let since = |from: f64| self.history.slopes(node, from, self.history.now());
        since(self.slopes_from).filter(|slopes| slopes[0] > 0.0).or_else(|| since(0.0))
    }
}

impl Conductor<'_> {
    /// Starts a stage on every node. Returns which of them put something in.
    pub(super) fn start(&mut self, request: &Request) -> Result<Vec<bool>, Failure> {
        let (number, unit_only) = (self.stages, request.first_phase.is_some());
        self.stages += 1;
        let stage = |role: &Role| Stage { number, unit_only, pivot: request.pivots[role.cluster().unwrap_or(0)] };
        self.fleet.start(self.graph.roles.iter().map(stage).collect())
    }

    pub(super) fn run_stage(&mut self, request: &Request) -> Result<Finished, Failure> {
        let contributing = self.start(request)?;
        self.follow(request, contributing)
    }

    /// Polls the stage just started until it settles or the run's time is up.
    pub(super) fn follow(&mut self, request: &Request, contributing: Vec<bool>) -> Result<Finished, Failure> {
        let settings = &self.testbed.settings;
        let began = self.fleet.now();
        let lanes = if request.first_phase.is_some() { 1 } else { self.readout.lanes() };
        let history = History::new(self.graph.size(), lanes);
        let pivots = request.pivots.clone();
        let mut stage =
            Finished { settled: false, history, pivots, contributing, assessments: Vec::new(), slopes_from: 0.0 };
        let mut sampler = Sampler::new(self, request);
        let (mut calm_from, mut settled_at, mut audit) = (f64::INFINITY, None, None);
        loop {
            let remaining = settings.timeout.saturating_sub(self.elapsed());
            self.wait((self.fleet.now() - began).min(remaining), remaining, &mut sampler)?;
            self.observer.carry_on()?;
            self.cuts += 1;
            let reports = self.fleet.collect(self.cuts)?;
            self.check_shapes(&reports, lanes)?;
            self.sample_poll(&sampler, &stage.history.latest, &reports);
            let time = (self.fleet.now() - began).as_secs_f64();
            stage.history.push(time, reports, &self.graph, &self.plan);

            let together = settings.phases == Phases::Together;
            stage.slopes_from =
                stage.history.flushed_at().min(if together { calm_from.max(time / 2.0) } else { time / 2.0 });
            let excess = self.assess(&mut stage, request)?;
            if excess * request.tolerance <= CALM {
                calm_from = calm_from.min(stage.history.flushed_at());
            }
            let (elapsed, error) = (self.elapsed(), excess * request.tolerance);
            self.observer.progress(Progress::Running { stage: self.stages - 1, elapsed, error });
            stage.settled = excess <= 1.0;
            if stage.settled && time >= settings.hold.as_secs_f64() {
                // Nodes between clusters have no bound to wait for, so they get a limited time.
                let patience = 4.0 * *settled_at.get_or_insert(time) + 50.0 * settings.tick.as_secs_f64();
                if time >= patience || self.between_nodes_are_steady(&stage, request.tolerance) {
                    return Ok(stage);
                }
            }
            if elapsed >= settings.timeout {
                return Ok(stage);
            }
            if !stage.settled && self.reroute(&stage.history, &mut audit)? {
                return self.run_stage(request);
            }
        }
    }

    /// Polls thin out as a stage goes on, so that they add a few percent to it at most.
    fn wait(&mut self, so_far: Duration, remaining: Duration, sampler: &mut Sampler) -> Result<(), Failure> {
        let settings = &self.testbed.settings;
        let share = if settings.phases == Phases::Together { 30 } else { 60 };
        let least = settings.tick.max(self.fleet.least_poll_interval());
        let span = (so_far / share).min(remaining).max(least).min(self.fleet.claim().lease / 8);
        if !self.observer.wants_samples() {
            return self.fleet.wait(span, None);
        }
        let (observer, readout, origin) = (&mut *self.observer, &self.readout, self.origin);
        self.fleet.wait(
            span,
            Some(&mut |(time, node, slopes, ratios)| {
                sampler.emit(readout, (time - origin, node, slopes, ratios), &mut |sample| observer.sample(sample));
            }),
        )
    }

    fn sample_poll(&mut self, sampler: &Sampler, before: &[Report], reports: &[Report]) {
        if self.fleet.shows_ticks() || !self.observer.wants_samples() {
            return;
        }
        let (time, at_rest) = (self.elapsed(), Report::default());
        for (node, report) in reports.iter().enumerate() {
            let before = before.get(node).unwrap_or(&at_rest);
            let seconds = report.elapsed.saturating_sub(before.elapsed).as_secs_f64();
            let rises =
                report.states.iter().enumerate().map(|(lane, state)| state - before.states.get(lane).unwrap_or(&0.0));
            let slopes: Values = rises.map(|rise| rise / seconds).collect();
            if seconds > 0.0 {
                let motion = (time, node, slopes.as_slice(), report.ratios.as_deref());
                sampler.emit(&self.readout, motion, &mut |sample| self.observer.sample(sample));
            }
        }
    }

    fn check_shapes(&self, reports: &[Report], lanes: usize) -> Result<(), Failure> {
        let fits = |node: usize, report: &Report| {
            let ratios = [
                report.envelope.low.len(),
                report.envelope.high.len(),
                report.ratios.as_ref().map_or(lanes - 1, Values::len),
            ];
            (report.stage + 1, report.states.len(), report.links.len())
                == (self.stages, lanes, self.graph.inward[node].len())
                && ratios == [lanes - 1; 3]
        };
        match reports.iter().enumerate().position(|(node, report)| !fits(node, report)) {
            Some(node) => {
                Err(Failure::other(format!("{} reported on another stage than this one", self.testbed.names(&[node]))))
            }
            None => Ok(()),
        }
    }

    /// Updates each cluster's assessment. Returns the worst error over its allowance.
    fn assess(&self, stage: &mut Finished, request: &Request) -> Result<f64, Failure> {
        let lanes_from = request.first_phase.unwrap_or(stage);
        let mut envelopes: Vec<Envelope> =
            (0..self.graph.roots.len()).map(|cluster| lanes_from.history.proven(cluster)).collect();
        let steps = lanes_from.history.latest.iter().map(|report| report.steps).max().unwrap_or(0);
        let mut ready = vec![true; envelopes.len()];
        for (report, role) in stage.history.latest.iter().zip(&self.graph.roles) {
            role.cluster().into_iter().for_each(|cluster| ready[cluster] &= report.ratios.is_some());
        }
        if self.testbed.settings.phases != Phases::Together {
            self.include_timed_slopes(stage, request.first_phase, &mut envelopes, &mut ready);
        }

        let mut worst = 0.0f64;
        stage.assessments.clear();
        for (cluster, envelope) in envelopes.iter().enumerate() {
            let assessment = match self.readout.assess(envelope, stage.pivots[cluster], request.tolerance, steps) {
                Err(problem) if envelope.relative_width() <= 1e-9 => return Err(Failure::bad_input(problem)),
                assessment => assessment.ok().filter(|_| ready[cluster]),
            };
            if self.graph.roots[cluster].iter().any(|&node| stage.contributing[node]) {
                let excess = assessment.as_ref().map(Assessment::excess).filter(|excess| !excess.is_nan());
                worst = worst.max(excess.unwrap_or(f64::INFINITY));
            }
            stage.assessments.push(assessment);
        }
        Ok(worst)
    }

    /// Slopes timed by the clock have no bound of their own. But the first phase carries the unit
    /// lane as a witness, so widening its envelope to cover them gives one.
    fn include_timed_slopes(
        &self,
        stage: &Finished,
        first: Option<&Finished>,
        envelopes: &mut [Envelope],
        ready: &mut [bool],
    ) {
        let (now, from) = (stage.history.now(), stage.slopes_from);
        let long_enough = now >= 40.0 * self.testbed.settings.tick.as_secs_f64()
            && stage.history.flushed_at() >= 0.75 * now
            && first.is_none_or(|first| now >= first.history.now() / 2.0);
        for (cluster, root) in self.graph.roots.iter().enumerate() {
            let common = |from, to| self.common_slope(root, |node| stage.history.slopes(node, from, to));
            let (whole, middle) = (common(from, now), (from + now) / 2.0);
            let halves = [common(from, middle), common(middle, now)];
            let Some((limit, whole)) = envelopes[cluster].middle().zip(whole).filter(|_| long_enough) else {
                ready[cluster] = false;
                continue;
            };
            for half in halves {
                envelopes[cluster].include(&divide(&limit, whole / half.unwrap_or(f64::NAN)));
            }
            for node in (0..self.graph.size()).filter(|&node| self.graph.roles[node].cluster() == Some(cluster)) {
                let own = stage.slopes(node);
                let ratios = match first {
                    Some(first) => first.slopes(node).zip(own).map(|(first, own)| divide(&first[1..], own[0])),
                    None => own.map(|own| divide(&own[1..], whole)),
                };
                ready[cluster] &= ratios.inspect(|ratios| envelopes[cluster].include(ratios)).is_some();
            }
        }
    }

    /// A root's unit slope, weighted by mass: the one mean that loss and jitter hardly shake.
    pub(super) fn common_slope(&self, root: &[usize], slopes: impl Fn(usize) -> Option<Values>) -> Option<f64> {
        let weighted = root.iter().map(|&node| Some(self.plan.mass[node] * slopes(node)?[0])).sum::<Option<f64>>()?;
        Some(weighted / root.iter().map(|&node| self.plan.mass[node]).sum::<f64>())
    }

    fn between_nodes_are_steady(&self, stage: &Finished, tolerance: f64) -> bool {
        let now = stage.history.now();
        let long_enough =
            now >= 20.0 * self.testbed.settings.tick.as_secs_f64() && stage.history.flushed_at() >= 0.75 * now;
        (0..self.graph.size()).filter(|&node| self.graph.roles[node] == Role::Between).all(|node| {
            let (early, late) =
                (stage.history.slopes(node, now / 2.0, 0.75 * now), stage.history.slopes(node, 0.75 * now, now));
            early.zip(late).is_some_and(|(early, late)| {
                long_enough
                    && late[0] > 0.0
                    && distance(&early, &late) <= tolerance * late.iter().map(|slope| slope.abs()).sum::<f64>()
            })
        })
    }
}

pub(super) fn divide(values: &[f64], by: f64) -> Values {
    values.iter().map(|value| value / by).collect()
}
