//! A testbed's entries as they were written, before they are checked.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;

use rand::{RngExt, SeedableRng};
use selfsync_core::statistic::KeySource;
use selfsync_core::testbed::{Link, Testbed};
use selfsync_core::{airtime, limits};
use selfsync_experiment::{Action, Event, LinkChange};
use selfsync_text::DecimalMark;

use super::entry::{Cell, Entry, Place};
use super::graph_file::{GraphFile, Motion, Step};
use super::{Loaded, RunFlags, resolve, scenario};
use crate::Fallible;

pub struct Draft {
    pub(super) run: Entry,
    pub(super) control: Option<Entry>,
    pub(super) nodes: Vec<Entry>,
    pub(super) links: Vec<Entry>,
    pub(super) events: Vec<Entry>,
    pub(super) churn: Option<Entry>,
    steps: Vec<Step>,
    motion: Option<Motion>,
    /// That of the testbed file, which its paths are relative to.
    pub(super) folder: PathBuf,
    pub(super) warnings: Vec<String>,
}

fn varied(key: &'static str, value: &str) -> (&'static str, Cell, Place) {
    (key, Cell::Text(value.into(), DecimalMark::Unknown), Place { source: "--vary".into(), line: 0 })
}

impl Draft {
    pub(super) fn new() -> Self {
        Self {
            run: Entry::new(Place { source: "[run]".into(), line: 0 }),
            control: None,
            nodes: Vec::new(),
            links: Vec::new(),
            events: Vec::new(),
            churn: None,
            steps: Vec::new(),
            motion: None,
            folder: PathBuf::new(),
            warnings: Vec::new(),
        }
    }

    /// A row that names one of the file's nodes sets keys of that node.
    pub(super) fn add_nodes(&mut self, rows: Vec<Entry>) -> Fallible<()> {
        let named = self.nodes.iter().enumerate().map(|(at, node)| Ok((node.text("name")?, at)));
        let mut unmatched: HashMap<Option<String>, usize> = named.collect::<Fallible<_>>()?;
        for row in rows {
            match unmatched.remove(&row.text("name")?) {
                Some(at) => self.nodes[at].fields.extend(row.fields),
                None => self.nodes.push(row),
            }
        }
        Ok(())
    }

    pub(super) fn names(&self) -> HashSet<String> {
        self.nodes.iter().filter_map(|node| node.text("name").ok().flatten()).collect()
    }

    /// Its nodes are used if there are none yet. Otherwise they give their values to those that lack one.
    pub(super) fn add_graph(&mut self, graph: GraphFile) {
        self.links.extend(graph.links);
        self.steps = graph.steps;
        self.motion = graph.motion;
        if !self.nodes.is_empty() {
            let name = |node: &Entry| node.text("name").ok().flatten();
            let in_graph: HashMap<Option<String>, Entry> =
                graph.nodes.into_iter().map(|node| (name(&node), node)).collect();
            for node in self.nodes.iter_mut().filter(|node| !node.has("value")) {
                let fields = in_graph.get(&name(node)).into_iter().flat_map(|twin| &twin.fields);
                node.fields.extend(fields.filter(|field| field.0 == "value").cloned());
            }
            return;
        }
        self.nodes = graph.nodes;
        if !self.nodes.iter().any(|node| node.has("value")) {
            self.warnings
                .push("the graph has no readings, so they are made up, from 10 to 30; --nodes gives yours".into());
            let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
            for node in &mut self.nodes {
                let value = f64::from(random.random_range(1000..3000)) / 100.0;
                node.fields.push(("value", Cell::Number(value), node.place.clone()));
            }
        }
    }

    /// Sets a key of every link. With none listed, those are the links between all pairs.
    pub fn vary_links(&mut self, key: &'static str, value: &str) -> Fallible<()> {
        if self.links.is_empty() && self.nodes.len().pow(2) <= limits::LINKS {
            let names: Vec<Option<String>> =
                self.nodes.iter().map(|node| node.text("name")).collect::<Fallible<_>>()?;
            for from in names.iter().flatten() {
                for to in names.iter().flatten().filter(|to| *to != from) {
                    let fields = vec![varied("from", from), varied("to", to)];
                    self.links.push(Entry { place: fields[0].2.clone(), fields });
                }
            }
        }
        for link in &mut self.links {
            // `delay_ms` would win over `delay`.
            link.fields.retain(|field| field.0.trim_end_matches("_ms") != key.trim_end_matches("_ms"));
            link.fields.push(varied(key, value));
        }
        if key == "loss" {
            self.steps.clear();
        }
        Ok(())
    }

    pub fn vary_churn(&mut self, key: &'static str, value: &str) {
        let field = varied(key, value);
        self.churn.get_or_insert_with(|| Entry::new(field.2.clone())).fields.push(field);
    }

    /// Leaves the testbed with the links that are there at time zero. Returns the events that make and cut the moving ones.
    fn follow_motion(&self, testbed: &mut Testbed) -> Fallible<Vec<Event>> {
        let Some(motion) = &self.motion else { return Ok(Vec::new()) };
        let (mut at_start, mut events) = (Vec::<Link>::new(), Vec::new());
        for (&link, entry) in testbed.links.iter().zip(&self.links) {
            let ends = entry.text("from")?.zip(entry.text("to")?);
            let contact = ends.and_then(|(from, to)| motion.contact(&from, &to));
            events.extend(contact.into_iter().flat_map(|contact| contact.events(link)));
            if contact.is_none_or(|contact| contact.at_start) {
                at_start.push(link);
            }
        }
        if at_start.is_empty() {
            // With no links, every node would be taken to hear every other.
            testbed.links.iter_mut().for_each(|link| link.channel.loss = 1.0);
        } else {
            testbed.links = at_start;
        }
        Ok(events)
    }

    pub fn finish(mut self, flags: &RunFlags) -> Fallible<Loaded> {
        flags.apply(&mut self.run);
        let mut warnings = std::mem::take(&mut self.warnings);
        let mut testbed = resolve::resolve(&self, &mut warnings)?;
        let crossings = self.follow_motion(&mut testbed)?;
        let key_file = self.control.map(|control| control.text("key_file")).transpose()?.flatten();
        let budget = self.run.text("channel_budget")?.map(|rate| airtime::parse_rate(&rate)).transpose();
        let budget =
            budget.map_err(|problem| self.run.blame("channel_budget", format!("channel_budget: {problem}")))?;
        let index: HashMap<&str, usize> =
            testbed.nodes.iter().enumerate().map(|(at, node)| (node.name.as_str(), at)).collect();
        let change = |step: &Step| {
            let change = LinkChange { loss: Some(1.0 - step.delivery), ..LinkChange::default() };
            let (from, to) = (*index.get(&*step.from)?, *index.get(&*step.to)?);
            Some(Event { at: step.at, action: Action::Link { from, to, change } })
        };
        Ok(Loaded {
            link_changes: self.steps.iter().filter_map(change).chain(crossings).collect(),
            motion_file: self.motion.map(|motion| motion.file.to_string()),
            events: scenario::events(&self.events, &testbed)?,
            churn: self.churn.as_ref().map(scenario::churn).transpose()?,
            channel_budget: budget.unwrap_or(airtime::DEFAULT_BUDGET),
            budget_is_given: budget.is_some(),
            tick_is_given: self.run.has("tick"),
            key_file: key_file.map(|path| self.folder.join(path)),
            testbed,
            warnings,
        })
    }
}
