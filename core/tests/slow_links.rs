//! Tracking on links that are slow or lose in bursts, and beside nodes that sleep or tick slowly.

mod common;

use std::time::Duration;

use common::lab::Lab;
use common::*;
use rand::RngExt;
use selfsync_core::emulation::Channel;
use selfsync_core::identity::Key;
use selfsync_core::statistic::Statistic;
use selfsync_core::topologies::*;
use selfsync_core::tracking::Unsettled;

fn chain(size: usize) -> Pairs {
    both_ways((1..size).map(|node| (node - 1, node)).collect())
}

/// The shares of the next so many seconds in which a node is settled on `want`, and settled on something else.
fn right_and_wrong(lab: &mut Lab, want: f64, seconds: f64) -> (f64, f64) {
    let (mut right, mut wrong, mut looks) = (0.0, 0.0, 0.0);
    for _ in 0..(seconds / 0.37) as usize {
        lab.run(0.37);
        for status in lab.live().into_iter().map(|host| lab.tracked(host)) {
            let is_right = (number(&status.estimate) - want).abs() < 1e-4;
            right += f64::from(status.unsettled.is_none() && is_right);
            wrong += f64::from(status.unsettled.is_none() && !is_right);
            looks += 1.0;
        }
    }
    (right / looks, wrong / looks)
}

/// Node k reads k, so the mean and the median are both (size − 1) / 2.
fn assert_rests(name: &str, size: usize, pairs: &Pairs, link: Channel, statistic: Statistic, warm_up: f64) {
    let mut failures = Vec::new();
    for seed in sweep_seeds(2) {
        let mut lab = Lab::dark(size, pairs, link, seed);
        lab.key = (seed % 2 == 1).then(|| Key::new([1; 32]));
        lab.tracking.statistic = statistic.clone();
        (0..size).for_each(|host| lab.boot(host, host as f64));
        lab.run(warm_up);
        let (right, wrong) = right_and_wrong(&mut lab, (size - 1) as f64 / 2.0, 240.0);
        if right < if link.burst.is_some() { 0.95 } else { 0.97 } || wrong > 0.001 {
            failures.push(format!("seed {seed}: right {right:.3}, wrong {wrong:.3}"));
        }
    }
    assert!(failures.is_empty(), "{name}: {failures:?}");
}

#[test]
fn delay_is_not_mistaken_for_death() {
    assert_rests("ring", 20, &both_ways(ring(20)), channel(100, 0, 0.1), Statistic::Mean, 60.0);
    assert_rests("chain", 20, &chain(20), channel(200, 0, 0.3), Statistic::Mean, 60.0);
    assert_rests("grid", 25, &both_ways(grid(25, 5)), channel(1000, 300, 0.1), Statistic::Mean, 60.0);
}

#[test]
fn nor_are_delays_of_several_seconds() {
    assert_rests("lan", 6, &complete(6), channel(5000, 500, 0.1), Statistic::Mean, 120.0);
    assert_rests("grid", 9, &both_ways(grid(9, 3)), channel(3000, 0, 0.2), Statistic::Mean, 120.0);
}

#[test]
fn nor_is_distance() {
    assert_rests("chain", 200, &chain(200), channel(0, 0, 0.1), Statistic::Mean, 60.0);
}

#[test]
fn nor_is_the_time_that_a_median_takes() {
    assert_rests("ring", 20, &both_ways(ring(20)), channel(500, 0, 0.1), Statistic::Median, 150.0);
}

#[test]
fn nor_are_slow_one_way_links() {
    assert_rests("ring", 8, &ring(8), channel(1000, 100, 0.1), Statistic::Mean, 120.0);
    assert_rests("chords", 20, &chorded_ring(20, 30, &mut seeded(1)), channel(500, 0, 0.1), Statistic::Mean, 120.0);
    assert_rests("bursts", 8, &ring(8), Channel { burst: Some(8.0), ..channel(0, 0, 0.1) }, Statistic::Mean, 120.0);
}

#[test]
fn nor_are_bursts_of_loss() {
    let link = Channel { burst: Some(8.0), ..channel(0, 0, 0.1) };
    assert_rests("chain", 20, &chain(20), link, Statistic::Mean, 120.0);
    assert_rests("lan", 10, &complete(10), link, Statistic::Mean, 120.0);
    assert_rests("grid", 25, &both_ways(grid(25, 5)), link, Statistic::Mean, 120.0);
}

#[test]
fn a_crash_behind_slow_links_is_noticed_within_a_few_round_trips() {
    let mut lab = Lab::new(5, &complete(5), channel(1000, 0, 0.1));
    lab.agree(60.0);
    lab.run(30.0);
    let leaf = (0..5).find(|&host| !lab.tracked(host).is_root).unwrap();
    lab.kill(leaf);
    lab.agree(5.0 * 2.0);
}

#[test]
fn sleepers_do_not_stop_the_others() {
    for seed in sweep_seeds(2) {
        let (mut lab, random) = (Lab::dark(10, &complete(10), channel(0, 0, 0.1), seed).boot_all(), &mut seeded(seed));
        let phases: Vec<u32> = (0..10).map(|_| random.random_range(0..300)).collect();
        lab.agree(10.0);
        let mut gap = 0;
        for tenths in 0..5400 {
            for host in (0..10).filter(|&host| phases[host] == tenths % 300) {
                lab.network.pause(host, Duration::from_secs(10));
            }
            lab.run(0.1);
            gap = if (0..10).any(|host| lab.tracked(host).unsettled.is_none()) { 0 } else { gap + 1 };
            assert!(gap <= 45, "seed {seed}: nobody has been settled for 4.5 s at {:?}", lab.network.elapsed());
        }
    }
}

#[test]
fn a_slow_tick_keeps_a_node_quiet_but_holds_nobody_up() {
    let mut lab = Lab::new(3, &complete(3), channel(1, 0, 0.0));
    lab.agree(3.0);
    lab.tracking.tick = Duration::from_secs(5);
    let slow = (0..3).find(|&host| !lab.tracked(host).is_root).unwrap();
    lab.boot(slow, 7.0);
    lab.agree(5.0);
    lab.run(20.0);
    let before = lab.status(slow).counters.sent;
    lab.run(200.0);
    // A beacon every tick, and a hello for every eight.
    assert!(lab.status(slow).counters.sent - before <= 41 + 6, "{}", lab.status(slow).counters.sent - before);
    lab.set((slow + 1) % 3, 99.0);
    lab.agree(0.6);
    lab.kill(slow);
    lab.agree(7.5);
}

#[test]
fn the_small_side_of_a_partition_does_not_settle() {
    let mut lab = Lab::dark(7, &chain(7), Channel::default(), 1);
    lab.tracking.min_contributors = 4;
    lab = lab.boot_all();
    lab.agree(5.0);
    lab.network.disconnect(1, 2);
    lab.network.disconnect(2, 1);
    lab.run(10.0);
    lab.reach(&[2, 3, 4, 5, 6], lab.mean_of(&[2, 3, 4, 5, 6]), 0.0);
    assert_eq!([0, 1].map(|host| lab.tracked(host).unsettled), [Some(Unsettled::TooFewContributors); 2]);
}
