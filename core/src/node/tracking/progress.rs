//! What a root makes of a round, whether of readings or of a reduction.

use crate::datagram::beacon::EpochOutcome;
use crate::statistic::Focus;

/// What follows from a round's total.
pub(super) enum Progress {
    Concluded(EpochOutcome),
    AnotherStage(Focus),
}
