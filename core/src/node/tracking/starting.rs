//! A node that is in no tree yet. It listens for one, and founds one if there is none.

use super::pacer::Tempo;
use super::peer::Peer;
use super::timers;
use crate::time::Moment;

#[derive(Debug)]
pub(super) struct Starting {
    since: Moment,
}

impl Starting {
    pub fn new(now: Moment) -> Self {
        Self { since: now }
    }

    pub fn has_listened(&self, tempo: Tempo) -> bool {
        tempo.now.since(self.since) >= tempo.span(timers::LISTENING)
    }

    /// A node that hears nobody founds nothing, so a deaf one can't lead the others.
    pub fn should_found_a_tree(&self, peers: &[Peer], tempo: Tempo) -> bool {
        self.has_listened(tempo) && peers.iter().any(|peer| !peer.is_lost())
    }
}
