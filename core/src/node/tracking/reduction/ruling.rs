//! What the root makes of a round's offers.

use super::{PIECE, Reduction, piece_of};
use crate::Values;
use crate::datagram::beacon::{EpochOutcome, Sum};
use crate::datagram::reduction::{Offers, Ruling};
use crate::limits;
use crate::statistic::{Finding, Focus};
use crate::tracking::pacer::Tempo;
use crate::tracking::progress::Progress;
use crate::tracking::timers;

/// Why these offers give no total, if they don't.
fn objection(offers: &Offers, contributors: u32) -> Option<Ruling> {
    let Offers { present, shortest, longest, at_least, .. } = *offers;
    Some(match (offers.step, offers.finished) {
        (None, _) => Ruling::Past { below: 0, present },
        (Some(step), Some(finished)) if step < finished => Ruling::Past { below: finished, present },
        // A step is added up a second time only for those who never got its total.
        (Some(step), Some(finished)) if step == finished && !offers.is_owed => {
            Ruling::Past { below: step + 1, present }
        }
        (Some(step), _) if offers.has_later => Ruling::Only { step },
        _ if contributors < at_least => Ruling::TooFew { at_least },
        _ if shortest != longest => Ruling::UnequalLengths { shortest, longest },
        _ => return None,
    })
}

impl Reduction {
    /// Programs that start together must not each find itself alone, and so end its first step at once.
    pub fn is_gathering(&self, sum: &Sum, tempo: Tempo) -> bool {
        let is_first = |offers: Offers| offers.at_least == 0 && offers.finished.is_none();
        sum.offers.is_some_and(is_first) && tempo.now.since(self.born) < tempo.span(timers::GATHERING)
    }

    /// `has_newcomers` says that the members or their programs have changed since the epoch began.
    pub fn conclude(&mut self, sum: &Sum, focus: &Focus, has_newcomers: bool) -> Progress {
        let ruled = |ruling, result| {
            let finding = Finding { result, ..Finding::default() };
            Progress::Concluded(EpochOutcome { census: sum.census, ruling, finding, ..EpochOutcome::default() })
        };
        let Some(offers) = sum.offers else { return ruled(None, Values::new()) };
        let piece = piece_of(focus);
        let again = piece == 0 && has_newcomers && !self.has_ruled_again;
        self.has_ruled_again = again;
        let mut ruling = objection(&offers, sum.census.contributors).or(again.then_some(Ruling::Again));
        match (ruling, offers.step, self.furthest_step.take()) {
            (Some(Ruling::Only { .. }), ..) => self.furthest_step = Some(offers.present),
            // The programs that it would need have gone on, and are waiting for these.
            (Some(Ruling::TooFew { .. }), Some(step), Some(present)) if step < present => {
                ruling = Some(Ruling::Past { below: step + 1, present });
            }
            _ => {}
        }
        match (ruling, offers.step) {
            (None, Some(_)) if (piece + 1) * PIECE < usize::from(offers.longest).min(limits::REDUCED_LENGTH) => {
                Progress::AnotherStage(Some((piece + 1) as f64).into())
            }
            (None, Some(step)) => ruled(Some(Ruling::Total { step }), total_of(sum)),
            _ => ruled(ruling, Values::new()),
        }
    }
}

/// The wire has no negative zero, and the root must have the same bits as the others.
pub(in crate::node::tracking) fn total_of(sum: &Sum) -> Values {
    sum.lanes.iter().take(PIECE).map(|lane| lane + 0.0).collect()
}

impl Ruling {
    /// Whether the next epoch begins at once. Otherwise it waits until some program comes or changes its offer.
    pub fn calls_for_another_epoch(self) -> bool {
        !matches!(self, Self::TooFew { .. })
    }
}
