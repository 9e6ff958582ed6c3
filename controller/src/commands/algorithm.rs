//! `--algorithm`.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use selfsync_experiment::rivals::{Design, RIVALS};

#[derive(Clone, Copy, Debug)]
pub enum Algorithm {
    Selfsync,
    Rival(&'static Design),
}

impl Algorithm {
    fn names() -> impl Iterator<Item = &'static str> {
        ["selfsync"].into_iter().chain(RIVALS.iter().map(|design| design.name))
    }

    pub fn named(name: &str) -> Result<Self, String> {
        match RIVALS.iter().find(|design| design.name == name) {
            Some(design) => Ok(Self::Rival(design)),
            None if name == "selfsync" => Ok(Self::Selfsync),
            None => Err(format!("{name:?} is not one of {}", Self::names().collect::<Vec<_>>().join(", "))),
        }
    }

    pub fn parser() -> impl TypedValueParser<Value = Self> {
        PossibleValuesParser::new(Self::names()).try_map(|name| Self::named(&name))
    }
}
