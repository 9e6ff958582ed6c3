//! Hands a quantity's result to a file or a command whenever it changes.
//!
//! It runs beside the integrator loop and only asks it for snapshots, so a slow command holds nothing up.

use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use selfsync_core::tracking::TrackingStatus;
use serde_json::{Value, json};
use tokio::sync::watch;

use crate::clock::{Uptime, unix_time};
use crate::{Daemon, shell};

/// How often the result is looked at.
const LOOK: Duration = Duration::from_millis(100);
/// A command that takes longer is killed, and tried again.
const PATIENCE: Duration = Duration::from_secs(10);
/// A change in any of these is news.
const NEWS: [&str; 6] = ["estimate", "reason", "valid", "contributors", "decision", "outlier"];
/// So is an uncertainty that has grown by this factor.
const GROWTH: f64 = 1.01;
/// As many as Linux follows.
const MOST_LINKS: usize = 40;

#[derive(Clone, Debug)]
pub(crate) enum Destination {
    File(PathBuf),
    Command(String),
}

#[derive(Clone, Debug)]
pub(crate) struct OutputSettings {
    pub destination: Destination,
    /// The least time between two deliveries.
    pub interval: Duration,
}

impl Destination {
    pub fn parse(text: &str) -> Result<Self, String> {
        match text.split_once(':') {
            Some(("file", path)) if Path::new(path).file_name().is_some() => {
                plain_file(path.as_ref()).map(|_| Self::File(path.into()))
            }
            Some(("command", line)) if !line.trim().is_empty() => Ok(Self::Command(line.into())),
            _ => Err(format!("{text:?} is neither file:PATH nor command:LINE")),
        }
    }

    /// The same for two names of one file.
    pub fn file(&self) -> Option<PathBuf> {
        let Self::File(path) = self else { return None };
        let path = std::path::absolute(plain_file(path).ok()?).ok()?;
        Some(
            path.parent()?
                .canonicalize()
                .map_or(path.clone(), |folder| folder.join(path.file_name().unwrap_or_default())),
        )
    }

    fn deliver(&self, text: &str) -> Result<(), String> {
        match self {
            Self::File(path) => {
                let path = plain_file(path)?;
                replace(&path, text).map_err(|error| {
                    // An old result must not be left standing. Where it can't be removed, it can perhaps be emptied.
                    _ = std::fs::remove_file(&path)
                        .or_else(|_| std::fs::File::options().write(true).truncate(true).open(&path).map(drop));
                    format!("can't write {}: {error}", path.display())
                })
            }
            Self::Command(line) => shell::run(line, text, PATIENCE).map(drop),
        }
    }
}

/// Where the path's links lead. There need be no file there yet, but there may be nothing else.
fn plain_file(path: &Path) -> Result<PathBuf, String> {
    if path.metadata().is_ok_and(|found| !found.is_file()) {
        return Err(format!("{} is not a plain file; to feed a pipe or a device, use command:LINE", path.display()));
    }
    let mut followed = path.to_owned();
    for _ in 0..MOST_LINKS {
        let Ok(target) = followed.read_link() else { return Ok(followed) };
        followed = followed.with_file_name(target);
    }
    Err(format!("{} leads through too many links", path.display()))
}

/// A reader sees the old file or the new one, never a part of either.
fn replace(path: &Path, text: &str) -> std::io::Result<()> {
    let mut draft = path.as_os_str().to_owned();
    draft.push(".new");
    // Made afresh, so that a link left in its place is not followed.
    _ = std::fs::remove_file(&draft);
    let mut file = std::fs::File::create_new(&draft)?;
    let written =
        file.set_permissions(std::fs::Permissions::from_mode(0o644)).and_then(|()| file.write_all(text.as_bytes()));
    written.and_then(|()| std::fs::rename(&draft, path)).inspect_err(|_| _ = std::fs::remove_file(&draft))
}

/// In place of a status, there may be the reason why the node is not tracking.
fn describe(quantity: Option<&str>, status: Result<&TrackingStatus, &str>) -> Value {
    let reason = status.map_or_else(Some, |status| status.unsettled.map(|reason| reason.label()));
    let status = status.cloned().unwrap_or_default();
    json!({
        "quantity": quantity,
        "estimate": status.estimate,
        "bound": status.bound,
        "age_s": status.age.map(|age| age.as_millis().saturating_add(1) as f64 / 1e3),
        "written_at": unix_time(),
        "uncertainty": status.uncertainty,
        "uncertainty_is_proven": status.uncertainty.map(|_| status.uncertainty_is_proven),
        "settled": reason.is_none(),
        "reason": reason,
        "valid": reason.is_none() || status.uncertainty.is_some(),
        "stale_s": status.stale_for.map(|span| span.as_secs_f64()),
        "contributors": status.contributors,
        // Nothing should be switched on a decision that is only provisional.
        "decision": status.inference.decision.filter(|_| reason.is_none()),
        "outlier": status.outlier,
    })
}

/// The last result that was delivered.
struct Delivered {
    result: Value,
    made: Uptime,
}

impl Delivered {
    /// Whether it was settled on readings that have since passed `max_age`.
    fn has_expired(&self, max_age: Option<Duration>) -> bool {
        let Some((age, most)) = self.result["age_s"].as_f64().zip(max_age.map(|most| most.as_secs_f64())) else {
            return false;
        };
        self.result["settled"] == true && age <= most && age + self.made.elapsed().as_secs_f64() > most
    }

    fn is_outdated_by(&self, result: &Value) -> bool {
        let uncertainty = |result: &Value| result["uncertainty"].as_f64().unwrap_or(f64::INFINITY);
        NEWS.iter().any(|&key| self.result[key] != result[key])
            || uncertainty(result) > GROWTH * uncertainty(&self.result)
    }
}

/// For the quantity at that place in a snapshot, until `stopping` changes.
pub(crate) async fn serve(daemon: Arc<Daemon>, at: usize, settings: OutputSettings, mut stopping: watch::Receiver<()>) {
    let quantity = daemon.settings.quantities[at].name.as_deref();
    let deliver = async |result: &Value| {
        let (destination, text) = (settings.destination.clone(), format!("{result}\n"));
        let delivered = tokio::task::spawn_blocking(move || destination.deliver(&text)).await;
        let problem = delivered.unwrap_or_else(|error| Err(error.to_string())).err();
        crate::lock(&daemon.output_problems)[at].clone_from(&problem);
        problem.is_none()
    };
    let max_age = daemon.settings.quantities[at].tracking.max_age;
    let (mut delivered, mut tried) = (None::<Delivered>, None::<Uptime>);
    loop {
        // An expired result must not be left standing, however long the interval is.
        let has_expired = delivered.as_ref().is_some_and(|last| last.has_expired(max_age));
        if (has_expired || tried.is_none_or(|tried| tried.elapsed() >= settings.interval))
            && let Ok(snapshot) = daemon.snapshot().await
        {
            let status = snapshot.quantities[at].tracking.clone().unwrap_or_else(idle);
            // Nothing real may be switched by a scenario's made-up readings.
            let result = describe(quantity, if snapshot.scenario.is_some() { Err("scenario") } else { Ok(&status) });
            let is_missing = matches!(&settings.destination, Destination::File(path) if !path.exists());
            if has_expired || is_missing || delivered.as_ref().is_none_or(|last| last.is_outdated_by(&result)) {
                let made = Uptime::now();
                delivered = deliver(&result).await.then_some(Delivered { result, made });
                // The first real result doesn't wait for a whole interval after word that there is none yet.
                tried = (delivered.as_ref().is_none_or(|it| it.result["reason"] != "starting")).then(Uptime::now);
            }
        }
        if tokio::time::timeout(LOOK, stopping.changed()).await.is_ok() {
            deliver(&describe(quantity, Err("stopped"))).await;
            return;
        }
    }
}

/// Stands for a quantity that no node has a reading of.
fn idle() -> TrackingStatus {
    TrackingStatus { unsettled: Some(selfsync_core::tracking::Unsettled::NoReadings), ..TrackingStatus::default() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_is_followed_and_a_failed_write_leaves_no_old_result() {
        let folder = tempfile::tempdir().unwrap();
        let [link, target, draft] = ["link", "target", "target.new"].map(|name| folder.path().join(name));
        std::os::unix::fs::symlink("target", &link).unwrap();
        let output = Destination::File(link.clone());
        output.deliver("20").unwrap();
        assert!(link.is_symlink() && std::fs::read(&target).unwrap() == b"20");
        std::fs::create_dir(draft).unwrap();
        assert!(output.deliver("21").is_err() && !target.exists());
    }

    #[test]
    fn an_uncertainty_that_has_grown_is_news() {
        let with = |uncertainty| describe(None, Ok(&TrackingStatus { uncertainty, ..idle() }));
        let last = Delivered { result: with(Some(0.1)), made: Uptime::now() };
        assert_eq!([0.05, 0.1, 40.0].map(|it| last.is_outdated_by(&with(Some(it)))), [false, false, true]);
    }
}
