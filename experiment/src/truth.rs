//! The state of the world in a scenario, and what each node ought to say of it. No node sees this.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::time::Duration;

use selfsync_core::emulation::Channel;
use selfsync_core::fusion::{Reference, reference};
use selfsync_core::graph::{Graph, Role};
use selfsync_core::testbed::Link;

use crate::history::{Claim, History};
use crate::{Observation, Scenario};

/// A node paused for longer than this is asleep, and its reading isn't expected to count. A shorter pause is a stall.
pub(crate) const LONGEST_STALL: Duration = Duration::from_secs(4);

pub(crate) struct Truth<'a> {
    scenario: &'a Scenario,
    pub running: Vec<bool>,
    pub asleep_until: Vec<Duration>,
    pub readings: Vec<Option<Vec<f64>>>,
    /// Per node: whether the scenario has yet to give it a reading.
    pub has_own_sensor: Vec<bool>,
    pub links: BTreeMap<(usize, usize), Channel>,
    /// Which nodes were live when the groups were worked out. `None` once the links have changed.
    grouped_for: Option<Vec<bool>>,
    /// Sets of nodes whose readings count together, and each node's set.
    groups: Vec<Vec<usize>>,
    group_of: Vec<usize>,
    /// Per group. `None` once a reading has changed.
    references: Option<Vec<Option<Reference>>>,
    /// Kept only where the nodes have a `max_age`.
    history: Option<RefCell<History>>,
}

impl<'a> Truth<'a> {
    pub fn new(scenario: &'a Scenario) -> Self {
        let nodes = &scenario.testbed.nodes;
        let max_age = scenario.testbed.settings.max_age_s.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        let mut history = max_age.map(|max_age| History::new(nodes.len(), max_age));
        if let Some(history) = &mut history {
            nodes
                .iter()
                .enumerate()
                .for_each(|(at, node)| history.note_reading(Duration::ZERO, at, node.value.clone()));
        }
        Self {
            history: history.map(RefCell::new),
            scenario,
            running: vec![true; nodes.len()],
            asleep_until: vec![Duration::ZERO; nodes.len()],
            readings: nodes.iter().map(|node| node.value.clone()).collect(),
            has_own_sensor: nodes.iter().map(|node| node.value.is_none()).collect(),
            links: scenario.testbed.possible_links().iter().map(|link| ((link.from, link.to), link.channel)).collect(),
            grouped_for: None,
            groups: Vec::new(),
            group_of: Vec::new(),
            references: None,
        }
    }

    pub fn note_new_links(&mut self) {
        self.grouped_for = None;
    }

    pub fn set_reading(&mut self, now: Duration, node: usize, reading: Option<Vec<f64>>) {
        if self.readings[node] != reading {
            if let Some(history) = &mut self.history {
                history.get_mut().note_reading(now, node, reading.clone());
            }
            self.readings[node] = reading;
            self.references = None;
        }
    }

    /// Brings the references up to date. Returns which nodes are live.
    pub fn refresh(&mut self, now: Duration) -> Vec<bool> {
        let live: Vec<bool> =
            self.running.iter().zip(&self.asleep_until).map(|(&up, &until)| up && now >= until).collect();
        if self.grouped_for.as_ref() != Some(&live) {
            self.group(&live);
            if let Some(history) = &mut self.history {
                history.get_mut().note_groups(now, self.groups.clone());
            }
            self.grouped_for = Some(live.clone());
            self.references = None;
        }
        if self.references.is_none() {
            let of_group = |group: &Vec<usize>| {
                let readings: Vec<_> =
                    group.iter().filter_map(|&node| Some((node, self.readings[node].as_deref()?))).collect();
                reference(&self.scenario.testbed, &readings)
            };
            self.references = Some(self.groups.iter().map(of_group).collect());
        }
        live
    }

    /// Nodes that all reach each other count together. Without a key, those downstream of one such group take its value.
    fn group(&mut self, live: &[bool]) {
        let works =
            |&(&(from, to), channel): &(&(usize, usize), &Channel)| live[from] && live[to] && channel.loss < 1.0;
        let mut links: Vec<Link> =
            self.links.iter().filter(works).map(|(&(from, to), _)| Link::new(from, to)).collect();
        let mut graph = Graph::new(live.len(), links.clone());
        // A lone node has no result for anyone to follow.
        while graph.roots.iter().any(|root| root.len() == 1 && !graph.outward[root[0]].is_empty()) {
            links.retain(|link| !graph.inward[link.from].is_empty());
            graph = Graph::new(live.len(), links.clone());
        }
        let group_of = |node: usize| match graph.roles[node] {
            Role::Follower(root) if !self.scenario.keyed => graph.component_of[graph.roots[root][0]],
            _ => graph.component_of[node],
        };
        self.group_of = (0..live.len()).map(group_of).collect();
        self.groups = graph.components;
    }

    /// Whether the node's `max_age` lets it be settled on a result that was right within the age that it states.
    pub fn was_right(&self, now: Duration, node: usize, seen: &Observation) -> bool {
        let (Some(history), Some(estimate), Some(age)) = (&self.history, &seen.estimate, seen.age) else {
            return false;
        };
        let allowed = seen.bound.unwrap_or(0.0) + self.reference_of(node).map_or(0.0, |reference| reference.allowed);
        let claim = Claim { node, estimate, contributors: seen.contributors, since: now.saturating_sub(age), allowed };
        let is_young = self.scenario.testbed.settings.max_age_s >= Some(age.as_secs_f64());
        is_young && history.borrow_mut().upholds(&self.scenario.testbed, &claim)
    }

    /// How far off a node would be that had only its own reading to go by. With none, it would have to say zero.
    pub fn error_alone(&self, node: usize) -> Option<f64> {
        let truth = self.reference_of(node)?.value.as_slice();
        let own = self.readings[node].as_deref().and_then(|own| reference(&self.scenario.testbed, &[(node, own)]));
        Some(
            self.scenario
                .testbed
                .settings
                .statistic
                .distance(truth, own.as_ref().map_or(&vec![0.0; truth.len()], |own| own.value.as_slice())),
        )
    }

    /// As of the last refresh.
    pub fn reference_of(&self, node: usize) -> Option<&Reference> {
        self.references.as_ref()?[self.group_of[node]].as_ref()
    }
}
