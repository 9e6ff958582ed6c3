//! Whom a node hears, how well, and which of their datagrams it has already seen.

use std::net::IpAddr;
use std::time::Duration;

use crate::datagram::{Hello, Protocol, Rejection};
use crate::identity::Instance;
use crate::limits;
use crate::time::Moment;

/// Wi-Fi power saving stalls a node for up to 2 s, which must not count as a fault.
const LEAST_PATIENCE: Duration = Duration::from_millis(2500);
const MOST_PATIENCE_BEATS: f64 = 120.0;
/// Loss is averaged over about this many datagrams.
const LOSS_MEMORY: f64 = 128.0;
/// How long after an outage a link is expected to have another.
const DISTRUST: Duration = Duration::from_secs(120);
/// How long a pause is remembered for `doctor`.
const PAUSE_MEMORY: Duration = Duration::from_secs(120);

/// What a neighbour has said about itself.
#[derive(Clone, Debug)]
pub(crate) struct Introduction {
    pub name: String,
    pub control_port: u16,
    pub fingerprint: u32,
    pub only_version_1: bool,
}

#[derive(Debug)]
pub(crate) struct Neighbour {
    pub instance: Instance,
    pub introduction: Option<Box<Introduction>>,
    pub source: Option<IpAddr>,
    pub first_heard: Moment,
    pub last_heard: Moment,
    /// The longest that it has said it will stay quiet.
    pub heartbeat: Duration,
    pub newest: u64,
    /// Bit k is set once sequence `newest − k` has been seen.
    seen: u64,
    /// Decaying counts of datagrams sent and received.
    sent: f64,
    received: f64,
    /// Times that it came back after being given up. Each makes this node more patient.
    returns: u8,
    distrusted_until: Moment,
    /// The longest recent silence in which nothing was lost, and when it ended.
    pause: (Duration, Moment),
}

impl Neighbour {
    pub fn loss(&self) -> f64 {
        (1.0 - self.received / self.sent).clamp(0.0, 1.0)
    }

    /// Roughly how many datagrams [`Self::loss`] rests on.
    pub fn samples(&self) -> f64 {
        self.sent
    }

    /// As [`Self::loss`], but higher while there is little to go on.
    pub fn wary_loss(&self) -> f64 {
        (1.0 - self.received / (self.sent + 1.0)).clamp(0.0, 1.0)
    }

    /// A silence that this link's loss would cause less than once in 10,000 datagrams.
    fn patience(&self) -> Duration {
        let beats = (1e-4f64.ln() / self.wary_loss().clamp(0.1, 0.999).ln()).min(MOST_PATIENCE_BEATS);
        self.heartbeat.mul_f64(beats).max(LEAST_PATIENCE)
    }

    pub fn is_overdue(&self, now: Moment) -> bool {
        let silence = now.since(self.last_heard);
        silence > LEAST_PATIENCE && silence > self.patience()
    }

    pub fn is_expired(&self, now: Moment) -> bool {
        let silence = now.since(self.last_heard);
        silence > LEAST_PATIENCE && silence > self.patience().mul_f64(2.0 + 0.5 * f64::from(self.returns))
    }

    /// Overdue now, or lately.
    pub fn is_flapping(&self, now: Moment) -> bool {
        now < self.distrusted_until || self.is_overdue(now)
    }

    /// How far beyond its heartbeat the sender has lately stalled.
    pub fn stall(&self, now: Moment) -> Duration {
        let recent = now.since(self.pause.1) < PAUSE_MEMORY;
        if recent { self.pause.0.saturating_sub(self.heartbeat) } else { Duration::ZERO }
    }

    pub fn introduce(&mut self, hello: &Hello, fingerprint: u32) {
        // An instance's name and settings are fixed for its life.
        if self.introduction.is_none() {
            self.heartbeat = hello.heartbeat;
            self.introduction = Some(Box::new(Introduction {
                name: hello.name.into(),
                control_port: hello.control_port,
                fingerprint,
                only_version_1: hello.protocol == Protocol::OnlyVersion1,
            }));
        }
    }

    fn accept(&mut self, sequence: u64, now: Moment) -> Result<(), Rejection> {
        if sequence <= self.newest {
            let bit = u32::try_from(self.newest - sequence).ok().and_then(|behind| 1u64.checked_shl(behind));
            let bit = bit.ok_or(Rejection::Old)?;
            if self.seen & bit != 0 {
                return Err(Rejection::Duplicate);
            }
            self.seen |= bit;
            self.received += 1.0;
            return Ok(());
        }
        let ahead = sequence - self.newest;
        let silence = now.since(self.last_heard);
        // An outage says nothing about the loss of the link while it works.
        let mut counted = ahead as f64;
        if self.is_overdue(now) {
            self.returns = (self.returns + u8::from(self.is_expired(now))).min(3);
            self.distrusted_until = now + DISTRUST;
            counted = counted.min(self.sent / self.received * 4.0);
        } else if ahead == 1 && (silence > self.pause.0 || now.since(self.pause.1) > PAUSE_MEMORY) {
            self.pause = (silence, now);
        }
        let kept = (1.0 - counted / LOSS_MEMORY).max(0.5);
        self.sent = self.sent * kept + counted;
        self.received = self.received * kept + 1.0;
        self.seen = if ahead < 64 { self.seen << ahead | 1 } else { 1 };
        self.newest = sequence;
        self.last_heard = now;
        Ok(())
    }
}

/// Departed senders stay until their room is needed, so that their datagrams can't be replayed.
#[derive(Debug, Default)]
pub(crate) struct Neighbours {
    /// Sorted, and apart from the entries so that a search touches little memory.
    instances: Vec<Instance>,
    entries: Vec<Neighbour>,
}

impl Neighbours {
    pub fn hear(&mut self, instance: Instance, sequence: u64, now: Moment) -> Result<&mut Neighbour, Rejection> {
        if let Ok(at) = self.instances.binary_search(&instance) {
            self.entries[at].accept(sequence, now)?;
            return Ok(&mut self.entries[at]);
        }
        if self.entries.len() == limits::NEIGHBOURS {
            let departed = self.entries.iter().enumerate().filter(|(_, entry)| entry.is_expired(now));
            let (oldest, _) = departed.min_by_key(|(_, entry)| entry.last_heard).ok_or(Rejection::TableFull)?;
            self.instances.remove(oldest);
            self.entries.remove(oldest);
        }
        let at = self.instances.partition_point(|&other| other < instance);
        self.instances.insert(at, instance);
        self.entries.insert(
            at,
            Neighbour {
                instance,
                introduction: None,
                source: None,
                first_heard: now,
                last_heard: now,
                heartbeat: Duration::from_secs(1),
                newest: sequence,
                seen: 1,
                sent: 1.0,
                received: 1.0,
                returns: 0,
                distrusted_until: Moment::default(),
                pause: (Duration::ZERO, now),
            },
        );
        Ok(&mut self.entries[at])
    }

    pub fn get(&self, instance: Instance) -> Option<&Neighbour> {
        self.instances.binary_search(&instance).ok().map(|at| &self.entries[at])
    }

    /// In order of instance.
    pub fn present(&self, now: Moment) -> impl Iterator<Item = &Neighbour> {
        self.entries.iter().filter(move |entry| !entry.is_expired(now))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(millis: u64) -> Moment {
        Moment::after_origin(Duration::from_millis(millis))
    }

    #[test]
    fn each_sequence_is_accepted_once() {
        let mut table = Neighbours::default();
        let mut hear = |sequence| table.hear(Instance(1), sequence, at(0)).map(drop);
        assert_eq!([hear(100), hear(102), hear(101)], [Ok(()); 3]);
        assert_eq!([hear(100), hear(101), hear(102)], [Err(Rejection::Duplicate); 3]);
        assert_eq!(hear(30), Err(Rejection::Old));
    }

    #[test]
    fn loss_comes_from_gaps_in_the_sequence() {
        let mut table = Neighbours::default();
        for sequence in (1..1000).filter(|sequence| sequence % 4 != 0) {
            table.hear(Instance(1), sequence, at(sequence * 20)).unwrap();
        }
        assert!((table.get(Instance(1)).unwrap().loss() - 0.25).abs() < 0.02);
    }

    #[test]
    fn a_full_table_keeps_the_living_and_reuses_the_departed() {
        let mut table = Neighbours::default();
        for sender in 0..limits::NEIGHBOURS as u64 {
            table.hear(Instance(sender), 1, at(0)).unwrap();
        }
        assert_eq!(table.hear(Instance(9999), 1, at(1)).map(drop), Err(Rejection::TableFull));
        assert!(table.hear(Instance(9999), 1, at(600_000)).is_ok());
        assert_eq!(table.entries.len(), limits::NEIGHBOURS);
    }
}
