//! What crosses the air, what that costs, and what a link does to it.

pub mod airtime;
pub mod cell;
pub mod datagram;
pub mod emulation;
pub mod identity;
