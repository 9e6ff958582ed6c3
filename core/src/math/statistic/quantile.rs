//! Quantiles and the median, as NumPy's `averaged_inverted_cdf` with weights as repeats.

use smallvec::smallvec;

use super::bracket::{self, Cells, Search, middle};
use super::evidence::{Assessment, Evidence, Tolerance};
use super::formula::{Local, weighted};
use super::listing::Listing;
use super::{Finding, Focus, Formula, Next, SensorModel, Statistic, Unusable, unusable};
use crate::Values;
use crate::envelope::Envelope;

pub(super) const MEDIAN: Listing = Listing {
    name: "median",
    keys: &["weight"],
    choose: |_| Statistic::Median,
    compile: |_| Ok(Box::new(Quantile { share: 0.5 })),
};

pub(super) const QUANTILE: Listing = Listing {
    name: "quantile",
    keys: &["weight", "quantile"],
    choose: |given| Statistic::Quantile { quantile: given.quantile },
    compile: |chosen| match chosen.quantile {
        Some(share) if (0.0..=1.0).contains(&share) => Ok(Box::new(Quantile { share })),
        _ => unusable("quantile", "a quantile needs a share from 0 to 1, such as quantile = 0.9"),
    },
};

struct Quantile {
    share: f64,
}

impl Formula for Quantile {
    fn ratios(&self) -> usize {
        bracket::LANES
    }

    fn local(&self, model: &SensorModel) -> Result<Box<dyn Local>, Unusable> {
        weighted(model.weight, |y, focus| Ok(Some(Cells::new(focus).terms(y))))
    }

    fn result(&self, means: &[f64], focus: &Focus) -> Result<Values, String> {
        Ok(smallvec![middle(Cells::new(focus).targets(means, self.share))])
    }

    fn scale(&self, _means: &[f64], result: &[f64]) -> f64 {
        result[0].abs()
    }

    fn spread(&self, ranges: &Envelope, focus: &Focus) -> Option<f64> {
        let cells = Cells::new(focus);
        let targets = cells.targets(&ranges.middle()?, self.share);
        Some(middle(cells.spans(ranges, self.share)) + 2.0 * f64::EPSILON * middle(targets).abs())
    }

    fn next(&self, assessment: &Assessment, evidence: &Evidence) -> Next {
        if assessment.excess() <= 1.0 {
            return Next::Conclude;
        }
        // Half, since the result that the tolerance is relative to may still move.
        let allowed = evidence.tolerance.allowed(assessment.finding.result[0].abs()) / 2.0;
        let search = Cells::new(&evidence.focus).narrow(&assessment.ranges, self.share, allowed);
        search.map_or(Next::Conclude, |search| Next::Refocus(search.focus(&[])))
    }

    fn searches(&self) -> bool {
        true
    }

    fn condense(&self, assessment: &Assessment, _tolerance: Tolerance) -> Finding {
        let found = &assessment.finding;
        let targets = Cells::new(&found.focus).targets(&found.means, self.share);
        let focus = Search::about(targets, assessment.allowed / 4.0).focus(&[]);
        Finding { result: found.result.clone(), means: Values::from_elem(0.0, bracket::LANES), focus }
    }

    /// A reading that stays to one side of the targets changes nothing.
    fn shift(&self, found: &Finding, _local: &dyn Local, before: &[f64], after: &[f64]) -> Option<f64> {
        let search = Search::read(&found.focus)?;
        let [lower, upper] = search.guesses();
        // Each target is within twice the result's bound of its guess.
        let (below, above) = (lower - 8.0 * search.reach, upper + 8.0 * search.reach);
        Some(match before[0] {
            y if y > above => (above - after[0]).max(0.0),
            y if y < below => (after[0] - below).max(0.0),
            y => (after[0] - y).abs(),
        })
    }

    fn of_readings(&self, readings: &[(f64, f64)]) -> Option<Result<f64, String>> {
        Some(Ok(middle(bracket::targets_of(readings, self.share))))
    }
}
