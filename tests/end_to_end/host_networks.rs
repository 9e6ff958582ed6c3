//! Hosts whose own network set-up is awkward.

use std::process::Stdio;

use crate::support::lan::Lan;
use crate::support::*;

fn loss_at(lan: &Lan, host: usize) -> f64 {
    lan.status()["nodes"][host]["neighbours"][0]["loss"].as_f64().unwrap()
}

/// Gives the host an interface called `cable`, which has the default route. Its far end is called `socket`.
fn route_by_a_cable_to_nowhere(lan: &Lan, host: usize) {
    lan.on(host, "ip link add cable type veth peer name socket");
    for line in
        ["addr add 10.88.0.1/24 dev cable", "link set cable up", "link set socket up", "route add default dev cable"]
    {
        lan.on(host, &format!("ip {line}"));
    }
}

#[test]
fn peers_that_are_off_unknown_or_broadcast_cost_a_live_one_nothing_and_are_named() {
    let Some(mut lan) = Lan::new(2) else { return };
    let off: String = (100..110).map(|host| format!("--peer 10.77.0.{host} ")).collect();
    for host in 0..2 {
        let live = Lan::address(1 - host);
        let line = format!("daemon --no-multicast --peer nowhere.invalid --peer 10.77.0.255 {off} --peer {live}");
        lan.start(host, [10.0, 30.0][host], &line);
    }
    lan.reach(&[20.0; 2]);
    assert_all_reach(&lan.hub("ctl start-estimate --tick 5ms --hold 4s --json", 0).json(), 20.0);
    assert!(loss_at(&lan, 0) < 0.05 && loss_at(&lan, 1) < 0.05);
    let said = lan.hub("ctl doctor", 1).out;
    assert_says(&said, "peer nowhere.invalid:7457: its name");
    assert_says(&said, "10.77.0.255 is a broadcast address");
    assert!(!said.contains("list unicast"), "{said}");
}

#[test]
fn a_pulled_cable_is_left_for_the_other_interface_or_else_named() {
    let Some(mut lan) = Lan::new(2) else { return };
    route_by_a_cable_to_nowhere(&lan, 1);
    lan.start_all(&[10.0, 30.0], "daemon");
    eventually("it takes the default route", || lan.status()["nodes"][1]["interface"] == "cable");
    lan.on(1, "ip link set socket down");
    lan.reach(&[20.0; 2]);
    lan.start(1, 30.0, "daemon --interface cable");
    eventually("it is up again", || lan.status()["nodes"][1]["interface"] == "cable");
    assert_says(&lan.hub("ctl doctor", 1).out, "cable has no carrier");
}

#[test]
fn an_interface_is_known_by_its_index_whatever_its_address_and_label() {
    let Some(mut lan) = Lan::new(2) else { return };
    for line in [
        "addr flush dev eth0",
        "addr add 10.77.0.2/24 dev eth0 label eth0:lab",
        "link add twin up type bridge",
        "addr add 10.77.0.2/32 dev twin",
    ] {
        lan.on(1, &format!("ip {line}"));
    }
    lan.start_all(&[10.0, 30.0], "daemon --interface eth0");
    lan.reach(&[20.0; 2]);
}

#[test]
fn a_second_daemon_on_the_port_leaves_the_first_its_datagrams_and_says_why() {
    let Some(mut lan) = Lan::new(2) else { return };
    for host in 0..2 {
        lan.start(host, [10.0, 30.0][host], &format!("daemon --no-multicast --peer {}", Lan::address(1 - host)));
    }
    lan.reach(&[20.0; 2]);
    let others =
        ["--no-multicast --peer 10.77.0.2 --control 127.0.0.1:7001", "--interface eth0 --control 127.0.0.1:7002"];
    let _others = others.map(|flags| {
        Process::spawn(lan.command_on(0, &format!("daemon --testbed other {flags}")).stderr(Stdio::null()))
    });
    eventually("the second explains", || {
        let status = lan.command_on(0, "ctl status --node 127.0.0.1:7001").output().unwrap();
        String::from_utf8_lossy(&status.stdout).contains("another selfsyncd on this host")
    });
    lan.folder.write("s1", 50);
    lan.reach(&[30.0; 2]);
}

#[test]
fn link_local_addresses_keep_their_zones() {
    let Some(lan) = Lan::new(2) else { return };
    lan.hub("ip addr add fe80::99/64 dev lan nodad", 0);
    let mut daemons = Vec::new();
    for host in 0..2 {
        lan.on(host, &format!("ip addr add fe80::{}/64 dev eth0 nodad", host + 1));
        // The hub can hear only the first, and must find the second through it.
        let sending = ["--peer fe80::2%eth0", "--no-multicast --peer fe80::1"][host];
        lan.folder.write(&format!("s{host}"), [10.0, 30.0][host]);
        let line = format!(
            "daemon --name n{host} --sensor file:s{host} --interface eth0 --group [ff02::7457]:7457 {sending} --insecure --control [::]:7458"
        );
        daemons.push(Process::spawn(lan.command_on(host, &line).stderr(Stdio::null())));
    }
    assert_close(&lan.hub("ctl wait --node fe80::2%lan --contributors 2", 0).json(), 20.0, 1e-6);
    std::fs::remove_file(lan.folder.path("testbed.toml")).unwrap();
    let status = lan.hub("ctl status --json --interface lan --group [ff02::7457]:7457", 0).json();
    assert_says(status["nodes"][1]["address"].as_str().unwrap(), "%lan]:7458");
}

#[test]
fn a_host_reaches_its_own_daemon_with_default_settings_and_a_refusal_shows_the_address() {
    let Some(lan) = Lan::new(1) else { return };
    std::fs::remove_file(lan.folder.path("testbed.toml")).unwrap();
    let _daemon = Process::spawn(lan.command_on(0, "daemon --name own").stderr(Stdio::null()));
    assert_says(&lan.on(0, "ctl status").out, "own");
    // A name, as the resolver sees it, for Debian's 127.0.1.1.
    assert_says(&lan.on(0, "ctl status --node 127.257").out, "own");
    let refused = Ran::expecting(4, lan.command_on(0, "ctl status --node 127.257:7000").output().unwrap());
    assert_says(&refused.out, "refused at 127.0.1.1:7000");
}

#[test]
fn watch_follows_a_node_to_its_new_address() {
    let Some(mut lan) = Lan::new(2) else { return };
    lan.start_all(&[10.0, 30.0], "daemon --interface eth0");
    lan.reach(&[20.0; 2]);
    std::fs::remove_file(lan.folder.path("testbed.toml")).unwrap();
    let log = std::fs::File::create(lan.folder.path("watched")).unwrap();
    let _watch = Process::spawn(lan.command_on(0, "ctl watch --json --key-file key").stdout(log).stderr(Stdio::null()));
    let last_says = |words: &[&str]| {
        lan.folder.read("watched").lines().last().is_some_and(|line| words.iter().all(|word| line.contains(word)))
    };
    eventually("it watches", || last_says(&["10.77.0.2", r#""status":"settled""#]));
    lan.on(1, "ip addr del 10.77.0.2/24 dev eth0");
    lan.on(1, "ip addr add 10.77.0.99/24 dev eth0");
    eventually("it follows", || last_says(&["10.77.0.99", r#""status":"settled""#]));
}

#[test]
fn a_path_that_drops_fragments_carries_tracking_and_a_run_too_large_for_it_is_named() {
    let Some(mut lan) = Lan::new(2) else { return };
    let rule = "chain early { type filter hook prerouting priority -500; ip frag-off & 0x3fff != 0 drop; }";
    lan.folder.write("rules", format!("table ip path {{ {rule}; }}\n"));
    for host in 0..2 {
        lan.on(host, "ip link set eth0 mtu 1280");
        lan.on(host, "nft -f rules");
    }
    let edges = |count: usize| (0..count).map(|edge| edge.to_string()).collect::<Vec<_>>().join(",");
    lan.folder.write("wide.toml", format!("statistic = 'histogram'\nedges = [{}]", edges(43)));
    lan.start_all(&[10.5, 30.5], "daemon --interface eth0 --config wide.toml");
    assert_eq!(lan.hub("ctl wait --contributors 2", 0).json()[11], 0.5);
    // Zeros aren't sent, so it takes many unknowns to fill a datagram.
    let rows: Vec<Vec<u8>> = (0..13).map(|row| (0..13).map(|column| u8::from(column <= row)).collect()).collect();
    let sensor = |host: usize| format!("value = {:?}\nobservation = {rows:?}\nnoise_variance = 1", [1 + host; 13]);
    let node =
        |host: usize| format!("[[node]]\nname = 'n{host}'\naddress = '10.77.0.{}'\n{}\n", host + 1, sensor(host));
    lan.folder.write("unknowns.toml", node(0) + &node(1) + "[control]\nkey_file = 'key'");
    let run = lan.hub("ctl start-estimate unknowns.toml --timeout 1s --statistic ml", 3);
    assert_says(&run.out, "drops fragments");
    assert_says(&lan.hub("ctl doctor", 0).out, "small MTU");
}

#[test]
fn doctor_finds_a_problem_while_readings_outrun_the_tolerance_and_knows_what_is_set() {
    let folder = Folder::new();
    folder.write("tight.toml", "absolute_tolerance = 0.001\nsensor_interval = '20ms'\nsensor = 'command:date +%N'");
    let mut testbed = Loopback::start(folder, &[1.0], "");
    testbed.add("--name restless --config tight.toml");
    let nodes = format!("--node {} --node {}", testbed.control(0), testbed.control(1));
    eventually("they meet", || testbed.gauge(0, "selfsync_contributors") == Some(2.0));
    let said = testbed.folder.run(&format!("ctl doctor {nodes}"), 1).out;
    assert_says(&said, "result is unsettled");
    let said = testbed.folder.run(&format!("ctl doctor --node {}", testbed.control(1)), 1).out;
    assert!(!said.contains("set `absolute_tolerance`"), "{said}");
}

#[test]
fn an_abandoned_file_stops_counting_and_its_age_is_shown() {
    let folder = Folder::new();
    folder.write("fresh.toml", "sensor_max_age = '1h'");
    let testbed = Loopback::start(folder, &[10.0, 20.0, 60.0], "--config fresh.toml");
    testbed.agree(&[0, 1, 2], 30.0);
    let three_days_ago = std::time::SystemTime::now() - std::time::Duration::from_secs(3 * 86_400);
    std::fs::File::open(testbed.folder.path("s2")).unwrap().set_modified(three_days_ago).unwrap();
    testbed.agree(&[0, 1, 2], 15.0);
    assert_says(&testbed.folder.run("ctl status", 0).out, "the sensor's file is 3 days old");
    assert_says(&testbed.folder.run("ctl doctor", 1).out, "the file is 3 days old");
}

#[test]
fn a_gateway_joins_two_networks_and_a_better_route_does_not_lure_a_node_away() {
    let Some(mut lan) = Lan::new(3) else { return };
    // Host 2 gets a cable to host 1, and multicasts only there.
    lan.hub(
        &format!("ip link add side netns {} type veth peer name side netns {}", lan.namespace(1), lan.namespace(2)),
        0,
    );
    for host in [1, 2] {
        lan.on(host, &format!("ip addr add 10.88.0.{host}/24 dev side"));
        lan.on(host, "ip link set side up");
    }
    for (host, (value, flags)) in
        [(10.0, ""), (20.0, "--interface eth0,side"), (60.0, "--interface side")].iter().enumerate()
    {
        lan.start(host, *value, &format!("daemon {flags}"));
    }
    lan.reach(&[30.0; 3]);
    assert_all_reach(&lan.hub("ctl start-estimate --json", 0).json(), 30.0);

    lan.on(0, "ip link add cable type veth peer name socket");
    for line in
        ["addr add 10.99.0.1/24 dev cable", "link set cable up", "link set socket up", "route add default dev cable"]
    {
        lan.on(0, &format!("ip {line}"));
    }
    assert_all_reach(&lan.hub("ctl start-estimate --hold 3s --json", 0).json(), 30.0);
    assert_eq!(lan.status()["nodes"][0]["interface"], "eth0");
}

#[test]
fn a_node_whose_default_route_leads_nowhere_finds_the_others_and_one_with_no_address_says_so() {
    let Some(mut lan) = Lan::new(2) else { return };
    route_by_a_cable_to_nowhere(&lan, 1);
    lan.start_all(&[10.0, 30.0], "daemon");
    lan.reach(&[20.0; 2]);
    eventually("it keeps to where they are", || lan.status()["nodes"][1]["interface"] == "eth0");
    assert_says(&lan.hub("ctl doctor", 0).out, "n1 chose eth0, and could use cable");

    lan.on(0, "ip addr flush dev eth0");
    lan.start(0, 10.0, "daemon");
    eventually("it says what it lacks", || {
        let status = lan.command_on(0, "ctl status --node 127.0.0.1 --key-file key").output().unwrap();
        String::from_utf8_lossy(&status.stdout).contains("eth0 has no IPv4 address")
    });
}
