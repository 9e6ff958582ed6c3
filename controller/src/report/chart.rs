//! Line charts as SVG.

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use selfsync_core::conductor::Failure;

use super::ticks::{self, tick};
use crate::Fallible;

/// plotters rounds to whole pixels, so charts are drawn this much too large and shown smaller.
const ZOOM: u32 = 4;
const SIZE: (u32, u32) = (640, 400);
/// In the legend.
pub const MOST_LABELS: usize = 12;

/// Okabe and Ito's palette, which colour-blind readers can tell apart.
pub const PALETTE: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(120, 120, 120),
];
pub const INK: RGBColor = RGBColor(20, 20, 20);
const GRID: RGBColor = RGBColor(232, 232, 232);

#[derive(Clone, Debug)]
pub struct Line {
    pub points: Vec<(f64, f64)>,
    pub colour: RGBColor,
    pub dashed: bool,
    /// Lines with the same label share an entry in the legend.
    pub label: String,
    /// Half the height of a band about each point.
    pub spread: Vec<f64>,
    /// Over categories: the ends of each point's interval.
    pub whiskers: Vec<Option<(f64, f64)>>,
}

impl Line {
    pub fn solid(label: impl Into<String>, colour: RGBColor, points: Vec<(f64, f64)>) -> Self {
        Self { points, colour, dashed: false, label: label.into(), spread: Vec::new(), whiskers: Vec::new() }
    }

    pub fn level(label: &str, value: f64, end: f64) -> Self {
        Self { dashed: true, ..Self::solid(label, INK, vec![(0.0, value), (end, value)]) }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Chart {
    pub y_label: String,
    pub logarithmic: bool,
    /// Lines are cut off outside it. By default, all is shown.
    pub y_range: Option<(f64, f64)>,
    pub lines: Vec<Line>,
    /// Whether its heights are whole numbers.
    pub counts: bool,
    /// Times at which something happened, each with its label.
    pub marks: Vec<(f64, String)>,
    /// In place of time: the axis's label, and the names of the places 0, 1 and so on along it.
    pub categories: Option<(String, Vec<String>)>,
}

impl Chart {
    pub fn to_svg(&self) -> Fallible<String> {
        let mut svg = String::new();
        self.draw(&mut svg).map_err(|error| Failure::other(format!("can't draw a chart: {error}")))?;
        let size = |zoom: u32| format!("width=\"{}\" height=\"{}\"", SIZE.0 * zoom, SIZE.1 * zoom);
        Ok(svg.replacen(&size(ZOOM), &size(1), 1))
    }

    fn height(&self, value: f64) -> f64 {
        if self.logarithmic && !value.is_nan() { value.max(1e-300).log10() } else { value }
    }

    fn ranges(&self) -> (f64, f64, f64) {
        let points = || {
            self.lines.iter().flat_map(|line| &line.points).filter(|point| point.0.is_finite() && point.1.abs() < 1e300)
        };
        let all = points()
            .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), point| (low.min(point.1), high.max(point.1)));
        let (low, high) = Some(self.y_range.unwrap_or(all))
            .filter(|(low, high)| (0.0..1e301).contains(&(high - low)))
            .unwrap_or((0.1, 1.0));
        let (low, high) = (self.height(low), self.height(high));
        let margin =
            (0.05 * (high - low)).max(1e-3 * high.abs()).max(if high == 0.0 && low == 0.0 { 1.0 } else { 1e-200 });
        let (low, high) = if self.logarithmic {
            (low.floor(), high.ceil().max(low.floor() + 1.0))
        } else if self.counts {
            (low.floor() - 0.5, high.ceil() + 0.5)
        } else {
            (low - margin, high + margin)
        };
        (points().map(|point| point.0).fold(1e-3, f64::max).min(1e12), low, high)
    }

    fn draw(&self, svg: &mut String) -> Result<(), Box<dyn std::error::Error>> {
        let area = SVGBackend::with_string(svg, (SIZE.0 * ZOOM, SIZE.1 * ZOOM)).into_drawing_area();
        area.fill(&WHITE)?;
        let font = |size: u32| ("Helvetica, Arial, sans-serif", size * ZOOM).into_font().color(&INK);
        let legend_height = self.draw_legend(&area, &font(15))?;
        let (end, low, high) = self.ranges();
        let (x_label, x_range, x_ticks) = match &self.categories {
            Some((label, names)) => (label.as_str(), -0.5..names.len() as f64 - 0.5, (2 * names.len()).min(16)),
            None => ("time (s)", 0.0..end, 9),
        };
        let x_tick = |&place: &f64| match &self.categories {
            Some((_, names)) if (place - place.round()).abs() < 1e-6 => {
                names.get(place.round() as usize).cloned().unwrap_or_default()
            }
            Some(_) => String::new(),
            None => tick(place),
        };
        let mut chart = ChartBuilder::on(&area)
            .margin_top(legend_height)
            .margin_right(18 * ZOOM)
            .x_label_area_size(44 * ZOOM)
            .y_label_area_size(68 * ZOOM)
            .build_cartesian_2d(x_range.clone(), low..high)?;
        chart
            .configure_mesh()
            .x_desc(x_label)
            .y_desc(&self.y_label)
            .x_labels(x_ticks)
            .y_labels(0)
            .x_label_formatter(&x_tick)
            .label_style(font(15))
            .axis_desc_style(font(17))
            .max_light_lines(0)
            .bold_line_style(GRID.stroke_width(ZOOM / 2))
            .axis_style(INK.stroke_width(ZOOM * 3 / 4))
            .set_all_tick_mark_size(4 * ZOOM)
            .draw()?;
        let ticks =
            if self.logarithmic { ticks::logarithmic(low, high) } else { ticks::linear(low, high, self.counts) };
        for (height, label) in ticks {
            let across = [(x_range.start, height), (x_range.end, height)];
            chart.draw_series(LineSeries::new(across, GRID.stroke_width(ZOOM / 2)))?;
            let (x, y) = chart.backend_coord(&across[0]);
            area.draw(&PathElement::new([(x - 4 * ZOOM as i32, y), (x, y)], INK.stroke_width(ZOOM * 3 / 4)))?;
            area.draw_text(&label, &font(15).pos(Pos::new(HPos::Right, VPos::Center)), (x - 8 * ZOOM as i32, y))?;
        }
        let mut free_from = 0;
        for (time, label) in self.marks.iter().filter(|mark| (0.0..=end).contains(&mark.0)) {
            chart.draw_series(LineSeries::new([(*time, low), (*time, high)], PALETTE[6].stroke_width(ZOOM * 3 / 4)))?;
            // Labels of events that are close together stand side by side.
            let (x, y) = chart.backend_coord(&(*time, high));
            free_from = free_from.max(x) + 12 * ZOOM as i32;
            let upright = font(13).color(&PALETTE[6]).transform(FontTransform::Rotate90);
            area.draw_text(&label.chars().take(32).collect::<String>(), &upright, (free_from, y + 3 * ZOOM as i32))?;
        }
        for line in self.lines.iter().filter(|line| !line.spread.is_empty()) {
            let edge = |sign: f64| {
                line.points
                    .iter()
                    .zip(&line.spread)
                    .filter(|(point, _)| point.1.is_finite())
                    .map(move |(&(time, value), half)| (time, (value + sign * half).clamp(low, high)))
            };
            chart.draw_series([Polygon::new(
                edge(1.0).chain(edge(-1.0).rev()).collect::<Vec<_>>(),
                line.colour.mix(0.13),
            )])?;
        }
        let width = if self.lines.len() > 10 { ZOOM } else { ZOOM * 3 / 2 };
        let opacity = if self.lines.len() > 20 { 0.45 } else { 1.0 };
        for (at, line) in self.lines.iter().enumerate() {
            // Over categories, lines are set a little apart so that their whiskers don't hide each other.
            let apart =
                self.categories.as_ref().map_or(0.0, |_| 0.025 * (at as f64 - (self.lines.len() - 1) as f64 / 2.0));
            let points: Vec<_> = line.points.iter().map(|&(time, value)| (time + apart, self.height(value))).collect();
            for (&point, ends) in points.iter().zip(&line.whiskers).filter(|(point, _)| point.1.is_finite()) {
                chart.draw_series([Circle::new(point, 3 * ZOOM, line.colour.filled())])?;
                let ends = ends.iter().flat_map(|&(one, other)| [one, other]);
                let whisker = ends.map(|end| (point.0, self.height(end).clamp(low, high)));
                chart.draw_series(LineSeries::new(whisker, line.colour.stroke_width(width)))?;
            }
            // A run that ends after one exchange may leave a single point, which makes no line.
            if let [point] = points[..]
                && line.whiskers.is_empty()
                && (low..=high).contains(&point.1)
            {
                chart.draw_series([Circle::new(point, 3 * ZOOM, line.colour.filled())])?;
            }
            for stretch in clip(&points, low, high) {
                if line.dashed {
                    chart.draw_series(DashedLineSeries::new(
                        stretch,
                        7 * ZOOM,
                        4 * ZOOM,
                        line.colour.stroke_width(ZOOM * 5 / 4),
                    ))?;
                } else {
                    chart.draw_series(LineSeries::new(stretch, line.colour.mix(opacity).stroke_width(width)))?;
                }
            }
        }
        Ok(area.present()?)
    }

    /// Above the plot, where it hides nothing. Returns the height that it takes.
    fn draw_legend(
        &self,
        area: &DrawingArea<SVGBackend, plotters::coord::Shift>,
        font: &TextStyle,
    ) -> Result<u32, Box<dyn std::error::Error>> {
        let zoomed = |x: usize, y: usize| ((x as u32 * ZOOM) as i32, (y as u32 * ZOOM) as i32);
        let (mut x, mut y, mut shown) = (68, 12, Vec::new());
        for line in &self.lines {
            if shown.contains(&&line.label) || shown.len() == MOST_LABELS {
                continue;
            }
            shown.push(&line.label);
            let width = 44 + line.label.chars().count() * 6;
            if x + width > SIZE.0 as usize {
                (x, y) = (68, y + 17);
            }
            for (from, to) in if line.dashed { [(0, 8), (12, 20)] } else { [(0, 10), (10, 20)] } {
                area.draw(&PathElement::new(
                    [zoomed(x + from, y), zoomed(x + to, y)],
                    line.colour.stroke_width(2 * ZOOM),
                ))?;
            }
            area.draw_text(&line.label, font, zoomed(x + 25, y - 5))?;
            x += width;
        }
        Ok((y as u32 + 16) * ZOOM)
    }
}

/// The stretches of a line that lie between two heights.
fn clip(points: &[(f64, f64)], low: f64, high: f64) -> Vec<Vec<(f64, f64)>> {
    let mut stretches: Vec<Vec<(f64, f64)>> = Vec::new();
    for pair in points.windows(2) {
        let (a, b) = (pair[0], pair[1]);
        if !(a.0 + a.1 + b.0 + b.1).is_finite() || a.1.min(b.1) > high || a.1.max(b.1) < low {
            continue;
        }
        let inside = |end: (f64, f64)| match end.1.clamp(low, high) {
            height if height == end.1 => end,
            height => (a.0 + (b.0 - a.0) * (height - a.1) / (b.1 - a.1), height),
        };
        match stretches.last_mut().filter(|stretch| stretch.last() == Some(&a)) {
            Some(stretch) => stretch.push(inside(b)),
            None => stretches.push(vec![inside(a), inside(b)]),
        }
    }
    stretches
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_is_cut_where_it_leaves_the_range() {
        let stretches = clip(&[(0.0, 0.0), (1.0, 4.0), (2.0, 4.0), (3.0, 0.0)], 0.0, 2.0);
        assert_eq!(stretches, [[(0.0, 0.0), (0.5, 2.0)], [(2.5, 2.0), (3.0, 0.0)]]);
    }
}
