//! The nodes' positions, from which a radio range gives the links.

use selfsync_core::conductor::Failure;
use selfsync_core::limits;
use selfsync_core::text::{DecimalMark, Table};

use super::super::entry::{Cell, Place};
use super::Graph;
use super::edge::Edge;
use super::edge_list::{cells, data_lines};
use super::table::with_tabs;
use crate::Fallible;

pub(super) const NEEDS_A_RANGE: &str = "these are positions; --range links the nodes that are within a distance";
/// The last three pairs are in degrees.
const AXES: [[&str; 2]; 6] =
    [["x", "y"], ["x_m", "y_m"], ["easting", "northing"], ["lon", "lat"], ["lng", "lat"], ["longitude", "latitude"]];
const HEIGHTS: [&str; 6] = ["z", "z_m", "alt", "altitude", "height", "elevation"];
const NAMES: [&str; 11] =
    ["name", "id", "node", "node_id", "mote", "moteid", "label", "sensor", "device", "station", "host"];
const EARTH_RADIUS: f64 = 6_371_000.0;

struct Spot {
    name: String,
    place: Place,
    /// As written, and in space.
    written: [f64; 2],
    point: [f64; 3],
    /// Its value and weight, if it has them.
    fields: Vec<(&'static str, Cell)>,
}

fn table(text: &str) -> Option<(Result<Table, selfsync_core::text::Flaw>, [&'static str; 2])> {
    [text, &with_tabs(text)].into_iter().find_map(|text| {
        let tables = AXES.into_iter().map(|axes| (Table::parse(text, &axes, &axes, limits::NODES), axes));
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
    let names = NAMES.iter().find_map(|name| table.column(name)).or((!is_a_coordinate(&table.columns[0])).then_some(0));
    let spot = |(at, row): (usize, &selfsync_core::text::Row)| {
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
        Ok(Spot { name: names.map_or(at.to_string(), |column| row.cell(column).into()), place, written, point, fields })
    };
    table.rows.iter().enumerate().map(spot).collect()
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
        Ok(Spot { name, place, written: [point[0], point[1]], point, fields: Vec::new() })
    };
    data_lines(text).take(limits::NODES + 1).enumerate().map(spot).collect()
}

pub(super) fn read(file: &Place, text: &str, range: f64) -> Fallible<Graph> {
    if !(range.is_finite() && range > 0.0) {
        return Err(Failure::bad_input("--range is a distance above zero"));
    }
    let mut spots = match table(text) {
        Some((table, axes)) => spots_in_table(file, &table.map_err(|it| Failure::bad_input(it.in_file(file)))?, axes)?,
        None => spots_in_lines(file, text)?,
    };
    let mut graph = Graph::default();
    for spot in &mut spots {
        graph.add_node(&spot.name, &spot.place)?;
        let position = ("position", Cell::List(spot.written.map(Cell::Number).into()));
        let fields = [position].into_iter().chain(spot.fields.drain(..));
        let last = graph.nodes.len() - 1;
        graph.nodes[last].fields.extend(fields.map(|(key, cell)| (key, cell, spot.place.clone())));
    }
    // Along a slant, so that no row or column of a grid has all its nodes in one place.
    let along = |spot: &Spot| 0.48 * spot.point[0] + 0.6 * spot.point[1] + 0.64 * spot.point[2];
    spots.sort_by(|one, other| along(one).total_cmp(&along(other)));
    // A node at just the range is within it, whatever rounding makes of the coordinates.
    let reach = range * (1.0 + 1e-9);
    for (at, spot) in spots.iter().enumerate() {
        for other in spots[at + 1..].iter().take_while(|other| along(other) - along(spot) <= reach) {
            let squares = spot.point.iter().zip(other.point).map(|(one, other)| (one - other).powi(2));
            if squares.sum::<f64>().sqrt() <= reach {
                graph.add(Edge::new(spot.place.clone(), &spot.name, &other.name, true))?;
            }
        }
    }
    if graph.edges.is_empty() {
        return Err(file.error(format!("no two nodes are within {range} of each other; raise --range")));
    }
    Ok(graph)
}
