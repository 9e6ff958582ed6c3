//! Both rules for tracking, under random faults: a settled value is exact for readings that its
//! nodes had a moment ago, and the network recovers once the faults end.

mod common;

use std::collections::{HashMap, HashSet};

use common::cases::{Climate, statistics};
use common::exact::{Sensor, Truth, inliers, truth};
use common::hostile::pick;
use common::lab::Lab;
use common::*;
use rand::RngExt;
use rand_pcg::Pcg64Mcg;
use selfsync_core::emulation::Channel;
use selfsync_core::graph::Graph;
use selfsync_core::identity::Key;
use selfsync_core::statistic::{Statistic, Value};
use selfsync_core::testbed::Link;
use selfsync_core::topologies::*;
use selfsync_core::tracking::{TrackingStatus, Unsettled};

/// No node may be settled on a reading that has been gone for longer than this many seconds. It is the
/// time that a silent node can take to be given up on the worst of these links, and then some.
const STALEST: f64 = 20.0;
const RECOVERY: f64 = 120.0;
const MOST_CHANGES: usize = 3;

/// One reading of one host.
struct Version {
    host: usize,
    sensor: Sensor,
    /// When the host last had it and was running.
    last_held: f64,
}

struct Trial {
    lab: Lab,
    random: Pcg64Mcg,
    pairs: Pairs,
    /// Those of the pairs that are cut.
    cut: HashSet<(usize, usize)>,
    link: Channel,
    climate: Climate,
    versions: Vec<Version>,
    /// Per host, its present version.
    present: Vec<usize>,
    /// For a result, the sets of versions that give it.
    explanations: HashMap<(u64, Vec<u64>), Vec<Vec<usize>>>,
}

impl Trial {
    fn new(seed: u64) -> Self {
        let mut random = seeded(seed);
        let size = random.random_range(3..9);
        let pairs = match random.random_range(0..6) {
            0 => complete(size),
            1 => both_ways(ring(size)),
            2 => both_ways(grid(size, 3)),
            3 => both_ways(chorded_ring(size, size, &mut random)),
            4 => ring(size),
            _ => chorded_ring(size, 2 * size, &mut random),
        };
        let (delay, jitter, loss) =
            (pick(&mut random, &[0, 3, 100]), pick(&mut random, &[0, 30]), pick(&mut random, &[0.0, 0.1, 0.3, 0.5]));
        let link = Channel { burst: pick(&mut random, &[None, None, Some(3.0)]), ..channel(delay, jitter, loss) };
        let mut lab = Lab::dark(size, &pairs, link, seed);
        lab.key = random.random_bool(0.5).then(|| Key::new([1; 32]));
        lab.tracking.statistic = statistics().swap_remove(seed as usize % statistics().len());
        lab.tracking.tolerance = pick(&mut random, &[1e-3, 1e-6, 1e-6]);
        let climate = Climate::draw(&lab.tracking.statistic, &mut random);
        let version =
            |host| Version { host, sensor: climate.sensor(&lab.tracking.statistic, &mut random), last_held: 0.0 };
        let versions = (0..size).map(version).collect();
        Self {
            lab,
            random,
            pairs,
            cut: HashSet::new(),
            link,
            climate,
            versions,
            present: (0..size).collect(),
            explanations: HashMap::new(),
        }
    }

    fn boot(&mut self, host: usize) {
        self.lab.tracking.model = self.versions[self.present[host]].sensor.model.clone();
        self.lab.boot(host, 1.0);
        self.give_reading(host);
    }

    fn give_reading(&mut self, host: usize) {
        let reading = &self.versions[self.present[host]].sensor.reading;
        self.lab.network.with_node(host, |node, _| node.handle_reading(Some(reading)));
    }

    fn cause_a_fault(&mut self) {
        let size = self.present.len();
        let host = self.random.random_range(0..size);
        let (from, to) = pick(&mut self.random, &self.pairs);
        let root = self.lab.live().into_iter().find(|&host| self.lab.tracked(host).is_root);
        match self.random.random_range(0..13) {
            0 => self.lab.kill(host),
            1 => self.lab.kill(root.unwrap_or(host)),
            2 => {
                self.lab.network.stop(host);
                self.lab.kill(host);
            }
            3..=6 => self.boot(host),
            7 if self.versions.len() < size + MOST_CHANGES => {
                let reading = self.climate.reading(&self.lab.tracking.statistic, &mut self.random);
                let sensor = Sensor { reading, ..self.versions[host].sensor.clone() };
                self.present[host] = self.versions.len();
                self.versions.push(Version { host, sensor, last_held: 0.0 });
                self.give_reading(host);
            }
            8 => self.lab.network.pause(host, millis(pick(&mut self.random, &[300, 2000, 8000]))),
            9 => self.set_link(from, to, false),
            10 => {
                for (from, to) in self.pairs.clone().into_iter().filter(|&(from, to)| (from < host) != (to < host)) {
                    self.set_link(from, to, false);
                }
            }
            11 => self.mend_links(),
            _ => self.set_link(from, to, true),
        }
    }

    fn mend_links(&mut self) {
        for (from, to) in self.pairs.clone() {
            self.set_link(from, to, true);
        }
    }

    fn set_link(&mut self, from: usize, to: usize, works: bool) {
        if works {
            self.lab.network.connect(from, to, self.link);
            self.cut.remove(&(from, to));
        } else {
            self.lab.network.disconnect(from, to);
            self.cut.insert((from, to));
        }
    }

    /// The groups that must settle on their own readings as the network is now. Without a key, those downstream may follow instead.
    fn groups(&self) -> Vec<Vec<usize>> {
        let is_up = |host: usize| self.lab.readings[host].is_some();
        let works = |&&(from, to): &&(usize, usize)| is_up(from) && is_up(to) && !self.cut.contains(&(from, to));
        let links = self.pairs.iter().filter(works).map(|&(from, to)| Link::new(from, to));
        let graph = Graph::new(self.present.len(), links.collect());
        let groups = if self.lab.key.is_some() { graph.components } else { graph.roots };
        groups.into_iter().filter(|group| group.len() > 1).collect()
    }

    /// Returns the seconds that it takes.
    fn recover(&mut self) -> Result<f64, String> {
        let groups = self.groups();
        for tenths in 0..(10.0 * RECOVERY) as u32 {
            if self.step(&groups)? {
                return Ok(f64::from(tenths) / 10.0);
            }
        }
        let statuses = self.lab.live().into_iter().map(|host| (host, self.lab.tracked(host)));
        let states: Vec<_> = statuses.map(|(host, it)| (host, it.unsettled, it.members, it.is_root)).collect();
        Err(format!("stuck with {groups:?} on {:?} less {:?}, {:?}: {states:?}", self.pairs, self.cut, self.link))
    }

    /// The results that these versions may give. Near its limit, a robust mean depends on who was an outlier before.
    fn truths(&self, set: &[usize]) -> Vec<Truth> {
        let sensors: Vec<Sensor> = set.iter().map(|&version| self.versions[version].sensor.clone()).collect();
        let Statistic::RobustMean { outlier_limit } = self.lab.tracking.statistic else {
            return vec![truth(&self.lab.tracking.statistic, &sensors)];
        };
        let with =
            |were_out: u32| inliers(&sensors, outlier_limit, |at| if were_out >> at & 1 == 1 { 0.8 } else { 1.0 });
        let count = |were_out: u32| with(were_out).map(|inside| inside.len());
        let usual = count(0);
        let histories = if count(u32::MAX) == usual { 1 } else { 1 << set.len() };
        (0..histories)
            .map(|were_out| with(were_out).map_or_else(Truth::default, |it| truth(&Statistic::Mean, &it)))
            .collect()
    }

    fn is_right(&self, status: &TrackingStatus, set: &[usize]) -> bool {
        let tolerance = self.lab.tracking.tolerance;
        self.truths(set).iter().any(|truth| {
            let Some(estimate) = &status.estimate else { return truth.result.is_empty() };
            let error = truth.error_of(estimate.as_slice());
            error <= status.uncertainty.unwrap()
                && error <= tolerance * truth.scale
                && truth.check_inference(&status.inference, tolerance).is_ok()
        })
    }

    /// Every set of that many hosts, each with one of its readings, for which the status is right.
    fn explain(&self, status: &TrackingStatus) -> Vec<Vec<usize>> {
        let sets = (0u32..1 << self.versions.len()).filter(|set| set.count_ones() as usize == status.contributors);
        let sets = sets.map(|set| (0..self.versions.len()).filter(|at| set >> at & 1 == 1).collect::<Vec<_>>());
        let hosts =
            |set: &[usize]| set.iter().fold(0u32, |hosts, &at| hosts | 1 << self.versions[at].host).count_ones();
        sets.filter(|set| hosts(set) as usize == set.len() && self.is_right(status, set)).collect()
    }

    /// Runs for a tenth of a second. Returns whether each of these groups is then settled on its present readings.
    fn step(&mut self, groups: &[Vec<usize>]) -> Result<bool, String> {
        self.lab.run(0.1);
        let now = self.lab.network.elapsed().as_secs_f64();
        for host in self.lab.live() {
            self.versions[self.present[host]].last_held = now;
        }
        let mut recovered = 0;
        for host in self.lab.live() {
            let status = self.lab.tracked(host);
            if !matches!(status.unsettled, None | Some(Unsettled::NoMajority)) {
                continue;
            }
            let numbers = status
                .estimate
                .as_ref()
                .map_or(&[][..], Value::as_slice)
                .iter()
                .copied()
                .chain([self.versions.len() as f64]);
            let key = (status.view, numbers.map(f64::to_bits).collect());
            if !self.explanations.contains_key(&key) {
                self.explanations.insert(key.clone(), self.explain(&status));
            }
            let sets = &self.explanations[&key];
            if !sets.iter().any(|set| set.iter().all(|&version| now - self.versions[version].last_held <= STALEST)) {
                let fault = if sets.is_empty() { "wrong" } else { "stale" };
                return Err(format!("{fault} at {now:.1} s on n{host}: {status:?}"));
            }
            if let Some(group) = groups.iter().find(|group| group.contains(&host)) {
                let mut wanted: Vec<usize> = group.iter().map(|&member| self.present[member]).collect();
                wanted.sort_unstable();
                recovered += usize::from(sets.contains(&wanted));
            }
        }
        Ok(recovered == groups.iter().map(Vec::len).sum::<usize>())
    }

    /// Returns the longer of the times to recover with the damage left, and with all mended.
    fn run(mut self) -> Result<f64, String> {
        for host in 0..self.present.len() {
            self.boot(host);
        }
        for _ in 0..20 {
            // Some faults come together.
            for _ in 0..pick(&mut self.random, &[0, 1, 3, 10, 30, 100]) {
                self.step(&[])?;
            }
            self.cause_a_fault();
        }
        let damaged = self.recover()?;
        self.mend_links();
        for host in 0..self.present.len() {
            if self.lab.readings[host].is_none() {
                self.boot(host);
            }
        }
        Ok(damaged.max(self.recover()?))
    }
}

#[test]
fn settled_is_exact_and_recent_and_the_network_recovers() {
    let (mut recoveries, mut failures) = (Vec::new(), Vec::new());
    for seed in sweep_seeds(150) {
        match Trial::new(seed).run() {
            Ok(seconds) => recoveries.push(seconds),
            Err(problem) => failures.push(format!("seed {seed}: {problem}")),
        }
    }
    recoveries.sort_by(f64::total_cmp);
    let quantiles = [0.5, 0.99, 1.0].map(|share| recoveries.get((share * (recoveries.len() as f64 - 1.0)) as usize));
    println!("{} recovered; median, 99th percentile and worst: {quantiles:?} s", recoveries.len());
    assert!(failures.is_empty(), "{} failed:\n{}", failures.len(), failures.join("\n"));
}

#[test]
fn rare_traps_stay_closed() {
    // In turn: a median that is exactly zero, sought from far away; a root that is left alone but is still
    // heard over a one-way link; and a parent that has stopped hearing a node on a one-way ring.
    for seed in [2015, 6897, 8975] {
        assert_eq!(Trial::new(seed).run().map(drop), Ok(()), "seed {seed}");
    }
}
