//! The score, on made-up nodes whose every answer is known beforehand.

use std::time::Duration;

use selfsync_core::conductor::Failure;
use selfsync_core::emulation::Channel;
use selfsync_core::testbed::{NodeSpec, Testbed};
use selfsync_experiment::{Action, Arena, Event, Observation, Scenario, Score, play};

/// Every node says what the script gives for the time, and calls any estimate settled.
struct Scripted<F> {
    script: F,
    now: f64,
}

impl<F: Fn(f64) -> Option<f64>> Arena for Scripted<F> {
    fn start(&mut self, _: usize) -> Result<(), Failure> {
        Ok(())
    }
    fn stop(&mut self, _: usize, _: bool) {}
    fn pause(&mut self, _: usize, _: Duration) {}
    fn read(&mut self, _: usize, _: Option<&[f64]>) {}
    fn link(&mut self, _: usize, _: usize, _: Channel) {}
    fn run_until(&mut self, time: Duration) -> Result<(), Failure> {
        self.now = time.as_secs_f64();
        Ok(())
    }
    fn looks_are_free(&self) -> bool {
        true
    }
    fn observe(&mut self, _: usize) -> Observation {
        let estimate = (self.script)(self.now).map(|estimate| vec![estimate]);
        Observation {
            settled: estimate.is_some(),
            estimate,
            contributors: 2,
            age: Some(Duration::from_secs(2)),
            ..Observation::default()
        }
    }
    fn bytes_sent(&self) -> u64 {
        0
    }
}

/// Two nodes that read 10 and 30, for 100 s.
fn scenario() -> Scenario {
    let node = |value: f64| NodeSpec { name: value.to_string(), value: Some(vec![value]), ..NodeSpec::default() };
    Scenario::new(Testbed { nodes: vec![node(10.0), node(30.0)], ..Testbed::default() }, Duration::from_secs(100))
}

fn score(scenario: &Scenario, script: impl Fn(f64) -> Option<f64>) -> Score {
    play(scenario, &mut Scripted { script, now: 0.0 }, &mut |_| Ok(())).unwrap()
}

#[test]
fn the_score_does_not_depend_on_the_sample() {
    let wrong_for_a_quarter_of_each_second = |now: f64| Some(if now.fract() < 0.25 { 21.0 } else { 20.0 });
    let scores = [1000, 1001, 100].map(|millis| {
        score(&Scenario { sample: Duration::from_millis(millis), ..scenario() }, wrong_for_a_quarter_of_each_second)
    });
    assert!(scores.iter().all(|score| *score == scores[0]));
    assert!((scores[0].right - 0.75).abs() < 0.005 && (scores[0].settled_wrong - 0.25).abs() < 0.005);
}

#[test]
fn saying_nothing_does_not_lower_the_error() {
    // For a quarter of the time each is 10 off, by its own reading.
    let score = score(&scenario(), |now| (now >= 25.0).then_some(20.0));
    assert!((score.rms_error.unwrap() - 5.0).abs() < 0.01);
    assert_eq!(score.settled_wrong, 0.0);
}

#[test]
fn a_recovery_must_come_before_the_next_event() {
    let read = |seconds, value| Event { at: Duration::from_secs(seconds), action: Action::Read(0, Some(vec![value])) };
    let scenario = Scenario { events: vec![read(10, 20.0), read(20, 30.0)], ..scenario() };
    let events = score(&scenario, |now| Some(if now < 23.0 { 20.0 } else { 30.0 })).events;
    assert_eq!(events[0].recovered_after_s, None);
    assert!((3.0..3.1).contains(&events[1].recovered_after_s.unwrap()));
}

#[test]
fn with_max_age_a_result_may_be_as_old_as_it_says_and_no_older() {
    // The mean is 20 + k from second k on, and the nodes say that their results are 2 s old.
    let read = |k: u32| Event {
        at: Duration::from_secs(k.into()),
        action: Action::Read(0, Some(vec![f64::from(10 + 2 * k)])),
    };
    let mut scenario = Scenario { changes: (1..=100).map(read).collect(), ..scenario() };
    let lagging = |seconds: f64| move |now: f64| (now >= 5.0).then(|| 20.0 + (now - seconds).floor());
    assert_eq!(score(&scenario, lagging(1.5)).settled_wrong, 1.0);
    scenario.testbed.settings.max_age_s = Some(10.0);
    assert_eq!([1.5, 3.5].map(|seconds| score(&scenario, lagging(seconds)).settled_wrong), [0.0, 1.0]);
}

#[test]
fn a_long_scenarios_last_snapshot_is_of_its_end() {
    let scenario = Scenario { duration: Duration::from_millis(3_599_300), ..scenario() };
    let score = score(&scenario, |now| Some(if now < 3598.5 { 20.0 } else { 52.0 }));
    assert_eq!(score.snapshots.last().unwrap().estimate, Some(52.0));
}
