//! Daemons with several quantities, a broken sensor, and outputs.

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::support::*;

fn json_in(testbed: &Loopback, name: &str) -> Value {
    let text = std::fs::read_to_string(testbed.folder.path(name)).unwrap_or_default();
    serde_json::from_str(text.lines().last().unwrap_or("")).unwrap_or_default()
}

/// Each daemon reads `s0` and so on, with these settings; `#` stands for its number.
fn start(readings: &[f64], settings: &str) -> Loopback {
    let mut testbed = Loopback::start(Folder::new(), &[], "");
    let mut listed = String::new();
    for (node, reading) in readings.iter().enumerate() {
        testbed.folder.write(&format!("s{node}"), reading);
        testbed.folder.write(&format!("{node}.toml"), settings.replace('#', &node.to_string()));
        testbed.add(&format!("--name n{node} --config {node}.toml"));
        listed += &format!("[[node]]\nname = 'n{node}'\naddress = '{}'\n", testbed.control(node));
    }
    testbed.folder.write("testbed.toml", listed);
    testbed
}

#[test]
fn a_named_quantity_is_tracked_run_on_and_names_its_outlier() {
    let settings = "[[quantity]]\nname = 'heat'\nsensor = 'file:s#'\nstatistic = 'robust-mean'\n\
                    [[quantity]]\nname = 'peak'\nsensor = 'file:s#'\nstatistic = 'max'\n";
    let testbed = start(&[20.0, 21.0, 22.0, 122.15], settings);
    assert_close(&testbed.folder.run("ctl wait --quantity heat --contributors 4", 0).json(), 21.0, 1e-6);
    assert_close(&testbed.folder.run("ctl wait --quantity peak --contributors 4", 0).json(), 122.15, 1e-6);
    let outliers = [0, 3].map(|node| testbed.gauge(node, "selfsync_outlier{quantity=\"heat\"}"));
    assert_eq!(outliers, [Some(0.0), Some(1.0)]);
    assert_eq!(testbed.gauge(0, "selfsync_settled"), None);
    assert_says(&testbed.folder.run("ctl status", 0).out, "its reading is an outlier");
    assert_says(&testbed.folder.run("ctl doctor", 1).out, "n3's heat sensor is an outlier: it reads 122.15");
    assert_says(&testbed.folder.run("ctl wait --timeout 0", 3).err, "give --quantity, one of heat, peak");
    assert_all_reach(
        &testbed.folder.run("ctl start-estimate --quantity heat --statistic median --json", 0).json(),
        21.5,
    );
}

#[test]
fn outputs_follow_the_decision_and_say_when_it_no_longer_holds() {
    let settings = "sensor = 'file:s#'\nstatistic = 'detect'\noutput = 'file:out#'\n\
                    [[quantity]]\nname = 'level'\nsensor = 'file:s#'\noutput = 'command:cat >> log#'\n\
                    [[quantity]]\nname = 'stuck'\noutput = 'command:echo no broker >&2; exit 1'\n";
    let mut testbed = start(&[0.0, 1.0], settings);
    eventually("there is no signal", || json_in(&testbed, "out0")["decision"] == false);
    testbed.folder.write("s1", 9);
    eventually("there is a signal", || json_in(&testbed, "out0")["decision"] == true);
    eventually("the command has the mean", || json_in(&testbed, "log0")["estimate"] == 4.5);
    assert_says(
        &testbed.folder.run("ctl doctor", 1).out,
        "n0's stuck output fails: the command ended with exit status: 1: no broker",
    );

    testbed.daemons[1].as_ref().unwrap().signal(Signal::SIGTERM);
    testbed.daemons[1].take().unwrap().finish(0);
    assert_eq!(json_in(&testbed, "out1")["reason"], "stopped");
    eventually("the other has no valid result", || json_in(&testbed, "out0")["valid"] == false);
    assert_eq!(json_in(&testbed, "out0")["decision"], Value::Null);
}

#[test]
fn an_output_says_when_its_result_expires_however_long_its_interval() {
    let settings = "sensor = 'file:s#'\nmax_age = '2s'\noutput = 'file:out#'\noutput_interval = '5s'\n";
    let mut testbed = start(&[1.0, 3.0], settings);
    eventually("it is settled", || json_in(&testbed, "out0")["settled"] == true);
    let first = json_in(&testbed, "out0");
    assert!(first["age_s"].as_f64().unwrap() <= 2.0 && first["bound"].as_f64().unwrap() < 2e-6, "{first}");
    eventually("it is written again", || {
        json_in(&testbed, "out0")["written_at"].as_f64() > first["written_at"].as_f64()
    });
    assert_says(&testbed.folder.run("ctl status", 0).out, "2 readings at most");
    testbed.daemons[1] = None;
    eventually("it has expired", || json_in(&testbed, "out0")["settled"] == false);
    assert!(json_in(&testbed, "out0")["age_s"].as_f64().unwrap() > 2.0);
}
