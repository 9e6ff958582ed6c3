//! A prediction in words.

use selfsync_core::predict::{Class, Prediction};
use selfsync_core::testbed::{Settings, abbreviate};

use super::outcome::{
    RATIO_KEY, SLOPES_KEY, bias_row, digits, inference_rows, part, participation_rows, reference_remark,
};
use super::{count, maybe, number, row, table, value};

pub fn describe(settings: &Settings, prediction: &Prediction) -> String {
    let digits = digits(settings);
    let mut nodes = vec![row(["node", "γ", "ω*(y)", "ω*(1)", "estimate", ""])];
    for node in &prediction.nodes {
        let (estimate, part) =
            (value(node.estimate.as_ref(), digits), part(Some(node.role), node.cluster, prediction.clusters.len()));
        nodes.push(vec![
            node.name.clone(),
            number(node.gamma, 4),
            maybe(node.omega_y, 5),
            number(node.omega_1, 4),
            estimate,
            part,
        ]);
    }
    let class = match prediction.class {
        Class::Balanced => "is strongly connected and balanced: γ is uniform, and every node counts".into(),
        Class::StronglyConnected => "is strongly connected: every node counts".into(),
        Class::OneRoot => "has one root component: all agree, but only its readings count".into(),
        Class::SingleRootNode => "has a single root node: all take its value".into(),
        Class::SeveralRoots => format!(
            "has {} root components: each forms a cluster, so there is no single estimate",
            prediction.clusters.len()
        ),
    };

    let mut rows = Vec::new();
    if let [only] = prediction.clusters.as_slice() {
        let figures = &only.figures;
        rows.push(row(["estimate", &value(figures.estimate.as_ref(), digits), ""]));
        rows.push(row(["reference", &value(figures.reference.as_ref(), digits), reference_remark(settings)]));
        rows.extend(inference_rows(&figures.inference, digits));
        rows.extend(bias_row(settings, figures.delay_bias, ""));
    } else {
        for (at, cluster) in prediction.clusters.iter().enumerate() {
            let remark = format!(
                "from {}; delay bias {:+.1}%",
                abbreviate(&cluster.nodes),
                100.0 * cluster.figures.delay_bias.unwrap_or(0.0)
            );
            rows.push(vec![format!("cluster {}", at + 1), value(cluster.figures.estimate.as_ref(), digits), remark]);
        }
    }
    let with_role = |role| prediction.nodes.iter().filter(move |node| node.role == role).map(|node| &node.name);
    rows.extend(participation_rows(&prediction.contributors, |role| abbreviate(with_role(role))));

    let key = format!("γ is a node's influence, going by the links and their weights.\n{SLOPES_KEY}\n{RATIO_KEY}");
    let mut text = format!("{}\n{key}\n\nThe graph {class}.\n{}", table(&nodes), table(&rows));
    if !prediction.suggested_links.is_empty() {
        text += &format!("\nTo make every node count, add {}:\n", count(prediction.suggested_links.len(), "link"));
        text.extend(prediction.suggested_links.iter().map(|link| format!("  {} → {}\n", link.from, link.to)));
    }
    text
}
