//! Datagrams waiting for their node to wake.

use std::time::Duration;

use crate::cache::prefetch;
use crate::time::Moment;

/// Taking them in one go, as a daemon does, keeps a large simulation within the processor's caches.
#[derive(Default)]
pub(super) struct Socket {
    /// Whether its host has a node. Senders look here, and so needn't touch the host.
    pub is_open: bool,
    /// Each datagram's arrival time, its length and its bytes.
    waiting: Vec<u8>,
}

impl Socket {
    pub fn reopen(&mut self) {
        self.waiting.clear();
        self.is_open = true;
    }

    #[inline]
    pub fn push(&mut self, arrival: Moment, bytes: &[u8]) {
        self.waiting.extend_from_slice(&(arrival.since(Moment::default()).as_nanos() as u64).to_ne_bytes());
        self.waiting.extend_from_slice(&(bytes.len() as u32).to_ne_bytes());
        self.waiting.extend_from_slice(bytes);
    }

    pub fn drain(&mut self, mut take: impl FnMut(Moment, &[u8])) {
        let mut rest = self.waiting.as_slice();
        while let Some((&[nanos @ .., a, b, c, d], tail)) = rest.split_first_chunk::<12>() {
            let (bytes, tail) = tail.split_at(u32::from_ne_bytes([a, b, c, d]) as usize);
            take(Moment::after_origin(Duration::from_nanos(u64::from_ne_bytes(nanos))), bytes);
            rest = tail;
        }
        self.waiting.clear();
    }

    pub fn prefetch_waiting(&self) {
        prefetch(self.waiting.as_slice());
    }

    /// Asks for the memory where the next datagram will go.
    pub fn prefetch_room(&mut self) {
        let room = self.waiting.spare_capacity_mut();
        prefetch(&room[..room.len().min(100)]);
    }
}
