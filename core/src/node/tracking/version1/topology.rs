//! Who hears whom, spread by relaying each node's record. No reading ever travels this way.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound::{Excluded, Unbounded};
use std::time::Duration;

use crate::datagram::{Record, Rejection};
use crate::identity::Instance;
use crate::limits;
use crate::neighbours::{Neighbour, Neighbours};
use crate::time::Moment;

const MOST_RECORDS: usize = 4 * limits::TRACKING_NODES;
/// How long the record of a node that is no longer upstream is kept.
const KEPT: Duration = Duration::from_secs(60);
/// A link's cost, the loss below which it is given, and the range of loss in which it is kept.
/// The overlap stops a link near a boundary from changing the plan again and again.
const GRADES: [(u8, f64, (f64, f64)); 4] =
    [(1, 0.4, (0.0, 0.55)), (3, 0.7, (0.2, 0.82)), (9, 0.9, (0.55, 0.96)), (27, 1.1, (0.8, 1.0))];

#[derive(Debug, Default)]
struct Entry {
    version: u32,
    links: Vec<(Instance, u8)>,
    /// How many more times it goes out as news.
    repeats: u8,
    upstream: bool,
    last_needed: Moment,
}

#[derive(Debug)]
pub(super) struct Topology {
    own: Instance,
    entries: BTreeMap<Instance, Entry>,
    /// Whether anything has changed since [`Self::upstream`].
    pub changed: bool,
    cursor: Instance,
    scratch: Vec<(Instance, u8)>,
}

impl Topology {
    pub fn new(own: Instance) -> Self {
        let entries = BTreeMap::from([(own, Entry { upstream: true, ..Entry::default() })]);
        Self { own, entries, changed: true, cursor: own, scratch: Vec::new() }
    }

    /// Rewrites this node's record from its neighbour table. Returns whether it changed.
    pub fn survey(&mut self, neighbours: &Neighbours, fingerprint: u32, now: Moment) -> bool {
        let own = self.entries.entry(self.own).or_default();
        let alike =
            |neighbour: &&Neighbour| neighbour.introduction.as_ref().is_some_and(|it| it.fingerprint == fingerprint);
        self.scratch.clear();
        for neighbour in neighbours.present(now).filter(alike).take(limits::TRACKING_NODES) {
            let before =
                own.links.binary_search_by_key(&neighbour.instance, |link| link.0).map_or(1, |at| own.links[at].1);
            self.scratch.push((neighbour.instance, grade(neighbour, before, now)));
        }
        if self.scratch == own.links {
            return false;
        }
        std::mem::swap(&mut own.links, &mut self.scratch);
        (own.version, own.repeats, self.changed) = (own.version.saturating_add(1), 3, true);
        true
    }

    pub fn learn(&mut self, record: &Record, sender: Instance, now: Moment) -> Result<(), Rejection> {
        if record.owner == self.own {
            return Ok(());
        }
        match self.entries.get_mut(&record.owner) {
            Some(known) if known.version >= record.version => {
                // Others are already relaying it.
                if known.version == record.version && sender != record.owner {
                    known.repeats = known.repeats.saturating_sub(1);
                }
                return Ok(());
            }
            Some(_) => {}
            None => self.make_room()?,
        }
        let entry = self.entries.entry(record.owner).or_default();
        entry.links.clear();
        entry.links.extend(record.links());
        (entry.version, entry.repeats, entry.last_needed, self.changed) = (record.version, 3, now, true);
        Ok(())
    }

    fn make_room(&mut self) -> Result<(), Rejection> {
        if self.entries.len() >= MOST_RECORDS {
            self.entries.retain(|_, entry| entry.upstream);
        }
        if self.entries.len() < MOST_RECORDS { Ok(()) } else { Err(Rejection::TableFull) }
    }

    /// The nodes with a record that this one hears, directly or not, itself included and in order;
    /// and how many more it knows only by name.
    pub fn upstream(&mut self, now: Moment) -> (Vec<Instance>, usize) {
        let (mut reached, mut frontier) = (BTreeSet::from([self.own]), vec![self.own]);
        while let Some(node) = frontier.pop() {
            frontier.extend(self.links(node).iter().map(|link| link.0).filter(|&from| reached.insert(from)));
        }
        self.entries.retain(|owner, entry| {
            if entry.upstream || reached.contains(owner) {
                entry.last_needed = now;
            }
            entry.upstream = reached.contains(owner);
            now.since(entry.last_needed) < KEPT
        });
        self.changed = false;
        let known: Vec<Instance> = reached.iter().copied().filter(|node| self.entries.contains_key(node)).collect();
        let unknown = reached.len() - known.len();
        (known, unknown)
    }

    pub fn links(&self, node: Instance) -> &[(Instance, u8)] {
        self.entries.get(&node).map_or(&[], |entry| &entry.links)
    }

    pub fn has_news(&self) -> bool {
        self.entries.values().any(|entry| entry.upstream && entry.repeats > 0)
    }

    /// Appends this node's record if `own_first` or news, then other news, then the rest in turn,
    /// while `out` stays within `most_bytes`. At least one is written.
    pub fn write(&mut self, own_first: bool, most_bytes: usize, out: &mut Vec<u8>) {
        let empty = out.len();
        let mut put = |owner: Instance, entry: &mut Entry| {
            let fits = out.len() == empty || out.len() + Record::bytes(entry.links.len()) <= most_bytes;
            if fits {
                Record::write(owner, entry.version, &entry.links, out);
                entry.repeats = entry.repeats.saturating_sub(1);
            }
            fits
        };
        let had_news = self.has_news();
        if let Some(own) = self.entries.get_mut(&self.own).filter(|own| own_first || own.repeats > 0) {
            put(self.own, own);
        }
        if had_news {
            let news = self
                .entries
                .iter_mut()
                .filter(|(owner, entry)| **owner != self.own && entry.upstream && entry.repeats > 0);
            news.for_each(|(owner, entry)| _ = put(*owner, entry));
            return;
        }
        for _ in 0..self.entries.len() {
            let after = self.entries.range((Excluded(self.cursor), Unbounded)).next();
            let Some((&owner, _)) = after.or(self.entries.first_key_value()) else { return };
            if self.entries.get_mut(&owner).is_some_and(|entry| entry.upstream && !put(owner, entry)) {
                return;
            }
            self.cursor = owner;
        }
    }
}

fn grade(neighbour: &Neighbour, before: u8, now: Moment) -> u8 {
    // Plans then go round it if they can, and its further flaps disturb nobody.
    if neighbour.is_flapping(now) {
        return GRADES[GRADES.len() - 1].0;
    }
    let loss = neighbour.link.loss();
    let keeps = GRADES.iter().any(|&(cost, _, (low, high))| cost == before && (low..=high).contains(&loss));
    if keeps || neighbour.link.samples() < 24.0 {
        return before;
    }
    GRADES.iter().find(|grade| loss < grade.1).map_or(before, |grade| grade.0)
}
