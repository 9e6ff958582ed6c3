//! A lane per bin. A bin holds its lower edge.

use super::{Formula, Local, SensorModel, Unusable, largest, unusable};
use crate::{Values, limits};

#[derive(Clone)]
pub(super) struct Histogram {
    edges: Vec<f64>,
}

impl Histogram {
    pub fn new(edges: &[f64]) -> Result<Self, Unusable> {
        let most = limits::LANES - 2;
        if edges.is_empty() {
            return unusable("edges", "a histogram needs edges, such as edges = [15, 20, 25]");
        }
        if edges.len() > most {
            return unusable(
                "edges",
                format!("{} edges are too many: the lanes of {most} fit a datagram", edges.len()),
            );
        }
        if !edges.iter().all(|edge| edge.is_finite()) || !edges.is_sorted_by(|a, b| a < b) {
            return unusable("edges", "edges must be finite numbers, each above the one before");
        }
        Ok(Self { edges: edges.to_vec() })
    }
}

impl Formula for Histogram {
    fn ratios(&self) -> usize {
        self.edges.len() + 1
    }

    fn local(&self, model: &SensorModel) -> Result<Box<dyn Local>, Unusable> {
        Ok(Box::new((self.clone(), model.weight)))
    }

    fn result(&self, means: &[f64], _pivot: Option<f64>) -> Result<Values, String> {
        Ok(means.into())
    }

    fn scale(&self, _means: &[f64], result: &[f64], _tolerance: f64) -> f64 {
        largest(result)
    }
}

impl Local for (Histogram, f64) {
    fn weight(&self) -> f64 {
        self.1
    }

    fn apply(&self, reading: &[f64], _pivot: Option<f64>) -> Result<Option<Values>, String> {
        let mut bins = Values::from_elem(0.0, self.0.ratios());
        bins[self.0.edges.partition_point(|&edge| edge <= reading[0])] = 1.0;
        Ok(Some(bins))
    }
}
