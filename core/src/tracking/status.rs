//! What a tracking node tells its user.

use crate::statistic::{Inference, Value};

#[derive(Clone, Debug, PartialEq)]
pub struct TrackingStatus {
    pub statistic: &'static str,
    /// `None` when settled.
    pub unsettled: Option<Unsettled>,
    /// The latest result. It stays while a newer one is worked out.
    pub estimate: Option<Value>,
    /// How far the present readings' statistic may be from it; `None` if that is unknown.
    pub uncertainty: Option<f64>,
    pub inference: Inference,
    pub contributors: usize,
    /// Contributors and relays.
    pub members: usize,
    pub contributing: bool,
    /// Why the statistic can't use this node's reading, or gives no result.
    pub problem: Option<String>,
    /// This node's ω(y) and ω(1) in the last epoch.
    pub slopes: Option<(f64, f64)>,
    /// Equal on nodes that track together.
    pub view: u64,
    pub epoch: u64,
}

/// Why an estimate is not settled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unsettled {
    Starting,
    HearsNobody,
    NotHeard,
    LearningTopology,
    TooManyNodes,
    SeveralRoots,
    NeighbourSilent,
    Converging,
    NoReadings,
    NoResult,
    Upstream,
}

impl Unsettled {
    pub fn label(self) -> &'static str {
        self.words().0
    }

    pub fn explanation(self) -> &'static str {
        self.words().1
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Starting => ("starting", "it has just started, or just resumed"),
            Self::HearsNobody => ("hears_nobody", "it hears nobody that tracks the same statistic"),
            Self::NotHeard => {
                ("not_heard", "nobody that it hears is known to hear it, so their datagrams could be a recording")
            }
            Self::LearningTopology => ("learning_topology", "it is still learning who hears whom"),
            Self::TooManyNodes => {
                ("too_many_nodes", "more than 128 nodes are tracking together; split them into testbeds")
            }
            Self::SeveralRoots => ("several_roots", "it hears several groups that don't hear each other"),
            Self::NeighbourSilent => ("neighbour_silent", "a neighbour that it relies on has gone silent"),
            Self::Converging => ("converging", "a reading or the network changed, and the new result isn't in yet"),
            Self::NoReadings => ("no_readings", "no node has a valid reading"),
            Self::NoResult => ("no_result", "the readings give no result within the tolerance"),
            Self::Upstream => ("upstream", "it only listens, and the nodes upstream are unsettled or hear nobody"),
        }
    }
}
