//! Graphviz's DOT. Subgraphs are flattened.

use std::collections::{HashMap, HashSet};

use selfsync_core::limits;
use selfsync_text::DecimalMark;

use super::super::entry::Place;
use super::edge::Edge;
use super::tokens::{Token, Tokens};
use super::{Graph, batman};
use crate::Fallible;

/// Far more than any tool writes. Each is looked at for every edge.
const MOST_ATTRIBUTES: usize = 200;

type Attributes<'a> = Vec<(&'a str, &'a str)>;

/// What a block gives to the nodes and edges that it goes on to make.
#[derive(Clone, Default)]
struct Defaults<'a> {
    node: Attributes<'a>,
    edge: Attributes<'a>,
}

struct Walk<'a> {
    tokens: Tokens<'a>,
    graph: Graph,
    /// Each node's place in the graph, by its id.
    places: HashMap<String, usize>,
    /// The nodes of each subgraph that has a name, since it may be opened again.
    subgraphs: HashMap<&'a str, Vec<String>>,
    /// For batman-adv's maps: each router's further addresses, with its first.
    routers: Option<HashMap<String, String>>,
}

fn is_keyword(token: Token, keyword: &str) -> bool {
    matches!(token, Token::Word(word) if word.eq_ignore_ascii_case(keyword))
}

fn unescaped(text: &str) -> String {
    text.replace("\\\"", "\"").replace("\\\n", "")
}

pub(super) fn is_dot(file: &Place, text: &str) -> bool {
    let mut tokens = Tokens::new(file, text, true);
    let first: Vec<Token> = (0..4).map_while(|_| tokens.next().ok()).collect();
    let begins = |token: &Token| ["strict", "graph", "digraph"].iter().any(|keyword| is_keyword(*token, keyword));
    first.first().is_some_and(begins) && first.contains(&Token::Mark("{"))
}

pub(super) fn read(file: &Place, text: &str) -> Fallible<Graph> {
    let routers = batman::is_batmans_dot(text).then(HashMap::new);
    let mut walk = Walk {
        tokens: Tokens::new(file, text, true),
        graph: Graph::default(),
        places: HashMap::new(),
        subgraphs: HashMap::new(),
        routers,
    };
    while !walk.tokens.eat("{")? {
        walk.tokens.text()?;
    }
    walk.block(Defaults::default())?;
    if ["strict", "graph", "digraph"].iter().any(|keyword| walk.tokens.peek().is_ok_and(|it| is_keyword(it, keyword))) {
        return Err(walk.tokens.place().error("another graph follows this one; keep one in the file"));
    }
    match walk.routers {
        Some(routers) => Ok(batman::by_router(walk.graph, &routers)),
        None => Ok(walk.graph),
    }
}

impl<'a> Walk<'a> {
    /// Reads up to a closing brace. Returns the nodes named in it.
    fn block(&mut self, mut defaults: Defaults<'a>) -> Fallible<Vec<String>> {
        let mut named = Vec::new();
        while !self.tokens.eat("}")? {
            let mut ahead = self.tokens.clone();
            match (ahead.next()?, ahead.next()?) {
                (Token::Mark(";" | ","), _) => _ = self.tokens.next()?,
                (_, Token::Mark("=")) => {
                    ahead.text()?;
                    self.tokens = ahead;
                }
                (keyword, Token::Mark("[")) if ["node", "edge", "graph"].iter().any(|it| is_keyword(keyword, it)) => {
                    self.tokens.next()?;
                    let given = self.attributes()?;
                    for (kind, kept) in [("node", &mut defaults.node), ("edge", &mut defaults.edge)] {
                        if is_keyword(keyword, kind) {
                            kept.retain(|(key, _)| given.iter().all(|(new, _)| new != key));
                            kept.extend(given.iter().take(MOST_ATTRIBUTES - kept.len()));
                        }
                    }
                }
                _ => named.extend(self.statement(&defaults)?),
            }
        }
        Ok(named)
    }

    fn attributes(&mut self) -> Fallible<Attributes<'a>> {
        let mut found = Vec::new();
        while self.tokens.eat("[")? {
            while !self.tokens.eat("]")? {
                if found.len() == MOST_ATTRIBUTES {
                    return Err(self
                        .tokens
                        .place()
                        .error(format!("there may be {MOST_ATTRIBUTES} attributes at most")));
                }
                let key = self.tokens.text()?;
                found.push((key, if self.tokens.eat("=")? { self.tokens.text()? } else { "true" }));
                _ = self.tokens.eat(",")? || self.tokens.eat(";")?;
            }
        }
        Ok(found)
    }

    /// Nodes with commas between them, or a subgraph.
    fn nodes(&mut self, defaults: &Defaults<'a>) -> Fallible<Vec<String>> {
        let mut subgraph = None;
        if is_keyword(self.tokens.peek()?, "subgraph") {
            self.tokens.next()?;
            if self.tokens.peek()? != Token::Mark("{") {
                subgraph = Some(self.tokens.text()?);
            }
        }
        if self.tokens.eat("{")? {
            let named = self.block(defaults.clone())?;
            if let Some(routers) = &mut self.routers {
                routers.extend(named.iter().map(|address| (address.clone(), named[0].clone())));
            }
            let Some(subgraph) = subgraph else { return Ok(named) };
            let members = self.subgraphs.entry(subgraph).or_default();
            members.extend(named);
            let mut seen = HashSet::new();
            members.retain(|id| seen.insert(id.clone()));
            return Ok(members.clone());
        }
        let mut ids = Vec::new();
        while ids.is_empty() || self.tokens.eat(",")? {
            let mut id = unescaped(self.tokens.text()?);
            while self.tokens.peek()? == Token::Word("+") {
                self.tokens.next()?;
                id += &unescaped(self.tokens.text()?);
            }
            let id = id.trim().to_owned();
            // A port says where on the node's shape an edge ends.
            while self.tokens.eat(":")? {
                self.tokens.text()?;
            }
            // pydot leaves this behind.
            if !self.places.contains_key(&id) && id != "\\n" {
                self.graph.add_node(&id, &self.tokens.place())?;
                self.places.insert(id.clone(), self.places.len());
                self.set_on_nodes(std::slice::from_ref(&id), &defaults.node);
            }
            ids.push(id);
        }
        Ok(ids)
    }

    fn set_on_nodes(&mut self, ids: &[String], attributes: &Attributes) {
        for &at in ids.iter().filter_map(|id| self.places.get(id)) {
            for (key, value) in attributes.iter().filter(|(_, value)| *value != "\\N") {
                self.graph.set_on_node(at, key, &unescaped(value));
            }
        }
    }

    /// Some nodes, or a chain of edges between them.
    fn statement(&mut self, defaults: &Defaults<'a>) -> Fallible<Vec<String>> {
        let (mut chain, mut is_two_way) = (vec![self.nodes(defaults)?], false);
        while let Token::Mark(arrow @ ("--" | "->")) = self.tokens.peek()? {
            self.tokens.next()?;
            is_two_way = arrow == "--";
            chain.push(self.nodes(defaults)?);
        }
        let (place, given) = (self.tokens.place(), self.attributes()?);
        if chain.len() == 1 {
            self.set_on_nodes(&chain[0], &given);
        }
        if chain.windows(2).map(|pair| pair[0].len().saturating_mul(pair[1].len())).fold(0, usize::saturating_add)
            > limits::LINKS
        {
            return Err(place.error(format!("a testbed may have {} links at most", limits::LINKS)));
        }
        let attributes = || defaults.edge.iter().chain(&given).copied();
        let last = |name: &str| attributes().rfind(|(key, _)| *key == name).map(|(_, value)| value);
        // Edges that only steer the drawing, and batman-adv's edges to a router's clients, are no links.
        let is_invisible = last("style").is_some_and(|style| style.contains("invis"));
        let leads_to_a_client = self.routers.is_some() && last("label") == Some("TT");
        let is_a_link = !is_invisible && !leads_to_a_client;
        for pair in chain.windows(2).filter(|_| is_a_link) {
            for (from, to) in pair[0].iter().flat_map(|from| pair[1].iter().map(move |to| (from, to))) {
                let mut edge = Edge::new(place.clone(), from, to, is_two_way);
                // To Graphviz, a weight of 0 only says that the edge needn't be drawn short.
                let is_weightless = last("weight").is_some_and(|weight| DecimalMark::Point.parse(weight) == Ok(0.0));
                attributes()
                    .filter(|(key, _)| !(is_weightless && *key == "weight"))
                    .try_for_each(|(key, value)| edge.set(key, value, DecimalMark::Point))?;
                if let Some(metric) = last("label").filter(|_| self.routers.is_some()) {
                    batman::set_metric(&mut edge, metric)?;
                }
                if let Some(arrows) = last("dir").or(last("arrowhead").filter(|head| *head == "none")) {
                    edge.follow_arrows(["back", "both"].contains(&arrows), ["forward", "both"].contains(&arrows));
                }
                self.graph.add(edge)?;
            }
        }
        Ok(chain.concat())
    }
}
