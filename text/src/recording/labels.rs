//! Headings that list labels, as in `temperature{host="a", job="node"}`.

use std::collections::BTreeMap;

/// The metric's own name has the empty label.
fn labels(heading: &str) -> Option<BTreeMap<&str, &str>> {
    let (metric, list) = heading.strip_suffix('}')?.split_once('{')?;
    let pieces: Vec<&str> = list.split('"').collect();
    let pairs = pieces.chunks_exact(2).map(|pair| (pair[0].trim_matches([',', ' ', '=']), pair[1]));
    Some(pairs.chain([("", metric)]).collect())
}

/// Cuts each such heading down to the labels that differ among them.
pub(super) fn shortened(headings: &[String]) -> Vec<String> {
    let all: Vec<_> = headings.iter().map(|heading| labels(heading)).collect();
    let mut common = all.iter().flatten().next().cloned().unwrap_or_default();
    for labels in all.iter().flatten() {
        common.retain(|key, value| labels.get(key) == Some(value));
    }
    let shorten = |(heading, labels): (&String, &Option<BTreeMap<&str, &str>>)| {
        let Some(labels) = labels else { return heading.clone() };
        let telling: Vec<&str> =
            labels.iter().filter(|(key, _)| !common.contains_key(*key)).map(|(_, it)| *it).collect();
        match (&telling[..], labels[""]) {
            ([], "") => heading.clone(),
            ([], metric) => metric.into(),
            _ => telling.join(" "),
        }
    };
    headings.iter().zip(&all).map(shorten).collect()
}
