//! `local`: a testbed's nodes as tracking daemons on loopback, for other programs to use.

use std::os::unix::process::parent_id;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use clap::Args;
use selfsync_core::conductor::Failure;
use selfsync_core::testbed::Testbed;
use selfsync_proto::v1::SetReadingRequest;
use serde_json::json;

use crate::local::LocalDaemons;
use crate::remote::GLANCE;
use crate::testbed::{Files, Loaded, RunFlags};
use crate::{Exit, Fallible, interrupt, output};

const LOOK_EVERY: Duration = Duration::from_millis(100);

#[derive(Debug, Args)]
pub struct Local {
    #[command(flatten)]
    files: Files,
    #[command(flatten)]
    flags: RunFlags,
}

/// A daemon's settings file, for one node.
fn settings_of(node: usize, loaded: &Loaded) -> String {
    let (settings, model) = (&loaded.testbed.settings, &loaded.testbed.nodes[node].model);
    let statistic = selfsync_proto::v1::Statistic::from(&settings.statistic);
    let keys = json!({
        "sensor": "push",
        "sensor_stale_after": "365days",
        "tolerance": settings.tolerance,
        "absolute_tolerance": settings.absolute_tolerance,
        "min_contributors": settings.min_contributors,
        "max_age": settings.max_age_s.map(|seconds| format!("{}us", (seconds * 1e6) as u64)),
        "tick": format!("{}us", settings.tick.as_micros()),
        "channel_budget": format!("{}B", loaded.channel_budget),
        "statistic": statistic.name,
        "edges": statistic.edges,
        "false_alarm": statistic.false_alarm,
        "h": statistic.h,
        "quantile": statistic.quantile,
        "outlier_limit": statistic.outlier_limit,
        "weight": model.weight,
        "g": model.g,
        "observation": model.observation,
        "noise_variance": model.noise_variance,
        "signal_variance": model.signal_variance,
    });
    // These values are written in TOML as they are in JSON.
    let set = keys.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null() && **value != json!([]));
    set.map(|(key, value)| format!("{key} = {value}\n")).collect()
}

fn links_to(node: usize, testbed: &Testbed) -> String {
    let inward = testbed.links.iter().filter(|link| link.to == node);
    json!(inward.map(|link| (&testbed.nodes[link.from].name, link.channel)).collect::<Vec<_>>()).to_string()
}

impl Local {
    pub fn run(self) -> Fallible {
        let (parent, loaded) = (parent_id(), self.files.load(&self.flags)?);
        interrupt::check()?;
        let (testbed, folder) =
            (&loaded.testbed, tempfile::tempdir().map_err(|error| Failure::other(error.to_string()))?);
        let path_for = |node: usize| folder.path().join(format!("{node}.toml"));
        for node in 0..testbed.nodes.len() {
            std::fs::write(path_for(node), settings_of(node, &loaded))
                .map_err(crate::cannot("write", &path_for(node)))?;
        }
        let mut local = LocalDaemons::start(&testbed.nodes, true, |node| {
            let links = (!testbed.links.is_empty()).then(|| format!("--emulated-links={}", links_to(node, testbed)));
            [format!("--config={}", path_for(node).display())].into_iter().chain(links).collect()
        })?;
        let daemons = local.connect()?;
        let readings = testbed
            .nodes
            .iter()
            .map(|node| SetReadingRequest { values: node.value.clone().unwrap_or_default(), quantity: None });
        let answers =
            daemons.call(readings, (5 * GLANCE, true), async |mut client, request| client.set_reading(request).await);
        daemons.all_or_failure(answers.into_iter().enumerate(), "testbed", false)?;
        let nodes: Vec<_> = daemons
            .names
            .iter()
            .zip(&daemons.addresses)
            .map(|(name, address)| json!({"name": name, "address": address}))
            .collect();
        drop(daemons);
        output::print_json(&json!({"key_file": local.key_file(), "nodes": nodes}))?;

        let (sender, lines) = mpsc::channel();
        std::thread::spawn(move || {
            std::io::stdin().lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
        });
        // A child that the parent has forked may keep the input open.
        while interrupt::check().is_ok() && parent_id() == parent {
            match lines.recv_timeout(LOOK_EVERY) {
                Ok(line) => match testbed.nodes.iter().position(|node| line.strip_prefix("crash ") == Some(&node.name))
                {
                    Some(node) => local.kill(node),
                    None => output::warn(&format!("{line:?} is not \"crash\" and a node's name")),
                },
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
        }
        Ok(Exit::Success)
    }
}
