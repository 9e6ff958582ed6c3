//! One edge of a graph file, and the attributes that say how good it is.

use selfsync_core::statistic::KeySource;
use selfsync_text::DecimalMark;

use super::super::entry::{Cell, Entry, Place};
use crate::Fallible;

/// Attributes that mean what they do in a table of links.
pub(super) const OWN_KEYS: [&str; 6] = ["weight", "delay_ms", "jitter_ms", "loss", "burst", "fade_ms"];
/// Each is the share of datagrams that get through.
pub(super) const DELIVERY_KEYS: [&str; 4] = ["pdr", "prr", "delivery", "quality"];

/// Attributes that name an edge or say how to draw it, or that a reader has used in its own way.
const HARMLESS: [&str; 16] = [
    "id",
    "key",
    "source",
    "target",
    "label",
    "name",
    "cost",
    "tq",
    "width",
    "penwidth",
    "len",
    "minlen",
    "fontsize",
    "arrowsize",
    "color",
    "w",
];

#[derive(Clone)]
pub(super) struct Edge {
    pub from: String,
    pub to: String,
    pub is_two_way: bool,
    pub delivery: Option<f64>,
    /// Where the way back differs.
    delivery_back: Option<f64>,
    /// Whether it has a time whose unit is unknown.
    pub has_unitless_time: bool,
    /// The attributes with numbers that were passed over.
    pub ignored: Vec<String>,
    entry: Entry,
}

impl Edge {
    pub fn new(place: Place, from: &str, to: &str, is_two_way: bool) -> Self {
        let (from, to) = (from.trim().into(), to.trim().into());
        Self {
            from,
            to,
            is_two_way,
            delivery: None,
            delivery_back: None,
            has_unitless_time: false,
            ignored: Vec::new(),
            entry: Entry::new(place),
        }
    }

    pub fn place(&self) -> &Place {
        &self.entry.place
    }

    /// An attribute that says nothing of delivery, delay or weight is passed over.
    pub fn set(&mut self, key: &str, text: &str, mark: DecimalMark) -> Fallible<()> {
        let (key, text, place) = (key.to_lowercase(), text.trim(), self.place().clone());
        let blame = |problem: String| place.error(format!("{key}: {problem}"));
        match key.as_str() {
            _ if text.is_empty() => {}
            // OLSR measures a link's quality on the way in, and is told it for the way out.
            "source_tq" | "neighbor_link_quality" => self.delivery = Some(share(text, mark).map_err(blame)?),
            "target_tq" | "link_quality" => self.delivery_back = Some(share(text, mark).map_err(blame)?),
            "delay" | "jitter" | "latency" | "fade" => self.has_unitless_time = true,
            "etx" => self.delivery = Some(delivery_at_etx(text, mark).map_err(blame)?),
            key if DELIVERY_KEYS.contains(&key) => self.delivery = Some(share(text, mark).map_err(blame)?),
            key => {
                if let Some(own) = OWN_KEYS.into_iter().find(|own| *own == key) {
                    self.entry.fields.push((own, Cell::Text(text.into(), mark), place.clone()));
                } else if !HARMLESS.contains(&key) && mark.parse(text.trim_end_matches('%')).is_ok() {
                    self.ignored.push(key.into());
                }
            }
        }
        Ok(())
    }

    /// An attribute's value from JSON.
    pub fn set_json(&mut self, key: &str, value: &serde_json::Value) -> Fallible<()> {
        match value {
            serde_json::Value::Number(number) => self.set(key, &number.to_string(), DecimalMark::Point),
            serde_json::Value::String(text) => self.set(key, text, DecimalMark::Point),
            _ => Ok(()),
        }
    }

    /// For a drawing, in which a line with no arrowhead goes both ways.
    pub fn follow_arrows(&mut self, at_start: bool, at_end: bool) {
        self.is_two_way = at_start == at_end;
        if at_start && !at_end {
            std::mem::swap(&mut self.from, &mut self.to);
        }
    }

    pub fn is_measured(&self) -> bool {
        self.delivery.is_some() || self.entry.has("loss")
    }

    /// That a datagram gets through. A loss that can't be read is refused later.
    pub fn chance(&self) -> f64 {
        let loss = self.entry.text("loss").ok().flatten().and_then(|loss| share(&loss, DecimalMark::Unknown).ok());
        loss.map(|loss| 1.0 - loss).or(self.delivery).unwrap_or(1.0)
    }

    pub fn reversed(&self) -> Self {
        let delivery = self.delivery_back.or(self.delivery);
        Self { from: self.to.clone(), to: self.from.clone(), delivery, ..self.clone() }
    }

    /// `None` if it delivers nothing, and so is no link. A `loss` that is given wins over the delivery.
    pub fn into_link(self) -> Option<Entry> {
        let Self { from, to, delivery, mut entry, .. } = self;
        let place = entry.place.clone();
        match delivery.filter(|_| !entry.has("loss")) {
            Some(0.0) => return None,
            Some(delivery) => entry.fields.push(("loss", Cell::Number(1.0 - delivery), place.clone())),
            None => {}
        }
        for (key, name) in [("from", from), ("to", to)].into_iter().filter(|(_, name)| !name.is_empty()) {
            entry.fields.push((key, Cell::Text(name, DecimalMark::Unknown), place.clone()));
        }
        Some(entry)
    }
}

pub(super) fn share(text: &str, mark: DecimalMark) -> Result<f64, String> {
    let share = match text.strip_suffix('%') {
        Some(percent) => mark.parse(percent.trim())? / 100.0,
        None => mark.parse(text)?,
    };
    if (0.0..=1.0).contains(&share) {
        Ok(share)
    } else {
        Err(format!("delivery is a fraction from 0 to 1, or a percentage such as 90%, not {text}"))
    }
}

/// ETX is 1 over the product of the deliveries each way, which are taken to be equal.
fn delivery_at_etx(text: &str, mark: DecimalMark) -> Result<f64, String> {
    if ["inf", "infinite", "infinity"].contains(&text.to_lowercase().as_str()) {
        return Ok(0.0);
    }
    match mark.parse(text)? {
        etx if etx >= 1.0 => Ok(etx.sqrt().recip()),
        etx => Err(format!("an ETX is 1 or more, not {etx}")),
    }
}
