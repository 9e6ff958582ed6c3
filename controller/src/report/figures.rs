//! The figures of one recorded run.

use std::collections::HashMap;
use std::path::Path;

use plotters::style::RGBColor;
use selfsync_core::conductor::{Outcome, Part};
use selfsync_core::graph::Graph;
use selfsync_core::predict::{Prediction, predict};
use selfsync_core::testbed::{Link, Testbed};

use super::chart::{Chart, Line, PALETTE};
use super::curves::{self, Curves, Quantity};
use super::drawing::{self, Drawing};
use super::page::Figure;
use crate::Fallible;
use crate::record::TRACE_FILE;

/// Errors below this are rounding.
const LEAST_ERROR: f64 = 1e-16;

fn smooth(points: Vec<(f64, f64)>) -> Vec<(f64, f64)> {
    let mean_until = |(at, &(time, _)): (usize, &(f64, f64))| {
        let recent = &points[points[..at].partition_point(|point| point.0 < 0.6 * time)..=at];
        (time, recent.iter().map(|point| point.1).sum::<f64>() / recent.len() as f64)
    };
    points.iter().enumerate().map(mean_until).collect()
}

/// On a logarithmic axis, which shows both the first spikes and the level that they fall to.
fn by_size(y_label: &str, mut lines: Vec<Line>, reach: f64) -> Chart {
    let (mut least, mut most) = (reach, reach);
    for point in lines.iter_mut().flat_map(|line| &mut line.points) {
        // A state that stood still has no place on this axis.
        point.1 = if point.1 == 0.0 { f64::NAN } else { point.1.abs() };
        least = least.min(point.1);
        most = most.max(point.1);
    }
    let y_range = Some((least.max(1e-7 * reach), most));
    Chart { y_label: format!("size of the {y_label}"), logarithmic: true, y_range, lines, ..Chart::default() }
}

pub struct Figures<'a> {
    testbed: &'a Testbed,
    outcome: &'a Outcome,
    curves: Curves,
    /// Of the links that were heard.
    graph: Graph,
    used: Vec<bool>,
    /// A state moves only when a datagram comes, so under loss or jitter its slope is all spikes.
    slopes_are_jerky: bool,
    prediction: Option<Prediction>,
}

impl<'a> Figures<'a> {
    /// The outcome must list the testbed's nodes.
    pub fn new(testbed: &'a Testbed, outcome: &'a Outcome, folder: &Path) -> Fallible<Self> {
        let index: HashMap<&str, usize> =
            outcome.nodes.iter().enumerate().map(|(at, node)| (node.name.as_str(), at)).collect();
        let listed: HashMap<(usize, usize), Link> =
            testbed.links.iter().map(|link| ((link.from, link.to), *link)).collect();
        let heard = outcome.links.iter().filter(|link| link.heard).filter_map(|link| {
            let (from, to) = (*index.get(link.from.as_str())?, *index.get(link.to.as_str())?);
            Some((listed.get(&(from, to)).copied().unwrap_or(Link::new(from, to)), link.used))
        });
        let (links, used): (Vec<Link>, Vec<bool>) = heard.filter(|(link, _)| link.from != link.to).unzip();
        let sound = |link: &Link| {
            link.channel.check(testbed.settings.tick).is_ok() && selfsync_core::limits::WEIGHT.contains(&link.weight)
        };
        let predictable = !links.is_empty() && links.iter().all(sound);
        let prediction =
            predictable.then(|| predict(&Testbed { links: links.clone(), ..testbed.clone() }).ok()).flatten();
        let curves = Curves::read(&folder.join(TRACE_FILE), outcome)?;
        let slopes_are_jerky = links.iter().any(|link| !link.channel.jitter.is_zero())
            || outcome.links.iter().any(|link| link.used && link.loss.is_some_and(|loss| loss > 0.02));
        let graph = Graph::new(outcome.nodes.len(), links);
        Ok(Self { testbed, outcome, curves, graph, used, slopes_are_jerky, prediction })
    }

    pub fn all(&self) -> Fallible<Vec<Figure>> {
        let charts = [self.estimates()?, self.errors()?, self.slopes()?, self.unit_slopes()?];
        Ok(charts.into_iter().chain([self.graph()]).flatten().collect())
    }

    /// Each strongly connected component has its colour, roots first. Lone nodes downstream share one.
    fn style(&self, node: usize) -> (RGBColor, String) {
        let graph = &self.graph;
        let first = graph.components[graph.component_of[node]][0];
        let mut downstream: Vec<usize> = graph
            .components
            .iter()
            .filter(|nodes| nodes.len() > 1 && !graph.is_root(nodes[0]))
            .map(|nodes| nodes[0])
            .collect();
        downstream.sort_unstable();
        let rank = graph.roots.iter().map(|root| root[0]).chain(downstream).position(|leader| leader == first);
        let label = match rank {
            _ if graph.components.len() == 1 => "nodes".into(),
            Some(rank) if graph.is_root(node) => format!("component {} (root)", rank + 1),
            Some(rank) => format!("component {}", rank + 1),
            None => "other nodes".into(),
        };
        (PALETTE[rank.map_or(PALETTE.len() - 1, |rank| rank % (PALETTE.len() - 1))], label)
    }

    /// A line per node, and dashed `levels` around which the view is kept.
    fn chart(&self, quantity: Quantity, y_label: &str, level_label: &str, levels: Vec<f64>) -> Chart {
        let line = |(node, points): (usize, Vec<(f64, f64)>)| {
            let (colour, label) = self.style(node);
            Line::solid(label, colour, if self.smooths(quantity) { smooth(points) } else { points })
        };
        let mut lines: Vec<Line> = self.curves.of(quantity).map(line).collect();
        let mut values: Vec<f64> = lines.iter().flat_map(|line| &line.points).map(|point| point.1).collect();
        values.sort_by(f64::total_cmp);
        // Early values can be far off, and would flatten all else.
        let reach = 3.0 * levels.iter().fold(0.0f64, |most, level| most.max(level.abs()));
        let share = |share: f64| {
            values
                .get((share * values.len() as f64) as usize)
                .map(|&value| if reach > 0.0 { value.clamp(-reach, reach) } else { value })
        };
        let is_slope = matches!(quantity, Quantity::OmegaY | Quantity::Omega1);
        let is_spiky = is_slope && reach > 0.0 && values.iter().any(|value| value.abs() > 2.0 * reach);
        let whole = values.first().copied().zip(values.last().copied()).filter(|_| is_slope && reach > 0.0);
        let y_range = whole
            .or(share(0.0).zip(share(0.997)))
            .map(|range| levels.iter().fold(range, |(low, high), &level| (low.min(level), high.max(level))));
        if !lines.is_empty() {
            lines.extend(
                levels.into_iter().take(24).map(|level| Line::level(level_label, level, self.outcome.elapsed_s)),
            );
        }
        if is_spiky {
            return by_size(y_label, lines, reach);
        }
        Chart { y_label: y_label.into(), y_range, lines, ..Chart::default() }
    }

    fn smooths(&self, quantity: Quantity) -> bool {
        self.slopes_are_jerky && matches!(quantity, Quantity::OmegaY | Quantity::Omega1)
    }

    fn figure(&self, name: &str, quantity: Quantity, caption: &str, chart: Chart) -> Fallible<Option<Figure>> {
        let thinned =
            if self.outcome.nodes.len() > curves::MOST_NODES { " Only some of the nodes are drawn." } else { "" };
        let smoothed = if self.smooths(quantity) {
            " Each point is a mean over the latest 40% of the time until then."
        } else {
            ""
        };
        let svg = (!chart.lines.is_empty()).then(|| chart.to_svg()).transpose()?;
        Ok(svg.map(|svg| Figure { name: name.into(), caption: format!("{caption}{smoothed}{thinned}"), svg }))
    }

    /// Theorem 1's (ω*(y), ω*(1)) for each cluster, then for each node between clusters.
    fn closed_forms(&self) -> Vec<(Option<f64>, f64)> {
        let (mut forms, mut corrections) = (Vec::new(), Vec::new());
        for (at, cluster) in self.outcome.clusters.iter().enumerate() {
            let predicted = self
                .prediction
                .as_ref()
                .and_then(|prediction| prediction.clusters.get(at))
                .map(|cluster| &cluster.figures);
            let Some(unit) = cluster.figures.omega_1_from_ages.or(predicted.and_then(|it| it.omega_1)) else {
                continue;
            };
            let ratio = predicted
                .filter(|_| self.testbed.settings.statistic.is_single_run())
                .and_then(|it| Some(it.omega_y? / it.omega_1?));
            forms.push((
                ratio
                    .or(cluster.figures.omega_y.zip(cluster.figures.omega_1).map(|(y, unit)| y / unit))
                    .map(|ratio| ratio * unit),
                unit,
            ));
            corrections.extend(predicted.and_then(|it| it.omega_1).map(|listed| unit / listed));
        }
        let correction = corrections.iter().sum::<f64>() / corrections.len() as f64;
        let between =
            self.prediction.iter().flat_map(|prediction| &prediction.nodes).filter(|node| node.role == Part::Between);
        forms.extend(between.map(|node| (node.omega_y.map(|slope| slope * correction), node.omega_1 * correction)));
        forms
    }

    pub fn slopes(&self) -> Fallible<Option<Figure>> {
        let levels = self.closed_forms().into_iter().filter_map(|form| form.0).collect();
        let caption = "Each node's slope on the readings' lane. Dashed: the closed form ω*(y), with the delays that the timestamps showed.";
        self.figure(
            "slopes",
            Quantity::OmegaY,
            caption,
            self.chart(Quantity::OmegaY, "slope dx/dt", "closed form", levels),
        )
    }

    fn unit_slopes(&self) -> Fallible<Option<Figure>> {
        let levels = self.closed_forms().into_iter().map(|form| form.1).collect();
        let caption = "Each node's slope with g = 1. Dashed: the closed form ω*(1), which is 1 without delay.";
        self.figure(
            "unit-slopes",
            Quantity::Omega1,
            caption,
            self.chart(Quantity::Omega1, "slope dx/dt for g = 1", "closed form", levels),
        )
    }

    fn estimates(&self) -> Fallible<Option<Figure>> {
        let references = self
            .outcome
            .clusters
            .iter()
            .filter_map(|cluster| cluster.figures.reference.as_ref()?.as_slice().first().copied());
        let label = if self.testbed.settings.statistic.is_array() { "estimate, first component" } else { "estimate" };
        let caption = "Each node's estimate. Dashed: what a fusion centre would compute.";
        self.figure(
            "estimates",
            Quantity::Estimate,
            caption,
            self.chart(Quantity::Estimate, label, "centralised reference", references.collect()),
        )
    }

    fn errors(&self) -> Fallible<Option<Figure>> {
        let mut chart =
            self.chart(Quantity::Error, "relative error", "tolerance", vec![self.testbed.settings.tolerance]);
        chart.lines.iter_mut().flat_map(|line| &mut line.points).for_each(|point| point.1 = point.1.max(LEAST_ERROR));
        let caption =
            "Each node's distance from the centralised reference. Graph weighting, or one phase alone, leaves a floor.";
        self.figure("error", Quantity::Error, caption, Chart { logarithmic: true, y_range: None, ..chart })
    }

    pub fn graph(&self) -> Option<Figure> {
        let nodes = &self.testbed.nodes;
        if nodes.len() > drawing::MOST_NODES || self.outcome.clusters.is_empty() {
            return None;
        }
        let drawing = Drawing {
            graph: &self.graph,
            names: nodes.iter().map(|node| node.name.as_str()).collect(),
            colours: (0..nodes.len()).map(|node| self.style(node).0).collect(),
            used: self.used.clone(),
            positions: nodes.iter().map(|node| node.position).collect(),
        };
        let caption = "The links heard, pointing at the listener; pale ones went unused. Colours are components, and roots are filled.";
        Some(Figure { name: "graph".into(), caption: caption.into(), svg: drawing.to_svg() })
    }
}
