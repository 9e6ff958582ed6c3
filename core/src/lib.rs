//! Everything in selfsync that needs no socket, clock or thread.
//!
//! The daemon and the simulator drive the same [`node::Node`], and [`conductor::conduct`] runs
//! the same logic over real and simulated nodes.
//!
//! Programs written against a release keep working: this crate's `pub` functions stay at their paths, though fields
//! and variants may be added. `docs/architecture.md` has the whole promise, which covers files and protocols too.

pub mod airtime;
pub mod conductor;
pub mod datagram;
pub mod emulation;
pub mod envelope;
pub mod fusion;
pub mod graph;
pub mod identity;
pub mod integrator;
mod judge;
pub mod limits;
mod neighbours;
pub mod node;
mod partial;
mod plan;
pub mod predict;
pub mod run;
pub mod simulator;
pub mod statistic;
pub mod testbed;
pub mod text;
pub mod time;
pub mod topologies;
pub mod tracking;
mod wide;

/// A number per lane. Scalar statistics fit inline, so their ticks don't allocate.
pub type Values = smallvec::SmallVec<[f64; 4]>;

#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..Default::default() }
}
