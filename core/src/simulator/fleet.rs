//! A testbed's nodes in the simulator, for the conductor to run.

use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::{Clock, Network};
use crate::conductor::{Claim, Failure, Fleet, Motion, Observer, Outcome, conduct};
use crate::emulation::Channel;
use crate::node::{Node, NodeConfig};
use crate::run::{Ending, Preparation, Prepared, Refusal, Report, Stage, Survey, Wiring};
use crate::testbed::Testbed;
use crate::time::Moment;

const TESTBED: &str = "simulation";

/// The same seed gives the same outcome.
pub fn simulate(testbed: &Testbed, seed: u64, observer: &mut dyn Observer) -> Outcome {
    match SimulatedFleet::new(testbed, seed) {
        Ok(mut fleet) => conduct(testbed, &mut fleet, observer),
        Err(failure) => Outcome::failed(Some(testbed), failure),
    }
}

type Fault = Box<dyn FnOnce(&mut Network)>;

/// The medium is perfect. The nodes emulate the testbed's links, as daemons on loopback do.
pub struct SimulatedFleet<'a> {
    testbed: &'a Testbed,
    network: Network,
    run: u32,
    bytes_sent: u64,
    /// Latest first.
    faults: Vec<(Duration, Fault)>,
}

impl<'a> SimulatedFleet<'a> {
    pub fn new(testbed: &'a Testbed, seed: u64) -> Result<Self, Failure> {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let clocks =
            testbed.nodes.iter().map(|node| Clock { offset_s: node.clock_offset_s, drift_ppm: node.clock_drift_ppm });
        let mut network = Network::new(clocks, random.random());
        for (host, node) in testbed.nodes.iter().enumerate() {
            let (name, incarnation) = (node.name.clone(), random.random());
            let config =
                NodeConfig { name, testbed: TESTBED.into(), incarnation, key: None, control_port: 0, tracking: None };
            network.boot(host, config).map_err(Failure::bad_input)?;
        }
        for link in testbed.possible_links() {
            network.connect(link.from, link.to, Channel::default());
        }
        Ok(Self { testbed, network, run: random.random(), bytes_sent: 0, faults: Vec::new() })
    }

    /// Changes the network behind the conductor's back, this long after the survey begins.
    pub fn at(&mut self, time: Duration, fault: impl FnOnce(&mut Network) + 'static) {
        self.faults.push((time, Box::new(fault)));
        self.faults.sort_by_key(|fault| std::cmp::Reverse(fault.0));
    }

    fn ask<R, T>(
        &mut self,
        requests: impl IntoIterator<Item = R>,
        call: impl Fn(&mut Node, Moment, u32, R) -> Result<T, Refusal>,
    ) -> Result<Vec<T>, Failure> {
        let ask = |(host, (spec, request)): (usize, (&crate::testbed::NodeSpec, R))| match self
            .network
            .with_node(host, |node, now| call(node, now, self.run, request))
        {
            Some(Ok(answer)) => Ok(answer),
            Some(Err(Refusal::Invalid(problem))) => Err(Failure::bad_input(format!("{}: {problem}", spec.name))),
            Some(Err(refusal)) => Err(Failure::node_lost(format!("{} was lost: {refusal}", spec.name))),
            None => Err(Failure::node_lost(format!("{} was lost", spec.name))),
        };
        self.testbed.nodes.iter().zip(requests).enumerate().map(ask).collect()
    }
}

impl Fleet for SimulatedFleet<'_> {
    fn claim(&self) -> Claim {
        Claim { run: self.run, holder: TESTBED.into(), lease: Duration::from_secs(3600) }
    }

    fn now(&self) -> Duration {
        self.network.elapsed()
    }

    fn least_poll_interval(&self) -> Duration {
        Duration::ZERO
    }

    fn shows_ticks(&self) -> bool {
        true
    }

    fn wait(&mut self, span: Duration, mut on_tick: Option<&mut dyn FnMut(Motion)>) -> Result<(), Failure> {
        while let Some((_, fault)) = self.faults.pop_if(|fault| fault.0 <= self.network.elapsed()) {
            fault(&mut self.network);
        }
        let count_bytes = |_, _, _: &Node, bytes: &[u8]| self.bytes_sent += bytes.len() as u64;
        self.network.run_watching(span, count_bytes, |time, host, node| {
            if let Some((on_tick, (slopes, ratios))) = on_tick.as_mut().zip(node.motion()) {
                on_tick((time, host, slopes, ratios));
            }
        });
        Ok(())
    }

    fn prepare(&mut self, requests: Vec<Preparation>) -> Result<Vec<Prepared>, Failure> {
        self.ask(requests, |node, now, _, request| node.prepare(now, &request))
    }

    fn survey(&mut self) -> Result<Vec<Survey>, Failure> {
        self.ask(std::iter::repeat(()), |node, now, run, ()| node.survey(now, run))
    }

    fn configure(&mut self, wirings: Vec<Wiring>) -> Result<(), Failure> {
        self.ask(wirings, Node::configure).map(drop)
    }

    fn start(&mut self, stages: Vec<Stage>) -> Result<Vec<bool>, Failure> {
        self.ask(stages, Node::start)
    }

    fn collect(&mut self, cut: u32) -> Result<Vec<Report>, Failure> {
        self.ask(std::iter::repeat(cut), Node::collect)
    }

    fn bytes_sent(&self) -> Option<u64> {
        Some(self.bytes_sent)
    }

    fn stop(&mut self, ending: Ending) {
        for host in 0..self.testbed.nodes.len() {
            self.network.with_node(host, |node, _| node.stop(Some(self.run), ending));
        }
    }
}
