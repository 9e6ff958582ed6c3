//! Programs that add up a vector in each step. Host k hands in 2^k, so a total says who is in it.

mod common;

use std::collections::BTreeMap;

use common::hostile::pick;
use common::lab::Lab;
use common::*;
use rand::RngExt;
use selfsync_core::emulation::Channel;
use selfsync_core::identity::Key;
use selfsync_core::topologies::*;
use selfsync_core::tracking::{Offer, StepAnswer, StepWait};

const NAME: &str = "steps";

/// Each number is the host's bit times a factor that differs by place and step, and all sums are exact.
fn vector(bits: f64, step: u32, length: usize) -> Vec<f64> {
    (0..length).map(|at| if at == 0 { bits } else { bits * (f64::from(step) + at as f64) }).collect()
}

struct Programs {
    lab: Lab,
    length: usize,
    at_least: u32,
    /// Per host with a program, the step that it waits for.
    steps: BTreeMap<usize, u32>,
    /// Each total that a program has had: its host, its step, and the bits of those in it.
    totals: Vec<(usize, u32, u64)>,
}

impl Programs {
    fn new(mut lab: Lab, length: usize) -> Self {
        lab.agree(200.0);
        Self { at_least: lab.live().len() as u32, lab, length, steps: BTreeMap::new(), totals: Vec::new() }
    }

    fn hand_in(&mut self, host: usize, step: u32) {
        let values = vector((1u64 << host) as f64, step, self.length).into();
        let offer = Offer { step: Some(step), values, at_least: self.at_least };
        self.lab.network.with_node(host, |node, now| node.hand_in(NAME, offer, now).unwrap());
        self.steps.insert(host, step);
    }

    fn start_all(&mut self) {
        self.lab.live().into_iter().for_each(|host| self.hand_in(host, 0));
    }

    fn answer(&mut self, host: usize) -> Result<StepAnswer, StepWait> {
        self.lab.network.with_node(host, |node, _| node.take_answer(NAME)).unwrap()
    }

    fn leave(&mut self, host: usize) {
        self.lab.network.with_node(host, |node, now| node.leave(NAME, now));
        self.steps.remove(&host);
    }

    fn kill(&mut self, host: usize) {
        self.lab.kill(host);
        self.steps.remove(&host);
    }

    /// Each program checks its answer, and goes on.
    fn run(&mut self, seconds: f64) {
        for _ in 0..(seconds * 100.0) as u32 {
            self.lab.run(0.01);
            for (host, step) in self.steps.clone() {
                match self.answer(host) {
                    Ok(answer @ (StepAnswer::Total { .. } | StepAnswer::OthersTotal { .. })) => {
                        let is_own = matches!(answer, StepAnswer::Total { .. });
                        let (StepAnswer::Total { sum, contributors } | StepAnswer::OthersTotal { sum, contributors }) =
                            answer
                        else {
                            unreachable!()
                        };
                        assert_eq!(sum[0] as u64 >> host & 1 == 1, is_own, "n{host} in step {step}");
                        assert_eq!(sum, vector(sum[0], step, self.length), "n{host} in step {step}");
                        assert_eq!((sum[0] as u64).count_ones(), contributors, "n{host} in step {step}");
                        self.totals.push((host, step, sum[0] as u64));
                        self.hand_in(host, step + 1);
                    }
                    Ok(StepAnswer::Past { present }) => self.hand_in(host, present),
                    Ok(other) => panic!("n{host} got {other:?}"),
                    Err(_) => {}
                }
            }
        }
    }

    /// Returns the seconds until every program has had a total of just the present programs.
    fn reach_a_whole_step(&mut self, within: f64) -> f64 {
        let (all, from) = (self.steps.keys().map(|host| 1u64 << host).sum::<u64>(), self.totals.len());
        for tenths in 0..(10.0 * within) as u32 {
            let has_it = |host: &usize| self.totals[from..].iter().any(|it| (it.0, it.2) == (*host, all));
            if self.steps.keys().all(has_it) {
                return f64::from(tenths) / 10.0;
            }
            self.run(0.1);
        }
        panic!("no whole step in {within} s: at {:?}, and the last total was {:?}", self.steps, self.totals.last());
    }
}

#[test]
fn with_no_fault_every_step_counts_everyone() {
    let bursty = Channel { burst: Some(8.0), ..channel(0, 0, 0.1) };
    for (pairs, link, length) in [
        (complete(12), channel(0, 0, 0.0), 5),
        (complete(12), channel(2, 2, 0.1), 1000),
        (both_ways(grid(12, 4)), channel(100, 20, 0.3), 250),
        (both_ways(ring(12)), bursty, 3),
        (ring(12), channel(10, 0, 0.1), 101),
    ] {
        let mut programs = Programs::new(Lab::new(12, &pairs, link), length);
        programs.start_all();
        programs.run(60.0);
        println!("{link:?}, {length} numbers: {} steps in a minute", programs.steps[&0]);
        assert!(programs.steps[&0] >= 3 && programs.totals.iter().all(|total| total.2 == 4095), "{link:?}");
        programs.lab.agree(0.0);
    }
}

#[test]
fn whichever_node_dies_the_others_miss_no_step_and_it_can_come_back() {
    for victim in 0..6 {
        let mut programs = Programs::new(Lab::dark(6, &complete(6), channel(1, 1, 0.2), victim as u64).boot_all(), 2);
        programs.start_all();
        programs.reach_a_whole_step(5.0);
        programs.at_least = 5;
        programs.run(2.0 + 0.01 * victim as f64);
        programs.kill(victim);
        programs.reach_a_whole_step(5.0);
        assert!(programs.totals.iter().all(|total| total.2 | 1 << victim == 63));
        programs.lab.boot(victim, 0.0);
        programs.hand_in(victim, 0);
        programs.reach_a_whole_step(5.0);
        let witness = (victim + 1) % 6;
        assert_eq!(programs.totals.iter().filter(|total| total.0 == witness).count() as u32, programs.steps[&witness]);
    }
}

#[test]
fn nodes_with_no_program_relay_and_a_name_starts_afresh_once_all_have_left() {
    let chain = both_ways((1..6).map(|host| (host - 1, host)).collect());
    let mut programs = Programs::new(Lab::new(6, &chain, channel(5, 0, 0.1)), 1);
    programs.at_least = 0;
    for _ in 0..2 {
        programs.totals.clear();
        programs.hand_in(0, 0);
        programs.hand_in(5, 0);
        programs.run(6.0);
        assert_eq!((programs.totals[0].1, programs.totals[0].2), (0, 33));
        [0, 5].into_iter().for_each(|host| programs.leave(host));
        programs.at_least = 2;
    }
}

#[test]
fn each_mistake_is_named() {
    let mut programs = Programs::new(Lab::new(3, &complete(3), Channel::default()), 2);
    let nan = Offer { step: Some(0), values: [1.0, f64::NAN].into(), at_least: 0 };
    let refusal = programs.lab.network.with_node(0, |node, now| node.hand_in(NAME, nan, now)).unwrap();
    assert!(refusal.unwrap_err().contains("number 1 of the value is NaN"));
    programs.hand_in(0, 7);
    programs.hand_in(1, 7);
    programs.lab.run(3.0);
    assert_eq!(programs.answer(0), Err(StepWait::TooFew { contributors: 2, at_least: 3 }));
    programs.length = 3;
    programs.hand_in(2, 7);
    programs.lab.run(1.0);
    for host in 0..3 {
        assert_eq!(programs.answer(host), Ok(StepAnswer::UnequalLengths { shortest: 2, longest: 3 }));
    }
    (0..3).for_each(|host| programs.hand_in(host, 7));
    programs.lab.run(1.0);
    assert_eq!(programs.answer(1), Ok(StepAnswer::Total { sum: vec![7.0, 56.0, 63.0], contributors: 3 }));
    programs.hand_in(1, 7);
    assert_eq!(programs.answer(1), Ok(StepAnswer::Past { present: 8 }));
}

#[test]
fn a_program_that_is_behind_and_needs_the_others_is_told_where_they_are() {
    let mut programs = Programs::new(Lab::new(3, &complete(3), Channel::default()), 2);
    for (host, step) in [(0, 1), (1, 4), (2, 4)] {
        programs.hand_in(host, step);
    }
    programs.lab.run(3.0);
    assert_eq!(programs.answer(0), Ok(StepAnswer::Past { present: 4 }));
}

#[test]
fn under_random_faults_steps_never_mix_and_nobody_counts_twice() {
    // In the last two, a node on a one-way link needs a piece of a long vector before any total has been had.
    for seed in sweep_seeds(60).chain([111, 391]) {
        println!("seed {seed}");
        let random = &mut seeded(seed);
        let size = random.random_range(3..13);
        let shapes = [complete(size), both_ways(grid(size, 3)), ring(size), chorded_ring(size, 2 * size, random)];
        let pairs = shapes[random.random_range(0..shapes.len())].clone();
        let link = channel(pick(random, &[0, 3, 100]), pick(random, &[0, 30]), pick(random, &[0.0, 0.1, 0.3]));
        let link = Channel { burst: pick(random, &[None, Some(4.0)]), ..link };
        let mut lab = Lab::dark(size, &pairs, link, seed);
        lab.key = random.random_bool(0.5).then(|| Key::new([1; 32]));
        let mut programs = Programs::new(lab.boot_all(), pick(random, &[1, 5, 100, 230]));
        programs.start_all();
        programs.reach_a_whole_step(200.0);
        programs.at_least = 1;
        for _ in 0..15 {
            let (host, (from, to)) = (random.random_range(0..size), pick(random, &pairs));
            match random.random_range(0..8) {
                0 => programs.kill(host),
                1 => programs.leave(host),
                2 | 3 => {
                    programs.lab.boot(host, 1.0);
                    programs.hand_in(host, 0);
                }
                4 => programs.lab.network.pause(host, millis(pick(random, &[300, 2000, 8000]))),
                5 => programs.lab.network.disconnect(from, to),
                _ => programs.lab.network.connect(from, to, link),
            }
            programs.run(pick(random, &[0.0, 0.1, 1.0, 5.0]));
        }
        pairs.iter().for_each(|&(from, to)| programs.lab.network.connect(from, to, link));
        for host in (0..size).filter(|host| !programs.steps.contains_key(host)).collect::<Vec<_>>() {
            programs.lab.boot(host, 1.0);
            programs.hand_in(host, 0);
        }
        programs.reach_a_whole_step(400.0);
    }
}

#[test]
fn long_vectors_keep_going_however_the_losses_fall() {
    for seed in 1..=12 {
        let mut programs = Programs::new(Lab::dark(12, &complete(12), channel(2, 2, 0.1), seed).boot_all(), 1000);
        programs.start_all();
        programs.run(60.0);
        assert!(programs.steps[&0] >= 6, "seed {seed}: {} steps in a minute", programs.steps[&0]);
    }
}

impl Programs {
    /// Host 0 is the root of the reduction's tree, as it begins it. All then have step 0 behind them.
    fn led_by_host_0(lab: Lab, length: usize) -> Self {
        let mut programs = Self::new(lab, length);
        programs.hand_in(0, 0);
        programs.lab.run(2.0);
        programs.start_all();
        programs.lab.run(5.0);
        for host in programs.lab.live() {
            assert!(matches!(programs.answer(host), Ok(StepAnswer::Total { .. })));
        }
        programs.at_least = 1;
        programs
    }

    #[track_caller]
    fn await_answer(&mut self, host: usize, within: f64) -> StepAnswer {
        for _ in 0..(within * 1000.0) as u32 {
            match self.answer(host) {
                Ok(answer) => return answer,
                Err(_) => self.lab.run(0.001),
            }
        }
        panic!("n{host} has no answer after {within} s");
    }

    fn set_links_into(&mut self, host: usize, channel: Channel) {
        for from in self.lab.live().into_iter().filter(|&from| from != host) {
            self.lab.network.connect(from, host, channel);
        }
    }
}

#[test]
fn a_program_that_misses_the_last_total_is_sent_it_after_the_others_have_left() {
    let bursty = Channel { burst: Some(8.0), ..channel(0, 0, 0.1) };
    for length in [1, 300] {
        let mut lab = Lab::new(6, &complete(6), bursty);
        lab.run(120.0);
        let mut programs = Programs::led_by_host_0(lab, length);
        (0..6).for_each(|host| programs.hand_in(host, 1));
        // From the moment that the root has the total, host 5 hears nothing for longer than the others stay.
        let total = programs.await_answer(0, 10.0);
        programs.set_links_into(5, channel(0, 0, 1.0));
        programs.leave(0);
        for host in 1..5 {
            assert_eq!(programs.await_answer(host, 2.0), total);
            programs.leave(host);
        }
        programs.lab.run(2.5);
        programs.set_links_into(5, bursty);
        assert_eq!(total, StepAnswer::Total { sum: vector(63.0, 1, length), contributors: 6 });
        assert_eq!(programs.await_answer(5, 5.0), total);
    }
}

#[test]
fn under_loss_every_program_gets_every_total_to_the_last_bit() {
    let links = [channel(2, 2, 0.1), Channel { burst: Some(8.0), ..channel(0, 0, 0.1) }];
    for (seed, link) in sweep_seeds(4).zip(links.into_iter().cycle()) {
        let mut lab = Lab::dark(6, &complete(6), link, seed).boot_all();
        lab.run(60.0);
        let mut programs = Programs::led_by_host_0(lab, 1);
        for step in 1..100 {
            for host in 0..6 {
                // Sums of these round differently in each order.
                let values = (0..300).map(|at| 0.1 * (host + 1) as f64 + f64::from(at + step) / 7.0).collect();
                let offer = Offer { step: Some(step), values, at_least: 1 };
                programs.lab.network.with_node(host, |node, now| node.hand_in(NAME, offer, now).unwrap());
            }
            let totals: Vec<StepAnswer> = (0..6).map(|host| programs.await_answer(host, 30.0)).collect();
            let StepAnswer::Total { sum, contributors: 6 } = &totals[0] else { panic!("seed {seed}: {:?}", totals[0]) };
            assert_close(sum[0], 2.1 + 6.0 * f64::from(step) / 7.0, 1e-12);
            assert!(totals.iter().all(|total| *total == totals[0]), "seed {seed}, step {step}");
        }
    }
}

#[test]
fn a_survivor_that_hears_nobody_gets_a_total_of_its_own() {
    let mut programs = Programs::led_by_host_0(Lab::new(3, &both_ways(vec![(0, 1), (1, 2)]), Channel::default()), 1);
    programs.kill(1);
    for host in [0, 2] {
        programs.hand_in(host, 1);
    }
    for (host, own) in [(0, 1.0), (2, 4.0)] {
        assert_eq!(programs.await_answer(host, 10.0), StepAnswer::Total { sum: vec![own], contributors: 1 });
    }
}

#[test]
fn a_total_that_lacks_the_callers_value_says_so() {
    let mut programs = Programs::led_by_host_0(Lab::new(3, &complete(3), Channel::default()), 1);
    // Host 2 still hears the others, but they give it up before its value is in.
    for listener in [0, 1] {
        programs.lab.network.disconnect(2, listener);
    }
    (0..3).for_each(|host| programs.hand_in(host, 1));
    assert_eq!(programs.await_answer(0, 10.0), StepAnswer::Total { sum: vec![3.0], contributors: 2 });
    assert_eq!(programs.await_answer(2, 10.0), StepAnswer::OthersTotal { sum: vec![3.0], contributors: 2 });
}

#[test]
fn a_slow_program_is_waited_for_when_its_link_to_its_parent_fails() {
    let mut programs = Programs::led_by_host_0(Lab::new(4, &complete(4), Channel::default()), 1);
    (0..3).for_each(|host| programs.hand_in(host, 1));
    programs.lab.run(1.0);
    programs.lab.network.disconnect(0, 3);
    programs.lab.network.disconnect(3, 0);
    programs.lab.run(20.0);
    programs.hand_in(3, 1);
    for host in 0..4 {
        assert_eq!(programs.await_answer(host, 5.0), StepAnswer::Total { sum: vec![15.0], contributors: 4 });
    }
}

#[test]
fn a_program_on_a_one_way_link_gets_the_outcome_of_an_epoch_that_ended_without_it() {
    // Host 2's value comes too late for the first epoch, which has too few, and no node hears it ask for the outcome.
    let mut lab = Lab::dark(3, &[(0, 1), (1, 0), (0, 2)], Channel::default(), 1);
    lab.network.connect(2, 1, channel(600, 0, 0.0));
    let mut programs = Programs::new(lab.boot_all(), 250);
    programs.hand_in(0, 0);
    programs.hand_in(1, 0);
    programs.lab.run(0.5);
    programs.hand_in(2, 0);
    programs.reach_a_whole_step(20.0);
}
