//! What happens to a testbed, and when.

use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use selfsync_core::airtime::DEFAULT_BUDGET;
use selfsync_core::emulation::Channel;
use selfsync_core::testbed::Testbed;
use selfsync_text::Series;

#[derive(Clone, Debug)]
pub struct Scenario {
    /// Its nodes start at time zero, with their values as readings.
    pub testbed: Testbed,
    pub events: Vec<Event>,
    /// Recorded readings and link qualities, which are too many to be scored one by one.
    pub changes: Vec<Event>,
    /// As `changes`, for a log that is too long to hold as events.
    pub replays: Vec<Replay>,
    pub churn: Option<Churn>,
    pub duration: Duration,
    /// Between looks at the nodes.
    pub sample: Duration,
    /// Bytes a second that the nodes in earshot can send between them. `None` is no limit.
    pub channel: Option<f64>,
    /// What the nodes are set to use of it.
    pub channel_budget: f64,
    pub keyed: bool,
    pub seed: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    pub at: Duration,
    pub action: Action,
}

/// A node's recorded readings, played `speed` times faster than they were taken.
#[derive(Clone, Debug)]
pub struct Replay {
    pub node: usize,
    pub series: Series,
    pub speed: f64,
}

impl Replay {
    /// That of the sample at this place.
    pub fn event(&self, sample: usize) -> Option<Event> {
        let (time, value) = self.series.get(sample)?;
        Some(Event { at: self.played_at(time), action: Action::Read(self.node, value.map(|value| vec![value])) })
    }

    pub fn end(&self) -> Option<Duration> {
        self.series.iter().next_back().map(|(time, _)| self.played_at(time))
    }

    fn played_at(&self, time: f64) -> Duration {
        Duration::from_secs_f64((time / self.speed).min(1e12))
    }
}

/// Nodes are named by their place in the testbed.
#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    Crash(usize),
    /// With a goodbye.
    Stop(usize),
    /// A node that is running restarts.
    Start(usize),
    Pause(usize, Duration),
    /// `None` is a sensor with no reading.
    Read(usize, Option<Vec<f64>>),
    /// It makes the link if there is none.
    Link {
        from: usize,
        to: usize,
        change: LinkChange,
    },
}

/// What is `None` stays as it is, except that a `burst` and a `fade` each take the other's place.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct LinkChange {
    pub delay: Option<Duration>,
    pub jitter: Option<Duration>,
    pub loss: Option<f64>,
    pub burst: Option<f64>,
    pub fade: Option<Duration>,
}

impl LinkChange {
    pub fn applied_to(self, channel: Channel) -> Channel {
        Channel {
            delay: self.delay.unwrap_or(channel.delay),
            jitter: self.jitter.unwrap_or(channel.jitter),
            loss: self.loss.unwrap_or(channel.loss),
            burst: self.burst.or(channel.burst.filter(|_| self.fade.is_none())),
            fade: self.fade.or(channel.fade.filter(|_| self.burst.is_none())),
        }
    }
}

/// This often a random running node crashes, and it starts again after `down_for`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Churn {
    pub every: Duration,
    pub down_for: Duration,
}

impl Scenario {
    /// In which nothing happens.
    pub fn new(testbed: Testbed, duration: Duration) -> Self {
        Self {
            testbed,
            events: Vec::new(),
            changes: Vec::new(),
            replays: Vec::new(),
            churn: None,
            duration,
            sample: Duration::from_millis(100),
            channel: None,
            channel_budget: DEFAULT_BUDGET,
            keyed: false,
            seed: 1,
        }
    }

    /// The listed events and those of the churn, in order. One at the very end would only spoil the last look.
    pub fn faults(&self) -> Vec<Event> {
        let mut listed = self.events.clone();
        listed.sort_by_key(|event| event.at);
        let mut events = listed.clone();
        if let Some(churn) = self.churn.filter(|churn| !churn.every.is_zero()) {
            events.extend(self.draw_churn(churn, &listed));
        }
        events.retain(|event| event.at < self.duration);
        events.sort_by_key(|event| event.at);
        events
    }

    fn draw_churn(&self, churn: Churn, listed: &[Event]) -> Vec<Event> {
        let mut random = Pcg64Mcg::seed_from_u64(!self.seed);
        let mut up_from = vec![Some(Duration::ZERO); self.testbed.nodes.len()];
        let mut listed = listed.iter().peekable();
        let mut events = Vec::new();
        for at in (1..).map(|turn| churn.every * turn).take_while(|&at| at < self.duration) {
            while let Some(event) = listed.next_if(|event| event.at <= at) {
                match event.action {
                    Action::Crash(node) | Action::Stop(node) => up_from[node] = None,
                    Action::Start(node) => up_from[node] = Some(event.at),
                    _ => {}
                }
            }
            let running: Vec<usize> =
                (0..up_from.len()).filter(|&node| up_from[node].is_some_and(|up| up < at)).collect();
            if running.is_empty() {
                continue;
            }
            let node = running[random.random_range(0..running.len())];
            up_from[node] = Some(at + churn.down_for);
            events.push(Event { at, action: Action::Crash(node) });
            events.push(Event { at: at + churn.down_for, action: Action::Start(node) });
        }
        events
    }
}

impl Action {
    pub fn describe(&self, testbed: &Testbed) -> String {
        let name = |node: usize| &testbed.nodes[node].name;
        match self {
            Self::Crash(node) => format!("{} crashes", name(*node)),
            Self::Stop(node) => format!("{} stops", name(*node)),
            Self::Start(node) => format!("{} starts", name(*node)),
            Self::Pause(node, span) => format!("{} pauses for {span:?}", name(*node)),
            Self::Read(node, None) => format!("{} has no reading", name(*node)),
            Self::Read(node, Some(reading)) => {
                let numbers: Vec<String> = reading.iter().map(f64::to_string).collect();
                format!("{} reads {}", name(*node), numbers.join(", "))
            }
            Self::Link { from, to, change: LinkChange { loss: Some(loss), .. } } => {
                format!("{} → {} loses {:.0}%", name(*from), name(*to), 100.0 * loss)
            }
            Self::Link { from, to, .. } => format!("{} → {} changes", name(*from), name(*to)),
        }
    }
}
