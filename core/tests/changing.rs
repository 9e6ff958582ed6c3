//! Tracking while links come and go, and while hosts restart at the worst moment.

mod common;

use std::time::Duration;

use common::lab::Lab;
use common::*;
use rand::RngExt;
use selfsync_core::emulation::Channel;
use selfsync_core::graph::Graph;
use selfsync_core::identity::Key;
use selfsync_core::statistic::Statistic;
use selfsync_core::testbed::Link;
use selfsync_core::topologies::*;
use selfsync_core::tracking::{Cause, Decision, Objection, Unsettled};

fn link(lab: &mut Lab, one: usize, other: usize, channel: Channel) {
    lab.network.connect(one, other, channel);
    lab.network.connect(other, one, channel);
}

fn cut(lab: &mut Lab, one: usize, other: usize) {
    lab.network.disconnect(one, other);
    lab.network.disconnect(other, one);
}

fn root_of(lab: &mut Lab) -> usize {
    lab.live().into_iter().find(|&host| lab.tracked(host).is_root).unwrap()
}

fn keep_decisions(lab: &mut Lab, host: usize) {
    lab.network.with_node(host, |node, _| node.keep_events());
}

fn decisions(lab: &mut Lab, host: usize) -> Vec<Decision> {
    std::iter::from_fn(|| lab.network.with_node(host, |node, _| node.poll_event())?).map(|it| it.decision).collect()
}

/// Host 0 becomes the root, as it founds a term before host 1 has listened for long enough. Host k reads 4^k.
fn led_by_host_0(size: usize, pairs: &Pairs, channel: Channel) -> Lab {
    let mut lab = Lab::dark(size, pairs, channel, 1);
    lab.boot(0, 1.0);
    lab.run(2.0);
    (1..size).for_each(|host| lab.boot(host, 4f64.powi(host as i32)));
    lab
}

#[test]
fn a_host_that_restarts_and_is_handed_the_old_epoch_late_counts_once() {
    // Host 3's sum goes to host 1. It then restarts beside host 2, which hears of that epoch a second late.
    let mut lab = led_by_host_0(4, &both_ways(vec![(0, 1), (1, 3)]), Channel::default());
    link(&mut lab, 0, 2, channel(1000, 0, 0.0));
    lab.agree(30.0);
    lab.run(10.0);
    assert_eq!(root_of(&mut lab), 0);
    keep_decisions(&mut lab, 0);
    lab.set(0, 256.0);
    lab.run(0.2);
    cut(&mut lab, 1, 3);
    link(&mut lab, 2, 3, Channel::default());
    lab.boot(3, 64.0);
    for _ in 0..1000 {
        lab.run(0.02);
        for status in (0..4).map(|host| lab.tracked(host)).filter(|status| status.estimate.is_some()) {
            // Each digit in base 4 says how often one reading is counted.
            let total = (number(&status.estimate) * status.contributors as f64).round() as u32;
            assert!(status.contributors <= 4 && total & 0xaaaa == 0, "{status:?}");
        }
    }
    lab.reach(&[0, 1, 2, 3], 85.0, 0.0);
    let was_staged = |it: &Decision| matches!(it, Decision::Withheld { why: Objection::MayCountTwice, .. });
    assert!(decisions(&mut lab, 0).iter().any(was_staged));
}

#[test]
fn a_sum_that_arrives_by_two_ways_counts_once() {
    // Host 2's parent takes its sum, but its answers are lost. So the same sum also goes on as a stray.
    let mut lab = led_by_host_0(4, &both_ways(vec![(0, 1), (1, 2), (0, 3)]), Channel::default());
    lab.agree(10.0);
    link(&mut lab, 2, 3, channel(200, 0, 0.0));
    link(&mut lab, 0, 3, channel(400, 0, 0.0));
    lab.run(10.0);
    keep_decisions(&mut lab, 2);
    lab.set(0, 5.0);
    while !decisions(&mut lab, 2).is_empty() || lab.tracked(2).unsettled.is_none() {
        lab.run(0.001);
    }
    // Word of the change is followed by the epoch within a tick or two.
    lab.run(0.03);
    lab.network.disconnect(1, 2);
    lab.reach(&[0, 1, 2, 3], (5.0 + 4.0 + 16.0 + 64.0) / 4.0, 5.0);
    assert!(decisions(&mut lab, 2).iter().any(|it| matches!(it, Decision::SentStray { .. })));
}

#[test]
fn a_restart_at_any_moment_of_an_epoch_leaves_a_quiet_network_settled() {
    // The restarted host's links are silent for as long as its neighbours take to go on without it.
    for (victim, moment) in (0..4).flat_map(|victim| (0..12).map(move |moment| (victim, moment))) {
        let mut lab = Lab::new(4, &both_ways(ring(4)), Channel { burst: Some(8.0), ..channel(2, 5, 0.1) });
        lab.run(60.0);
        lab.set((victim + 1) % 4, 3.0);
        lab.run(0.02 * f64::from(moment));
        lab.kill(victim);
        lab.run(0.1);
        lab.boot(victim, 7.0);
        lab.agree(15.0);
    }
}

#[test]
fn a_newcomer_whose_sum_comes_after_the_outcome_is_waited_for_next_time() {
    // Host 2 hears the root at once, but is heard only a second later, and by a node that it doesn't hear.
    let mut lab = led_by_host_0(3, &vec![(0, 1), (1, 0), (0, 2)], Channel::default());
    lab.network.connect(2, 1, channel(1000, 0, 0.0));
    lab.agree(8.0);
}

#[test]
fn a_slow_one_way_ring_is_whole_within_three_loops_of_a_restart() {
    for (victim, key) in (0..6).zip([None, Some(Key::new([1; 32]))].into_iter().cycle()) {
        let mut lab = Lab::dark(6, &ring(6), channel(2000, 0, 0.0), 1);
        lab.key = key;
        lab = lab.boot_all();
        lab.agree(120.0);
        lab.run(100.0);
        lab.boot(victim, 50.0);
        println!("n{victim}: {:.1} s", lab.agree(3.0 * 12.0));
    }
}

#[test]
fn a_dead_roots_result_does_not_go_round_a_slow_one_way_ring() {
    let mut lab = Lab::dark(6, &ring(6), channel(2000, 0, 0.0), 1).boot_all();
    lab.agree(120.0);
    lab.run(100.0);
    let root = (0..6).find(|&host| lab.tracked(host).is_root).unwrap();
    lab.kill(root);
    lab.run(1.0);
    lab.boot(root, 50.0);
    lab.agree(3.0 * 12.0);
    for _ in 0..300 {
        lab.run(0.2);
        lab.agree(0.0);
    }
}

#[test]
fn a_result_that_lacks_a_member_in_doubt_guesses_an_uncertainty_that_covers_both_cases() {
    let mut lab = Lab::new(5, &complete(5), Channel { burst: Some(8.0), ..channel(2, 0, 0.1) });
    lab.agree(30.0);
    lab.run(120.0);
    lab.agree(30.0);
    let (with_it, victim) = (lab.mean_of(&lab.live()), (1..5).find(|&host| !lab.tracked(host).is_root).unwrap());
    lab.kill(victim);
    let (without_it, mut guesses) = (lab.mean_of(&lab.live()), 0);
    for _ in 0..1500 {
        lab.run(0.02);
        let status = lab.tracked(0);
        if let (Some(Unsettled::MemberMissing), Some(uncertainty)) = (status.unsettled, status.uncertainty) {
            let estimate = number(&status.estimate);
            assert!((estimate - with_it).abs() <= uncertainty && !status.uncertainty_is_proven, "{status:?}");
            assert!(status.contributors != 4 || (estimate - without_it).abs() <= uncertainty, "{status:?}");
            guesses += 1;
        }
    }
    assert!(guesses > 0);
}

#[test]
fn six_nodes_are_right_within_two_seconds_of_each_switch_of_their_links() {
    let (mut lab, random) = (Lab::new(6, &complete(6), Channel::default()), &mut seeded(1));
    lab.agree(3.0);
    for _ in 0..60 {
        let up: Pairs = both_ways(complete(6).into_iter().filter(|&(a, b)| a < b && random.random_bool(0.6)).collect());
        if Graph::new(6, up.iter().map(|&(from, to)| Link::new(from, to)).collect()).components.len() > 1 {
            continue;
        }
        complete(6).into_iter().for_each(|(from, to)| lab.network.disconnect(from, to));
        up.into_iter().for_each(|(from, to)| lab.network.connect(from, to, Channel::default()));
        lab.set(random.random_range(0..6), random.random_range(10.0..30.0));
        let taken = lab.agree(2.0);
        lab.run(5.0 - taken);
    }
}

#[test]
fn a_crash_among_bursts_is_shown_soon_but_settled_only_once_no_burst_explains_it() {
    let mut lab = led_by_host_0(6, &complete(6), Channel { burst: Some(8.0), ..channel(0, 0, 0.1) });
    lab.tracking.max_age = Some(Duration::from_secs(60));
    lab.run(120.0);
    lab.agree(5.0);
    let (victim, witness) = (5, root_of(&mut lab));
    let instance = lab.status(victim).instance;
    lab.kill(victim);
    while lab.tracked(witness).contributors == 6 {
        lab.run(0.02);
        assert!(lab.network.elapsed().as_secs_f64() < 130.0);
    }
    let status = lab.tracked(witness);
    assert_close(number(&status.estimate), 341.0 / 5.0, 1e-9);
    assert_eq!((status.unsettled, status.missing), (Some(Unsettled::MemberMissing), vec![instance]));
    lab.agree(30.0);
    assert_eq!(lab.tracked(2).missing, [instance]);
    lab.boot(victim, 0.0);
    lab.agree(10.0);
    assert_eq!(lab.tracked(2).missing, []);
}

#[test]
fn a_lost_root_is_named_as_missing_but_a_node_that_says_goodbye_is_not() {
    let mut lab = led_by_host_0(5, &complete(5), Channel::default());
    lab.agree(5.0);
    let root = lab.status(0).instance;
    lab.network.stop(4);
    lab.kill(4);
    lab.agree(0.5);
    lab.kill(0);
    lab.agree(3.0);
    assert!((1..4).all(|host| lab.tracked(host).missing == [root]));
}

#[test]
fn a_network_too_deep_to_name_in_one_datagram_is_counted_whole() {
    let mut lab = Lab::new(300, &both_ways((1..300).map(|host| (host - 1, host)).collect()), Channel::default());
    lab.agree(60.0);
    assert_eq!(lab.tracked(299).contributors, 300);
}

#[test]
fn a_node_says_what_it_decides() {
    let mut lab = led_by_host_0(3, &complete(3), Channel::default());
    lab.agree(5.0);
    lab.run(5.0);
    let victim = lab.status(2).instance;
    keep_decisions(&mut lab, 0);
    lab.kill(2);
    lab.agree(2.0);
    let told = decisions(&mut lab, 0);
    let [Decision::GaveUp(lost), Decision::AskedForEpoch(Cause::Departure), Decision::BeganEpoch(epoch), ref rest @ ..] =
        told[..]
    else {
        panic!("{told:?}")
    };
    assert_eq!(lost, victim);
    assert_eq!(rest, [Decision::LeftOut(victim), Decision::Concluded { epoch, members: 2, is_whole: true }]);
}

/// Host 1 has stalled once, so it would wait out as long a silence of its parent.
fn after_a_stall_of_host_1(size: usize, pairs: &Pairs, statistic: Statistic) -> Lab {
    let mut lab = Lab::dark(size, pairs, Channel::default(), 1);
    lab.tracking.statistic = statistic;
    lab.tracking.max_age = Some(Duration::from_secs(10));
    lab.boot(0, 1.0);
    lab.run(2.0);
    (1..size).for_each(|host| lab.boot(host, 4f64.powi(host as i32)));
    lab.run(10.0);
    assert_eq!(root_of(&mut lab), 0);
    lab.network.pause(1, Duration::from_secs(3));
    lab.run(20.0);
    lab
}

#[test]
fn a_node_that_hears_its_parent_but_is_not_heard_takes_another() {
    let mut lab = after_a_stall_of_host_1(3, &complete(3), Statistic::Mean);
    lab.network.disconnect(1, 0);
    lab.run(10.0);
    for _ in 0..300 {
        lab.reach(&[0, 1, 2], (1.0 + 4.0 + 16.0) / 3.0, 0.0);
        lab.run(0.1);
    }
}

#[test]
fn a_living_member_whose_watcher_has_died_is_not_missing_from_a_settled_result() {
    // A sum takes two stages, which must not pass for two epochs.
    for statistic in [Statistic::Mean, Statistic::Sum] {
        let mut lab = after_a_stall_of_host_1(4, &both_ways(vec![(0, 2), (2, 1), (0, 3)]), statistic);
        // This way is slower, so host 1 keeps host 2 for its parent.
        link(&mut lab, 1, 3, channel(50, 0, 0.0));
        lab.run(5.0);
        keep_decisions(&mut lab, 0);
        lab.kill(2);
        for _ in 0..500 {
            lab.run(0.02);
            let status = lab.tracked(0);
            assert!(status.unsettled.is_some() || status.contributors >= 3, "{status:?}");
        }
        assert_eq!((lab.tracked(1).unsettled, lab.tracked(1).contributors), (None, 3));
        let was_staged = |it: &Decision| matches!(it, Decision::LeftOut(name) if name.is_called("n1"));
        assert!(decisions(&mut lab, 0).iter().any(was_staged));
    }
}

#[test]
fn a_parent_that_was_given_up_is_not_taken_again_just_for_being_heard() {
    let mut lab = led_by_host_0(3, &both_ways(vec![(0, 1), (1, 2)]), Channel::default());
    lab.agree(10.0);
    lab.run(10.0);
    cut(&mut lab, 1, 2);
    keep_decisions(&mut lab, 2);
    lab.run(3.0);
    assert!(decisions(&mut lab, 2).contains(&Decision::LostParent));
    lab.network.connect(1, 2, Channel::default());
    lab.run(3.0);
    assert!(!decisions(&mut lab, 2).iter().any(|it| matches!(it, Decision::ChoseParent(_))));
}

#[test]
fn a_parent_that_has_gone_deaf_is_left_within_160_heartbeats_however_long_the_outages_were() {
    let mut lab = led_by_host_0(3, &both_ways(vec![(0, 1), (1, 2)]), Channel::default());
    lab.agree(10.0);
    // Each outage loses hundreds of probes in a row, which teaches both ends to expect such bursts.
    for turn in 0..10 {
        lab.network.disconnect(2, 1);
        lab.set(2, f64::from(turn));
        lab.run(8.0);
        lab.network.connect(2, 1, Channel::default());
        lab.agree(60.0);
    }
    keep_decisions(&mut lab, 2);
    lab.network.disconnect(2, 1);
    lab.set(0, 50.0);
    lab.run(160.0 * 0.25 + 5.0);
    let decisions = decisions(&mut lab, 2);
    assert!(decisions.contains(&Decision::LostParent));
    // Host 1 has not given it up yet, and must not echo it as if it were heard.
    assert!(!decisions.iter().any(|it| matches!(it, Decision::ChoseParent(_))), "{decisions:?}");
}
