//! The mean of the readings within a limit of the median.
//!
//! It finds the median exactly, then the spread about it unless a limit is given, and then the mean
//! of the readings within the limit. The others sit that last stage out, and are the outliers.

use smallvec::smallvec;

use super::bracket::{self, CELLS, Cells, Search, TIE, first_to_reach, middle};
use super::evidence::{Assessment, Evidence};
use super::formula::{Local, weighted};
use super::listing::Listing;
use super::{Finding, Focus, Formula, Next, SensorModel, Statistic, Unusable, unusable};
use crate::envelope::Envelope;
use crate::{Values, limits};

pub(super) const ROBUST_MEAN: Listing = Listing {
    name: "robust-mean",
    keys: &["weight", "outlier_limit"],
    choose: |given| Statistic::RobustMean { outlier_limit: given.outlier_limit },
    compile: |chosen| match chosen.outlier_limit {
        Some(limit) if !(limit > 0.0 && limit <= limits::MAGNITUDE) => {
            unusable("outlier_limit", format!("outlier_limit must be above zero, not {limit}"))
        }
        limit => Ok(Box::new(RobustMean { limit })),
    },
};

/// The default limit is this many spreads. The spread is the median distance from the median, rounded
/// up to a power of two, so for Gaussian noise this is 4 to 8 standard deviations.
const SPREADS: f64 = 6.0;
/// It is never under this share of the median, as quantised sensors may have no spread at all.
const LEAST_SHARE: f64 = 0.1;
/// Nor under this, if the median is zero or most readings equal it.
const LEAST_LIMIT: f64 = 1.0;
/// Readings are in two camps if the median lies in a gap of this share of itself, and most of them lie
/// within this many gaps of it.
const WIDE_GAP: f64 = 0.5;
const CAMP_REACH: f64 = 0.6;
/// Readings are a camp of their own if they have over this share of the weight, and lie beyond a gap with
/// under this share.
const CAMP_SHARE: f64 = 0.2 + TIE;
const GAP_SHARE: f64 = 0.01 + TIE;
/// An outlier counts again within this share of the limit.
const RETURN_SHARE: f64 = 0.8;
const MAJORITY: f64 = 0.5 + TIE;

struct RobustMean {
    limit: Option<f64>,
}

/// What a stage is for. It follows the search in the focus, as a tag and a number.
#[derive(Clone, Copy)]
enum Phase {
    Median,
    /// Lane 0 has the weight at the median, lane k that within `finest` × 2^(k − 1) and no nearer
    /// lane's distance, and the lane after those that within a camp's reach.
    Spread {
        targets: [f64; 2],
        finest: f64,
    },
    Window {
        median: f64,
        limit: f64,
    },
}

impl Phase {
    fn read(focus: &Focus) -> Self {
        match (Search::read(focus).map(Search::guesses), focus.get(Search::NUMBERS..)) {
            (Some(targets), Some(&[1.0, finest])) => Self::Spread { targets, finest },
            (Some(targets), Some(&[2.0, limit])) => Self::Window { median: middle(targets), limit },
            _ => Self::Median,
        }
    }
}

fn spread_focus(targets: [f64; 2], finest: f64) -> Focus {
    Search::about(targets, 0.0).focus(&[1.0, finest])
}

fn window_focus(targets: [f64; 2], limit: f64) -> Focus {
    Search::about(targets, 0.0).focus(&[2.0, limit])
}

fn least_limit(median: f64) -> f64 {
    if median == 0.0 { LEAST_LIMIT } else { LEAST_SHARE * median.abs() }
}

/// A power of two so small that no finer spread would change the limit.
fn finest_spread(median: f64) -> f64 {
    libm::exp2(f64::from(libm::ilogb((least_limit(median) / SPREADS).max(f64::MIN_POSITIVE))))
}

/// `spread` is zero if most readings equal the median. `has_camp_beyond(k)` says whether a camp lies beyond
/// 2^k spreads, with a gap from half as far out to there.
fn default_limit(median: f64, spread: f64, has_camp_beyond: impl Fn(usize) -> bool) -> f64 {
    // Broken sensors on one side push the median and the spread toward themselves, so a gap says more than those.
    let by_spread = if spread == 0.0 {
        LEAST_LIMIT
    } else if spread < median.abs() && median.abs() <= 2.0 * spread && has_camp_beyond(1) {
        2.0 * spread
    } else if has_camp_beyond(2) {
        4.0 * spread
    } else {
        SPREADS * spread
    };
    by_spread.max(least_limit(median))
}

fn has_wide_gap(targets: [f64; 2]) -> bool {
    targets[1] - targets[0] > (WIDE_GAP * middle(targets).abs()).max(LEAST_LIMIT)
}

fn no_majority(why: &str) -> String {
    format!("there is no majority to trust: {why}")
}

const TWO_CAMPS: &str = "the readings fall into two camps of equal weight; if both are sound, set outlier_limit";
const TOO_FEW: &str = "no more than half of the weight lies within the outlier limit of the median";

impl RobustMean {
    fn after_median(&self, ranges: &Envelope, found: &Finding) -> Next {
        let cells = Cells::new(&found.focus);
        if cells.spans(ranges, 0.5) != [0.0; 2] {
            return cells.narrow(ranges, 0.5, 0.0).map_or(Next::Conclude, |search| Next::Refocus(search.focus(&[])));
        }
        let targets = cells.targets(&found.means, 0.5);
        match self.limit {
            Some(limit) if targets.iter().all(|target| (target - middle(targets)).abs() > limit) => {
                Next::NoMajority(no_majority(TOO_FEW))
            }
            Some(limit) => Next::Refocus(window_focus(targets, limit)),
            None => Next::Refocus(spread_focus(targets, finest_spread(middle(targets)))),
        }
    }

    fn after_spread(ranges: &Envelope, targets: [f64; 2], finest: f64) -> Next {
        let [soonest, latest] =
            [&ranges.high, &ranges.low].map(|ends| first_to_reach(ends[..CELLS].iter().copied(), MAJORITY));
        let in_camps = [&ranges.high, &ranges.low].map(|ends| has_wide_gap(targets) && ends[CELLS] >= MAJORITY);
        if in_camps[1] {
            return Next::NoMajority(no_majority(TWO_CAMPS));
        }
        if soonest != latest || in_camps[0] {
            return Next::Conclude;
        }
        let spread = if latest == 0 { 0.0 } else { finest * 2f64.powi(latest as i32 - 1) };
        if latest + 3 >= CELLS {
            return Next::Refocus(spread_focus(targets, spread));
        }
        let limit_if = |gap: &Values, camp: &Values| {
            default_limit(middle(targets), spread, |doublings| {
                let edge = latest + doublings;
                gap[edge] < GAP_SHARE && camp[edge + 1..CELLS].iter().sum::<f64>() > CAMP_SHARE
            })
        };
        match [limit_if(&ranges.low, &ranges.high), limit_if(&ranges.high, &ranges.low)] {
            [least, most] if least == most => Next::Refocus(window_focus(targets, least)),
            _ => Next::Conclude,
        }
    }
}

/// In the last stage, each lane from 2 on has the weight of the readings that are at least this far inside the limit.
fn least_room(lane: usize, limit: f64) -> f64 {
    if lane == bracket::LANES - 1 { 0.0 } else { limit / 2f64.powi(lane as i32) }
}

fn terms(y: f64, focus: &Focus) -> Option<Values> {
    let mut terms = Values::from_elem(0.0, bracket::LANES);
    match Phase::read(focus) {
        Phase::Median => return Some(Cells::new(focus).terms(y)),
        Phase::Spread { targets, finest } => {
            let distance = (y - middle(targets)).abs();
            let within = |&lane: &usize| distance <= if lane == 0 { 0.0 } else { finest * 2f64.powi(lane as i32 - 1) };
            terms[(0..CELLS - 1).find(within).unwrap_or(CELLS - 1)] = 1.0;
            terms[CELLS] = f64::from(distance <= CAMP_REACH * (targets[1] - targets[0]));
        }
        Phase::Window { median, limit } if (y - median).abs() > limit => return None,
        Phase::Window { median, limit } => {
            terms[..2].copy_from_slice(&[y, y.abs()]);
            let room = limit - (y - median).abs();
            terms
                [(2..bracket::LANES - 1).find(|&lane| room >= least_room(lane, limit)).unwrap_or(bracket::LANES - 1)] =
                1.0;
        }
    }
    Some(terms)
}

impl Formula for RobustMean {
    fn ratios(&self) -> usize {
        bracket::LANES
    }

    fn local(&self, model: &SensorModel) -> Result<Box<dyn Local>, Unusable> {
        weighted(model.weight, |y, focus| Ok(terms(y, focus)))
    }

    /// Before the last stage, the median so far stands in.
    fn result(&self, means: &[f64], focus: &Focus) -> Result<Values, String> {
        Ok(smallvec![match Phase::read(focus) {
            Phase::Median => middle(Cells::new(focus).targets(means, 0.5)),
            Phase::Spread { targets, .. } => middle(targets),
            Phase::Window { .. } => means[0],
        }])
    }

    fn scale(&self, means: &[f64], _result: &[f64]) -> f64 {
        means[1]
    }

    /// In the last stage lane 0 may cancel, and lane 1 tells its size. Otherwise that only adds a little room.
    fn magnitude(&self, lane: usize, means: &[f64]) -> f64 {
        if lane == 0 { means[0].abs().max(means[1].abs()) } else { means[lane].abs() }
    }

    /// Only the last stage has a bound, so no other can be settled.
    fn spread(&self, ranges: &Envelope, focus: &Focus) -> Option<f64> {
        matches!(Phase::read(focus), Phase::Window { .. }).then(|| ranges.high[0] - ranges.low[0])
    }

    fn next(&self, assessment: &Assessment, evidence: &Evidence) -> Next {
        match Phase::read(&evidence.focus) {
            Phase::Median => self.after_median(&assessment.ranges, &assessment.finding),
            Phase::Spread { targets, finest } => Self::after_spread(&assessment.ranges, targets, finest),
            Phase::Window { .. } if evidence.share_taking_part < MAJORITY => Next::NoMajority(no_majority(TOO_FEW)),
            Phase::Window { .. } => Next::Conclude,
        }
    }

    fn searches(&self) -> bool {
        true
    }

    fn resume_at(&self, last: &Finding) -> Focus {
        Search::read(&last.focus).map_or_else(Focus::default, |search| search.focus(&[]))
    }

    /// Unannounced moves must not carry a reading past the limit, though it and the median move apart.
    fn most_slack(&self, found: &Finding) -> Option<f64> {
        let Phase::Window { limit, .. } = Phase::read(&found.focus) else { return None };
        let nearest = found.means.iter().rposition(|&weight| weight > 0.0)?;
        Some(least_room(nearest.max(2), limit).min((1.0 - RETURN_SHARE) * limit) / 2.0)
    }

    fn has_outliers(&self) -> bool {
        true
    }

    fn focus_for_outlier(&self, focus: &Focus) -> Focus {
        match (Phase::read(focus), Search::read(focus)) {
            (Phase::Window { limit, .. }, Some(search)) => window_focus(search.guesses(), RETURN_SHARE * limit),
            _ => *focus,
        }
    }

    /// Who is an outlier is decided in each epoch, so a reading that crosses the limit asks for one.
    fn shift(&self, found: &Finding, _local: &dyn Local, before: &[f64], after: &[f64]) -> Option<f64> {
        let Phase::Window { median, limit } = Phase::read(&found.focus) else { return None };
        let side = |y: f64| if (y - median).abs() <= limit { 0.0 } else { (y - median).signum() };
        (side(before[0]) == side(after[0]))
            .then(|| if side(before[0]) == 0.0 { (after[0] - before[0]).abs() } else { 0.0 })
    }

    fn of_readings(&self, readings: &[(f64, f64)]) -> Option<Result<f64, String>> {
        let targets = bracket::targets_of(readings, 0.5);
        let median = middle(targets);
        let within = |limit: f64| readings.iter().filter(move |(_, y)| (y - median).abs() <= limit);
        let weight_within = |limit: f64| within(limit).map(|(weight, _)| weight).sum::<f64>();
        let holds_most = |limit: f64| weight_within(limit) >= MAJORITY * weight_within(f64::INFINITY);
        if self.limit.is_none() && has_wide_gap(targets) && holds_most(CAMP_REACH * (targets[1] - targets[0])) {
            return Some(Err(no_majority(TWO_CAMPS)));
        }
        let limit = self.limit.unwrap_or_else(|| {
            let doublings = std::iter::successors(Some(finest_spread(median)), |spread| Some(2.0 * spread));
            let spread = [0.0].into_iter().chain(doublings).find(|&spread| spread.is_infinite() || holds_most(spread));
            let spread = spread.unwrap_or_default();
            default_limit(median, spread, |doublings| {
                let (edge, total) = (spread * f64::from(1 << doublings), weight_within(f64::INFINITY));
                let (inside, gap) = (weight_within(edge), weight_within(edge) - weight_within(edge / 2.0));
                gap < GAP_SHARE * total && total - inside > CAMP_SHARE * total
            })
        });
        if !holds_most(limit) {
            return Some(Err(no_majority(TOO_FEW)));
        }
        Some(Ok(within(limit).map(|(weight, y)| weight * y).sum::<f64>() / weight_within(limit)))
    }
}
