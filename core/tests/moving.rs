//! Readings that never stop moving: each result is exact for a stated moment.

mod common;

use std::time::Duration;

use common::lab::Lab;
use common::*;
use selfsync_core::emulation::Channel;
use selfsync_core::statistic::Statistic;
use selfsync_core::topologies::*;
use selfsync_core::tracking::Unsettled;

const STEP: f64 = 0.05;

fn with_max_age(size: usize, pairs: &Pairs, link: Channel, statistic: Statistic, seconds: u64) -> Lab {
    let mut lab = Lab::dark(size, pairs, link, 1);
    (lab.tracking.statistic, lab.tracking.max_age) = (statistic, Some(Duration::from_secs(seconds)));
    lab.boot_all()
}

/// Every node reads 1000 plus the time, so the minimum tells when the oldest reading in a result was taken.
/// Returns the share of the time settled, and the median age.
fn follow_the_clock(lab: &mut Lab, hosts: &[usize], seconds: f64) -> (f64, f64) {
    let (steps, mut ages) = ((seconds / STEP) as usize, Vec::new());
    for step in 0..2 * steps {
        let then = lab.network.elapsed().as_secs_f64();
        lab.live().into_iter().for_each(|host| lab.set(host, 1000.0 + then));
        lab.run(STEP);
        for status in hosts.iter().map(|&host| lab.tracked(host)).filter(|it| step >= steps && it.unsettled.is_none()) {
            let (age, oldest) = (status.age.unwrap().as_secs_f64(), number(&status.estimate) - 1000.0);
            // A reading that is taken at one step may be frozen until the next.
            assert!(oldest + STEP + status.bound.unwrap() >= then + STEP - age, "at {then}: {status:?}");
            ages.push(age);
        }
    }
    ages.sort_by(f64::total_cmp);
    (ages.len() as f64 / (steps * hosts.len()) as f64, ages.get(ages.len() / 2).copied().unwrap_or(f64::NAN))
}

#[test]
fn an_age_covers_every_reading_on_slow_one_way_and_bursty_links() {
    let bursty = Channel { burst: Some(8.0), ..channel(5, 0, 0.1) };
    for (pairs, link, most) in [
        (complete(8), channel(1, 1, 0.1), 1.0),
        (both_ways(ring(8)), channel(300, 100, 0.1), 35.0),
        (ring(8), channel(100, 20, 0.1), 12.0),
        (both_ways(grid(8, 3)), bursty, 5.0),
    ] {
        let mut lab = with_max_age(8, &pairs, link, Statistic::Min, 40);
        let (settled, age) = follow_the_clock(&mut lab, &[0, 3, 7], 60.0);
        assert!(settled > 0.99 && age < most, "{link:?}: settled {settled} of the time, at {age} s old");
    }
}

#[test]
fn a_follower_states_no_age_as_nothing_bounds_its_delay() {
    let pairs = vec![(0, 1), (1, 0), (1, 2)];
    let mut lab = with_max_age(3, &pairs, channel(500, 0, 0.0), Statistic::Mean, 30);
    lab.reach(&[0, 1, 2], lab.mean_of(&[0, 1]), 30.0);
    assert!(lab.tracked(2).age.is_none() && lab.tracked(2).bound.is_some() && lab.tracked(1).age.is_some());
}

#[test]
fn still_readings_keep_a_young_result_which_expires_once_the_node_is_cut_off() {
    let mut lab = with_max_age(3, &complete(3), channel(1, 0, 0.0), Statistic::Mean, 10);
    lab.run(100.0);
    let age = lab.tracked(0).age.unwrap().as_secs_f64();
    assert!(age < 5.5);
    lab.kill(1);
    lab.kill(2);
    lab.run(9.7 - age);
    assert_eq!((lab.tracked(0).unsettled, lab.tracked(0).contributors), (None, 3));
    lab.run(0.4);
    assert_eq!(lab.tracked(0).unsettled, Some(Unsettled::HearsNobody));
}

#[test]
fn a_max_age_that_the_links_cannot_meet_is_named() {
    let mut lab = with_max_age(4, &both_ways(ring(4)), channel(1000, 0, 0.0), Statistic::Mean, 1);
    assert_eq!(follow_the_clock(&mut lab, &[0, 2], 30.0).0, 0.0);
    assert_eq!(lab.tracked(0).unsettled, Some(Unsettled::TooOld));
}

#[test]
fn a_known_shift_is_not_replaced_by_a_smaller_guess() {
    // Two sensors flicker against each other by 4, so the mean hardly moves. Then one stays up.
    let mut lab = Lab::dark(4, &complete(4), channel(100, 0, 0.0), 1);
    (0..4).for_each(|host| lab.boot(host, 20.0));
    lab.agree(10.0);
    for turn in 0..100 {
        let swing = f64::from(turn % 2) * 4.0;
        lab.set(0, 20.0 + swing + 0.001 * f64::from(turn));
        lab.set(1, 20.0 - swing);
        lab.run(0.13);
    }
    lab.set(2, 24.0);
    let status = lab.tracked(2);
    assert!(status.uncertainty.unwrap() >= 4.0 && status.uncertainty_is_proven, "{status:?}");
}
