//! Tracking in the simulator: this network, this fault, this bound.

mod common;

use std::time::Duration;

use common::lab::Lab;
use common::*;
use rand::RngExt;
use selfsync_core::airtime::{DEFAULT_BUDGET, OVERHEAD_BYTES};
use selfsync_core::emulation::Channel;
use selfsync_core::identity::Key;
use selfsync_core::statistic::Statistic;
use selfsync_core::topologies::*;
use selfsync_core::tracking::{TrackingConfig, Unsettled};

fn lan(size: usize) -> Lab {
    let mut lab = Lab::new(size, &complete(size), channel(1, 1, 0.0));
    lab.agree(2.0);
    lab
}

fn keyed(mut lab: Lab) -> Lab {
    lab.key = Some(Key::new([7; 32]));
    lab.boot_all()
}

#[test]
fn six_nodes_follow_a_change_a_crash_a_join_and_a_restart() {
    let mut lab = lan(6);
    lab.set(1, 99.0);
    assert_eq!(lab.tracked(1).unsettled, Some(Unsettled::Converging));
    lab.run(0.05);
    assert!((0..6).all(|host| lab.tracked(host).unsettled.is_some()));
    lab.agree(1.0);
    lab.kill(2);
    lab.agree(2.5);
    assert_eq!(lab.tracked(0).contributors, 5);
    lab.boot(2, -40.0);
    lab.agree(2.0);
    lab.boot(3, 5.0);
    lab.agree(2.5);
    assert!(lab.status(0).duplicate_names.is_empty());
}

#[test]
fn a_quiet_network_sends_at_most_five_a_second_and_stays_settled_through_loss() {
    let mut lab = Lab::new(8, &chorded_ring(8, 10, &mut seeded(1)), channel(2, 2, 0.3));
    lab.agree(10.0);
    lab.run(60.0);
    let (before, epoch) = (lab.status(0).counters.sent, lab.tracked(0).epoch);
    lab.run(600.0);
    assert!(lab.status(0).counters.sent - before <= 5 * 600);
    assert!(lab.tracked(0).epoch - epoch <= 6);
    lab.agree(2.0);
}

#[test]
fn one_way_networks_track_and_lose_a_node() {
    for (size, chords) in [(200, 400), (40, 0)] {
        let mut lab = keyed(Lab::dark(size, &chorded_ring(size, chords, &mut seeded(2)), channel(2, 2, 0.2), 1));
        println!("{size} nodes start in {:.1} s", lab.agree(90.0));
        assert_eq!(lab.tracked(17).contributors, size);
        lab.network.connect(6, 8, channel(2, 2, 0.2));
        lab.kill(7);
        println!("{size} nodes recover in {:.1} s", lab.agree(90.0));
    }
}

#[test]
fn a_partition_gives_each_side_its_own_mean_and_heals() {
    let mut lab = lan(6);
    let across: Pairs = complete(6).into_iter().filter(|&(a, b)| (a < 3) != (b < 3)).collect();
    for _ in 0..5 {
        across.iter().for_each(|&(from, to)| lab.network.disconnect(from, to));
        lab.reach(&[0, 1, 2], lab.mean_of(&[0, 1, 2]), 12.0);
        lab.reach(&[3, 4, 5], lab.mean_of(&[3, 4, 5]), 4.0);
        lab.run(100.0);
        across.iter().for_each(|&(from, to)| lab.network.connect(from, to, Channel::default()));
        lab.agree(3.0);
        lab.run(20.0);
    }
}

#[test]
fn a_flapping_link_disturbs_the_network_once() {
    let mut lab = lan(5);
    lab.run(10.0);
    let mut epochs = Vec::new();
    for outage in [4.0, 12.0, 3.0, 20.0, 6.0] {
        lab.network.disconnect(0, 1);
        lab.run(outage);
        lab.agree(0.0);
        lab.network.connect(0, 1, Channel::default());
        lab.run(2.0);
        epochs.push(lab.tracked(3).epoch);
    }
    assert_eq!(epochs, [epochs[0]; 5]);
}

#[test]
fn a_neighbour_that_stalls_is_dropped_once_and_a_long_pause_is_distrusted() {
    let mut lab = lan(4);
    lab.run(10.0);
    for host in 0..4 {
        lab.network.pause(host, Duration::from_secs(2));
        lab.run(2.0);
        lab.agree(3.0);
        lab.run(3.0);
    }
    assert!(lab.status(0).neighbours.iter().any(|neighbour| neighbour.stall > Duration::from_millis(1500)));
    for host in [1, 2, 3] {
        lab.network.pause(host, Duration::from_secs(2));
        for _ in 0..50 {
            lab.run(0.1);
            assert_eq!(lab.tracked(0).contributors, 4);
        }
    }

    lab.network.pause(1, Duration::from_secs(30));
    lab.set(0, 70.0);
    lab.reach(&[0, 2, 3], lab.mean_of(&[0, 2, 3]), 8.0);
    assert!(lab.tracked(1).unsettled.is_some());
    lab.agree(30.0);
}

#[test]
fn a_deaf_node_says_so_and_nobody_settles_on_its_reading() {
    let hearing: Pairs = complete(4).into_iter().filter(|&(_, to)| to != 0).collect();
    let mut lab = Lab::new(4, &hearing, Channel::default());
    lab.run(10.0);
    assert_eq!(lab.tracked(0).unsettled, Some(Unsettled::HearsNobody));
    lab.reach(&[1, 2, 3], lab.mean_of(&[1, 2, 3]), 0.0);

    let mut lab = keyed(Lab::dark(4, &hearing, Channel::default(), 1));
    lab.reach(&[1, 2, 3], lab.mean_of(&[1, 2, 3]), 5.0);
}

#[test]
fn listeners_follow_the_root_and_notice_its_loss() {
    let mut lab = Lab::new(5, &[(0, 1), (1, 2), (2, 0), (2, 3), (3, 4)], channel(1, 1, 0.1));
    lab.reach(&[0, 1, 2, 3, 4], lab.mean_of(&[0, 1, 2]), 10.0);
    lab.set(0, 50.0);
    lab.reach(&[0, 1, 2, 3, 4], lab.mean_of(&[0, 1, 2]), 3.0);
    assert_eq!((lab.tracked(4).contributors, lab.tracked(4).contributing), (3, false));
    lab.kill(2);
    lab.run(4.0);
    assert!(lab.tracked(4).unsettled.is_some());
}

#[test]
fn a_node_with_no_reading_relays_and_with_none_there_is_no_estimate() {
    let mut lab = Lab::new(3, &ring(3), Channel::default());
    lab.network.with_node(1, |node, _| node.handle_reading(None));
    lab.reach(&[0, 1, 2], lab.mean_of(&[0, 2]), 4.0);
    assert_eq!((lab.tracked(1).contributors, lab.tracked(1).members), (2, 3));
    (0..3).for_each(|host| _ = lab.network.with_node(host, |node, _| node.handle_reading(None)));
    lab.run(1.0);
    assert_eq!((lab.tracked(0).unsettled, lab.tracked(0).estimate), (Some(Unsettled::NoReadings), None));
}

#[test]
fn different_statistics_do_not_mix() {
    let mut lab = Lab::dark(4, &complete(4), Channel::default(), 1);
    lab.boot(0, 1.0);
    lab.boot(1, 3.0);
    lab.tracking.statistic = Statistic::Variance;
    lab.boot(2, 10.0);
    lab.boot(3, 16.0);
    lab.reach(&[0, 1], 2.0, 3.0);
    lab.reach(&[2, 3], 9.0, 3.0);
}

#[test]
fn a_tracked_detector_knows_its_threshold() {
    let mut lab = Lab::dark(3, &ring(3), Channel::default(), 1);
    lab.tracking.statistic = Statistic::Detect { false_alarm: 0.025 };
    for (host, noise) in [1.0, 0.5, 1.0].into_iter().enumerate() {
        lab.tracking.model.noise_variance = vec![vec![noise]];
        lab.boot(host, 1.0);
    }
    lab.reach(&[0, 1, 2], 1.0, 4.0);
    let inference = lab.tracked(0).inference;
    assert_close(inference.threshold.unwrap(), 1.959_964 / 2.0, 1e-5);
    assert_eq!(inference.decision, Some(true));
}

#[test]
fn a_tracked_h_that_is_flat_on_both_sides_of_the_mean_is_not_settled_early() {
    let mut lab = Lab::dark(12, &both_ways(ring(12)), channel(1, 1, 0.1), 1);
    lab.tracking.statistic = Statistic::Custom { h: "1 + max(0, 1 - abs(x - 20))".into() };
    (0..12).for_each(|host| lab.boot(host, 0.0));
    lab.reach(&[0, 6], 1.0, 10.0);
    lab.set(0, 246.0);
    lab.reach(&[0, 6], 1.5, 10.0);
}

#[test]
fn eight_unknowns_fit_an_authenticated_datagram() {
    let mut lab = Lab::dark(8, &ring(8), Channel::default(), 1);
    (lab.key, lab.tracking.statistic) = (Some(Key::new([1; 32])), Statistic::Ml { unknowns: Some(8) });
    for host in 0..8 {
        lab.tracking.model.observation = vec![(0..8).map(|unknown| f64::from(unknown <= host)).collect()];
        lab.boot(host, 3.0 * (host + 1) as f64);
    }
    lab.reach(&[0, 4, 7], 3.0, 10.0);
    lab.tracked(4).estimate.unwrap().as_slice().iter().for_each(|&unknown| assert_close(unknown, 3.0, 1e-6));
}

#[test]
fn clones_are_reported_and_both_count() {
    let mut lab = Lab::dark(3, &complete(3), Channel::default(), 1);
    [(0, "pi", 1.0), (1, "pi", 2.0), (2, "other", 9.0)]
        .into_iter()
        .for_each(|(host, name, y)| lab.boot_as(host, name, y));
    lab.agree(3.0);
    assert!((0..3).all(|host| lab.status(host).duplicate_names == ["pi"]));
}

#[test]
fn a_recording_changes_nothing_even_after_every_node_restarts() {
    let mut lab = keyed(Lab::dark(3, &complete(3), Channel::default(), 1));
    let mut recording = Vec::new();
    lab.network.run(Duration::from_secs(4), |_, _, _, bytes| recording.push(bytes.to_vec()));
    for restart in [false, true] {
        for host in 0..3 {
            if restart { lab.boot(host, 200.0 + host as f64) } else { lab.set(host, 100.0 + host as f64) }
        }
        lab.agree(3.0);
        for bytes in &recording {
            (0..3).for_each(|host| lab.network.deliver(host, bytes));
            lab.run(0.01);
            lab.agree(0.0);
        }
    }
    lab.kill(1);
    lab.kill(2);
    lab.boot(0, 5.0);
    for bytes in &recording {
        lab.network.deliver(0, bytes);
        lab.run(0.01);
        assert!(lab.tracked(0).unsettled.is_some() && lab.tracked(0).contributors <= 1);
    }
}

#[test]
fn with_noisy_sensors_the_uncertainty_covers_the_error() {
    for (size, pairs) in [(6, complete(6)), (60, chorded_ring(60, 120, &mut seeded(3)))] {
        let (mut lab, random) = (Lab::new(size, &pairs, channel(2, 2, 0.2)), &mut seeded(4));
        lab.agree(20.0);
        let (mut covered, mut checks, mut widest) = (0, 0, 0.0f64);
        for step in 0..60 * size {
            lab.set(step % size, 20.0 + step as f64 / size as f64 * 0.01 + 0.1 * gaussian(random));
            lab.run(1.0 / size as f64);
            if step > 20 * size {
                let status = lab.tracked(random.random_range(0..size));
                let error = (number(&status.estimate) - lab.mean_of(&lab.live())).abs();
                assert!(error < 0.25, "{error}");
                widest = widest.max(status.uncertainty.unwrap());
                (covered, checks) = (covered + usize::from(error <= status.uncertainty.unwrap()), checks + 1);
            }
        }
        assert!(covered * 100 >= checks * 99 && widest < 0.6, "{covered} of {checks}, up to {widest}");
    }
}

fn with_statistic(statistic: Statistic, readings: &[f64]) -> Lab {
    let mut lab = Lab::dark(readings.len(), &complete(readings.len()), channel(1, 1, 0.1), 1);
    lab.tracking.statistic = statistic;
    for (host, &reading) in readings.iter().enumerate() {
        lab.boot(host, reading);
    }
    lab
}

#[test]
fn a_small_variance_on_a_large_offset_is_tracked_to_its_tolerance() {
    let mut lab = with_statistic(Statistic::Variance, &[101_325.0, 101_325.25, 101_325.5, 101_325.75]);
    lab.reach(&[0, 1, 2, 3], 0.078_125, 4.0);
}

#[test]
fn a_node_knows_how_far_its_own_jump_moves_the_variance() {
    let mut lab = with_statistic(Statistic::Variance, &[19.0, 20.0, 21.0, 20.0, 20.0, 20.0]);
    lab.reach(&[1], 1.0 / 3.0, 4.0);
    lab.set(1, 80.0);
    let status = lab.tracked(1);
    assert!(status.unsettled.is_some() && status.uncertainty.unwrap() >= 500.0);
    lab.reach(&[0, 1, 5], 1501.0 / 3.0, 2.0);
}

#[test]
fn the_standard_error_is_exact_while_sensors_are_noisy() {
    let (mut lab, random) = (Lab::dark(6, &both_ways(ring(6)), channel(1, 1, 0.1), 1), &mut seeded(1));
    lab.tracking.statistic = Statistic::Ml { unknowns: None };
    for (host, noise) in [0.125, 1.0, 0.25, 2.0, 0.5, 2.0].into_iter().enumerate() {
        lab.tracking.model.noise_variance = vec![vec![noise]];
        lab.boot(host, 5.0);
    }
    lab.reach(&[0, 1, 2, 3, 4, 5], 5.0, 5.0);
    for step in 0..300 {
        lab.set(step % 6, 5.0 + gaussian(random));
        lab.run(0.05);
        assert_close(number(&lab.tracked(random.random_range(0..6)).inference.standard_error), 0.25, 1e-12);
    }
}

#[test]
fn a_follower_keeps_its_own_tolerance_and_distrusts_a_silent_source() {
    let mut lab = Lab::dark(4, &[(0, 1), (1, 0), (1, 3)], Channel::default(), 1);
    lab.network.connect(1, 2, channel(0, 0, 0.8));
    lab.tracking.tolerance = 1e-2;
    for host in 0..3 {
        lab.boot(host, 10.0);
    }
    lab.tracking.tolerance = 1e-6;
    lab.boot(3, 0.0);
    for want in [10.0, 20.0, 30.0, 40.0, 50.0, 60.0] {
        lab.set(0, 2.0 * want - 10.0);
        lab.run(0.8);
        for _ in 0..50 {
            let status = lab.tracked(2);
            assert!(status.unsettled.is_some() || number(&status.estimate) == want, "{status:?}");
            lab.run(0.1);
        }
        lab.reach(&[2], want, 30.0);
        assert_eq!(lab.tracked(3).unsettled, Some(Unsettled::Upstream));
    }
}

#[test]
fn flicker_within_the_tolerance_causes_no_epoch_and_a_drift_past_it_does() {
    let (mut lab, random) = (Lab::dark(8, &complete(8), Channel::default(), 1), &mut seeded(1));
    lab.tracking.absolute_tolerance = 0.25;
    lab = lab.boot_all();
    lab.agree(3.0);
    let (usual, epoch) = (lab.readings.clone(), lab.tracked(0).epoch);
    for step in 0..1000usize {
        let host = step % 8;
        let warming = 0.001 * step.saturating_sub(400) as f64;
        lab.set(host, usual[host].unwrap() + warming + 0.0625 * f64::from(random.random_range(-1..=1)));
        lab.run(0.05);
        let status = lab.tracked(random.random_range(0..8));
        assert!(step > 400 || status.unsettled.is_none() && status.epoch == epoch);
        assert!((number(&status.estimate) - lab.mean_of(&lab.live())).abs() <= status.uncertainty.unwrap());
    }
    assert!(lab.tracked(0).epoch > epoch);
}

#[test]
fn the_loss_of_the_root_costs_little_and_a_goodbye_less() {
    let mut lab = keyed(Lab::dark(20, &both_ways(grid(20, 5)), channel(1, 1, 0.1), 1));
    lab.agree(10.0);
    for with_goodbye in [false, true, false, true] {
        lab.run(15.0);
        let root = lab.live().into_iter().find(|&host| lab.tracked(host).is_root).unwrap();
        if with_goodbye {
            lab.network.stop(root);
        }
        lab.kill(root);
        lab.agree(if with_goodbye { 1.5 } else { 2.5 });
        lab.boot(root, 3.0);
        assert_eq!(lab.tracked(root).estimate, None);
        lab.agree(2.0);
    }
}

#[test]
fn a_node_cut_off_says_how_old_its_result_is() {
    let mut lab = lan(3);
    lab.run(5.0);
    lab.kill(1);
    lab.kill(2);
    lab.run(60.0);
    let status = lab.tracked(0);
    assert_eq!((status.unsettled, status.uncertainty), (Some(Unsettled::HearsNobody), None));
    assert!((58..=60).contains(&status.stale_for.unwrap().as_secs()), "{status:?}");
}

#[test]
fn no_loss_takes_the_nodes_past_their_budget() {
    for loss in [0.0, 0.5, 0.8] {
        let (mut lab, random) = (Lab::new(30, &complete(30), channel(0, 0, loss)), &mut seeded(1));
        lab.run(20.0);
        let mut bytes = 0;
        for step in 0..400 {
            lab.set(step % 30, gaussian(random));
            lab.network.run(millis(50), |_, _, _, datagram| bytes += datagram.len() + OVERHEAD_BYTES);
        }
        // Each node may have saved up a second's share, and may owe for one datagram.
        assert!(bytes as f64 <= (20.0 + 1.0) * DEFAULT_BUDGET + 30.0 * 300.0, "{bytes} bytes at a loss of {loss}");
    }
}

#[test]
fn an_extreme_is_tracked_when_its_holder_falls_or_dies() {
    let mut lab = with_statistic(Statistic::Max, &[20.0, 31.0, 25.0, 25.0, 10.0]);
    lab.reach(&[0, 1, 2, 3, 4], 31.0, 4.0);
    lab.set(1, 27.0);
    lab.reach(&[0, 1, 2, 3, 4], 27.0, 2.0);
    lab.kill(1);
    lab.reach(&[0, 2, 3, 4], 25.0, 4.0);
}

#[test]
fn an_outlier_knows_it_and_does_not_flap_at_the_limit() {
    let mut lab = with_statistic(Statistic::RobustMean { outlier_limit: Some(10.0) }, &[29.0, 20.0, 20.0, 20.0, 20.0]);
    for (reading, is_out) in [(29.0, false), (30.5, true), (29.5, true), (30.5, true), (27.5, false), (29.5, false)] {
        lab.set(0, reading);
        lab.reach(&[0, 1, 2, 3, 4], if is_out { 20.0 } else { (80.0 + reading) / 5.0 }, 6.0);
        assert_eq!([0, 1].map(|host| lab.tracked(host).outlier), [Some(is_out), Some(false)]);
    }
}

#[test]
fn nodes_that_lack_a_quantity_pass_it_on() {
    let mut lab = Lab::new(5, &both_ways(grid(5, 5)), channel(1, 1, 0.1));
    let median = TrackingConfig { statistic: Statistic::Median, ..TrackingConfig::default() };
    for (host, humidity) in [(0, 40.0), (3, 45.0), (4, 99.0)] {
        lab.network.with_node(host, |node, now| {
            node.add_quantity("humidity", &median, now).unwrap();
            node.handle_reading_of("humidity", Some(&[humidity]));
        });
    }
    lab.run(15.0);
    lab.agree(0.0);
    for host in [0, 3, 4] {
        let (name, status) = lab.status(host).quantities.remove(0);
        assert_eq!((name.as_str(), status.unsettled, status.contributors), ("humidity", None, 3));
        assert_close(number(&status.estimate), 45.0, 1e-6);
    }
    assert!(lab.status(1).quantities.is_empty());
}

#[test]
fn a_one_way_node_that_goes_deaf_is_left_out() {
    for seed in 0..10 {
        let mut lab = Lab::dark(3, &[(0, 1), (1, 2), (2, 1), (2, 0)], Channel::default(), seed).boot_all();
        lab.agree(10.0);
        lab.network.disconnect(2, 0);
        lab.run(1.0);
        lab.set(2, 50.0);
        lab.reach(&[1, 2], lab.mean_of(&[1, 2]), 20.0);
    }
}

#[test]
fn followers_do_not_keep_a_lost_upstream_alive_between_them() {
    let mut lab = Lab::new(4, &[(0, 1), (1, 0), (2, 3), (3, 2), (2, 1)], channel(500, 0, 0.0));
    let upstream = lab.mean_of(&[2, 3]);
    lab.reach(&[0, 1, 2, 3], upstream, 60.0);
    lab.network.disconnect(2, 1);
    lab.run(2.5);
    for _ in 0..300 {
        lab.run(0.1);
        for status in [lab.tracked(0), lab.tracked(1)] {
            assert!(status.unsettled.is_some() || number(&status.estimate) != upstream);
        }
    }
    lab.reach(&[0, 1], lab.mean_of(&[0, 1]), 10.0);
}

#[test]
fn a_median_that_drifts_within_the_tolerance_still_turns_readings_into_outliers() {
    let mut lab = Lab::dark(5, &complete(5), Channel::default(), 1);
    lab.tracking.statistic = Statistic::RobustMean { outlier_limit: Some(3.0) };
    lab.tracking.absolute_tolerance = 0.5;
    for (host, reading) in [20.0, 20.0, 20.0, 22.9, 22.9].into_iter().enumerate() {
        lab.boot(host, reading);
    }
    lab.reach(&[0, 4], 21.16, 5.0);
    for host in 0..3 {
        lab.set(host, 19.6);
    }
    lab.reach(&[0, 4], 19.6, 5.0);
}

#[test]
fn a_change_that_lands_between_the_probes_of_h_is_announced() {
    let mut lab = with_statistic(Statistic::Custom { h: "1 + max(0, 1 - abs(x - 1005) / 2)".into() }, &[1000.0; 12]);
    lab.run(5.0);
    lab.reach(&[0, 3], 1.0, 0.0);
    lab.set(0, 1060.0);
    lab.reach(&[0, 3], 2.0, 5.0);
}
