//! The nodes' positions, from which a radio range gives the links.

use std::time::Duration;

use selfsync_core::conductor::Failure;
use selfsync_core::limits;
use selfsync_text::{DecimalMark, Table};

use super::super::entry::{Cell, Place};
use super::edge_list::{cells, data_lines};
use super::table::with_tabs;
use super::{Graph, paths};
use crate::Fallible;

pub(super) const NEEDS_A_RANGE: &str = "these are positions; --range links the nodes that are within a distance";
/// The last three pairs are in degrees.
const AXES: [[&str; 2]; 6] =
    [["x", "y"], ["x_m", "y_m"], ["easting", "northing"], ["lon", "lat"], ["lng", "lat"], ["longitude", "latitude"]];
const HEIGHTS: [&str; 6] = ["z", "z_m", "alt", "altitude", "height", "elevation"];
const NAMES: [&str; 11] =
    ["name", "id", "node", "node_id", "mote", "moteid", "label", "sensor", "device", "station", "host"];
const EARTH_RADIUS: f64 = 6_371_000.0;
pub(super) const TIME: &str = "time_s";
/// It is below today's Unix time, which would leave the nodes standing still for decades.
const LATEST_S: f64 = 1e9;
const MOST_ROWS: usize = 3_000_000;

/// One row.
pub(super) struct Spot {
    pub name: String,
    pub place: Place,
    /// `None` in a file with no times.
    pub at: Option<Duration>,
    /// As written, and in space.
    written: [f64; 2],
    pub point: [f64; 3],
    /// Its value and weight, if it has them.
    fields: Vec<(&'static str, Cell)>,
}

fn table(text: &str) -> Option<(Result<Table, selfsync_text::Flaw>, [&'static str; 2])> {
    [text, &with_tabs(text)].into_iter().find_map(|text| {
        let tables =
            AXES.into_iter().map(|axes| (Table::parse(text, &axes, &[axes[0], axes[1], TIME], MOST_ROWS), axes));
        tables.into_iter().find(|(table, _)| table.as_ref().err().is_none_or(|flaw| flaw.line.is_some()))
    })
}

/// A first line of just "x y" may as well be an edge between two nodes with those names.
pub(super) fn has_a_header(text: &str) -> bool {
    let top: String = text.split_inclusive('\n').take(20).collect();
    let has_numbers = |table: Table, axis| {
        table
            .rows
            .first()
            .zip(table.column(axis))
            .is_some_and(|(row, at)| table.decimal_mark.parse(row.cell(at)).is_ok())
    };
    table(&top).is_some_and(|(table, axes)| table.is_ok_and(|table| has_numbers(table, axes[0])))
}

fn spots_in_table(file: &Place, table: &Table, axes: [&str; 2]) -> Fallible<Vec<Spot>> {
    let is_a_coordinate =
        |name: &str| axes.contains(&name) || HEIGHTS.contains(&name) || ["value", "weight"].contains(&name);
    let names = NAMES.iter().find_map(|name| table.column(name)).or_else(|| {
        table.columns.iter().position(|column| column != TIME).filter(|&first| !is_a_coordinate(&table.columns[first]))
    });
    let has_times = table.column(TIME).is_some();
    if has_times && names.is_none() {
        return Err(file
            .at_line(table.header_line)
            .error(format!("with {TIME}, a column must name each row's node; call it name")));
    }
    let spot = |(at, row): (usize, &selfsync_text::Row)| {
        let place = file.at_line(row.line);
        let cell = |name: &str| table.column(name).map(|column| row.cell(column));
        let number = |name: &str| {
            let number = cell(name).map_or(Ok(0.0), |cell| table.decimal_mark.parse(cell));
            number.map_err(|problem| place.error(format!("{name}: {problem}")))
        };
        let written = [number(axes[0])?, number(axes[1])?];
        let height = HEIGHTS.iter().find(|name| table.column(name).is_some()).map_or(Ok(0.0), |name| number(name))?;
        let point = if axes[1].starts_with("lat") {
            if written[0].abs() > 360.0 || written[1].abs() > 90.0 {
                return Err(place.error("write latitude and longitude in degrees, such as 52.1 and 4.3"));
            }
            let [east, north] = written.map(f64::to_radians);
            [north.cos() * east.cos(), north.cos() * east.sin(), north.sin()].map(|part| (EARTH_RADIUS + height) * part)
        } else {
            [written[0], written[1], height]
        };
        let field = |key| Some((key, Cell::Text(cell(key).filter(|it| !it.is_empty())?.into(), table.decimal_mark)));
        let fields = ["value", "weight"].into_iter().filter_map(field).collect();
        let name = names.map_or(at.to_string(), |column| row.cell(column).into());
        if has_times && name.is_empty() {
            return Err(place.error("this row names no node"));
        }
        let at = has_times.then(|| since_the_start(number(TIME)?, &place)).transpose()?;
        Ok(Spot { name, place, at, written, point, fields })
    };
    table.rows.iter().enumerate().map(spot).collect()
}

fn since_the_start(seconds: f64, place: &Place) -> Fallible<Duration> {
    let time = Duration::try_from_secs_f64(seconds).ok().filter(|_| seconds <= LATEST_S);
    time.ok_or_else(|| {
        place.error(format!("{TIME} is the seconds since the start, from 0 to {LATEST_S:e}, not {seconds}"))
    })
}

/// Lines of x and y, or of a name, x, y and perhaps z.
fn spots_in_lines(file: &Place, text: &str) -> Fallible<Vec<Spot>> {
    let spot = |(at, (line, text)): (usize, (usize, &str))| {
        let (place, cells) = (file.at_line(line), cells(text));
        let has_a_name = cells.len() > 2;
        let numbers: Result<Vec<f64>, _> =
            cells[usize::from(has_a_name)..].iter().map(|it| DecimalMark::Unknown.parse(it)).collect();
        let is_a_name = !has_a_name || !super::edge_list::has_decimals(cells[0]);
        let point = match numbers.as_deref() {
            Ok(&[x, y]) if is_a_name => [x, y, 0.0],
            Ok(&[x, y, z]) if is_a_name => [x, y, z],
            _ => {
                return Err(
                    place.error("with --range, a line has a name, x and y; or put a header such as name,x,y,z above")
                );
            }
        };
        let name = if has_a_name { cells[0].into() } else { at.to_string() };
        Ok(Spot { name, place, at: None, written: [point[0], point[1]], point, fields: Vec::new() })
    };
    data_lines(text).take(limits::NODES + 1).enumerate().map(spot).collect()
}

pub(super) fn read(file: &Place, text: &str, range: f64) -> Fallible<Graph> {
    if !(range.is_finite() && range > 0.0) {
        return Err(Failure::bad_input("--range is a distance above zero"));
    }
    let (spots, warning) = match table(text) {
        Some((table, axes)) => {
            let table = table.map_err(|it| Failure::bad_input(it.in_file(file)))?;
            (spots_in_table(file, &table, axes)?, table.warning)
        }
        None => (spots_in_lines(file, text)?, None),
    };
    let mut graph = Graph::default();
    let paths = paths::gather(spots)?;
    for path in &paths {
        add_node(&mut graph, &path.spots)?;
    }
    graph.warnings.extend(warning.map(|warning| format!("{file}: {warning}")));
    paths::link(&mut graph, file, paths, range)?;
    if graph.edges.is_empty() {
        return Err(file.error(format!("no two nodes are within {range} of each other; raise --range")));
    }
    Ok(graph)
}

/// From its rows in order of time. It is drawn where it starts, and has the first value and weight that they give.
fn add_node(graph: &mut Graph, spots: &[Spot]) -> Fallible<()> {
    let Spot { name, place, written, .. } = &spots[0];
    graph.add_node(name, place)?;
    let mut fields = vec![("position", Cell::List(written.map(Cell::Number).into()), place.clone())];
    for key in ["value", "weight"] {
        let mut given =
            spots.iter().filter_map(|spot| Some((&spot.fields.iter().find(|it| it.0 == key)?.1, &spot.place)));
        let Some((first, place)) = given.next() else { continue };
        fields.push((key, first.clone(), place.clone()));
        if let Some((_, later)) = given.find(|(cell, _)| cell.to_string() != first.to_string()) {
            // Once is enough, as in a log every node's value changes.
            if graph.warnings.is_empty() {
                graph.warnings.push(format!(
                    "{later}: a node keeps its first {key}, so this one is ignored; --readings gives values that change"
                ));
            }
        }
    }
    let last = graph.nodes.len() - 1;
    graph.nodes[last].fields.extend(fields);
    Ok(())
}
