//! Checks entries, and makes a testbed of them.

use std::collections::HashMap;
use std::time::Duration;

use selfsync_core::conductor::Failure;
use selfsync_core::emulation::Channel;
use selfsync_core::identity::check_name;
use selfsync_core::limits;
use selfsync_core::statistic::{KeySource, Numbers, Parameters, Readout, SensorModel, Statistic};
use selfsync_core::testbed::{Link, Mixing, NodeSpec, Phases, Settings, Testbed, Weighting};
use selfsync_daemon::network::with_port;
use selfsync_proto::DEFAULT_CONTROL_PORT;
use selfsync_text::suggestion;

use super::Draft;
use super::entry::Entry;
use crate::Fallible;

pub(super) fn resolve(draft: &Draft, warnings: &mut Vec<String>) -> Fallible<Testbed> {
    for (entries, most, what) in [(&draft.nodes, limits::NODES, "nodes"), (&draft.links, limits::LINKS, "links")] {
        if let Some(extra) = entries.get(most) {
            return Err(extra.place.error(format!("a testbed may have {most} {what} at most")));
        }
    }
    let settings = settings(draft)?;
    let readout = settings.statistic.compile().map_err(|error| draft.run.blame(error.key, error.problem))?;
    readout.check_settings(&settings).map_err(|error| draft.run.blame(error.key, error.problem))?;
    let nodes: Vec<NodeSpec> =
        draft.nodes.iter().map(|entry| node(entry, &draft.run, &readout)).collect::<Fallible<_>>()?;
    let mut index = HashMap::new();
    for (at, node) in nodes.iter().enumerate() {
        if let Some(first) = index.insert(node.name.as_str(), at) {
            return Err(draft.nodes[at].blame(
                "name",
                format!("there is already a node called {:?}, at {}", node.name, draft.nodes[first].place),
            ));
        }
    }
    let links = draft.links.iter().map(|entry| link(entry, &index, settings.tick)).collect::<Fallible<_>>()?;
    let testbed = Testbed { settings, nodes, links };
    check_links(&testbed, &draft.links, readout.lanes())?;

    let statistic = testbed.settings.statistic.name();
    for key in testbed.settings.statistic.ignored_keys() {
        if let Some(entry) = draft.nodes.iter().chain([&draft.run]).find(|entry| entry.has(key)) {
            warnings.push(entry.blame(key, format!("{key} is ignored, as the statistic is {statistic}")).message);
        }
    }
    Ok(testbed)
}

fn settings(draft: &Draft) -> Fallible<Settings> {
    let (run, defaults) = (&draft.run, Settings::default());
    let phases =
        [("together", Phases::Together), ("sequential", Phases::Sequential), ("first-only", Phases::FirstOnly)];
    let phases = run.choice("phases", &phases)?.unwrap_or(defaults.phases);
    let time =
        |key: &str, default: Duration, least: Duration, most: Duration| match run.duration(key)?.unwrap_or(default) {
            time if (least..=most).contains(&time) => Ok(time),
            _ => Err(run.blame(key, format!("{key} must be from {least:?} to {most:?}"))),
        };
    let timeout = time("timeout", defaults.timeout, Duration::from_millis(1), limits::TIMEOUT)?;
    let max_age =
        run.has("max_age").then(|| time("max_age", timeout, *limits::MAX_AGE.start(), *limits::MAX_AGE.end()));
    let max_age = max_age.transpose()?;
    let settings = Settings {
        channel_budget: None,
        statistic: statistic(draft)?,
        phases,
        weighting: run
            .choice("weighting", &[("exact", Weighting::Exact), ("graph", Weighting::Graph)])?
            .unwrap_or(defaults.weighting),
        gain: if run.text("gain")?.is_some_and(|gain| gain.eq_ignore_ascii_case("auto")) {
            None
        } else {
            run.number_within("gain", limits::WEIGHT)?
        },
        mixing: run.choice("mixing", &[("auto", Mixing::Auto), ("even", Mixing::Even)])?.unwrap_or(defaults.mixing),
        tick: time("tick", defaults.tick, *limits::TICK.start(), *limits::TICK.end())?,
        tolerance: run.number_within("tolerance", limits::TOLERANCE)?.unwrap_or(phases.default_tolerance()),
        absolute_tolerance: run.number_within("absolute_tolerance", limits::ABSOLUTE_TOLERANCE)?.unwrap_or(0.0),
        timeout,
        hold: run.duration("hold")?.unwrap_or(defaults.hold),
        cell: None,
        max_age_s: max_age.map(|age| age.as_secs_f64()),
        min_contributors: min_contributors(run)?,
        quantity: run.text("quantity")?,
        allow_partial: run.switch("allow_partial")?.unwrap_or(defaults.allow_partial),
        reference: run.switch("reference")?.unwrap_or(defaults.reference),
    };
    if settings.hold > timeout {
        return Err(run.blame("hold", format!("hold is longer than the timeout, {timeout:?}; raise that too")));
    }
    Ok(settings)
}

fn min_contributors(run: &Entry) -> Fallible<usize> {
    match run.number("min_contributors")?.unwrap_or(0.0) {
        count if count.fract() == 0.0 && (0.0..=limits::NODES as f64).contains(&count) => Ok(count as usize),
        count => {
            let problem = format!("min_contributors must be a whole number from 0 to {}, not {count}", limits::NODES);
            Err(run.blame("min_contributors", problem))
        }
    }
}

fn statistic(draft: &Draft) -> Fallible<Statistic> {
    let run = &draft.run;
    let name = run.choice("statistic", &Statistic::NAMES.map(|name| (name, name)))?.unwrap_or("mean");
    let mut unknowns = None;
    for node in &draft.nodes {
        let shape = match node.numbers("observation")? {
            None => node.numbers("value")?,
            observation => observation,
        };
        unknowns = unknowns.or(shape.as_ref().and_then(Numbers::unknowns));
    }
    Statistic::named(name, Parameters::read(run, unknowns)?).map_err(|error| {
        let culprit = draft.nodes.iter().find(|node| node.has(error.key)).unwrap_or(run);
        culprit.blame(if culprit.has(error.key) { error.key } else { "statistic" }, error.problem)
    })
}

fn node(entry: &Entry, run: &Entry, readout: &Readout) -> Fallible<NodeSpec> {
    let name = entry.text("name")?.ok_or_else(|| entry.place.error("this node has no name"))?;
    check_name(&name).map_err(|problem| entry.blame("name", problem))?;
    let address = entry.text("address")?.map(|address| with_port(&address, DEFAULT_CONTROL_PORT)).transpose();
    let mut model = SensorModel::read(entry)?;
    model.g = model.g.or(run.text("g")?);
    let position = entry.row("position")?.map(<[f64; 2]>::try_from).transpose();
    let node = NodeSpec {
        address: address.map_err(|problem| entry.blame("address", format!("address: {problem}")))?,
        value: entry.row("value")?,
        model,
        position: position.map_err(|_| entry.blame("position", "position is [x, y]"))?,
        clock_offset_s: clock_offset(entry)?,
        clock_drift_ppm: entry.number_within("clock_drift_ppm", -1e5..=1e5)?.unwrap_or(0.0),
        name,
    };
    match readout.encoder(&node.model).and_then(|encoder| encoder.inputs(node.value.as_deref(), None)) {
        Err(error) if run.has(error.key) && !entry.has(error.key) => Err(run.blame(error.key, error.problem)),
        Err(error) => Err(entry.blame(error.key, format!("node {:?}: {}", node.name, error.problem))),
        Ok(_) => Ok(node),
    }
}

fn clock_offset(entry: &Entry) -> Fallible<f64> {
    let Some(text) = entry.text("clock_offset")? else { return Ok(0.0) };
    let (sign, time) = text.strip_prefix('-').map_or((1.0, text.as_str()), |time| (-1.0, time));
    match super::parse_duration(time) {
        Ok(offset) if offset.as_secs() <= 2_000_000_000 => Ok(sign * offset.as_secs_f64()),
        other => Err(entry.blame(
            "clock_offset",
            format!("clock_offset: {}", other.err().unwrap_or("it may be 63 years at most".into())),
        )),
    }
}

/// The node that this key names.
pub(super) fn node_named(entry: &Entry, key: &str, index: &HashMap<&str, usize>) -> Fallible<usize> {
    let name = entry.text(key)?.ok_or_else(|| entry.place.error(format!("this link has no {key:?}")))?;
    let unknown =
        || entry.blame(key, format!("{key}: there is no node {name:?}{}", suggestion(&name, index.keys().copied())));
    // In TOML, `name = 1.0` and `to = 1` are the same number.
    let same_number = || {
        let number: f64 = name.parse().ok()?;
        let mut equal = index
            .iter()
            .filter(|(other, _)| other.parse() == Ok(number) && (other.contains('.') || name.contains('.')));
        equal.next().filter(|_| equal.next().is_none()).map(|(_, node)| node)
    };
    index.get(name.as_str()).or_else(same_number).copied().ok_or_else(unknown)
}

pub(super) fn link(entry: &Entry, index: &HashMap<&str, usize>, tick: Duration) -> Fallible<Link> {
    let time = |key: &str, column: &str| -> Fallible<Option<Duration>> {
        let millis = entry.number_within(column, 0.0..=1e9)?.map(|millis| Duration::from_secs_f64(millis / 1e3));
        Ok(millis.or(entry.duration(key)?))
    };
    let percent =
        entry.text("loss")?.and_then(|loss| selfsync_text::DecimalMark::Unknown.parse(loss.strip_suffix('%')?).ok());
    let channel = Channel {
        delay: time("delay", "delay_ms")?.unwrap_or_default(),
        jitter: time("jitter", "jitter_ms")?.unwrap_or_default(),
        loss: match percent {
            Some(percent) => percent / 100.0,
            None => entry.number("loss")?.unwrap_or(0.0),
        },
        burst: entry.number("burst")?,
        fade: time("fade", "fade_ms")?,
    };
    channel.check(tick).map_err(|(key, problem)| entry.blame(key, problem))?;
    let link = Link {
        from: node_named(entry, "from", index)?,
        to: node_named(entry, "to", index)?,
        weight: entry.number_within("weight", limits::WEIGHT)?.unwrap_or(1.0),
        channel,
    };
    if link.from == link.to {
        Err(entry.blame("to", "a link joins two different nodes; from and to are the same"))
    } else {
        Ok(link)
    }
}

fn check_links(testbed: &Testbed, entries: &[Entry], lanes: usize) -> Fallible<()> {
    let size = testbed.nodes.len();
    if testbed.links.is_empty() && size.saturating_mul(size) > limits::LINKS {
        let problem = format!(
            "with no links, all {size} nodes would hear each other, which is over {} links; list some",
            limits::LINKS
        );
        return Err(Failure::bad_input(problem));
    }
    let (mut seen, mut heard, mut queued, mut all_queued) = (HashMap::new(), vec![0; size], vec![0; size], 0);
    for (link, entry) in testbed.links.iter().zip(entries) {
        let (from, to) = (&testbed.nodes[link.from].name, &testbed.nodes[link.to].name);
        if let Some(first) = seen.insert((link.from, link.to), &entry.place) {
            return Err(entry.place.error(format!("the link from {from:?} to {to:?} is already listed, at {first}")));
        }
        let held_back = link.channel.queue_length(testbed.settings.tick) * lanes;
        heard[link.to] += 1;
        queued[link.to] += held_back;
        all_queued += held_back;
        if heard[link.to] > limits::NEIGHBOURS {
            return Err(entry.place.error(format!("{to:?} may hear {} nodes at most", limits::NEIGHBOURS)));
        }
        if queued[link.to] > limits::QUEUED_LANES_PER_NODE || all_queued > limits::QUEUED_LANES {
            return Err(entry
                .blame("delay", "the delay queues would hold too many states; use a longer tick or shorter delays"));
        }
    }
    Ok(())
}
