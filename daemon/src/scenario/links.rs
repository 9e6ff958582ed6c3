//! A scenario's links: which senders this node hears, and through what delay and loss.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::net::IpAddr;

use selfsync_core::datagram::Codec;
use selfsync_core::emulation::{Channel, Emulator};
use selfsync_core::identity::Instance;
use selfsync_core::time::Moment;

/// Datagrams that are held back beyond this many are lost.
const MOST_HELD: usize = 4096;

/// When a datagram is due, its bytes, and where it came from.
pub(crate) type Held = (Moment, Vec<u8>, IpAddr);

#[derive(Default)]
pub(crate) struct Links {
    /// By the sender's name, as in [`name_of`].
    senders: BTreeMap<u32, (Channel, Emulator)>,
    held: BinaryHeap<Reverse<Held>>,
}

/// The part of an instance that stays the same when its node restarts.
fn name_of(instance: Instance) -> u32 {
    (instance.0 >> 32) as u32
}

impl Links {
    pub fn new(links: &[(String, Channel)], seed: u64) -> Self {
        let mut new = Self::default();
        new.set(links, seed);
        new
    }

    pub fn len(&self) -> usize {
        self.senders.len()
    }

    /// A link that is unchanged goes on with its burst of losses.
    pub fn set(&mut self, links: &[(String, Channel)], seed: u64) {
        let mut before = std::mem::take(&mut self.senders);
        for (sender, channel) in links {
            let name = name_of(Instance::new(sender, 0));
            let kept = before.remove(&name).filter(|(old, _)| old == channel);
            let link = kept.unwrap_or_else(|| (*channel, Emulator::new(*channel, seed ^ u64::from(name) << 32)));
            self.senders.insert(name, link);
        }
    }

    pub fn take_in(&mut self, now: Moment, bytes: &[u8], source: IpAddr) {
        let link = Codec::claimed_sender(bytes).and_then(|sender| self.senders.get_mut(&name_of(sender)));
        if let Some(due) = link.and_then(|(_, emulator)| emulator.arrival(now)).filter(|_| self.held.len() < MOST_HELD)
        {
            self.held.push(Reverse((due, bytes.into(), source)));
        }
    }

    pub fn next_due(&mut self, now: Moment) -> Option<Held> {
        self.held.peek().filter(|next| next.0.0 <= now)?;
        self.held.pop().map(|next| next.0)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn only_listed_senders_are_heard_in_any_life_and_after_their_delay() {
        let (mut links, start) = (Links::default(), Moment::default());
        links.set(&[("a".into(), Channel { delay: Duration::from_secs(2), ..Channel::default() })], 1);
        let from = |name, life| [&[0; 6][..], &Instance::new(name, life).0.to_le_bytes()].concat();
        for bytes in [from("a", 7), from("b", 7), vec![1, 2]] {
            links.take_in(start, &bytes, [127, 0, 0, 1].into());
        }
        let due = [1, 2, 3].map(|seconds| links.next_due(start + Duration::from_secs(seconds)).map(|held| held.1));
        assert_eq!(due, [None, Some(from("a", 7)), None]);
    }
}
