//! A controller's scenario on this daemon.
//!
//! While its lease lasts, the engine runs a stand-in for the daemon's own node, with the scenario's
//! statistic, readings and links. Then a new node with the daemon's own settings takes over.

mod links;
mod part;

pub(crate) use links::Links;
pub(crate) use part::Part;

use selfsync_core::node::Node;
use selfsync_core::run::Refusal;
use selfsync_core::time::Moment;
use selfsync_core::tracking::TrackingConfig;
use selfsync_proto::v1::{Activity, HeldScenario, Numbers};

use crate::engine::Engine;

pub(crate) struct Scenario {
    pub part: Part,
    pub lease_ends: Moment,
    pub paused_until: Moment,
    pub links: Links,
    /// The stand-in's, in all its lives but the present one.
    earlier_bytes: u64,
    /// The reading in use.
    pub reading: Option<Vec<f64>>,
}

impl Scenario {
    pub fn is_awake(&self, now: Moment) -> bool {
        self.part.activity == Activity::Running && now >= self.paused_until
    }

    pub fn sent_bytes(&self, stand_in: &Node) -> u64 {
        self.earlier_bytes + stand_in.counters().sent_bytes
    }

    pub fn describe(&self, now: Moment) -> HeldScenario {
        HeldScenario {
            holder: self.part.holder.clone(),
            lease_seconds_left: self.lease_ends.since(now).as_secs_f64(),
            activity: self.part.activity.into(),
            reading: self.part.reading.clone().map(|values| Numbers { values }),
            links: self.links.len() as u32,
        }
    }

    pub fn refusal(&self, now: Moment) -> Refusal {
        Refusal::Held { holder: self.part.holder.clone(), remaining: self.lease_ends.since(now) }
    }
}

/// Makes a node with a new incarnation: a stand-in, or with `None` the daemon's own.
pub(crate) type MakeNode = Box<dyn Fn(Option<&TrackingConfig>, Moment) -> Result<Node, String> + Send>;

impl Engine {
    pub fn impose(&mut self, now: Moment, part: Part) -> Result<(), Refusal> {
        match &self.scenario {
            Some(held) if held.part.id != part.id => return Err(held.refusal(now)),
            Some(held) if held.part.revision >= part.revision => return Ok(()),
            None if self.last_scenario == Some(part.id) => return Err(Refusal::NoSuchRun),
            _ => self.node.check_is_free(now)?,
        }
        // This comes first, so that a refusal changes nothing.
        let stand_in = (self.make_node)(Some(&part.tracking), now).map_err(Refusal::Invalid)?;

        self.calls.abandon_all();
        let before = self.scenario.take();
        let is_new_life =
            before.as_ref().is_none_or(|it| (it.part.life, it.part.activity) != (part.life, part.activity));
        if before.as_ref().is_none_or(|it| it.is_awake(now) && part.activity == Activity::Stopped) {
            self.send_goodbyes(now);
        }
        let mut earlier_bytes = before.as_ref().map_or(0, |it| it.earlier_bytes);
        if is_new_life {
            let retired = std::mem::replace(&mut self.node, stand_in);
            earlier_bytes += before.as_ref().map_or(0, |_| retired.counters().sent_bytes);
        }
        let mut links = before.filter(|_| !is_new_life).map_or_else(Links::default, |it| it.links);
        links.set(&part.links, part.seed);
        let reading = part.reading.clone().filter(|reading| !reading.is_empty());
        self.node.handle_reading(reading.as_deref());
        let (lease_ends, paused_until) = (now + part.lease, now + part.pause);
        self.scenario = Some(Scenario { part, lease_ends, paused_until, links, earlier_bytes, reading });
        self.read_sensors_anew();
        Ok(())
    }

    /// Ends that scenario, or with `None` whichever there is. Returns its holder, if there was one.
    pub fn end_scenario(&mut self, now: Moment, id: Option<u32>) -> Option<String> {
        if self.scenario.as_ref().is_none_or(|held| id.is_some_and(|id| id != held.part.id)) {
            self.last_scenario = id.or(self.last_scenario);
            return None;
        }
        // Or the new node would take the stand-in's last datagrams for a namesake's.
        self.drain();
        // The same settings made a node at the start. Should they fail now, the lease's end tries again.
        self.node = (self.make_node)(None, now).ok()?;
        let scenario = self.scenario.take()?;
        self.last_scenario = Some(scenario.part.id);
        self.read_sensors_anew();
        Some(scenario.part.holder)
    }
}
