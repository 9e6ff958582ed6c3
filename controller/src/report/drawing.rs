//! The graph as SVG.

use std::collections::VecDeque;

use plotters::style::RGBColor;
use selfsync_core::graph::Graph;

use super::page::escape;

const CANVAS: [f64; 2] = [640.0, 400.0];
const MARGIN: f64 = 34.0;
/// Laying out takes time with the square of this.
pub const MOST_NODES: usize = 500;
const MOST_LABELS: usize = 60;

pub struct Drawing<'a> {
    pub graph: &'a Graph,
    pub names: Vec<&'a str>,
    pub colours: Vec<RGBColor>,
    /// Per link: whether the run used it.
    pub used: Vec<bool>,
    pub positions: Option<Vec<[f64; 2]>>,
}

impl Drawing<'_> {
    pub fn to_svg(&self) -> String {
        let at = fit(self.positions.clone().unwrap_or_else(|| lay_out(self.graph)));
        let radius = (42.0 / (at.len() as f64).sqrt()).clamp(2.5, 9.0);
        let [width, height] = CANVAS;
        let mut svg = format!(
            "<svg width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\" xmlns=\"http://www.w3.org/2000/svg\" \
             font-family=\"Helvetica, Arial, sans-serif\" font-size=\"11\">\n<rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n"
        );
        for (used, ink) in [(false, "#dcdcdc"), (true, "#555")] {
            for (link, _) in self.graph.links.iter().zip(&self.used).filter(|(_, is_used)| **is_used == used) {
                svg += &arrow(at[link.from], at[link.to], radius, ink);
            }
        }
        for (node, [x, y]) in at.iter().enumerate() {
            let RGBColor(red, green, blue) = self.colours[node];
            let (colour, name) = (format!("#{red:02x}{green:02x}{blue:02x}"), escape(self.names[node]));
            let fill = if self.graph.is_root(node) { &colour } else { "white" };
            svg += &format!(
                "<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"{radius:.1}\" fill=\"{fill}\" stroke=\"{colour}\" stroke-width=\"2.2\"><title>{name}</title></circle>\n"
            );
        }
        // A name that would cover another is left to its node's tooltip.
        let mut placed: Vec<[f64; 3]> = Vec::new();
        for (node, name) in self.names.iter().enumerate().filter(|_| at.len() <= MOST_LABELS) {
            let ([dx, dy], half_width) = (self.open_side(node, &at), 3.3 * name.chars().count() as f64);
            let x = (at[node][0] + dx * (radius + 4.0 + half_width)).max(half_width).min(width - half_width);
            let baseline = at[node][1] + dy * (radius + 9.0) + 4.0;
            if placed
                .iter()
                .all(|other| (other[0] - x).abs() > other[2] + half_width || (other[1] - baseline).abs() > 11.0)
            {
                placed.push([x, baseline, half_width]);
                svg += &format!(
                    "<text x=\"{x:.1}\" y=\"{baseline:.1}\" text-anchor=\"middle\" stroke=\"white\" stroke-width=\"3\" \
                     paint-order=\"stroke\">{}</text>\n",
                    escape(name)
                );
            }
        }
        svg + "</svg>\n"
    }

    /// The direction, of eight, that is furthest from the node's links, so a name hides no arrow.
    fn open_side(&self, node: usize, at: &[[f64; 2]]) -> [f64; 2] {
        let crowding = |[dx, dy]: [f64; 2]| {
            let links =
                self.graph.inward[node].iter().chain(&self.graph.outward[node]).map(|&link| &self.graph.links[link]);
            let offsets = links.map(|link| [0, 1].map(|axis| at[link.from + link.to - node][axis] - at[node][axis]));
            offsets.map(|[x, y]| (x * dx + y * dy) / x.hypot(y)).fold(-1.0, f64::max)
        };
        let sides = (0..8)
            .map(|eighth| (f64::from(eighth) * std::f64::consts::FRAC_PI_4).sin_cos())
            .map(|(sin, cos)| [sin, -cos]);
        sides.min_by(|&a, &b| crowding(a).total_cmp(&crowding(b))).unwrap_or([0.0, -1.0])
    }
}

fn arrow(from: [f64; 2], to: [f64; 2], radius: f64, ink: &str) -> String {
    let length = (to[0] - from[0]).hypot(to[1] - from[1]).max(1e-9);
    let (dx, dy) = ((to[0] - from[0]) / length, (to[1] - from[1]) / length);
    let point =
        |back: f64, aside: f64| format!("{:.1},{:.1}", to[0] - dx * back - dy * aside, to[1] - dy * back + dx * aside);
    let (tip, head) = (radius + 1.5, radius.max(4.0));
    let (start, end, left, right) =
        (point(length, 0.0), point(tip + head, 0.0), point(tip + head, head / 3.0), point(tip + head, -head / 3.0));
    format!(
        "<path d=\"M{start} L{end}\" stroke=\"{ink}\"/><path d=\"M{} L{left} L{right}Z\" fill=\"{ink}\"/>\n",
        point(tip, 0.0)
    )
}

/// Centres the points on the canvas, keeping their proportions.
fn fit(points: Vec<[f64; 2]>) -> Vec<[f64; 2]> {
    let extent = [0, 1].map(|axis| {
        points.iter().fold((f64::MAX, f64::MIN), |(low, high), it| (low.min(it[axis]), high.max(it[axis])))
    });
    let scale = [0, 1].map(|axis| (CANVAS[axis] - 2.0 * MARGIN) / (extent[axis].1 - extent[axis].0).max(1e-9));
    let place = |point: &[f64; 2]| {
        [0, 1].map(|axis| {
            CANVAS[axis] / 2.0 + (point[axis] - (extent[axis].0 + extent[axis].1) / 2.0) * scale[0].min(scale[1])
        })
    };
    points.iter().map(place).collect()
}

/// Stress majorisation: distances on the page come close to distances in hops.
fn lay_out(graph: &Graph) -> Vec<[f64; 2]> {
    let size = graph.size();
    let hops: Vec<Vec<Option<f64>>> = (0..size).map(|origin| hops_from(graph, origin)).collect();
    let apart = hops.iter().flatten().flatten().fold(1.0f64, |most, &hops| most.max(hops)) + 1.0;
    let hops = |a: usize, b: usize| hops[a][b].unwrap_or(apart);

    // Starting from the distances to a few far-apart nodes avoids most folds.
    let farthest = |from: &dyn Fn(usize) -> f64| (0..size).max_by(|&a, &b| from(a).total_cmp(&from(b))).unwrap_or(0);
    let west = farthest(&|node| hops(0, node));
    let east = farthest(&|node| hops(west, node));
    let north = farthest(&|node| hops(west, node).min(hops(east, node)));
    let start = |node: usize| {
        [hops(west, node) - hops(east, node) + 0.1 * (node as f64).cos(), hops(north, node) + 0.1 * (node as f64).sin()]
    };
    let mut at: Vec<[f64; 2]> = (0..size).map(start).collect();
    for node in (0..size).cycle().take(if size > 1 { 150 * size } else { 0 }) {
        let (mut pulled, mut weights) = ([0.0; 2], 0.0);
        for other in (0..size).filter(|&other| other != node) {
            let (ideal, offset) = (hops(node, other), [0, 1].map(|axis| at[node][axis] - at[other][axis]));
            let stretch = ideal / offset[0].hypot(offset[1]).max(1e-9);
            pulled = [0, 1].map(|axis| pulled[axis] + (at[other][axis] + offset[axis] * stretch) / (ideal * ideal));
            weights += 1.0 / (ideal * ideal);
        }
        at[node] = pulled.map(|sum| sum / weights);
    }
    at
}

/// Along links in either direction.
fn hops_from(graph: &Graph, origin: usize) -> Vec<Option<f64>> {
    let (mut hops, mut queue) = (vec![None; graph.size()], VecDeque::from([(origin, 0.0)]));
    hops[origin] = Some(0.0);
    while let Some((node, distance)) = queue.pop_front() {
        for link in graph.inward[node].iter().chain(&graph.outward[node]).map(|&link| &graph.links[link]) {
            let next = link.from + link.to - node;
            if hops[next].is_none() {
                hops[next] = Some(distance + 1.0);
                queue.push_back((next, distance + 1.0));
            }
        }
    }
    hops
}
