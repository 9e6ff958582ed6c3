//! GML, as NetworkX, igraph, yEd and the Topology Zoo write it.

use selfsync_text::{DecimalMark, decode};

use super::super::entry::Place;
use super::Graph;
use super::edge::Edge;
use super::tokens::{Token, Tokens};
use crate::Fallible;

/// It may begin with a few keys, such as its creator.
pub(super) fn is_gml(file: &Place, text: &str) -> bool {
    let mut tokens = Tokens::new(file, text, false);
    for _ in 0..10 {
        match (tokens.next(), tokens.next()) {
            (Ok(Token::Word("graph")), Ok(Token::Mark("["))) => return true,
            (Ok(Token::Word(_)), Ok(Token::Word(_) | Token::Quoted(_))) => {}
            _ => break,
        }
    }
    false
}

/// GML writes Latin-1 as HTML does, mostly as a letter and the name of its accent: `&uuml;`.
fn unescaped(text: &str) -> String {
    const ACCENTS: [(&str, char); 7] = [
        ("grave", '\u{300}'),
        ("acute", '\u{301}'),
        ("circ", '\u{302}'),
        ("tilde", '\u{303}'),
        ("uml", '\u{308}'),
        ("ring", '\u{30a}'),
        ("cedil", '\u{327}'),
    ];
    const LETTERS: [(&str, &str); 5] =
        [("&szlig;", "ß"), ("&aelig;", "æ"), ("&AElig;", "Æ"), ("&oslash;", "ø"), ("&Oslash;", "Ø")];
    if !text.contains('&') {
        return text.into();
    }
    let mut text = LETTERS.iter().fold(text.to_owned(), |text, (entity, letter)| text.replace(entity, letter));
    for (name, accent) in ACCENTS {
        for letter in "aceinouyACEINOUY".chars() {
            text = text.replace(&format!("&{letter}{name};"), &format!("{letter}{accent}"));
        }
    }
    // Decoding joins each letter with its accent.
    let text = decode(text.as_bytes(), Some("utf-8")).map_or(text.clone(), |decoded| decoded.text);
    quick_xml::escape::unescape(&text).map_or(text.clone(), String::from)
}

/// The keys up to a closing bracket. Those of inner lists have a dot before them.
fn attributes(tokens: &mut Tokens) -> Fallible<Vec<(String, String)>> {
    let mut found = Vec::new();
    while !tokens.eat("]")? {
        let key = tokens.text()?;
        if tokens.eat("[")? {
            found.extend(attributes(tokens)?.into_iter().map(|(inner, value)| (format!(".{inner}"), value)));
        } else {
            let text = tokens.text()?;
            found.push((key.into(), unescaped(text)));
        }
    }
    Ok(found)
}

pub(super) fn read(file: &Place, text: &str) -> Fallible<Graph> {
    let (mut tokens, mut graph) = (Tokens::new(file, text, false), Graph { prefers_labels: true, ..Graph::default() });
    let (mut is_directed, mut is_from_yed) = (false, false);
    while !tokens.eat("[")? {
        is_from_yed |= tokens.text()? == "yFiles";
    }
    while !tokens.eat("]")? {
        let (kind, place) = (tokens.text()?, tokens.place());
        if !tokens.eat("[")? {
            is_directed |= ["1", "true"].contains(&tokens.text()?.to_lowercase().as_str()) && kind == "directed";
            continue;
        }
        let attributes = attributes(&mut tokens)?;
        let get = |key: &str| attributes.iter().find(|(name, _)| name == key).map(|(_, value)| value.as_str());
        let required = |key: &str| get(key).ok_or_else(|| place.error(format!("this {kind} has no {key}")));
        let own = attributes.iter().filter(|(key, _)| !key.starts_with('.'));
        if kind == "node" {
            graph.add_node(required("id")?, &place)?;
            own.for_each(|(key, value)| graph.set_on_node(graph.nodes.len() - 1, key, value));
        } else if kind == "edge" {
            let mut edge = Edge::new(place.clone(), required("source")?, required("target")?, false);
            own.into_iter().try_for_each(|(key, value)| edge.set(key, value, DecimalMark::Point))?;
            if is_from_yed && attributes.iter().any(|(key, _)| key.starts_with('.')) {
                let has =
                    |arrow: &str, old: &str| get(arrow).is_some() || [Some(old), Some("both")].contains(&get(".arrow"));
                edge.follow_arrows(has(".sourceArrow", "first"), has(".targetArrow", "last"));
            }
            graph.add(edge)?;
        }
    }
    graph.edges.iter_mut().for_each(|edge| edge.is_two_way |= !is_directed);
    Ok(graph)
}
