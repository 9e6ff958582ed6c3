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
    std::fs::create_dir(folder.path("targets")).unwrap();
    folder.write("targets/demo.json", moved);
    folder.write("alerts.yml", shipped("prometheus/alerts.yml"));
    folder.write("prometheus.yml", shipped("prometheus/prometheus.yml").replace("5s", "1s"));
    let server = format!("127.0.0.1:{}", first + 6);
    let line =
        format!("prometheus --config.file=prometheus.yml --storage.tsdb.path=data --web.listen-address={server}");
    let _prometheus = Process::spawn(folder.command(&line).stderr(Stdio::null()));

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
            let answer =
                folder.command(&format!("promtool query instant http://{server}")).arg(&query).output().unwrap();
            String::from_utf8_lossy(&answer.stdout).lines().any(|line| line.contains("=>") && !line.contains("NaN"))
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
