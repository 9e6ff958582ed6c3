//! A run's outcome in words.

use selfsync_core::conductor::{Outcome, Part, Status};
use selfsync_core::statistic::Inference;
use selfsync_core::testbed::{Phases, Settings, Weighting, abbreviate};

use super::{count, maybe, number, row, table, value};

/// As many as the tolerance makes meaningful, and one more.
pub fn digits(settings: &Settings) -> usize {
    (2.0 - settings.tolerance.log10()).round().clamp(4.0, 15.0) as usize
}

pub fn describe(settings: &Settings, outcome: &Outcome) -> String {
    format!(
        "{}\n{}\n{}",
        table(&node_rows(settings, outcome)),
        headline(settings, outcome),
        table(&summary_rows(settings, outcome))
    )
}

pub fn node_rows(settings: &Settings, outcome: &Outcome) -> Vec<Vec<String>> {
    let heading = if settings.phases == Phases::FirstOnly {
        "one phase"
    } else if outcome.status == Status::Unsettled {
        "so far"
    } else {
        "estimate"
    };
    if outcome.algorithm.is_some() {
        let nodes =
            outcome.nodes.iter().map(|node| row([&node.name, &value(node.estimate.as_ref(), digits(settings))]));
        return [row(["node", heading])].into_iter().chain(nodes).collect();
    }
    let mut rows = vec![row(["node", "ω*(y)", "ω*(1)", "ratio", heading, ""])];
    for node in &outcome.nodes {
        let ratio = node.omega_y.zip(node.omega_1).map(|(y, unit)| y / unit).filter(|ratio| ratio.is_finite());
        let (ratio, estimate) = (maybe(ratio, digits(settings)), value(node.estimate.as_ref(), digits(settings)));
        let part = part(node.role, node.cluster, outcome.clusters.len());
        rows.push(vec![node.name.clone(), maybe(node.omega_y, 5), maybe(node.omega_1, 4), ratio, estimate, part]);
    }
    drop_repeated_column(&mut rows, 3);
    rows
}

/// For the mean, the estimate is the ratio, and one column says both.
fn drop_repeated_column(rows: &mut [Vec<String>], column: usize) {
    if rows[1..].iter().all(|row| row[column] == row[column + 1] || row[column] == super::NOTHING) {
        rows[0][column + 1] = format!("{} = {}", rows[0][column], rows[0][column + 1]);
        rows.iter_mut().for_each(|row| _ = row.remove(column));
    }
}

pub fn part(role: Option<Part>, cluster: Option<usize>, clusters: usize) -> String {
    match (role, cluster.filter(|_| clusters > 1)) {
        (Some(Part::Between), _) => "between clusters".into(),
        (Some(Part::Follower), Some(cluster)) => format!("follows cluster {}", cluster.saturating_add(1)),
        (Some(Part::Follower), None) => "follows".into(),
        (Some(Part::Relay), _) => "relays".into(),
        (_, Some(cluster)) => format!("cluster {}", cluster.saturating_add(1)),
        _ => String::new(),
    }
}

pub fn headline(settings: &Settings, outcome: &Outcome) -> String {
    let reason = outcome.reason.as_deref().unwrap_or("");
    match outcome.status {
        Status::Settled => {
            let (statistic, readings) = (settings.statistic.name(), count(outcome.contributors.len(), "reading"));
            let caveat = if settings.phases == Phases::FirstOnly {
                ", from the first phase alone and so biased by delay"
            } else {
                ""
            };
            match &outcome.algorithm {
                Some(rival) => format!(
                    "With {rival}, every node was right after {:.2} s ({statistic}, {readings}).",
                    outcome.elapsed_s
                ),
                None => format!("Settled after {:.2} s ({statistic}, {readings}){caveat}.", outcome.elapsed_s),
            }
        }
        Status::Clusters => format!("No single estimate, because {reason}."),
        Status::Unsettled => format!("Unsettled: {reason}."),
        Status::Failed => format!("Failed: {reason}"),
    }
}

pub fn summary_rows(settings: &Settings, outcome: &Outcome) -> Vec<Vec<String>> {
    let digits = digits(settings);
    let mut rows = Vec::new();
    if outcome.status == Status::Settled {
        rows = figure_rows(settings, outcome);
    }
    for (at, cluster) in outcome.clusters.iter().enumerate().filter(|_| outcome.status == Status::Clusters) {
        let (estimate, reference) =
            (value(cluster.figures.estimate.as_ref(), digits), value(cluster.figures.reference.as_ref(), digits));
        rows.push(vec![
            format!("cluster {}", at + 1),
            estimate,
            format!("from {}; their reference is {reference}", abbreviate(&cluster.nodes)),
        ]);
    }
    rows.extend(outcome.outliers.as_ref().map(|outliers| match outliers.len() {
        0 => row(["outliers", "none"]),
        _ => row(["outliers", &format!("{}: too far from the median, so left out", abbreviate(outliers))]),
    }));
    let with_role = |role| outcome.nodes.iter().filter(move |node| node.role == Some(role)).map(|node| &node.name);
    rows.extend(participation_rows(&outcome.contributors, |role| abbreviate(with_role(role))));
    let used = outcome.links.iter().filter(|link| link.used).count();
    let centres = abbreviate(outcome.clusters.iter().filter_map(|cluster| cluster.centre.as_ref()));
    if !centres.is_empty() && used < outcome.links.iter().filter(|link| link.heard).count() {
        let remark = format!("the quickest paths through {centres}; --mixing even uses all alike");
        rows.push(vec!["links used".into(), format!("{used} of {}", outcome.links.len()), remark]);
    }
    rows
}

/// Who doesn't count, and why.
pub fn participation_rows(contributors: &[String], named: impl Fn(Part) -> String) -> Vec<Vec<String>> {
    let reasons = [
        (Part::Follower, "no link leads from them back to the contributors"),
        (Part::Between, "they hear several clusters, and none hears them"),
        (Part::Relay, "they have no usable reading"),
    ];
    let left_out = reasons.into_iter().map(|(part, why)| (named(part), why)).filter(|(names, _)| !names.is_empty());
    let mut rows: Vec<_> = left_out.map(|(names, why)| vec!["not counted".into(), format!("{names}: {why}")]).collect();
    if !rows.is_empty() && !contributors.is_empty() {
        rows.insert(0, vec!["contributors".into(), abbreviate(contributors)]);
    }
    rows
}

pub fn inference_rows(inference: &Inference, digits: usize) -> Vec<Vec<String>> {
    let error = inference
        .standard_error
        .as_ref()
        .map(|error| row(["standard error", &value(Some(error), 4), "from the sensors' noise"]));
    let decision = inference.threshold.map(|threshold| {
        let threshold = format!("the threshold is {}", number(threshold, digits));
        match inference.decision {
            Some(signal) => row(["decision", if signal { "signal" } else { "no signal" }, &threshold]),
            None => row(["decision", "too close to call", &format!("{threshold}; tighten the tolerance")]),
        }
    });
    error.into_iter().chain(decision).collect()
}

pub fn reference_remark(settings: &Settings) -> &'static str {
    match settings.weighting {
        Weighting::Exact => "what a fusion centre would compute",
        Weighting::Graph => "what a fusion centre would compute; graph weighting leaves γ in, so it may differ",
    }
}

pub fn bias_row(bias: Option<f64>, remark: &str) -> Option<Vec<String>> {
    // Adding zero turns −0 into 0.
    bias.map(|bias| row(["delay bias", &format!("{:+.1}%", (1000.0 * bias).round() / 10.0 + 0.0), remark]))
}

pub fn slopes_remark(omega_y: Option<f64>, omega_1: Option<f64>) -> String {
    format!("the first phase alone gives ω*(y) = {}, as ω*(1) = {}", maybe(omega_y, 5), maybe(omega_1, 4))
}

fn figure_rows(settings: &Settings, outcome: &Outcome) -> Vec<Vec<String>> {
    let (digits, figures) = (digits(settings), &outcome.figures);
    let bound = figures
        .error_bound
        .map_or(String::new(), |bound| format!("every node is proven within {bound:.1e} of the limit"));
    let mut rows = vec![row(["estimate", &value(figures.estimate.as_ref(), digits), &bound])];
    if settings.reference {
        rows.push(row(["reference", &value(figures.reference.as_ref(), digits), reference_remark(settings)]));
    }
    rows.extend(inference_rows(&figures.inference, digits));
    let sent = outcome.bytes_per_node.map_or(String::new(), |bytes| format!(", and a node sent {bytes:.0} bytes"));
    let remark = format!("of which the survey of the links took {:.2} s{sent}", outcome.survey_s);
    rows.push(row(["in all", &format!("{:.2} s", outcome.survey_s + outcome.elapsed_s), &remark]));
    if outcome.algorithm.is_some() {
        return rows;
    }
    let predicted = maybe(figures.omega_1_from_ages, 4);
    let remark = if outcome.slopes_steady {
        format!("{} (timestamps predict {predicted})", slopes_remark(figures.omega_y, figures.omega_1))
    } else {
        format!("in the first phase alone: timestamps put ω*(1) at {predicted}")
    };
    rows.extend(bias_row(figures.delay_bias, &remark));
    if !outcome.slopes_steady {
        let remark = format!(
            "measured over just {:.2} s, which their ratio doesn't mind; --hold 10s steadies them",
            outcome.slope_window_s
        );
        rows.push(row(["slopes", "rough", &remark]));
    }
    rows
}
