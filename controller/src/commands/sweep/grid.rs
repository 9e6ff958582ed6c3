//! The settings that a sweep varies, and the list of its trials.

use selfsync_text::suggestion;

use crate::testbed::{CHURN_KEYS, run_keys};

const MOST_CELLS: u64 = 10_000;
const MOST_TRIALS: u64 = 2_000_000;

const LINK_KEYS: [&str; 9] = ["loss", "delay", "jitter", "burst", "fade", "weight", "delay_ms", "jitter_ms", "fade_ms"];
const GENERATOR_KEYS: [&str; 10] =
    ["shape", "nodes", "columns", "children", "side", "power", "path_loss", "threshold", "one_way", "two_way"];
const SCENARIO_KEYS: [&str; 4] = ["for", "channel", "rival_rate", "replay_speed"];

/// What a key is of.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Subject {
    Run,
    Links,
    Generator,
    Scenario,
    Churn,
    Algorithm,
}

/// One `--vary`.
#[derive(Clone, Debug)]
pub struct Axis {
    pub key: &'static str,
    pub subject: Subject,
    pub values: Vec<String>,
}

fn keys() -> Vec<(&'static str, Subject)> {
    // `reference` names a column of the results.
    let run = run_keys().filter(|&key| key != "reference").map(|key| (key, Subject::Run));
    run.chain(LINK_KEYS.map(|key| (key, Subject::Links)))
        .chain(GENERATOR_KEYS.map(|key| (key, Subject::Generator)))
        .chain(SCENARIO_KEYS.map(|key| (key, Subject::Scenario)))
        .chain(CHURN_KEYS.map(|key| (key, Subject::Churn)))
        .chain([("algorithm", Subject::Algorithm)])
        .collect()
}

impl Axis {
    pub fn parse(text: &str) -> Result<Self, String> {
        let (name, list) = text.split_once('=').ok_or("write KEY=VALUE,VALUE, as in loss=0,0.2")?;
        let (name, keys) = (name.trim().replace('-', "_"), keys());
        let &(key, subject) = keys.iter().find(|(key, _)| *key == name).ok_or_else(|| {
            format!(
                "{name:?} is no key of a run, link, generator or scenario{}",
                suggestion(&name, keys.iter().map(|it| it.0))
            )
        })?;
        let values = split(list);
        if values.iter().any(|value| value.is_empty() || value.contains(char::is_control)) {
            return Err("a value is empty, or is not plain text".into());
        }
        match values.iter().enumerate().find(|(at, value)| values[..*at].contains(value)) {
            Some((_, twice)) => Err(format!("{twice} is there twice")),
            None => Ok(Self { key, subject, values }),
        }
    }
}

/// At the commas outside brackets, since a list of edges or a formula has its own.
fn split(list: &str) -> Vec<String> {
    let (mut values, mut value, mut depth) = (Vec::new(), String::new(), 0);
    for c in list.chars() {
        depth += i32::from("[(".contains(c)) - i32::from(")]".contains(c));
        if c == ',' && depth == 0 { values.push(std::mem::take(&mut value)) } else { value.push(c) }
    }
    values.into_iter().chain([value]).map(|value| value.trim().into()).collect()
}

/// `--shard`: this one, from 1, of so many.
#[derive(Clone, Copy, Debug)]
pub struct Shard {
    pub number: u64,
    pub of: u64,
}

impl Shard {
    pub fn parse(text: &str) -> Result<Self, String> {
        let shard = text
            .split_once('/')
            .and_then(|(number, of)| Some(Self { number: number.parse().ok()?, of: of.parse().ok()? }));
        shard.filter(|it| (1..=it.of).contains(&it.number)).ok_or("write it as 2/8; shards count from 1".into())
    }
}

/// A cell is one choice of a value on every axis.
pub struct Grid {
    pub axes: Vec<Axis>,
    pub cells: usize,
    seeds: u64,
}

impl Grid {
    pub fn new(axes: Vec<Axis>, seeds: u64) -> Result<Self, String> {
        if let Some((_, twice)) = axes.iter().enumerate().find(|(at, axis)| {
            axes[..*at].iter().any(|it| it.key.trim_end_matches("_ms") == axis.key.trim_end_matches("_ms"))
        }) {
            return Err(format!("--vary names {} twice", twice.key));
        }
        let cells = axes.iter().fold(1u64, |cells, axis| cells.saturating_mul(axis.values.len() as u64));
        if cells > MOST_CELLS || !(1..=MOST_TRIALS).contains(&cells.saturating_mul(seeds)) {
            return Err(format!(
                "a sweep may have {MOST_CELLS} combinations, and from 1 to {MOST_TRIALS} trials in all"
            ));
        }
        Ok(Self { axes, cells: cells as usize, seeds })
    }

    /// Each axis with its value. The last axis changes fastest.
    pub fn cell(&self, mut cell: usize) -> Vec<(&Axis, &str)> {
        let mut choices = Vec::new();
        for axis in self.axes.iter().rev() {
            choices.insert(0, (axis, axis.values[cell % axis.values.len()].as_str()));
            cell /= axis.values.len();
        }
        choices
    }

    /// Each `(cell, seed)` of a shard. Every shard gets its share of every cell, and more seeds move no trial.
    pub fn trials(&self, shard: Shard) -> impl Iterator<Item = (usize, u64)> {
        let cells = self.cells as u64;
        let all = (0..cells).flat_map(|cell| (0..self.seeds).map(move |turn| (cell, turn)));
        let own = all.filter(move |(cell, turn)| (turn * cells + (cell + turn) % cells) % shard.of == shard.number - 1);
        own.map(|(cell, turn)| (cell as usize, turn + 1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_keep_their_own_commas() {
        assert_eq!(Axis::parse("edges=[1,2], [3]").unwrap().values, ["[1,2]", "[3]"]);
        assert!(Axis::parse("los=0").unwrap_err().contains("did you mean \"loss\""));
    }

    #[test]
    fn shards_share_out_every_trial_once_and_evenly() {
        for (seeds, of) in (1..8).flat_map(|seeds| (1..10).map(move |of| (seeds, of))) {
            let grid = Grid::new(["loss=0,1", "gain=1,2,3"].map(|it| Axis::parse(it).unwrap()).into(), seeds).unwrap();
            let shards: Vec<Vec<_>> = (1..=of).map(|number| grid.trials(Shard { number, of }).collect()).collect();
            assert!(shards.iter().all(|shard| shard.len().abs_diff(shards[0].len()) <= 1));
            let mut all = shards.concat();
            all.sort_unstable();
            assert_eq!(all, (0..6).flat_map(|cell| (1..=seeds).map(move |seed| (cell, seed))).collect::<Vec<_>>());
        }
    }
}
