//! `tune`: gives a live run another K, c_i or g while it goes on.

use std::time::Duration;

use clap::{ArgGroup, Args};
use selfsync_core::conductor::Failure;
use selfsync_core::live::{Charter, Sealed};
use selfsync_core::statistic::Statistic;
use selfsync_text::suggestion;

use crate::remote::{Daemons, GLANCE, Target};
use crate::{Exit, Fallible, output};

const MOST_ATTEMPTS: u32 = 10;
const LONGEST_PAUSE: Duration = Duration::from_millis(300);

#[derive(Debug, Args)]
pub struct Tune {
    #[command(flatten)]
    change: Change,
    #[command(flatten)]
    target: Target,
}

#[derive(Clone, Debug, Default, Args)]
#[command(group(ArgGroup::new("change").required(true).multiple(true)))]
pub struct Change {
    /// The paper's K, or auto
    #[arg(long, value_name = "K", group = "change", allow_negative_numbers = true, value_parser = parse_gain)]
    pub gain: Option<Gain>,
    /// A node's c_i; repeat for more
    #[arg(long, value_name = "NAME=C", group = "change", value_parser = parse_weight)]
    pub weight: Vec<(String, f64)>,
    /// For custom: every node's formula in y
    #[arg(long, value_name = "FORMULA", group = "change", allow_hyphen_values = true)]
    pub g: Option<String>,
}

/// `None` is "auto".
#[derive(Clone, Copy, Debug)]
pub struct Gain(pub Option<f64>);

fn parse_gain(text: &str) -> Result<Gain, String> {
    if text == "auto" {
        Ok(Gain(None))
    } else {
        text.parse().map(|gain| Gain(Some(gain))).map_err(|_| "it is a number, or auto".into())
    }
}

fn parse_weight(text: &str) -> Result<(String, f64), String> {
    let (name, weight) = text.rsplit_once('=').ok_or("write a node's name and its weight, as in pi-a=2")?;
    Ok((name.into(), weight.trim().parse().map_err(|_| format!("{weight:?} is not a number"))?))
}

/// The latest charter of the live run that the daemons are in, and which of them hold that run.
pub fn find_live_run(daemons: &Daemons) -> Fallible<(Sealed, Vec<usize>)> {
    let answers = daemons.live_runs(None, true, GLANCE);
    daemons.check_know_live_runs(&answers)?;
    if answers.iter().all(Result::is_err) {
        daemons.all_or_failure(answers.iter().cloned().enumerate(), "call", false)?;
    }
    let mut holders: Vec<(usize, Sealed)> = Vec::new();
    for (node, answer) in answers.into_iter().enumerate() {
        match answer {
            Ok(answer) if answer.report.is_some() => {
                holders.push((node, Sealed::open(answer.charter).map_err(Failure::other)?))
            }
            Ok(_) => output::warn(&format!("{} is in no live run", daemons.names[node])),
            Err(status) => output::warn(&format!(
                "{} is unreachable, and will get the change from its neighbours: {}",
                daemons.names[node],
                daemons.explain(&status)
            )),
        }
    }
    let latest = holders.iter().map(|(_, sealed)| sealed).max_by_key(|sealed| sealed.rank()).cloned();
    let latest = latest.ok_or_else(|| Failure::other("there is no live run; `start-estimate --live` starts one"))?;
    if holders.iter().any(|(_, sealed)| sealed.charter().run != latest.charter().run) {
        return Err(Failure::bad_input("these nodes are in several live runs; name those of one"));
    }
    Ok((latest, holders.into_iter().map(|(node, _)| node).collect()))
}

impl Tune {
    pub fn run(self) -> Fallible {
        output::print(&self.change.push_to(&self.target.reach()?.daemons)?).map(|()| Exit::Success)
    }
}

impl Change {
    /// Returns what was done, in a sentence.
    pub fn push_to(&self, daemons: &Daemons) -> Fallible<String> {
        let (mut sealed, mut holders) = find_live_run(daemons)?;
        let changes = self.amend(&sealed)?.charter().changes_from(sealed.charter());
        for attempt in 1.. {
            let Err(failure) = daemons.give_charter(&self.amend(&sealed)?, &holders, None) else { break };
            // Someone else may have changed the run at the same moment. This change then goes on top of theirs.
            std::thread::sleep(LONGEST_PAUSE / 256 * (getrandom::u32().unwrap_or(0) % 256));
            let rank = sealed.rank();
            (sealed, holders) = find_live_run(daemons)?;
            if sealed.rank() == rank || attempt == MOST_ATTEMPTS {
                return Err(failure);
            }
        }
        let told = if changes.is_empty() { "it had those settings already".into() } else { changes.join(", and ") };
        Ok(format!("The live run goes on, and {} took the change: {told}.", output::count(holders.len(), "node")))
    }

    pub fn amend(&self, sealed: &Sealed) -> Fallible<Sealed> {
        let mut changed = sealed.charter().clone();
        let amended = self.apply_to(&mut changed).and_then(|()| sealed.amended(|charter| *charter = changed));
        amended.map_err(|problem| Failure::bad_input(format!("{problem}; no node was changed")))
    }

    fn apply_to(&self, charter: &mut Charter) -> Result<(), String> {
        let (settings, nodes) = (&mut charter.testbed.settings, &mut charter.testbed.nodes);
        let statistic = settings.statistic.name();
        if let Some(Gain(gain)) = self.gain {
            settings.gain = gain;
        }
        for (at, (name, weight)) in self.weight.iter().enumerate() {
            if self.weight[..at].iter().any(|(earlier, _)| earlier == name) {
                return Err(format!("--weight names {name:?} twice"));
            }
            if settings.statistic.ignored_keys().any(|key| key == "weight") {
                return Err(format!("{statistic} takes its weights from the sensors' noise, so it has no --weight"));
            }
            let hint = suggestion(name, nodes.iter().map(|node| node.name.as_str()));
            let node = nodes.iter_mut().find(|node| node.name == *name);
            let node = node.ok_or_else(|| format!("the live run has no node called {name:?}{hint}"))?;
            node.model.weight = *weight;
        }
        if let Some(formula) = &self.g {
            if !matches!(settings.statistic, Statistic::Custom { .. }) {
                return Err(format!(
                    "this run finds the {statistic}, whose g is fixed; start it with --statistic custom"
                ));
            }
            nodes.iter_mut().for_each(|node| node.model.g = Some(formula.clone()));
        }
        Ok(())
    }
}
