//! `doctor`: what is wrong, and what to do about it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use clap::Args;
use selfsync_core::graph::Graph;
use selfsync_core::testbed::{Link, Testbed, abbreviate};
use selfsync_proto::v1::GetStatusResponse;
use serde::Serialize;

use super::status::Overview;
use crate::remote::Target;
use crate::{Exit, Fallible, output};

/// Between the two looks that tell present faults from past ones.
const OBSERVATION: Duration = Duration::from_millis(1500);

#[derive(Debug, Args)]
pub struct Doctor {
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    target: Target,
}

#[derive(Debug, Serialize)]
struct Finding {
    /// False for what only slows the network down.
    problem: bool,
    what: String,
    advice: String,
}

impl Doctor {
    pub fn run(self) -> Fallible {
        let reached = self.target.reach()?;
        let before = Overview::take(&reached.daemons);
        std::thread::sleep(OBSERVATION);
        let mut visit = Visit {
            now: Overview::take(&reached.daemons).narrowed_to(self.target.quantity.as_deref()),
            before,
            findings: Vec::new(),
        };
        for stranger in reached.listening.iter().flat_map(|listening| listening.strangers()) {
            visit.note(stranger, "If that host belongs here, give it this testbed's name, key and version.");
        }
        visit.examine(reached.testbed.as_ref());
        let Visit { now, mut findings, .. } = visit;
        findings.sort_by_key(|finding| !finding.problem);
        let healthy = !findings.iter().any(|finding| finding.problem);
        if self.json {
            output::print_json(&serde_json::json!({"healthy": healthy, "findings": findings}))?;
        } else {
            let lines = findings
                .iter()
                .map(|it| format!("{}: {}\n  {}\n", if it.problem { "problem" } else { "note" }, it.what, it.advice));
            let verdict = healthy.then(|| format!("No problem found on {}.", output::count(now.nodes.len(), "node")));
            output::print(&lines.chain(verdict).collect::<String>())?;
        }
        Ok(if healthy {
            Exit::Success
        } else if now.all_answered() {
            Exit::Failure
        } else {
            Exit::NodeLost
        })
    }
}

struct Visit {
    before: Overview,
    now: Overview,
    findings: Vec<Finding>,
}

impl Visit {
    fn problem(&mut self, what: String, advice: &str) {
        self.findings.push(Finding { problem: true, what, advice: advice.into() });
    }

    fn note(&mut self, what: String, advice: &str) {
        self.findings.push(Finding { problem: false, what, advice: advice.into() });
    }

    fn examine(&mut self, testbed: Option<&Testbed>) {
        for (at, (name, address, status)) in self.now.nodes.clone().into_iter().enumerate() {
            match status {
                Ok(status) => self.examine_node(at, &name, &status),
                Err(why) => self.problem(
                    format!("{name} ({address}) is unreachable: {why}"),
                    "On that host, see `systemctl status selfsyncd`. It needs this testbed's key, and control = \"0.0.0.0:7458\".",
                ),
            }
        }
        for overview in self.now.by_quantity() {
            self.examine_quantity(&overview);
        }
        self.compare("testbed names", true, |status| status.testbed.clone(), "Set the same `testbed` on every node.");
        self.compare("multicast groups", true, |status| status.group.clone(), "Set the same `group` on every node.");
        self.compare(
            "datagram formats",
            true,
            |status| status.datagram_version.to_string(),
            "Install the same version everywhere.",
        );
        self.compare(
            "versions",
            false,
            |status| status.version.clone(),
            "They can work together, but upgrade the older ones.",
        );
        let names: Vec<&String> = self.now.answered().map(|(_, status)| &status.name).collect();
        let repeated = names.iter().copied().filter(|name| names.iter().filter(|other| *other == name).count() > 1);
        let duplicates: BTreeSet<&String> =
            self.now.answered().flat_map(|(_, status)| &status.duplicate_names).chain(repeated).collect();
        if !duplicates.is_empty() {
            let what = format!("duplicate names: several nodes are called {}", abbreviate(duplicates));
            self.problem(what, "Cloned cards share a host name. Give each node its own `name`.");
        }
        self.examine_links(testbed);
    }

    fn examine_node(&mut self, at: usize, name: &str, status: &GetStatusResponse) {
        let earlier = self.before.nodes[at].2.as_ref().map(|status| status.rejected.clone()).unwrap_or_default();
        let rejecting = |reason: &str| status.rejected.get(reason) > earlier.get(reason).or(Some(&0));
        let lonely = status.neighbours.is_empty();
        if !status.network_problem.is_empty() {
            self.problem(
                format!("{name} can't use the network: {}", status.network_problem),
                "Check its `interface`. It recovers once that is up.",
            );
        } else if lonely && !["wrong_key", "foreign_testbed", "unknown_version"].into_iter().any(rejecting) {
            self.problem(
                format!("{name} hears nobody on {:?}, group {}", status.interface, status.group),
                "If that is the right interface, no multicast gets through: turn off client isolation, allow the UDP port, or list unicast `peers`.",
            );
        }
        if rejecting("wrong_key") {
            self.problem(
                format!("{name} hears a node with the wrong key, or none"),
                "Copy the same key file to every node, and restart them.",
            );
        }
        if rejecting("unknown_version") {
            self.problem(
                format!("{name} hears datagrams of a version that it can't read"),
                "Install the same version everywhere.",
            );
        }
        if rejecting("foreign_testbed") && lonely {
            self.problem(
                format!("{name} hears only nodes of another testbed than {:?}", status.testbed),
                "Set the same `testbed` on every node.",
            );
        }
        if name != status.name {
            self.note(format!("{name} calls itself {:?}", status.name), "Check its address in the testbed file.");
        }
        let others =
            status.neighbours.iter().filter(|neighbour| !neighbour.same_statistic).map(|neighbour| &neighbour.name);
        let (Some(tracking), others) = (&status.tracking, abbreviate(others)) else { return };
        if !others.is_empty() && self.now.quantity.is_none() {
            let what = format!(
                "{name} tracks {}, and so ignores {others}, set to another statistic or none",
                tracking.statistic
            );
            self.problem(what, "Set the same `statistic`, and the same keys for it, on every node.");
        }
    }

    fn examine_quantity(&mut self, overview: &Overview) {
        let of = overview.quantity.as_ref().map_or(String::new(), |quantity| format!(" {quantity}"));
        let mut unsettled: BTreeMap<(&str, &str), Vec<&String>> = BTreeMap::new();
        for (name, status) in overview.answered() {
            if let Some(sensor) = status.sensor.as_ref().filter(|sensor| sensor.reading.is_empty()) {
                self.problem(
                    format!("{name}'s{of} sensor is dead, so it only relays: {}", sensor.problem),
                    "Check its wiring, and the `sensor` setting.",
                );
            }
            if !status.output_problem.is_empty() {
                self.problem(
                    format!("{name}'s{of} output fails: {}", status.output_problem),
                    "Check its `output`. The packaged daemon can write only under /run/selfsync.",
                );
            }
            let Some(tracking) = &status.tracking else { continue };
            if tracking.outlier == Some(true) {
                let reading = status.sensor.iter().flat_map(|sensor| sensor.reading.first()).copied().next();
                let [reading, estimate] = [reading, tracking.estimate.first().copied()].map(|it| output::maybe(it, 5));
                self.problem(
                    format!("{name}'s{of} sensor is an outlier: it reads {reading}, and the others about {estimate}"),
                    "Check the sensor and its supply. If it is right, raise `outlier_limit` on every node.",
                );
            }
            if !tracking.problem.is_empty() {
                self.problem(
                    format!("{name}: {}", tracking.problem),
                    "Check the statistic's keys against the readings.",
                );
            }
            unsettled.entry((&tracking.reason, &tracking.explanation)).or_default().push(name);
        }
        for ((reason, explanation), names) in unsettled {
            match reason {
                "too_many_nodes" | "no_result" | "no_majority" => self.problem(
                    format!("the{of} result is unsettled on {}", abbreviate(names)),
                    &format!("It says that {explanation}."),
                ),
                "no_readings" => self.note(
                    format!("no node has a{of} reading to track"),
                    "Set `sensor` on some. Runs with values work without.",
                ),
                _ => {}
            }
        }
        let settled = overview.answered().filter_map(|(_, status)| status.tracking.as_ref().filter(|it| it.settled));
        if overview.quantity.is_some() && settled.map(|tracking| &tracking.statistic).collect::<BTreeSet<_>>().len() > 1
        {
            self.problem(
                format!("the nodes track different statistics of{of}"),
                "Give that quantity the same `statistic`, and the same keys for it, on every node.",
            );
        }
    }

    fn compare(&mut self, what: &str, problem: bool, setting: impl Fn(&GetStatusResponse) -> String, advice: &str) {
        let mut groups: BTreeMap<String, Vec<&String>> = BTreeMap::new();
        self.now.answered().for_each(|(name, status)| groups.entry(setting(status)).or_default().push(name));
        if groups.len() > 1 {
            let groups: Vec<String> =
                groups.iter().map(|(setting, names)| format!("{setting} on {}", abbreviate(names))).collect();
            self.findings.push(Finding {
                problem,
                what: format!("the {what} differ: {}", groups.join("; ")),
                advice: advice.into(),
            });
        }
    }

    fn examine_links(&mut self, testbed: Option<&Testbed>) {
        let nodes: Vec<(String, GetStatusResponse)> =
            self.now.answered().map(|(name, status)| (name.clone(), status.clone())).collect();
        let (mut heard, mut lossy, mut stalling) = (BTreeSet::new(), Vec::new(), BTreeSet::new());
        for (to, (name, status)) in nodes.iter().enumerate() {
            for neighbour in &status.neighbours {
                heard
                    .extend(nodes.iter().position(|node| node.1.instance == neighbour.instance).map(|from| (from, to)));
                lossy.extend(
                    (neighbour.loss > 0.5)
                        .then(|| format!("{} → {name} ({:.0}%)", neighbour.name, 100.0 * neighbour.loss)),
                );
                stalling.extend((neighbour.stall_seconds > 0.12).then_some(&neighbour.name));
            }
        }
        let arrow = |(from, to): (usize, usize)| format!("{} → {}", nodes[from].0, nodes[to].0);
        let one_way = abbreviate(heard.iter().copied().filter(|&(from, to)| !heard.contains(&(to, from))).map(arrow));
        if !one_way.is_empty() {
            self.note(
                format!("one-way links: {one_way}"),
                "They do no harm while every node has some path to every other.",
            );
        }
        if !lossy.is_empty() {
            self.note(
                format!("lossy links: {}", abbreviate(lossy)),
                "Results stay exact, but come later. Move the nodes, or lengthen the tick.",
            );
        }
        if !stalling.is_empty() {
            self.note(
                format!("datagrams from {} come late and in bursts, as with Wi-Fi power save", abbreviate(stalling)),
                "Results stay exact, but come later. Run `iw dev wlan0 set power_save off` on every node.",
            );
        }
        let place = |node: usize| {
            nodes.iter().position(|answered| testbed.is_some_and(|testbed| answered.0 == testbed.nodes[node].name))
        };
        let listed =
            testbed.iter().flat_map(|testbed| &testbed.links).filter_map(|link| place(link.from).zip(place(link.to)));
        let silent = abbreviate(listed.filter(|pair| !heard.contains(pair)).map(arrow));
        if !silent.is_empty() {
            self.problem(
                format!("listed links that are silent: {silent}"),
                "Runs leave them out. Mend them, or take them off the list.",
            );
        }
        let graph = Graph::new(nodes.len(), heard.iter().map(|&(from, to)| Link::new(from, to)).collect());
        if graph.components.len() > 1 && !heard.is_empty() && self.now.all_answered() {
            let roots: Vec<String> =
                graph.roots.iter().map(|root| abbreviate(root.iter().map(|&node| &nodes[node].0))).collect();
            self.problem(
                format!("not every node reaches every other: nobody outside is heard by {}", roots.join(", nor by ")),
                &format!("These links would mend it: {}.", abbreviate(graph.mending_links().into_iter().map(arrow))),
            );
        }
    }
}
