//! GraphML. Nested graphs are flattened, and hyperedges are refused.

use std::collections::HashMap;

use quick_xml::XmlVersion;
use quick_xml::events::{BytesStart, Event};
use selfsync_text::DecimalMark;

use super::super::entry::Place;
use super::super::toml_file::Lines;
use super::Graph;
use super::edge::Edge;
use crate::Fallible;

/// Far more than any tool writes. Each is looked at for every edge.
const MOST_DEFAULTS: usize = 200;

/// The element whose text is being gathered.
enum Open {
    Data { key: String },
    Default,
}

#[derive(Default)]
struct Walk {
    graph: Graph,
    is_two_way: bool,
    /// Attributes' names, by their ids.
    names: HashMap<String, String>,
    /// The latest `<key>`'s name, and what it is for.
    key: (String, String),
    default_value: Option<String>,
    edge_defaults: Vec<(String, String)>,
    is_in_edge: bool,
    is_in_node: bool,
    open: Option<(Open, String)>,
    depth: usize,
}

pub(super) fn read(file: &Place, text: &str) -> Fallible<Graph> {
    let (lines, mut reader, mut walk) =
        (Lines::new(&file.source, text), quick_xml::Reader::from_str(text), Walk::default());
    reader.config_mut().expand_empty_elements = true;
    loop {
        let place = lines.place(reader.buffer_position() as usize);
        match reader.read_event().map_err(|error| lines.place(reader.error_position() as usize).error(error))? {
            Event::Start(element) => walk.enter(&element, place)?,
            Event::End(element) => walk.leave(element.local_name().as_ref())?,
            Event::Text(text) => walk.gather(&text.xml10_content()),
            Event::CData(text) => walk.gather(&text.xml10_content()),
            Event::GeneralRef(name) => {
                walk.gather(&quick_xml::escape::unescape(&format!("&{};", name.xml10_content())).unwrap_or_default());
            }
            Event::Eof if walk.depth > 0 => return Err(place.error("the file is cut short")),
            Event::Eof => return Ok(walk.graph),
            _ => {}
        }
    }
}

impl Walk {
    fn enter(&mut self, element: &BytesStart, place: Place) -> Fallible<()> {
        let optional = |name: &str| -> Fallible<Option<String>> {
            let Some(attribute) = element.try_get_attribute(name).map_err(|error| place.error(error))? else {
                return Ok(None);
            };
            Ok(Some(attribute.normalized_value(XmlVersion::Implicit1_0).map_err(|error| place.error(error))?.into()))
        };
        let required = |name: &str| optional(name)?.ok_or_else(|| place.error(format!("this element has no {name}")));
        self.depth += 1;
        match element.local_name().as_ref() {
            other if self.depth == 1 && other != "graphml" => {
                return Err(place.error(format!("this is <{other}>, and the only XML that is read is GraphML")));
            }
            // yEd keeps these inside a `<data>`.
            "NodeLabel" if self.is_in_node => self.open = Some((Open::Data { key: "label".into() }, String::new())),
            "Arrows" if self.is_in_edge => {
                let [at_start, at_end] =
                    [optional("source")?, optional("target")?].map(|it| it.is_some_and(|it| it != "none"));
                self.graph.edges.last_mut().into_iter().for_each(|edge| edge.follow_arrows(at_start, at_end));
            }
            _ if self.open.is_some() => {}
            "key" => {
                let (id, domain) = (required("id")?, optional("for")?);
                let name = optional("attr.name")?.unwrap_or(id.clone());
                self.key = (name.clone(), domain.unwrap_or("all".into()));
                self.names.insert(id, name);
            }
            "default" => self.open = Some((Open::Default, String::new())),
            "data" => self.open = Some((Open::Data { key: required("key")? }, String::new())),
            "graph" => self.is_two_way = optional("edgedefault")?.as_deref() != Some("directed"),
            "node" => {
                self.graph.add_node(&required("id")?, &place)?;
                self.is_in_node = true;
                if let Some(value) = self.default_value.clone() {
                    self.set("value", value)?;
                }
            }
            "edge" => {
                let is_two_way = optional("directed")?.map_or(self.is_two_way, |it| it == "false" || it == "0");
                let mut edge = Edge::new(place.clone(), &required("source")?, &required("target")?, is_two_way);
                for (name, default) in self.edge_defaults.iter().take(MOST_DEFAULTS) {
                    edge.set(name, default, DecimalMark::Point)?;
                }
                self.graph.add(edge)?;
                self.is_in_edge = true;
            }
            "hyperedge" => return Err(place.error("a link joins two nodes, so hyperedges can't be used")),
            _ => {}
        }
        Ok(())
    }

    fn gather(&mut self, text: &str) {
        if let Some((_, gathered)) = &mut self.open {
            *gathered += text;
        }
    }

    fn leave(&mut self, element: &str) -> Fallible<()> {
        self.depth = self.depth.saturating_sub(1);
        match element {
            "edge" => self.is_in_edge = false,
            "node" => self.is_in_node = false,
            "data" | "default" | "NodeLabel" => match self.open.take() {
                Some((Open::Default, text)) => self.note_default(text),
                Some((Open::Data { key }, text)) => self.set(&self.names.get(&key).cloned().unwrap_or(key), text)?,
                None => {}
            },
            _ => {}
        }
        Ok(())
    }

    fn note_default(&mut self, text: String) {
        let (name, domain) = &self.key;
        if name == "value" && ["node", "all"].contains(&domain.as_str()) {
            self.default_value = Some(text);
        } else if ["edge", "all"].contains(&domain.as_str()) {
            self.edge_defaults.push((name.clone(), text));
        }
    }

    fn set(&mut self, name: &str, text: String) -> Fallible<()> {
        if let Some(edge) = self.graph.edges.last_mut().filter(|_| self.is_in_edge) {
            edge.set(name, &text, DecimalMark::Point)?;
        } else if self.is_in_node {
            self.graph.set_on_node(self.graph.nodes.len() - 1, name, &text);
        }
        Ok(())
    }
}
