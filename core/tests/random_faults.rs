//! Both rules for tracking, under random faults: a settled value is exact for readings that its
//! nodes had a moment ago, and the network recovers once the faults end. Without faults, it rests.

mod common;

use std::collections::{BTreeSet, HashMap, HashSet};

use common::cases::{Climate, statistics};
use common::census::{hash_of, members_among, members_near};
use common::exact::{Sensor, Truth, inliers, truth};
use common::hostile::pick;
use common::lab::Lab;
use common::*;
use itertools::Itertools;
use rand::RngExt;
use rand_pcg::Pcg64Mcg;
use selfsync_core::emulation::Channel;
use selfsync_core::graph::Graph;
use selfsync_core::identity::Key;
use selfsync_core::statistic::{Statistic, Value};
use selfsync_core::testbed::Link;
use selfsync_core::topologies::*;
use selfsync_core::tracking::{TrackingStatus, Unsettled};

/// On quick links, no node may be settled on a reading that has been gone for longer than this many seconds.
/// It is the time that a silent node can take to be given up, and then some. Bursts of loss make it longer.
const STALEST: f64 = 20.0;
const STALEST_IN_BURSTS: f64 = 60.0;
/// The share of the time that the nodes of a network with no fault must be settled.
const LEAST_REST: f64 = 0.9;
/// A network that is late is followed for this many times the stated limit, to tell it from one that is stuck.
const LIMITS_FOLLOWED: f64 = 3.0;
const MOST_CHANGES: usize = 3;
const MOST_HISTORIES: usize = 256;

/// One reading of one host.
struct Version {
    host: usize,
    sensor: Sensor,
    /// When the host last had it and was running.
    last_held: f64,
}

/// One result, as nodes have shown it.
struct Claim {
    status: TrackingStatus,
    /// How many versions there were by then.
    versions: usize,
    /// Each host's latest life by then.
    lives: Vec<usize>,
    /// Each reading in it must have been held at this time or later.
    held_since: f64,
    /// Whether it is the claim of its bound and age, rather than that of its uncertainty.
    as_of_its_age: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Range {
    /// Up to 8 nodes, and 100 ms of delay.
    Small,
    /// Up to 60 nodes, 2 s of delay, and long bursts.
    Wide,
    /// Up to 8 nodes and 2 s of delay, with a sensor that never rests until the faults end.
    Moving,
    /// Up to 8 nodes, whose links may fade, and switch or follow the nodes' motion until the faults end.
    Changing,
}

struct Trial {
    lab: Lab,
    random: Pcg64Mcg,
    pairs: Pairs,
    /// Those of the pairs that are cut.
    cut: HashSet<(usize, usize)>,
    link: Channel,
    /// Where the nodes are in a unit square, if they move.
    places: Vec<[f64; 2]>,
    links_change: bool,
    climate: Climate,
    versions: Vec<Version>,
    /// Per host, its present version.
    present: Vec<usize>,
    /// Each start of a node: its host, its hash, and when it last ran. Then, per host, its latest.
    lives: Vec<(usize, u64, f64)>,
    present_life: Vec<usize>,
    /// By view, and the bits of the estimate.
    claims: HashMap<(u64, Vec<u64>), Claim>,
    /// Per view, the lives that have said that they are in it.
    shown_by: HashMap<u64, BTreeSet<usize>>,
    /// The lives that have reached each other at some time.
    past_groups: BTreeSet<BTreeSet<usize>>,
    last_root_view: u64,
    /// Where the network was late or restless. The trial goes on, so that its results are still checked.
    shortfalls: Vec<String>,
}

impl Trial {
    fn new(seed: u64, range: Range) -> Self {
        let mut random = seeded(seed);
        let largest = if range == Range::Wide { pick(&mut random, &[8, 8, 20, 60]) } else { 8 };
        let size = random.random_range(3..largest + 1);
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
        let mut link = Channel { burst: pick(&mut random, &[None, None, Some(3.0)]), ..channel(delay, jitter, loss) };
        if range == Range::Changing {
            link.burst = None;
            link.loss = link.loss.min(0.3);
            link.fade = pick(&mut random, &[None, Some(millis(100)), Some(millis(500))]);
        } else if range != Range::Small {
            link.delay = millis(pick(&mut random, &[0, 100, 500, 2000]));
            link.loss = link.loss.min(0.3);
            link.burst = pick(&mut random, &[None, Some(3.0), Some(8.0)]);
        }
        let mut lab = Lab::dark(size, &pairs, link, seed);
        lab.key = random.random_bool(0.5).then(|| Key::new([1; 32]));
        lab.tracking.statistic = statistics().swap_remove(seed as usize % statistics().len());
        lab.tracking.tolerance = pick(&mut random, &[1e-3, 1e-6, 1e-6]);
        lab.tracking.max_age = (range == Range::Moving).then(|| millis(pick(&mut random, &[2000, 20_000])));
        let climate = Climate::draw(&lab.tracking.statistic, &mut random);
        let version =
            |host| Version { host, sensor: climate.sensor(&lab.tracking.statistic, &mut random), last_held: 0.0 };
        let versions = (0..size).map(version).collect();
        let moves = range == Range::Changing && random.random_bool(0.5);
        let places = (0..if moves { size } else { 0 }).map(|_| random.random()).collect();
        Self {
            lab,
            random,
            places,
            links_change: range == Range::Changing,
            pairs,
            cut: HashSet::new(),
            link,
            climate,
            versions,
            present: (0..size).collect(),
            lives: Vec::new(),
            present_life: vec![0; size],
            claims: HashMap::new(),
            shown_by: HashMap::new(),
            past_groups: BTreeSet::new(),
            last_root_view: 0,
            shortfalls: Vec::new(),
        }
    }

    /// The seconds that word may take to pass every node in turn.
    fn longest_way(&self) -> f64 {
        self.present.len() as f64 * (self.link.delay.as_secs_f64() + self.lost_on_a_hop())
    }

    /// The longest among the nodes. Each node in earshot adds 14 ms, at the default budget.
    fn heartbeat(&self) -> f64 {
        let most_heard = self.pairs.iter().map(|&(_, to)| to).counts().into_values().max().unwrap_or(0);
        (0.014 * (most_heard + 1) as f64).max(0.25)
    }

    fn loses_in_spells(&self) -> bool {
        self.link.burst.is_some() || self.link.fade.is_some() || self.links_change
    }

    /// The seconds that losses add to a hop on average, if only heartbeats are sent.
    fn lost_on_a_hop(&self) -> f64 {
        let spell = self
            .link
            .fade
            .map_or(0.0, |fade| fade.as_secs_f64())
            .max(self.heartbeat() * self.link.burst.unwrap_or(1.0));
        spell * self.link.loss / (1.0 - self.link.loss)
    }

    /// The most links that word must cross from one of the group to another.
    fn hops_across(&self, group: &[usize]) -> usize {
        let works = |from: usize, to: usize| self.pairs.contains(&(from, to)) && !self.cut.contains(&(from, to));
        let farthest_from = |&start: &usize| {
            let (mut reached, mut hops) = (vec![start], 0);
            while reached.len() < group.len() {
                let is_next = |to: &&usize| !reached.contains(to) && reached.iter().any(|&from| works(from, **to));
                reached.extend(group.iter().filter(is_next).collect::<Vec<_>>());
                hops += 1;
            }
            hops
        };
        group.iter().map(farthest_from).max().unwrap_or(0)
    }

    /// The time that docs/tracking.md states for a new whole result, in seconds.
    fn stated_recovery(&self, groups: &[Vec<usize>]) -> f64 {
        let hops = groups.iter().map(|group| self.hops_across(group)).max().unwrap_or(0) as f64;
        let round_trip = 2.0 * (self.link.delay + self.link.jitter).as_secs_f64();
        let crossing = hops * (round_trip + self.heartbeat() + self.lost_on_a_hop());
        let stages = match self.lab.tracking.statistic.name() {
            "mean" | "geometric-mean" | "histogram" | "ml" | "detect" | "detect-energy" | "direction" => 1.0,
            _ => 4.0,
        };
        self.heartbeat() * if self.loses_in_spells() { 240.0 } else { 60.0 } + 6.0 * stages * crossing
    }

    fn stalest(&self) -> f64 {
        (if self.loses_in_spells() { STALEST_IN_BURSTS } else { STALEST }) + 3.0 * self.longest_way()
    }

    fn boot(&mut self, host: usize) {
        self.lab.tracking.model = self.versions[self.present[host]].sensor.model.clone();
        self.lab.boot(host, 1.0);
        self.present_life[host] = self.lives.len();
        self.lives.push((host, hash_of(self.lab.status(host).instance), 0.0));
        self.give_reading(host);
    }

    fn give_reading(&mut self, host: usize) {
        let reading = &self.versions[self.present[host]].sensor.reading;
        self.lab.network.with_node(host, |node, _| node.handle_reading(Some(reading)));
    }

    fn change_reading(&mut self, host: usize) {
        let reading = self.climate.reading(&self.lab.tracking.statistic, &mut self.random);
        let sensor = Sensor { reading, ..self.versions[host].sensor.clone() };
        self.present[host] = self.versions.len();
        self.versions.push(Version { host, sensor, last_held: 0.0 });
        self.give_reading(host);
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
            7 if self.versions.len() < size + MOST_CHANGES => self.change_reading(host),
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

    /// Nodes that move take a step, and reach each other within 0.6 of the square's side. Otherwise a third of the
    /// links are down anew.
    fn change_links(&mut self) {
        for coordinate in self.places.iter_mut().flatten() {
            *coordinate = (*coordinate + self.random.random_range(-0.1..0.1)).clamp(0.0, 1.0);
        }
        for (from, to) in self.pairs.clone() {
            let works = match self.places.get(from).zip(self.places.get(to)) {
                Some((one, other)) => (one[0] - other[0]).hypot(one[1] - other[1]) < 0.6,
                None => self.random.random_bool(2.0 / 3.0),
            };
            if works == self.cut.contains(&(from, to)) {
                self.set_link(from, to, works);
            }
        }
        self.note_groups();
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

    fn lives_of(&self, hosts: &[usize]) -> BTreeSet<usize> {
        hosts.iter().map(|&host| self.present_life[host]).collect()
    }

    /// Whether each of the group is settled on the group's present readings.
    fn has_recovered(&mut self, group: &[usize]) -> bool {
        let view = self.lives_of(group).iter().fold(0u64, |sum, &life| sum.wrapping_add(self.lives[life].1));
        let mut statuses: Vec<TrackingStatus> = group.iter().map(|&host| self.lab.tracked(host)).collect();
        let is_whole = statuses.iter().all(|status| is_an_answer(status) && status.view == view);
        statuses.dedup_by(|one, other| one.estimate == other.estimate);
        let present: Vec<usize> = group.iter().map(|&host| self.present[host]).collect();
        is_whole && statuses.iter().all(|status| self.is_right(status, &present, status.uncertainty.is_none()))
    }

    /// Returns the seconds that it takes.
    fn recover(&mut self) -> Result<f64, String> {
        let groups = self.groups();
        let limit = self.stated_recovery(&groups);
        for tenths in 0..(10.0 * LIMITS_FOLLOWED * limit) as u32 {
            self.step();
            if groups.iter().all(|group| self.has_recovered(group)) {
                let seconds = f64::from(tenths) / 10.0;
                if seconds >= limit {
                    self.shortfalls.push(format!("it took {seconds} s to recover, where the limit is {limit:.1} s"));
                }
                return Ok(seconds);
            }
        }
        let statuses = self.lab.live().into_iter().map(|host| (host, self.lab.tracked(host)));
        let states: Vec<_> = statuses.map(|(host, it)| (host, it.unsettled, it.members, it.is_root)).collect();
        let waited = LIMITS_FOLLOWED * limit;
        Err(format!("stuck for {waited:.0} s with {groups:?}, less the links {:?}: {states:?}", self.cut))
    }

    /// The results that these versions may give. Near its limit, a robust mean depends on who was an outlier before.
    fn truths(&self, set: &[usize]) -> Vec<Truth> {
        let sensors: Vec<Sensor> = set.iter().map(|&version| self.versions[version].sensor.clone()).collect();
        let Statistic::RobustMean { outlier_limit } = self.lab.tracking.statistic else {
            return vec![truth(&self.lab.tracking.statistic, &sensors)];
        };
        let inside =
            |were_out: &[usize]| inliers(&sensors, outlier_limit, |at| if were_out.contains(&at) { 0.8 } else { 1.0 });
        let count = |were_out: &[usize]| inside(were_out).map(|inside| inside.len());
        let (usual, all) = (count(&[]), (0..set.len()).collect::<Vec<_>>());
        let near_the_limit = all.iter().copied().filter(|&at| count(&all) != usual && count(&[at]) != usual);
        let histories = near_the_limit.powerset().take(MOST_HISTORIES).chain([all.clone()]);
        histories
            .map(|were_out| inside(&were_out).map_or_else(Truth::default, |it| truth(&Statistic::Mean, &it)))
            .collect()
    }

    fn is_right(&self, status: &TrackingStatus, set: &[usize], as_of_its_age: bool) -> bool {
        let tolerance = self.lab.tracking.tolerance;
        self.truths(set).iter().any(|truth| {
            let Some(estimate) = &status.estimate else { return truth.result.is_empty() };
            let error = truth.error_of(estimate.as_slice());
            error <= if as_of_its_age { status.bound } else { status.uncertainty }.unwrap_or(0.0)
                && (status.unsettled.is_some()
                    || error <= tolerance * truth.scale && truth.check_inference(&status.inference, tolerance).is_ok())
        })
    }

    /// The lives that a claim's view stands for. The likeliest sets are tried first, as the search is costly.
    fn members(&self, claim: &Claim) -> Option<BTreeSet<usize>> {
        let (hashes, view): (Vec<u64>, u64) = (self.lives.iter().map(|life| life.1).collect(), claim.status.view);
        let near = |guess: &BTreeSet<usize>, reach| members_near(guess, reach, &hashes, view);
        let guesses = || self.shown_by.get(&view).into_iter().chain(&self.past_groups);
        let around = |host| self.nearest_to(host, claim.status.members).iter().map(|&it| claim.lives[it]).collect();
        let everyone = claim.lives.iter().copied().collect();
        (0..4)
            .find_map(|reach| guesses().find_map(|guess| near(guess, reach)))
            .or_else(|| (0..claim.lives.len()).find_map(|host| near(&around(host), 3)))
            .or_else(|| self.shown_by.get(&view).into_iter().chain([&everyone]).find_map(|guess| near(guess, 5)))
            .or_else(|| members_among(&claim.lives, &hashes, view))
    }

    /// A result must be exact for one reading of each of its members, all of them recent enough.
    fn check(&self, claim: &Claim) -> Result<(), &'static str> {
        let members = self.members(claim).ok_or("the search found no set of nodes that gives its view")?;
        let hosts: BTreeSet<usize> = members.iter().map(|&life| self.lives[life].0).collect();
        if hosts.len() != members.len() || members.len() != claim.status.contributors {
            return Err("it counts a host twice, or miscounts");
        }
        if members.iter().any(|&life| self.lives[life].2 < claim.held_since) {
            return Err("it counts a node that is long gone");
        }
        let versions_of = |&host: &usize| {
            let is_recent =
                |&at: &usize| self.versions[at].host == host && self.versions[at].last_held >= claim.held_since;
            (0..claim.versions).rev().filter(is_recent).collect::<Vec<_>>()
        };
        let is_right = hosts
            .iter()
            .map(versions_of)
            .multi_cartesian_product()
            .any(|set| self.is_right(&claim.status, &set, claim.as_of_its_age));
        if is_right { Ok(()) } else { Err("no recent readings give it") }
    }

    /// Runs for a tenth of a second, and notes what is then claimed. Returns the share of the nodes that have an answer.
    fn step(&mut self) -> f64 {
        self.lab.run(0.1);
        let (now, live, mut answers) = (self.lab.network.elapsed().as_secs_f64(), self.lab.live(), 0.0);
        for &host in &live {
            self.versions[self.present[host]].last_held = now;
            self.lives[self.present_life[host]].2 = now;
            let status = self.lab.tracked(host);
            if status.contributing || status.outlier == Some(true) {
                self.shown_by.entry(status.view).or_default().insert(self.present_life[host]);
            }
            if status.is_root && status.view != self.last_root_view {
                // While a tree forms, those nearest to the root are counted first.
                self.last_root_view = status.view;
                self.past_groups.insert(self.lives_of(&self.nearest_to(host, status.members)));
            }
            answers += f64::from(is_an_answer(&status));
            let is_young = status.age.zip(self.lab.tracking.max_age).is_some_and(|(age, most)| age <= most);
            if is_an_answer(&status) && !is_young {
                self.note_claim(status.clone(), now - self.stalest(), false);
            }
            if let Some(age) = status.age.filter(|_| status.bound.is_some()) {
                self.note_claim(status, now - age.as_secs_f64(), true);
            }
        }
        answers / live.len() as f64
    }

    fn nearest_to(&self, root: usize, count: usize) -> Vec<usize> {
        let mut found = vec![root];
        for at in 0..count {
            let senders = self.pairs.iter().filter(|&&(from, to)| found.get(at) == Some(&to) && !found.contains(&from));
            found.extend(senders.map(|pair| pair.0).collect::<Vec<_>>());
        }
        found.into_iter().take(count).collect()
    }

    fn note_claim(&mut self, status: TrackingStatus, held_since: f64, as_of_its_age: bool) {
        let (numbers, versions) = (status.estimate.as_ref().map_or(&[][..], Value::as_slice), self.versions.len());
        let key = (
            status.view,
            numbers
                .iter()
                .map(|number| number.to_bits())
                .chain([versions as u64, as_of_its_age.into(), status.unsettled.is_none().into()])
                .collect(),
        );
        let claim = self.claims.entry(key).or_insert(Claim {
            status,
            lives: self.present_life.clone(),
            versions,
            held_since,
            as_of_its_age,
        });
        claim.held_since = claim.held_since.max(held_since);
    }

    fn note_groups(&mut self) {
        let groups: Vec<_> = self.groups().iter().map(|group| self.lives_of(group)).collect();
        self.past_groups.extend(groups);
    }

    /// With no fault at all, once the nodes have had time to learn their links.
    fn rest(&mut self) -> Result<(), String> {
        self.recover()?;
        for _ in 0..(600.0 + 30.0 * self.longest_way()) as u32 {
            self.step();
        }
        let share = (0..600).map(|_| self.step()).sum::<f64>() / 600.0;
        if share < LEAST_REST {
            self.shortfalls.push(format!("with no fault, it is settled only {share:.2} of the time"));
        }
        Ok(())
    }

    /// Returns the longer of the times to recover with the damage left, and with all mended.
    fn run(&mut self, range: Range) -> Result<f64, String> {
        for host in 0..self.present.len() {
            self.boot(host);
        }
        self.note_groups();
        if range == Range::Wide {
            self.rest()?;
        }
        for _ in 0..20 {
            // Some faults come together.
            for _ in 0..pick(&mut self.random, &[0, 1, 3, 10, 30, 100]) {
                self.step();
                if range == Range::Moving && self.random.random_bool(0.2) {
                    self.change_reading(0);
                }
                if self.links_change && self.random.random_bool(0.04) {
                    self.change_links();
                }
            }
            self.cause_a_fault();
            self.note_groups();
        }
        let damaged = self.recover()?;
        self.mend_links();
        for host in 0..self.present.len() {
            if self.lab.readings[host].is_none() {
                self.boot(host);
            }
        }
        self.note_groups();
        let mended = self.recover()?;
        for claim in self.claims.values() {
            self.check(claim)
                .map_err(|fault| format!("{fault}, since {:.1} s: {:?}", claim.held_since, claim.status))?;
        }
        Ok(damaged.max(mended))
    }
}

fn is_an_answer(status: &TrackingStatus) -> bool {
    matches!(status.unsettled, None | Some(Unsettled::NoMajority))
}

fn try_seeds(seeds: impl Iterator<Item = u64>, range: Range) {
    let (mut recoveries, mut failures) = (Vec::new(), Vec::new());
    for seed in seeds {
        let mut trial = Trial::new(seed, range);
        match trial.run(range) {
            Ok(seconds) => recoveries.push(seconds),
            Err(problem) => trial.shortfalls.push(problem),
        }
        if !trial.shortfalls.is_empty() {
            let (nodes, links, problems) = (trial.present.len(), trial.pairs.len(), trial.shortfalls.join("; "));
            failures.push(format!("seed {seed}, {nodes} nodes, {links} links of {:?}: {problems}", trial.link));
        }
    }
    recoveries.sort_by(f64::total_cmp);
    let quantiles = [0.5, 0.99, 1.0].map(|share| recoveries.get((share * (recoveries.len() as f64 - 1.0)) as usize));
    println!("{} recovered; median, 99th percentile and worst: {quantiles:?} s", recoveries.len());
    assert!(failures.is_empty(), "{} failed:\n{}", failures.len(), failures.join("\n"));
}

#[test]
fn settled_is_exact_and_recent_and_the_network_recovers() {
    try_seeds(sweep_seeds(150), Range::Small);
}

#[test]
fn so_it_is_on_large_slow_and_bursty_networks_which_also_rest() {
    try_seeds(sweep_seeds(48), Range::Wide);
}

#[test]
fn with_moving_readings_every_bound_and_age_holds() {
    try_seeds(sweep_seeds(64), Range::Moving);
}

#[test]
fn so_it_is_while_links_fade_and_switch_and_nodes_move() {
    try_seeds(sweep_seeds(100), Range::Changing);
}
