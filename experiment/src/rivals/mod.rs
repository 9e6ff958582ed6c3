//! Other ways of tracking, to measure selfsync against on the same links and faults.

pub mod gossip;

pub use crate::simulated::Algorithm;
