//! A node's part in a controller's run: survey, integrate, report.

mod link;
mod messages;
mod trace;

pub use messages::*;
pub use trace::TracePoint;

use std::collections::BTreeMap;
use std::time::Duration;

use crate::datagram::{Kind, Rejection, States, put_states};
use crate::envelope::Envelope;
use crate::identity::Instance;
use crate::integrator::{Coefficients, Integrator, Step};
use crate::statistic::Encoder;
use crate::time::{Metronome, Moment, Timestamp};
use crate::{Values, limits};
use link::Incoming;
use trace::Trace;

pub(crate) struct Run {
    pub id: u32,
    pub holder: String,
    lease: Duration,
    pub lease_ends: Moment,
    pub metronome: Metronome,
    tick: Duration,
    seed: u64,
    encoder: Encoder,
    lanes: usize,
    reading: Option<Vec<f64>>,
    withholds_reading: bool,
    probes_sent: u64,
    probes_heard: BTreeMap<Instance, u64>,
    wiring: Option<Wiring>,
    active: Option<Active>,
    trace: Option<Trace>,
}

/// A stage under way.
struct Active {
    stage: Stage,
    contributes: bool,
    began: Moment,
    stepped: Moment,
    steps: u64,
    sent: u64,
    integrator: Integrator,
    envelope: Envelope,
    /// In the wiring's order.
    links: Vec<Incoming>,
    /// Senders in order, each with its place in `links`.
    senders: Vec<(Instance, usize)>,
    last_cut: Option<(u32, Report)>,
    /// Whether the envelope began after the node's ratios had stopped being its reading alone.
    envelope_is_mixed: bool,
}

impl Run {
    pub fn new(request: &Preparation, sensor: Option<&[f64]>, own: Instance, now: Moment) -> Result<Self, Refusal> {
        if !limits::TICK.contains(&request.tick) {
            return Err(Refusal::Invalid(format!("tick must be within {:?}", limits::TICK)));
        }
        if request.lease.is_zero() || request.lease > Duration::from_secs(3600) || request.holder.len() > 200 {
            return Err(Refusal::Invalid(
                "a lease lasts up to an hour, and its holder's name takes up to 200 bytes".into(),
            ));
        }
        let readout = request.statistic.compile()?;
        let encoder = readout.encoder(&request.model)?;
        let reading = request.value.as_deref().or(sensor).map(<[f64]>::to_vec);
        encoder.inputs(reading.as_deref(), None)?;
        let seed = own.0 ^ u64::from(request.run).rotate_left(17);
        Ok(Self {
            id: request.run,
            holder: request.holder.clone(),
            lease: request.lease,
            lease_ends: now + request.lease,
            metronome: Metronome::new(now, request.tick, seed),
            tick: request.tick,
            seed,
            encoder,
            lanes: readout.lanes(),
            reading,
            withholds_reading: request.withhold_reading,
            probes_sent: 0,
            probes_heard: BTreeMap::new(),
            wiring: None,
            active: None,
            trace: None,
        })
    }

    pub fn renew(&mut self, now: Moment) {
        self.lease_ends = now + self.lease;
    }

    pub fn refusal(&self, now: Moment) -> Refusal {
        Refusal::Held { holder: self.holder.clone(), remaining: self.lease_ends.since(now) }
    }

    pub fn prepared(&self, instance: Instance, name: &str) -> Prepared {
        let contributes = self.encoder.inputs(self.reading.as_deref(), None).is_ok_and(|inputs| inputs[0] > 0.0);
        Prepared {
            instance,
            name: name.into(),
            weight: self.encoder.weight(),
            contributes,
            reading: self.reading.clone().filter(|_| !self.withholds_reading),
        }
    }

    /// Returns whether it does. A node's first states would give away a reading that it withholds.
    pub fn keep_trace(&mut self) -> bool {
        if self.trace.is_none() && !self.withholds_reading {
            self.trace = Some(Trace::new(self.lanes));
        }
        self.trace.is_some()
    }

    pub fn trace(&self) -> Vec<TracePoint> {
        self.trace.as_ref().map_or_else(Vec::new, |trace| trace.points.clone())
    }

    pub fn survey(&self, known: Option<Vec<(Instance, f64)>>) -> Survey {
        Survey {
            known,
            sent: self.probes_sent,
            heard: self.probes_heard.iter().map(|(&from, &count)| (from, count)).collect(),
        }
    }

    pub fn configure(&mut self, mut wiring: Wiring) -> Result<(), Refusal> {
        wiring.check(self.tick, self.lanes).map_err(Refusal::Invalid)?;
        wiring.resolve(self.encoder.weight());
        self.wiring = Some(wiring);
        Ok(())
    }

    /// Returns whether this node puts anything in.
    pub fn start(&mut self, stage: Stage, now: Moment) -> Result<bool, Refusal> {
        match &self.active {
            Some(active) if active.stage == stage => return Ok(active.contributes),
            Some(active) if active.stage.number >= stage.number => {
                return Err(Refusal::OutOfOrder("that stage is over"));
            }
            _ => {}
        }
        let Some(Wiring { coupling: Coupling::Tuned(coefficients), links }) = &self.wiring else {
            return Err(Refusal::OutOfOrder("configure the run before starting it"));
        };
        if stage.pivot.is_some_and(|pivot| !pivot.is_finite()) {
            return Err(Refusal::Invalid("the pivot must be finite, and a focus up to 12 finite numbers".into()));
        }
        let mut inputs = self.encoder.inputs_at(self.reading.as_deref(), &stage.whole_focus())?;
        if stage.unit_only {
            inputs.truncate(1);
        }
        self.active = Some(self.activate(stage, *coefficients, links, &inputs, now));
        Ok(inputs[0] > 0.0)
    }

    fn activate(
        &self,
        stage: Stage,
        coefficients: Coefficients,
        links: &[WiredLink],
        inputs: &Values,
        now: Moment,
    ) -> Active {
        let mut senders: Vec<_> = links.iter().enumerate().map(|(at, link)| (link.from, at)).collect();
        senders.sort_unstable();
        let seed = |link: &WiredLink| self.seed ^ link.from.0.rotate_left(29) ^ u64::from(stage.number) << 8;
        let mut integrator = Integrator::new(coefficients, links.iter().map(|link| link.weight).collect(), inputs);
        let mut envelope = Envelope::empty(inputs.len() - 1);
        integrator.observe(&mut envelope);
        Active {
            stage,
            contributes: inputs[0] > 0.0,
            began: now,
            stepped: now,
            steps: 0,
            sent: 0,
            integrator,
            envelope,
            links: links.iter().map(|link| Incoming::new(link, self.tick, seed(link), now)).collect(),
            senders,
            last_cut: None,
            envelope_is_mixed: false,
        }
    }

    pub fn hear_probe(&mut self, from: Instance) {
        if self.probes_heard.len() < limits::NEIGHBOURS || self.probes_heard.contains_key(&from) {
            *self.probes_heard.entry(from).or_default() += 1;
        }
    }

    pub fn hear_states(
        &mut self,
        header: &crate::datagram::Header,
        states: States,
        now: Moment,
    ) -> Result<(), Rejection> {
        let active = self.active.as_mut().filter(|active| header.run == self.id.wrapping_add(active.stage.number));
        let active = active.ok_or(Rejection::OtherRun)?;
        if states.iter().len() != active.integrator.states().len() {
            return Err(Rejection::Truncated);
        }
        match active.senders.binary_search_by_key(&header.sender, |sender| sender.0) {
            Ok(at) => active.links[active.senders[at].1].receive(header, states, now),
            Err(_) => Ok(()),
        }
    }

    /// Steps and writes the body of the datagram that will have `sequence`. Returns its kind, run and timestamp.
    pub fn tick(&mut self, now: Moment, sequence: u64, out: &mut Vec<u8>) -> (Kind, u32, Timestamp) {
        let Some(active) = &mut self.active else {
            self.probes_sent += 1;
            return (Kind::Probe, self.id, Timestamp::default());
        };
        let clock = Timestamp::new(now.since(active.began));
        let seconds = now.since(active.stepped).as_secs_f64();
        // The exact step covers time that has passed, so it may only use what was held then.
        let causal = active.integrator.step_kind() == Step::Exact;
        if !causal {
            active.take_arrivals(now);
        }
        active.links.iter_mut().for_each(|link| link.note_age(clock, seconds));
        active.integrator.step(seconds, &mut active.envelope);
        if causal {
            active.take_arrivals(now);
        }
        (active.stepped, active.steps, active.sent) = (now, active.steps + 1, sequence);
        if let Some(trace) = &mut self.trace {
            trace.tick(|| TracePoint {
                stage: active.stage.number,
                elapsed: now.since(active.began),
                states: active.integrator.states().iter().map(|state| state.high).collect(),
                ratios: active.integrator.ratios().map(Values::from),
            });
        }
        put_states(active.integrator.states(), out);
        (Kind::RunState, self.id.wrapping_add(active.stage.number), clock)
    }

    /// With a `cut` number, also begins a new envelope. Repeating the number repeats the report.
    pub fn report(&mut self, cut: Option<u32>, now: Moment) -> Result<Report, Refusal> {
        let active = self.active.as_mut().ok_or(Refusal::OutOfOrder("the run has not started"))?;
        match (cut, &active.last_cut) {
            (Some(cut), Some((last, report))) if cut == *last => return Ok(report.clone()),
            (Some(cut), Some((last, _))) if cut < *last => {
                return Err(Refusal::OutOfOrder("a later cut was already taken"));
            }
            _ => {}
        }
        active.integrator.observe(&mut active.envelope);
        let mut report = Report {
            stage: active.stage.number,
            elapsed: active.stepped.since(active.began),
            steps: active.steps,
            sent: active.sent,
            states: active.integrator.states().iter().map(|state| state.high).collect(),
            ratios: active.integrator.ratios().map(Values::from),
            envelope: active.envelope.clone(),
            links: active.links.iter().map(|link| link.report(now)).collect(),
        };
        if self.withholds_reading && !active.envelope_is_mixed {
            report.envelope = Envelope::unbounded(report.states.len() - 1);
            report.ratios = None;
            report.states[1..].fill(0.0);
        }
        if let Some(cut) = cut {
            active.envelope_is_mixed = active.links.iter().all(|link| !link.is_awaited());
            active.envelope.clear();
            active.integrator.observe(&mut active.envelope);
            active.last_cut = Some((cut, report.clone()));
        }
        Ok(report)
    }

    /// The last step's slopes and ratios.
    pub fn motion(&self) -> Option<(&[f64], Option<&[f64]>)> {
        self.active.as_ref().map(|active| (active.integrator.slopes(), active.integrator.ratios()))
    }
}

impl Active {
    fn take_arrivals(&mut self, now: Moment) {
        for (at, link) in self.links.iter_mut().enumerate() {
            if let Some(states) = link.newest_due(now) {
                self.integrator.hold(at, states.iter());
            }
        }
    }
}
