//! Experiments: scenarios of faults, played and scored, and rival methods to compare with.
//!
//! The daemon doesn't link this crate.

mod arena;
mod play;
pub mod rivals;
mod scenario;
mod score;
mod simulated;
mod truth;

pub use arena::{Arena, Observation};
pub use play::{Row, play, play_as_far_as_possible};
pub use scenario::{Action, Churn, Event, LinkChange, Scenario};
pub use score::{EventScore, Score, Snapshot};
pub use simulated::Simulated;
