//! How much a neighbour's silence says: it is weighed by the chance that the link alone would cause it.

use std::time::Duration;

use super::LinkEstimate;
use crate::time::Moment;

/// Going round a neighbour by mistake costs only a few bytes.
const UNUSUAL: f64 = 0.025;
/// A large network has a million gaps between datagrams in ten minutes, and its losses are only estimates.
const HOPELESS: f64 = 1e-8;
/// A burst on the way out may follow one on the way back, and few bursts tell a link's loss only roughly.
const PROBES_WORTH_IN_BURSTS: f64 = 0.6;
/// However poor the link, it is given up after so many heartbeats.
const MOST_BEATS: f64 = 160.0;
/// However good, a neighbour may stall for this long beyond its heartbeat without being given up.
const LEAST_PATIENCE: Duration = Duration::from_millis(500);
const STALL_MARGIN: f64 = 1.3;
/// A heartbeat waits for its sender's tick, and then for its listener's.
const TICKS: Duration = Duration::from_millis(40);

/// How long a neighbour has not been heard, and what has been done about it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Silence {
    pub length: Duration,
    /// Probes whose answers should be back by now, and the loss on their way there.
    pub unanswered: f64,
    pub loss_outward: f64,
}

impl Silence {
    pub fn unprobed(length: Duration) -> Self {
        Self { length, ..Self::default() }
    }
}

/// What it would take to explain a silence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Explanation {
    OrdinaryLoss,
    /// Or a burst of loss.
    BadLuck,
    /// No run of independent losses is that long, but a burst like those that have been seen may be.
    ABurst,
    None,
}

impl LinkEstimate {
    pub fn missed_beats(&self, silence: Duration) -> f64 {
        silence.saturating_sub(TICKS + self.lateness()).div_duration_f64(self.heartbeat).floor()
    }

    /// The chance that a living neighbour is this silent, if losses end with this `recovery`.
    fn chance_of(&self, silence: Silence, recovery: f64) -> f64 {
        let (loss, missed) = (self.wary_loss(), self.missed_beats(silence.length));
        let next_beat_is_lost = 1.0 - recovery * (1.0 - loss);
        let beats_are_lost = if missed < 1.0 { 1.0 } else { loss * next_beat_is_lost.powf(missed - 1.0) };
        let worth = if recovery < 1.0 { PROBES_WORTH_IN_BURSTS } else { 1.0 };
        let next_probe_fails = 1.0 - worth * recovery * (1.0 - self.round_trip_loss(silence.loss_outward));
        beats_are_lost * next_probe_fails.powf(silence.unanswered)
    }

    /// Whether this would be enough to give the neighbour up, once any stall that it may have is over.
    pub fn is_hopeless(&self, silence: Silence) -> bool {
        self.chance_of(silence, self.recovery()) < HOPELESS || self.outlasts_any_burst(silence.length)
    }

    pub fn outlasts_any_burst(&self, span: Duration) -> bool {
        self.missed_beats(span) >= MOST_BEATS
    }

    /// `stall` is how long the neighbour may be held up beyond its heartbeat.
    pub fn explain(&self, silence: Silence, stall: Duration) -> Explanation {
        let stall = stall.mul_f64(STALL_MARGIN);
        let overdue = silence.length.saturating_sub(self.heartbeat);
        if overdue <= stall && silence.unanswered == 0.0 {
            return Explanation::OrdinaryLoss;
        }
        let is_no_stall = overdue > LEAST_PATIENCE.max(stall);
        match self.chance_of(silence, 1.0) {
            _ if is_no_stall && self.is_hopeless(silence) => Explanation::None,
            chance if is_no_stall && chance < HOPELESS => Explanation::ABurst,
            chance if chance < UNUSUAL => Explanation::BadLuck,
            _ => Explanation::OrdinaryLoss,
        }
    }

    /// The silence at which a neighbour that isn't probed is given up.
    pub fn patience(&self, now: Moment) -> Duration {
        let loss = self.wary_loss();
        let beats = 1.0 + (HOPELESS / loss).ln() / (1.0 - self.recovery() * (1.0 - loss)).ln();
        let by_loss = self.heartbeat.mul_f64(beats.ceil().min(MOST_BEATS)) + TICKS + self.lateness();
        by_loss.max(self.heartbeat + self.usual_stall(now).mul_f64(STALL_MARGIN))
    }
}

#[cfg(test)]
mod tests {
    use super::Explanation::{ABurst, BadLuck, OrdinaryLoss};
    use super::*;

    /// With a heartbeat of 250 ms, and the least loss that is ever supposed, 3%.
    fn clean_link() -> LinkEstimate {
        let mut link = LinkEstimate::default();
        link.heartbeat = Duration::from_millis(250);
        (0..200).for_each(|_| _ = link.note_arrival(0, link.heartbeat, Moment::default()));
        link
    }

    fn after(link: &LinkEstimate, millis: u64, unanswered: f64) -> Explanation {
        let silence = Silence { length: Duration::from_millis(millis), unanswered, loss_outward: 0.0 };
        link.explain(silence, Duration::ZERO)
    }

    #[test]
    fn a_clean_link_is_doubted_after_two_heartbeats_and_lost_after_six_or_some_probes() {
        // 0.03² is under 0.025, and 0.03⁶ is the first power under 1e-8. A probe fails with a chance of 0.0591.
        let link = clean_link();
        assert_eq!([after(&link, 530, 0.0), after(&link, 550, 0.0)], [OrdinaryLoss, BadLuck]);
        assert_eq!([after(&link, 0, 1.0), after(&link, 0, 2.0)], [OrdinaryLoss, BadLuck]);
        assert_eq!([after(&link, 1530, 0.0), after(&link, 1550, 0.0)], [BadLuck, Explanation::None]);
        assert_eq!([after(&link, 760, 4.0), after(&link, 760, 5.0)], [BadLuck, Explanation::None]);
        assert_eq!(link.patience(Moment::default()), Duration::from_millis(1540));
    }

    #[test]
    fn bursts_at_the_far_end_put_off_giving_up_but_not_doubt() {
        let mut link = clean_link();
        link.recovery_there = 0.125;
        assert_eq!([after(&link, 550, 0.0), after(&link, 760, 5.0)], [BadLuck, ABurst]);
        assert_eq!([after(&link, 2000, 120.0), after(&link, 2000, 200.0)], [ABurst, Explanation::None]);
    }
}
