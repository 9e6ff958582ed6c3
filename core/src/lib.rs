//! Everything in selfsync that needs no socket, clock or thread.
//!
//! The daemon and the simulator drive the same [`node::Node`], and [`conductor::conduct`] runs
//! the same logic over real and simulated nodes.
//!
//! Each folder is a layer, and its modules are re-exported here:
//!
//! | folder | what it holds |
//! | --- | --- |
//! | `math` | the integrator, the statistics, graphs, and the judge of what is settled |
//! | `wire` | datagrams, names and keys, and what a link or a Wi-Fi cell does to them |
//! | `node` | one node's state machine, for runs and for tracking |
//! | `control` | what a controller decides: weights, stages and the verdict |
//! | `simulator` | many nodes in virtual time |
//!
//! [`time`], [`limits`] and [`testbed`] are the words that all layers share.
//!
//! Programs written against a release keep working: this crate's `pub` functions stay at their paths, though fields
//! and variants may be added. `docs/architecture.md` has the whole promise, which covers files and protocols too.

mod cache;
mod control;
mod math;
mod wire;

pub mod limits;
pub mod node;
pub mod simulator;
pub mod testbed;
pub mod time;

pub use control::{conductor, live, predict};
pub use math::{envelope, fusion, graph, integrator, statistic, topologies};
pub use node::{post, run, tracking};
/// The reading of users' files is a crate of its own. This is its released path.
pub use selfsync_text as text;
pub use wire::{airtime, datagram, emulation, identity};

use control::{budget, partial, plan};
use math::{judge, wide, window};
use node::neighbours;

/// A number per lane. Scalar statistics fit inline, so their ticks don't allocate.
pub type Values = smallvec::SmallVec<[f64; 4]>;

#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..Default::default() }
}
