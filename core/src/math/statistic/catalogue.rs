//! The list of statistics. A new one is registered here, by its listing and its line in `parts`.

use super::listing::{Listing, Statistic};
use super::{Formula, MODEL_KEYS, PARAMETER_KEYS, Parameters, Readout, SensorModel, Unusable, Value, unusable};
use super::{
    custom, direction, energy, extreme, geometric, histogram, likelihood, mean, quantile, robust, sum, variance,
};
use crate::identity::short_hash;

const LISTINGS: &[&Listing] = &[
    &mean::MEAN,
    &geometric::GEOMETRIC_MEAN,
    &variance::VARIANCE,
    &extreme::MAX,
    &extreme::MIN,
    &histogram::HISTOGRAM,
    &likelihood::ML,
    &likelihood::DETECT,
    &energy::DETECT_ENERGY,
    &custom::CUSTOM,
    &quantile::MEDIAN,
    &quantile::QUANTILE,
    &robust::ROBUST_MEAN,
    &sum::SUM,
    &direction::DIRECTION,
];

impl Statistic {
    fn parts(&self) -> (&'static Listing, Parameters) {
        let none = Parameters::default();
        match self.clone() {
            Self::Mean => (&mean::MEAN, none),
            Self::GeometricMean => (&geometric::GEOMETRIC_MEAN, none),
            Self::Variance => (&variance::VARIANCE, none),
            Self::Max => (&extreme::MAX, none),
            Self::Min => (&extreme::MIN, none),
            Self::Histogram { edges } => (&histogram::HISTOGRAM, Parameters { edges: Some(edges), ..none }),
            Self::Ml { unknowns } => (&likelihood::ML, Parameters { unknowns, ..none }),
            Self::Detect { false_alarm } => {
                (&likelihood::DETECT, Parameters { false_alarm: Some(false_alarm), ..none })
            }
            Self::DetectEnergy { false_alarm } => (&energy::DETECT_ENERGY, Parameters { false_alarm, ..none }),
            Self::Custom { h } => (&custom::CUSTOM, Parameters { h: Some(h), ..none }),
            Self::Median => (&quantile::MEDIAN, none),
            Self::Quantile { quantile } => (&quantile::QUANTILE, Parameters { quantile, ..none }),
            Self::RobustMean { outlier_limit } => (&robust::ROBUST_MEAN, Parameters { outlier_limit, ..none }),
            Self::Sum => (&sum::SUM, none),
            Self::Direction => (&direction::DIRECTION, none),
        }
    }

    pub const NAMES: [&str; LISTINGS.len()] = {
        let mut names = [""; LISTINGS.len()];
        let mut at = 0;
        while at < LISTINGS.len() {
            names[at] = LISTINGS[at].name;
            at += 1;
        }
        names
    };

    pub fn named(name: &str, parameters: Parameters) -> Result<Self, Unusable> {
        let Some(listing) = LISTINGS.iter().find(|listing| listing.name == name) else {
            let names = Self::NAMES.join(", ");
            return unusable("statistic", format!("no statistic is called {name:?}; there are {names}"));
        };
        let statistic = (listing.choose)(parameters);
        statistic.compile()?;
        Ok(statistic)
    }

    pub fn name(&self) -> &'static str {
        self.parts().0.name
    }

    /// The inverse of [`Self::named`].
    pub fn parameters(&self) -> Parameters {
        self.parts().1
    }

    pub fn compile(&self) -> Result<Readout, Unusable> {
        let (listing, parameters) = self.parts();
        (listing.compile)(parameters).map(Readout::new)
    }

    /// The keys of other statistics, which would have no effect on this one.
    pub fn ignored_keys(&self) -> impl Iterator<Item = &'static str> {
        let read = self.parts().0.keys;
        let all = PARAMETER_KEYS.iter().map(|key| key.name).chain(MODEL_KEYS.iter().copied());
        all.filter(move |key| !read.contains(key))
    }

    /// False for a statistic that searches in stages, and so has no one slope of its own.
    pub fn is_single_run(&self) -> bool {
        !self.compile().is_ok_and(|readout| readout.formula().searches())
    }

    /// How far apart two results are. Directions are measured the short way round.
    pub fn distance(&self, one: &[f64], other: &[f64]) -> f64 {
        match self {
            Self::Direction => direction::Direction.distance(one, other),
            _ => super::distance(one, other),
        }
    }

    /// How many numbers a result has, if it is an array.
    pub fn array_length(&self) -> Option<usize> {
        self.compile().ok()?.formula().array_length()
    }

    pub fn is_array(&self) -> bool {
        self.array_length().is_some()
    }

    pub fn value(&self, result: &[f64]) -> Value {
        match self.compile() {
            Ok(readout) => readout.value(result),
            Err(_) => Value::Array(result.to_vec()),
        }
    }

    /// Equal on nodes whose lanes mean the same. It is sent, so its recipe is part of the format.
    pub(crate) fn fingerprint(&self, model: &SensorModel) -> u32 {
        let (listing, parameters) = self.parts();
        let formulas = parameters.h.iter().chain(model.g.as_ref().filter(|_| listing.keys.contains(&"g")));
        let parts: Vec<String> = std::iter::once(listing.name.into())
            .chain(parameters.numbers().map(|number| format!("{:016x}", number.to_bits())))
            .chain(formulas.map(|text| text.split_whitespace().collect()))
            .collect();
        short_hash(&parts.join(";"))
    }
}
