//! What is proven of a stage, and what follows from it. The judge and the statistics both speak in these terms.

use super::Focus;
use crate::Values;
use crate::envelope::Envelope;

/// The most that one operation on `f64` rounds by, as a share of its result.
const UNIT_ROUNDING: f64 = f64::EPSILON / 2.0;
/// Operations in forming a node's inputs and a result from the lanes, with room to spare.
const FIXED_OPERATIONS: f64 = 64.0;
/// What a state's increment may lose on the wire, counted in operations. See the integrator's smallest step.
const WIRE_OPERATIONS: f64 = 512.0;

/// A result, with what is needed to go on from it.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Finding {
    pub result: Values,
    /// The lane ratios that gave it, and the focus at which they were taken.
    pub means: Values,
    pub focus: Focus,
}

/// The error that is allowed. A result within either part is settled.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Tolerance {
    pub relative: f64,
    /// In the result's unit.
    pub absolute: f64,
}

impl Tolerance {
    /// `scale` is known only to within the tolerance itself, so it is taken at its least.
    pub fn allowed(self, scale: f64) -> f64 {
        (self.relative * scale.max(0.0) / (1.0 + self.relative)).max(self.absolute)
    }

    pub fn times(self, factor: f64) -> Self {
        Self { relative: self.relative * factor, absolute: self.absolute * factor }
    }

    /// What meets this meets both.
    pub fn tightest(self, other: Self) -> Self {
        Self { relative: self.relative.min(other.relative), absolute: self.absolute.min(other.absolute) }
    }
}

/// How far rounding can have moved a lane, as a share of the size of its terms. It is the worst case:
/// steady nodes repeat the same operations, so their errors add up rather than cancel.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Rounding(f64);

impl Rounding {
    pub fn share(self) -> f64 {
        self.0
    }

    /// After adding up this many nodes' inputs.
    pub fn of_sum(terms: u32) -> Self {
        Self(UNIT_ROUNDING * (FIXED_OPERATIONS + 2.0 * f64::from(terms)))
    }

    /// After `steps` of the integrator, on nodes that each use up to `links` links.
    pub fn of_integration(steps: u64, links: usize) -> Self {
        let per_step = links as f64 + 4.0;
        Self(UNIT_ROUNDING * (FIXED_OPERATIONS + WIRE_OPERATIONS + steps as f64 * per_step))
    }
}

/// What is proven of one stage.
pub(crate) struct Evidence<'a> {
    pub envelope: &'a Envelope,
    pub focus: Focus,
    pub rounding: Rounding,
    /// The size of the largest ratio that any node began with, if that is known.
    pub largest_input: Option<f64>,
    /// How many nodes have a reading.
    pub contributors: usize,
    /// Of the weight of all the readings, the share that takes part in this stage.
    pub share_taking_part: f64,
    /// Whether the result will come from slopes timed by the clock.
    pub timed: bool,
    pub tolerance: Tolerance,
}

impl Evidence<'_> {
    /// The relative error that the lanes will keep however long the stage goes on.
    pub fn resolution(&self) -> f64 {
        if self.timed { self.tolerance.relative } else { self.rounding.0 }
    }
}

/// A result, and how far from it the truth or any node's result can be.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Assessment {
    pub finding: Finding,
    /// The evidence, widened for rounding.
    pub ranges: Envelope,
    /// Infinite while part of the ranges gives no result.
    pub bound: f64,
    /// What the relative tolerance is relative to, at its least.
    pub scale: f64,
    pub allowed: f64,
    /// How far the side lanes still range, over what they are allowed.
    pub side_excess: f64,
    /// Whether the lanes are as narrow as rounding lets them be.
    pub exhausted: bool,
}

impl Assessment {
    /// The error over what is allowed: at most 1 once within the tolerance.
    pub fn excess(&self) -> f64 {
        let excess = if self.bound == 0.0 { 0.0 } else { self.bound / self.allowed };
        if excess.is_nan() || self.side_excess.is_nan() { f64::INFINITY } else { excess.max(self.side_excess) }
    }
}
