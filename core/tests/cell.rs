//! Runs in a simulated Wi-Fi cell, which the controller shares.

mod common;

use common::*;
use selfsync_core::conductor::{Cause, Fleet, Status, conduct};
use selfsync_core::emulation::Channel;
use selfsync_core::run::Ending;
use selfsync_core::simulator::cell::CellSettings;
use selfsync_core::simulator::{SimulatedFleet, simulate};
use selfsync_core::testbed::Testbed;

fn in_cell(dtim_ms: u64) -> Testbed {
    let mut testbed = with_values(&[10.0, 14.0, 30.0, 46.0], &[], Channel::default());
    testbed.settings.cell = Some(CellSettings { dtim: millis(dtim_ms) });
    testbed
}

#[test]
fn a_run_is_exact_and_cannot_end_before_held_multicast_is_released() {
    for dtim_ms in [0, 307] {
        let outcome = simulate(&in_cell(dtim_ms), 1, &mut ());
        assert_eq!(outcome.status, Status::Settled, "{:?}", outcome.reason);
        assert_close(number(&outcome.figures.estimate), 25.0, 1e-6);
        assert!(outcome.survey_s + outcome.elapsed_s > millis(dtim_ms).as_secs_f64());
    }
}

#[test]
fn the_controllers_calls_take_time_only_in_a_cell() {
    let time_to_stop = |testbed: &Testbed| {
        let mut fleet = SimulatedFleet::new(testbed, 1).unwrap();
        fleet.stop(Ending::Failed);
        fleet.now().as_secs_f64()
    };
    let mut testbed = in_cell(0);
    // Four requests and four answers, of two hops that each take DIFS, a preamble and an acknowledgement.
    assert!(time_to_stop(&testbed) > 16.0 * 98e-6);
    testbed.settings.cell = None;
    assert_eq!(time_to_stop(&testbed), 0.0);
}

#[test]
fn a_node_that_dies_in_a_cell_is_lost() {
    let mut testbed = in_cell(0);
    testbed.settings.hold = millis(5000);
    let mut fleet = SimulatedFleet::new(&testbed, 1).unwrap();
    fleet.at(millis(1000), |network| network.kill(2));
    assert_eq!(conduct(&testbed, &mut fleet, &mut ()).cause, Some(Cause::NodeLost));
}
