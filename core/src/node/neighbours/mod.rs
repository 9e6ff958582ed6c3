//! Whom a node hears, how well, and which of their datagrams it has already seen.

mod estimate;
mod liveness;

pub(crate) use estimate::{LinkEstimate, Longest};
pub(crate) use liveness::{Explanation, Silence};

use std::net::IpAddr;
use std::time::Duration;

use crate::airtime::Mesh;
use crate::cache::prefetch;
use crate::datagram::{Hello, Protocol, Rejection};
use crate::identity::Instance;
use crate::limits;
use crate::time::{Moment, Timestamp};
use estimate::Bursts;

/// Wi-Fi power saving stalls a node for up to 2 s. That must not take it off the list of neighbours.
const POWER_SAVE: Duration = Duration::from_millis(2500);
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
    /// Which of this node's networks it was last heard on.
    pub network: u8,
    pub first_heard: Moment,
    pub last_heard: Moment,
    pub link: LinkEstimate,
    /// The clock in its last beacon, and when that came.
    pub clock: Option<(Timestamp, Moment)>,
    pub newest: u64,
    pub received: u64,
    /// Bit k is set once sequence `newest − k` has been seen.
    seen: u64,
    /// Times that it came back after being given up. Each makes this node more patient.
    returns: u8,
    distrusted_until: Moment,
    /// The longest recent hold-up in which nothing was lost, a sleep included.
    pause: Longest,
}

impl Neighbour {
    pub fn is_lost(&self, now: Moment) -> bool {
        self.link.explain(Silence::unprobed(now.since(self.last_heard)), self.link.usual_stall(now))
            == Explanation::None
    }

    /// Lost, and for longer than power saving explains.
    pub fn is_overdue(&self, now: Moment) -> bool {
        now > self.last_heard + POWER_SAVE && self.is_lost(now)
    }

    /// Overdue for so long that it is no longer a neighbour.
    pub fn is_expired(&self, now: Moment) -> bool {
        let silence = now.since(self.last_heard);
        let kept = || self.link.patience(now).max(POWER_SAVE).mul_f64(2.0 + 0.5 * f64::from(self.returns));
        silence > POWER_SAVE && silence > kept()
    }

    /// Overdue now, or lately.
    pub fn is_flapping(&self, now: Moment) -> bool {
        now < self.distrusted_until || self.is_overdue(now)
    }

    /// How far beyond its heartbeat the sender has lately stalled.
    pub fn stall(&self, now: Moment) -> Duration {
        self.pause.get(now)
    }

    /// For a beacon's timestamp, which is zero from a daemon that doesn't measure round trips.
    pub fn note_clock(&mut self, clock: Timestamp, now: Moment) {
        if clock != Timestamp::default() {
            self.link.note_transit(Timestamp::of(now).apparent_age(clock));
            self.clock = Some((clock, now));
        }
    }

    pub fn introduce(&mut self, hello: &Hello, fingerprint: u32) {
        // An instance's name and settings are fixed for its life.
        if self.introduction.is_none() {
            self.link.heartbeat = hello.heartbeat.max(Duration::from_millis(1));
            self.introduction = Some(Box::new(Introduction {
                name: hello.name.into(),
                control_port: hello.control_port,
                fingerprint,
                only_version_1: hello.protocol == Protocol::OnlyVersion1,
            }));
        }
    }

    fn accept(&mut self, sequence: u64, all_bursts: &mut Bursts, now: Moment) -> Result<(), Rejection> {
        if sequence <= self.newest {
            let bit = u32::try_from(self.newest - sequence).ok().and_then(|behind| 1u64.checked_shl(behind));
            let bit = bit.ok_or(Rejection::Old)?;
            if self.seen & bit != 0 {
                return Err(Rejection::Duplicate);
            }
            self.seen |= bit;
            let lost_beside = ((bit << 1 | bit >> 1) & !self.seen).count_ones();
            self.received += 1;
            all_bursts.note_straggler(lost_beside, self.link.loss());
            self.link.note_straggler(lost_beside);
            return Ok(());
        }
        let ahead = sequence - self.newest;
        let silence = now.since(self.last_heard);
        if self.is_overdue(now) {
            self.returns = (self.returns + u8::from(self.is_expired(now))).min(3);
            self.distrusted_until = now + DISTRUST;
        } else if ahead == 1 {
            self.pause.note(silence.saturating_sub(self.link.heartbeat), PAUSE_MEMORY, now);
        }
        if self.link.note_arrival(ahead - 1, silence, now) {
            all_bursts.note(ahead - 1, self.link.loss());
        }
        self.link.recovery_here = all_bursts.recovery();
        self.seen = if ahead < 64 { self.seen << ahead | 1 } else { 1 };
        self.newest = sequence;
        self.received += 1;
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
    /// Over all links.
    bursts: Bursts,
    /// For each of this node's networks.
    pub meshes: [Option<Mesh>; limits::NETWORKS],
}

impl Neighbours {
    pub fn hear(&mut self, instance: Instance, sequence: u64, now: Moment) -> Result<&mut Neighbour, Rejection> {
        if let Ok(at) = self.instances.binary_search(&instance) {
            self.entries[at].accept(sequence, &mut self.bursts, now)?;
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
                network: 0,
                first_heard: now,
                last_heard: now,
                link: LinkEstimate::default(),
                clock: None,
                newest: sequence,
                received: 1,
                seen: 1,
                returns: 0,
                distrusted_until: Moment::default(),
                pause: Longest::default(),
            },
        );
        Ok(&mut self.entries[at])
    }

    pub fn prefetch(&self) {
        prefetch(self.instances.as_slice());
        prefetch(self.entries.as_slice());
    }

    pub fn get(&self, instance: Instance) -> Option<&Neighbour> {
        self.instances.binary_search(&instance).ok().map(|at| &self.entries[at])
    }

    pub fn name_of(&self, instance: Instance) -> Option<&str> {
        let mut namesakes = self.entries.iter().filter(|entry| entry.instance.shares_name_with(instance));
        namesakes.find_map(|entry| Some(entry.introduction.as_ref()?.name.as_str()))
    }

    /// Whether its node has started again: a namesake came no sooner than its last datagram, and has gone on.
    pub fn has_a_successor(&self, neighbour: &Neighbour) -> bool {
        self.entries.iter().any(|other| {
            other.instance.shares_name_with(neighbour.instance)
                && other.first_heard >= neighbour.last_heard
                && other.last_heard > neighbour.last_heard
        })
    }

    /// See [`Bursts::recovery`].
    pub fn recovery(&self) -> f64 {
        self.bursts.recovery()
    }

    /// The most that share one network's budget with this node. On a mesh, each repeat counts as another sender.
    pub fn sharing_a_channel(&self, now: Moment) -> usize {
        let mut counts = [0; limits::NETWORKS];
        self.present(now).for_each(|neighbour| counts[usize::from(neighbour.network) % limits::NETWORKS] += 1);
        let sharers =
            |(heard, mesh): (usize, Option<Mesh>)| (heard + 1) * mesh.map_or(1, |it| it.copies(heard + 1)) - 1;
        counts.into_iter().zip(self.meshes).map(sharers).max().unwrap_or(0)
    }

    /// Those that have departed too.
    pub fn all(&self) -> impl Iterator<Item = &Neighbour> {
        self.entries.iter()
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
    fn a_namesake_that_came_in_the_same_tick_succeeds_once_it_is_heard_again() {
        let (mut table, old, new) = (Neighbours::default(), Instance::new("a", 1), Instance::new("a", 2));
        let mut hear = |instance, sequence, millis| {
            table.hear(instance, sequence, at(millis)).unwrap();
            [old, new].map(|it| table.get(it).is_some_and(|it| table.has_a_successor(it)))
        };
        assert_eq!([hear(old, 1, 20), hear(new, 1, 20), hear(new, 2, 40)], [[false; 2], [false; 2], [true, false]]);
    }

    #[test]
    fn loss_comes_from_gaps_in_the_sequence() {
        let mut table = Neighbours::default();
        for sequence in (1..1000).filter(|sequence| sequence % 4 != 0) {
            table.hear(Instance(1), sequence, at(sequence * 20)).unwrap();
        }
        assert!((table.get(Instance(1)).unwrap().link.loss() - 0.25).abs() < 0.02);
    }

    #[test]
    fn datagrams_that_overtake_each_other_do_not_hide_bursts() {
        let mut table = Neighbours::default();
        // Each pair is swapped, and 20 of every 200 are lost in a row.
        for place in (2..20_000u64).filter(|place| place % 200 < 180) {
            table.hear(Instance(1), place ^ 1, at(place * 20)).unwrap();
        }
        assert!((table.recovery() / (0.05 / 0.9) - 1.0).abs() < 0.5, "{}", table.recovery());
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
