//! The sum of the readings: the mean of n y, for n readings. The focus is n, which the nodes are counted for.

use smallvec::smallvec;

use super::evidence::{Assessment, Evidence};
use super::formula::{Local, weighted};
use super::listing::Listing;
use super::{Focus, Formula, Next, SensorModel, Statistic, Unusable, unusable};
use crate::testbed::{Settings, Weighting};

pub(super) const SUM: Listing =
    Listing { name: "sum", keys: &[], choose: |_| Statistic::Sum, compile: |_| Ok(Box::new(Sum)) };

struct Sum;

impl Formula for Sum {
    fn ratios(&self) -> usize {
        2
    }

    fn local(&self, _model: &SensorModel) -> Result<Box<dyn Local>, Unusable> {
        weighted(1.0, |y, focus| {
            let term = y * focus.pivot().unwrap_or(1.0);
            Ok(Some(smallvec![term, term.abs()]))
        })
    }

    fn scale(&self, means: &[f64], _result: &[f64]) -> f64 {
        means[1]
    }

    fn magnitude(&self, _lane: usize, means: &[f64]) -> f64 {
        means[1]
    }

    fn first_focus(&self, contributors: usize) -> Focus {
        Some(contributors as f64).into()
    }

    fn next(&self, _assessment: &Assessment, evidence: &Evidence) -> Next {
        let counted = self.first_focus(evidence.contributors);
        if evidence.focus == counted { Next::Conclude } else { Next::Refocus(counted) }
    }

    fn of_readings(&self, readings: &[(f64, f64)]) -> Option<Result<f64, String>> {
        Some(Ok(readings.iter().map(|(_, y)| y).sum()))
    }

    fn check_settings(&self, settings: &Settings) -> Result<(), Unusable> {
        match settings.weighting {
            Weighting::Exact => Ok(()),
            Weighting::Graph => {
                unusable("weighting", "a sum counts each reading once, so it needs weighting = \"exact\"")
            }
        }
    }
}
