//! Finds out which links are really heard, and how well, before a run freezes them.

use std::time::Duration;

use super::{Failure, Fleet, Observer, Progress};
use crate::run::{Prepared, Survey};
use crate::testbed::{Link, Testbed};

const LEAST_TICKS: u32 = 8;
/// A link is given up after this many probes and this long, which outlasts a Wi-Fi stall.
const MOST_TICKS: u32 = 60;
const MOST_TIME: Duration = Duration::from_secs(3);

pub(super) struct Surveyed {
    /// As listed, so with the emulation to apply.
    pub heard: Vec<Link>,
    /// Per heard link, the real network's loss.
    pub losses: Vec<f64>,
    pub silent: Vec<Link>,
}

pub(super) fn survey(
    testbed: &Testbed,
    prepared: &[Prepared],
    fleet: &mut dyn Fleet,
    observer: &mut dyn Observer,
) -> Result<Surveyed, Failure> {
    let tick = testbed.settings.tick;
    let (possible, cut): (Vec<Link>, Vec<Link>) =
        testbed.possible_links().into_iter().partition(|link| link.channel.loss < 1.0);
    let count = |surveys: &[Survey], link: &Link| {
        let heard = &surveys[link.to].heard;
        heard.binary_search_by_key(&prepared[link.from].instance, |entry| entry.0).map_or(0, |at| heard[at].1)
    };

    // Nodes were prepared one after another, so only what comes after this counts toward loss.
    let before = fleet.survey()?;
    let began = fleet.now();
    let after = loop {
        fleet.wait((tick * LEAST_TICKS).max(fleet.least_poll_interval()).min(fleet.claim().lease / 8), None)?;
        observer.carry_on()?;
        let surveys = fleet.survey()?;
        let heard = possible.iter().filter(|link| count(&surveys, link) > 0).count();
        observer.progress(Progress::Surveying { heard, of: possible.len() });
        let probes =
            surveys.iter().zip(&before).map(|(now, then)| now.sent.saturating_sub(then.sent)).min().unwrap_or(0);
        let waited = fleet.now() - began;
        let enough =
            probes >= MOST_TICKS.into() && waited >= MOST_TIME || waited >= 10 * MOST_TIME.max(tick * MOST_TICKS);
        if enough || heard == possible.len() && waited >= tick * LEAST_TICKS {
            break surveys;
        }
    };

    let (heard, mut silent): (Vec<Link>, Vec<Link>) = possible.into_iter().partition(|link| count(&after, link) > 0);
    let loss = |link: &Link| {
        let sent = after[link.from].sent.saturating_sub(before[link.from].sent);
        // The two ends aren't asked at the same instant, so one probe may be on its way.
        let received = count(&after, link).saturating_sub(count(&before, link)) + 1;
        (1.0 - received as f64 / sent as f64).max(0.0)
    };
    if testbed.links.is_empty() {
        silent.clear();
    }
    silent.extend(cut);
    Ok(Surveyed { losses: heard.iter().map(loss).collect(), heard, silent })
}
