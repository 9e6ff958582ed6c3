//! The round that a member is in, and its part in that round's epoch.

use crate::Values;
use crate::datagram::beacon::{Round, Shift, Sum};
use crate::identity::ShortId;
use crate::statistic::Focus;
use crate::time::Moment;

/// This node's part in one epoch.
#[derive(Clone, Debug, Default)]
pub(super) struct Part {
    pub epoch: u32,
    /// Frozen when it first reports.
    pub reading: Option<Values>,
    /// When it made its latest sum.
    pub reported: Option<Moment>,
    pub sits_out: bool,
    /// Whether it had a reading that took no part in the latest stage.
    pub left_out: bool,
    /// The largest that any node has announced since this epoch's readings were frozen.
    pub shift: Shift,
}

#[derive(Debug, Default)]
pub(super) struct Work {
    pub round: Round,
    pub focus: Focus,
    /// When this node entered the round, and its epoch.
    pub began: Moment,
    pub epoch_began: Moment,
    /// The sum that this node made in this round, and the parent that it is for.
    pub sum: Option<(Sum, Option<ShortId>)>,
    /// In a reduction: the total of the piece that the last stage added up.
    pub carried: Option<Values>,
    /// Whether there is a reason for another epoch after this one.
    pub wanted: bool,
    pub part: Part,
    pub previous_part: Part,
}

impl Work {
    /// `sits_out` counts only if the round begins an epoch.
    pub fn enter(&mut self, round: Round, focus: Focus, sits_out: bool, now: Moment) {
        if round.epoch > self.round.epoch {
            let part = Part { epoch: round.epoch, sits_out, ..Part::default() };
            self.previous_part = std::mem::replace(&mut self.part, part);
            self.wanted = false;
            self.carried = None;
            self.epoch_began = now;
        }
        self.round = round;
        self.focus = focus;
        self.began = now;
        self.sum = None;
    }

    /// An outcome may come after the next epoch has begun. In any earlier one, this node counts as absent.
    pub fn part_in(&self, epoch: u32) -> Part {
        [&self.part, &self.previous_part].into_iter().find(|part| part.epoch == epoch).cloned().unwrap_or_default()
    }
}
