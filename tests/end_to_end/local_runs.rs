//! `--local` and the demo: real processes that never outlive their controller.

use std::io::{BufRead, BufReader};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::support::*;

const DEMO_NODES: usize = 6;

#[test]
fn the_demo_shows_the_bias_and_runs_beside_another() {
    let folder = Folder::new();
    let other = Process::capturing(
        &mut folder.command("ctl start-estimate --local --json --nodes examples/nodes.csv --links examples/links.csv"),
    );
    let demo = folder.run("ctl demo --json", 0).json();
    assert_all_reach(&demo, 20.0);
    assert!(demo["omega_y"].as_f64().unwrap() < 12.0);
    assert_all_reach(&other.finish(0).json(), (20.5 + 42.5 - 3.5 + 0.875) / 4.5);
}

#[test]
fn every_statistic_agrees_with_its_closed_form_on_real_daemons() {
    let folder = Folder::new();
    folder.write("nodes.csv", "name,value,signal_variance\na,1,1\nb,2,1\nc,4,1\n");
    let run = |flags: &str| {
        folder.run(&format!("ctl start-estimate --local --json --nodes nodes.csv --statistic {flags}"), 0).json()
    };
    let energy = 7.0 / 4.0 - 2f64.ln() / 2.0;
    for (flags, want) in [
        ("geometric-mean", 2.0),
        ("variance", 14.0 / 9.0),
        ("min", 1.0),
        ("custom --g y^2 --h sqrt(x)", 7f64.sqrt()),
        ("detect-energy", energy),
    ] {
        assert_all_reach(&run(flags), want);
    }
    assert_close(&run("histogram --edges 2,9")["estimate"][1], 2.0 / 3.0, 1e-6);
    assert_close(&run("detect")["threshold"], 2.326_347_874 / 3f64.sqrt(), 1e-6);

    let plane =
        |name: &str, x: f64, y: f64| format!("[[node]]\nname = '{name}'\nobservation = [[1, {x}]]\nvalue = [{y}]\n");
    folder.write("line.toml", plane("a", 0.0, 1.0) + &plane("b", 1.0, 2.0) + &plane("c", 2.0, 6.0));
    let fit = folder.run("ctl start-estimate line.toml --local --json --statistic ml", 0).json();
    assert_close(&fit["estimate"][1], 2.5, 1e-6);
    assert_close(&fit["standard_error"][1], 0.5f64.sqrt(), 1e-5);
}

/// A demo that would go on for minutes, once it is integrating; and its daemons.
fn long_run(folder: &Folder) -> (Process, Vec<Pid>) {
    let mut controller = Process::capturing(
        &mut folder.command("ctl demo --hold 500s --timeout 500s --json --out runs --trace trace.csv"),
    );
    let progress = BufReader::new(controller.0.stderr.as_mut().unwrap()).lines();
    assert!(progress.map_while(Result::ok).any(|line| line.starts_with("running")));
    let is_child = |pid: &i32| stat(Pid::from_raw(*pid)).get(1) == Some(&controller.0.id().to_string());
    let pids = std::fs::read_dir("/proc").unwrap().filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    let daemons: Vec<Pid> = pids.filter(is_child).map(Pid::from_raw).collect();
    assert_eq!(daemons.len(), DEMO_NODES);
    (controller, daemons)
}

/// A process's state, its parent and so on; nothing if it is gone.
fn stat(pid: Pid) -> Vec<String> {
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).unwrap_or_default();
    stat.rsplit(')').next().unwrap().split_whitespace().map(String::from).collect()
}

fn assert_gone(daemons: &[Pid]) {
    eventually("the daemons end", || daemons.iter().all(|&pid| stat(pid).first().is_none_or(|state| state == "Z")));
}

#[test]
fn ctrl_c_ends_the_daemons_and_leaves_a_record() {
    let folder = Folder::new();
    let (controller, daemons) = long_run(&folder);
    controller.signal(Signal::SIGINT);
    assert_eq!(controller.finish(1).json()["reason"], "interrupted");
    assert_gone(&daemons);
    assert_says(&folder.read("runs/run-0001/record.json"), "interrupted");
    assert_says(&folder.read("runs/run-0001/trace.csv"), "cellar");
}

#[test]
fn kill_9_ends_the_daemons_and_leaves_no_half_record() {
    let folder = Folder::new();
    let (controller, daemons) = long_run(&folder);
    drop(controller);
    assert_gone(&daemons);
    assert!(!folder.path("runs/run-0001").exists());
}

#[test]
fn a_node_lost_in_mid_run_gives_its_name_and_no_number() {
    let folder = Folder::new();
    let (controller, daemons) = long_run(&folder);
    let is_cellar = |pid: &&Pid| std::fs::read_to_string(format!("/proc/{pid}/cmdline")).unwrap().contains("cellar");
    kill(*daemons.iter().find(is_cellar).unwrap(), Signal::SIGKILL).unwrap();
    let ran = controller.finish(4);
    assert_says(&ran.err, "cellar");
    assert!(ran.json()["estimate"].is_null() && ran.json()["nodes"][0]["estimate"].is_null());
    assert_gone(&daemons);
}
