//! What keeping to the channel's budget does to the equation: it adds delay.

use std::time::Duration;

use crate::airtime::{STATES_PART, multicast_cost};
use crate::datagram::{Codec, StepState};
use crate::graph::Graph;
use crate::integrator::Step;
use crate::testbed::{Settings, Testbed};
use crate::wide::Wide;

/// A run whose nodes have used up their first burst, and may each step and send only once in a while.
pub(crate) struct HeldBack<'a> {
    settings: &'a Settings,
    graph: &'a Graph,
    /// Bytes a second.
    budget: f64,
    /// Per node, the seconds between its steps.
    gaps: Vec<f64>,
}

impl<'a> HeldBack<'a> {
    /// `None` if there is no budget, or it lets every node send on every tick.
    pub fn new(testbed: &'a Testbed, graph: &'a Graph) -> Option<Self> {
        let settings = &testbed.settings;
        let (budget, tick) = (settings.channel_budget?, settings.tick.as_secs_f64());
        let mut body = Vec::new();
        StepState::write(0, &vec![Wide { high: 1.0, low: 0.0 }; settings.statistic.compile().ok()?.lanes()], &mut body);
        let airtime = multicast_cost(Codec::run_bytes(0, true) + body.len());
        // Listed links are emulated, so a node also shares the channel with those that it doesn't listen to.
        let in_earshot = |heard: &Vec<usize>| if testbed.links.is_empty() { heard.len() + 1 } else { graph.size() };
        let gap = |heard| (in_earshot(heard) as f64 * airtime / (budget * STATES_PART)).max(tick);
        let gaps: Vec<f64> = graph.inward.iter().map(gap).collect();
        (!graph.links.is_empty() && gaps.iter().any(|&gap| gap > tick)).then_some(Self {
            settings,
            graph,
            budget,
            gaps,
        })
    }

    /// Seconds between the node's steps.
    pub fn gap(&self, node: usize) -> f64 {
        self.gaps[node]
    }

    /// τ_ij: the mean age of the state that a link's listener uses.
    pub fn age(&self, link: usize, step: Step) -> f64 {
        let link = &self.graph.links[link];
        let (gap, tick) = (self.gaps[link.from], self.settings.tick.as_secs_f64());
        let on_the_way = link.channel.delay.as_secs_f64() + link.channel.jitter.as_secs_f64() / 2.0;
        // The nodes begin together, so their steps stay within a tick of each other, and a state waits for the next.
        let when_taken = gap * mean_ceiling((on_the_way - tick / 2.0) / gap, (on_the_way + tick / 2.0) / gap);
        // An exact step uses it over the time that follows, and any other for the time that has passed.
        let in_use = if step == Step::Exact { gap / 2.0 } else { -gap / 2.0 };
        when_taken + in_use + link.channel.loss_wait(Duration::try_from_secs_f64(gap).unwrap_or_default())
    }
}

/// The mean of ⌈x⌉ over a range.
fn mean_ceiling(from: f64, to: f64) -> f64 {
    let integral = |x: f64| x.ceil() * (x - (x.ceil() - 1.0) / 2.0);
    (integral(to) - integral(from)) / (to - from)
}

/// Says what delay the budget adds to a long run, and how to lift it. `None` if it adds none.
pub(crate) fn pacing_warning(testbed: &Testbed, graph: &Graph) -> Option<String> {
    let held = HeldBack::new(testbed, graph)?;
    // A small budget has lengthened the tick too.
    let tick = testbed.settings.tick.min(Settings::default().tick);
    let unpaced_age = |link: usize| graph.links[link].channel.mean_age(tick) + tick.as_secs_f64();
    let added: f64 = (0..graph.links.len()).map(|link| held.age(link, Step::Exact) - unpaced_age(link)).sum();
    let (added, gap) = (added.max(0.0) / graph.links.len() as f64, held.gaps.iter().copied().fold(0.0, f64::max));
    let kbit = held.budget * 8.0 / 1e3;
    Some(format!(
        "the channel budget of {kbit:.0}kbit lets a node send its state only every {:.0} ms, which adds about {:.0} ms to a \
         link's delay, and so shrinks the slopes and slows the run. If the network has room, --channel-budget {:.0}kbit or \
         an explicit --tick {tick:?} lifts that",
        1e3 * gap,
        1e3 * added,
        (kbit * gap / tick.as_secs_f64()).ceil(),
    ))
}
