//! The shipped Prometheus settings and dashboard, against a real Prometheus and live daemons.

use std::process::Stdio;

use crate::support::*;

fn shipped(path: &str) -> String {
    std::fs::read_to_string(in_repository(&format!("deploy/monitoring/{path}"))).unwrap()
}

fn has_prometheus() -> bool {
    let present = succeeds("prometheus", &["--version"]) && succeeds("promtool", &["--version"]);
    if !present {
        skip("prometheus and promtool");
    }
    present
}

#[track_caller]
fn lint(folder: &Folder, page: &str) {
    folder.write("page", page);
    let page = std::fs::File::open(folder.path("page")).unwrap();
    Ran::expecting(0, folder.command("promtool check metrics").stdin(page).output().unwrap());
}

/// With the shipped settings and rules, but quicker to scrape and to fire.
fn start_prometheus(folder: &Folder, targets: &str, server: &str) -> Process {
    std::fs::create_dir(folder.path("targets")).unwrap();
    folder.write("targets/nodes.json", targets);
    let hasten = |rules: String, wait| rules.replace(wait, "for: 3s");
    folder.write(
        "alerts.yml",
        ["for: 1m", "for: 2m", "for: 5m"].into_iter().fold(shipped("prometheus/alerts.yml"), hasten),
    );
    folder.write("prometheus.yml", shipped("prometheus/prometheus.yml").replace("5s", "1s"));
    let line =
        format!("prometheus --config.file=prometheus.yml --storage.tsdb.path=data --web.listen-address={server}");
    Process::spawn(folder.command(&line).stderr(Stdio::null()))
}

fn ask(folder: &Folder, server: &str, query: &str) -> String {
    let answer = folder.command(&format!("promtool query instant http://{server}")).arg(query).output().unwrap();
    String::from_utf8_lossy(&answer.stdout).into()
}

/// Starts Prometheus on settled daemons. Returns it with its address.
fn watch(testbed: &Loopback) -> (Process, String) {
    let target = |node| {
        let labels = serde_json::json!({"network": "lab", "instance": format!("n{node}")});
        serde_json::json!({"targets": [format!("127.0.0.1:{}", testbed.metrics(node))], "labels": labels})
    };
    let (server, nodes) = (format!("127.0.0.1:{}", free_ports(1)), testbed.daemons.len());
    let targets: Vec<_> = (0..nodes).map(target).collect();
    let prometheus = start_prometheus(&testbed.folder, &serde_json::json!(targets).to_string(), &server);
    eventually("all are scraped", || {
        ask(&testbed.folder, &server, "sum(selfsync_settled)").contains(&format!("=> {nodes} "))
    });
    (prometheus, server)
}

#[test]
fn flickering_sensors_raise_no_alert_and_a_frozen_network_does() {
    if !has_prometheus() {
        return;
    }
    let testbed = Loopback::start(Folder::new(), &[20.0, 21.0, 22.0], "--max-age 5s");
    testbed.agree(&[0, 1, 2], 21.0);
    let (_prometheus, server) = watch(&testbed);
    for turn in 0..100 {
        testbed.folder.write(&format!("s{}", turn % 3), 20.0 + 0.0625 * f64::from(turn));
        std::thread::sleep(std::time::Duration::from_millis(100));
    }
    assert_eq!(ask(&testbed.folder, &server, "max_over_time(ALERTS{alertstate='firing'}[1m])").trim(), "");
    assert_says(&ask(&testbed.folder, &server, "min(min_over_time(selfsync_settled[8s]))"), "=> 1 ");

    testbed.daemons[1..].iter().flatten().for_each(|daemon| daemon.signal(nix::sys::signal::Signal::SIGSTOP));
    let query = "ALERTS{alertname='SelfsyncUnsettled', alertstate='firing', instance='n0'}";
    eventually("the alert fires", || ask(&testbed.folder, &server, query).contains("=> 1 "));
}

#[test]
fn real_faults_raise_real_alerts() {
    if !has_prometheus() {
        return;
    }
    let mut testbed = Loopback::start(Folder::new(), &[1.0, 3.0], "");
    testbed.agree(&[0, 1], 2.0);
    let (_prometheus, server) = watch(&testbed);
    assert_eq!(ask(&testbed.folder, &server, "ALERTS{alertstate='firing'}").trim(), "");

    testbed.daemons[1] = None;
    testbed.folder.write("s0", "broken");
    for (alert, node) in [("NodeDown", 1), ("NoNeighbours", 0), ("StaleSensor", 0), ("Unsettled", 0)] {
        let query = format!("ALERTS{{alertname='Selfsync{alert}', alertstate='firing', instance='n{node}'}}");
        eventually(&format!("{alert} fires"), || ask(&testbed.folder, &server, &query).contains("=> 1 "));
    }
}

#[test]
fn every_panel_has_data_from_the_demo() {
    if !has_prometheus() {
        return;
    }
    let (folder, first) = (Folder::new(), free_ports(7));
    let _demo = Process::capturing(&mut folder.command(&format!("ctl demo --serve --metrics 127.0.0.1:{first}")));
    let moved = (0..6).fold(shipped("prometheus/targets/demo.json"), |text, node| {
        text.replace(&format!(":{}\"", 9461 + node), &format!(":{}\"", first + node))
    });
    let server = format!("127.0.0.1:{}", first + 6);
    let _prometheus = start_prometheus(&folder, &moved, &server);

    let dashboard: serde_json::Value = serde_json::from_str(&shipped("grafana/dashboards/selfsync.json")).unwrap();
    let targets = dashboard["panels"].as_array().unwrap().iter().map(|panel| &panel["targets"][0]["expr"]);
    for query in targets.map(|query| {
        query
            .as_str()
            .unwrap()
            .replace("$network", "demo")
            .replace("$quantity", ".*")
            .replace("$__rate_interval", "20s")
    }) {
        eventually(&format!("{query} has data"), || {
            ask(&folder, &server, &query).lines().any(|line| line.contains("=>") && !line.contains("NaN"))
        });
    }
    let page = scrape(first);
    lint(&folder, &page);
    let names = page.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next());
    names.for_each(|name| assert_says(include_str!("../../docs/metrics.md"), &format!("`{name}`")));
}

#[test]
fn alerts_fire_when_they_should_and_odd_names_stay_labels() {
    if !has_prometheus() {
        return;
    }
    let mut testbed = Loopback::start(Folder::new(), &[1.0], "");
    let rules = in_repository("deploy/monitoring/prometheus/alerts.test.yml");
    Ran::expecting(0, testbed.folder.command("promtool test rules").arg(rules).output().unwrap());
    testbed.add(r#"--name a\"},b\"#);
    eventually("it is heard", || {
        testbed.gauge(0, r#"selfsync_neighbour_age_seconds{neighbour="a\\\"},b\\"}"#).is_some()
    });
    lint(&testbed.folder, &scrape(testbed.metrics(0)));
}
