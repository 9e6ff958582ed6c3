//! Daemons on separate hosts, reached by address, through the faults of real networks.

use crate::support::lan::Lan;
use crate::support::*;

const VALUES: [f64; 4] = [10.0, 14.0, 30.0, 46.0];
const ON_ETH0: &str = "daemon --interface eth0";

#[test]
fn a_run_by_address_is_exact_and_timestamps_predict_its_slope_whatever_the_clocks() {
    if !succeeds("faketime", &["--version"]) {
        return skip("faketime");
    }
    let Some(mut lan) = Lan::new(4) else { return };
    let wall_clock = |year: u32| format!("faketime --exclude-monotonic {year}-01-02 {ON_ETH0}");
    let lines = [
        format!("unshare --time --monotonic 864000 --fork {ON_ETH0}"),
        wall_clock(1970),
        wall_clock(2090),
        ON_ETH0.into(),
    ];
    lines.iter().enumerate().for_each(|(host, line)| lan.start(host, VALUES[host], line));
    lan.reach(&[25.0; 4]);
    lan.folder.write(
        "links.csv",
        "from,to,delay_ms,jitter_ms,loss\nn0,n1,30,10,0.1\nn1,n2,50,0,0\nn2,n3,20,20,0.2\nn3,n0,40,0,0\nn0,n2,60,5,0\n",
    );
    let result = lan.hub("ctl start-estimate --links links.csv --gain 15 --tick 5ms --hold 10s --json", 0).json();
    assert_all_reach(&result, 25.0);
    assert!(result["omega_1"].as_f64().unwrap() < 0.7);
    assert_close(&result["omega_1_from_ages"], result["omega_1"].as_f64().unwrap(), 0.02);
}

#[test]
fn tracking_ends_exact_after_a_partition_its_healing_loss_and_a_one_way_link() {
    let Some(mut lan) = Lan::new(4) else { return };
    lan.start_all(&VALUES, ON_ETH0);
    lan.reach(&[25.0; 4]);

    (0..4).for_each(|host| {
        lan.drop_at(host, Some(if host < 2 { "ip saddr 10.77.0.3-10.77.0.4" } else { "ip saddr 10.77.0.1-10.77.0.2" }))
    });
    lan.reach(&[12.0, 12.0, 38.0, 38.0]);
    assert_says(&lan.hub("ctl wait --timeout 0", 3).err, "different results");
    assert_says(&lan.hub("ctl doctor", 1).out, "settled on different results");
    eventually("the cut links expire", || lan.hub("ctl doctor", 1).out.contains("not every node reaches every other"));
    (0..4).for_each(|host| lan.drop_at(host, None));
    lan.reach(&[25.0; 4]);

    (0..4).for_each(|host| lan.drop_at(host, Some("numgen random mod 100 < 30")));
    lan.folder.write("s0", 14);
    lan.reach(&[26.0; 4]);

    // Only a one-way ring is left.
    (0..4).for_each(|host| lan.drop_at(host, Some(&format!("ip saddr != {}", Lan::address((host + 3) % 4)))));
    lan.folder.write("s0", 18);
    lan.reach(&[27.0; 4]);
    eventually("the other links expire", || {
        lan.status()["nodes"].as_array().unwrap().iter().all(|node| node["neighbours"][1].is_null())
    });
    assert_says(&lan.hub("ctl doctor", 0).out, "one-way links: n0 → n1");
}

#[test]
fn an_interface_may_come_late_change_its_address_and_be_replaced() {
    let Some(mut lan) = Lan::unplugged(3) else { return };
    lan.plug(0);
    lan.plug(1);
    lan.start_all(&VALUES[..3], ON_ETH0);
    lan.reach(&[12.0, 12.0]);
    lan.plug(2);
    lan.reach(&[18.0; 3]);

    lan.on(2, "ip addr del 10.77.0.3/24 dev eth0");
    lan.on(2, "ip addr add 10.77.0.99/24 dev eth0");
    lan.folder.write("testbed.toml", lan.folder.read("testbed.toml").replace("10.77.0.3", "10.77.0.99"));
    lan.folder.write("s2", 33);
    lan.reach(&[19.0; 3]);

    lan.on(1, "ip link del eth0");
    lan.plug(1);
    lan.folder.write("s1", 17);
    lan.reach(&[20.0; 3]);
}

#[test]
fn with_default_settings_hosts_pass_over_docker_and_are_discovered() {
    let Some(mut lan) = Lan::unplugged(3) else { return };
    lan.on(0, "ip link add docker0 up type bridge");
    lan.on(0, "ip addr add 172.17.0.1/16 dev docker0");
    (0..3).for_each(|host| lan.plug(host));
    lan.start_all(&VALUES[..3], "daemon");
    lan.reach(&[18.0; 3]);
    assert_eq!(lan.status()["nodes"][0]["interface"], "eth0");
    std::fs::remove_file(lan.folder.path("testbed.toml")).unwrap();
    assert_says(&lan.hub("ctl discover", 4).err, "--key-file");
    assert_all_reach(&lan.hub("ctl start-estimate --key-file key --json", 0).json(), 18.0);
    lan.hub("ctl discover testbed.toml --key-file key", 0);
    assert_close(&lan.hub("ctl wait", 0).json(), 18.0, 1e-6);
}

#[test]
fn ipv6_multicast_works() {
    let Some(mut lan) = Lan::new(3) else { return };
    lan.start_all(&VALUES[..3], &format!("{ON_ETH0} --group [ff02::7457]:7457"));
    lan.reach(&[18.0; 3]);
}

#[test]
fn where_no_multicast_passes_nodes_say_so_and_peers_are_the_way_out() {
    let Some(mut lan) = Lan::new(3) else { return };
    (0..3).for_each(|host| lan.drop_at(host, Some("ip daddr 224.0.0.0/4")));
    lan.start_all(&VALUES[..3], ON_ETH0);
    eventually("all say that they hear nobody", || {
        lan.status()["nodes"].as_array().unwrap().iter().all(|node| node["reason"] == "hears_nobody")
    });
    assert_says(&lan.hub("ctl doctor", 1).out, "no multicast gets through");
    assert_eq!(lan.hub("ctl start-estimate --json", 3).json()["status"], "clusters");
    (0..3).for_each(|host| {
        lan.start(host, VALUES[host], &format!("daemon --no-multicast --peer {}", Lan::address((host + 1) % 3)))
    });
    lan.reach(&[18.0; 3]);
}

#[test]
fn a_node_that_hears_nobody_joins_the_group_again() {
    let Some(mut lan) = Lan::new(1) else { return };
    lan.folder.write(
        "count",
        "table bridge seen { chain input { type filter hook prerouting priority 0; ip protocol igmp counter; }; }\n",
    );
    lan.hub("nft -f count", 0);
    lan.start(0, 1.0, ON_ETH0);
    let reports = || {
        lan.hub("nft list ruleset", 0)
            .out
            .split("packets ")
            .nth(1)
            .and_then(|rest| rest.split(' ').next()?.parse::<u32>().ok())
    };
    // A single join is reported twice.
    eventually("the bridge sees several joins", || reports().unwrap() >= 5);
}
