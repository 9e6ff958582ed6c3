//! A flag for each `[run]` key. They stay text here, to be checked like the file's keys.

use clap::Args;
use selfsync_core::text::DecimalMark;

use super::entry::{Cell, Entry, Place};

#[derive(Clone, Debug, Default, Args)]
#[command(next_help_heading = "Run settings, over those in the file")]
pub struct RunFlags {
    /// mean, geometric-mean, variance, max, min, histogram, ml, detect, detect-energy or custom [default: mean]
    #[arg(long, value_name = "NAME")]
    statistic: Option<String>,
    /// together, sequential (y, then 1) or first-only (keeps the delay bias) [default: together]
    #[arg(long, value_name = "HOW")]
    phases: Option<String>,
    /// exact, or graph to leave γ in [default: exact]
    #[arg(long, value_name = "HOW")]
    weighting: Option<String>,
    /// auto, or the paper's K [default: auto]
    #[arg(long, value_name = "K", allow_negative_numbers = true)]
    gain: Option<String>,
    /// auto picks link weights for speed; even gives every link an equal share [default: auto]
    #[arg(long, value_name = "HOW")]
    mixing: Option<String>,
    /// A node sends one datagram a tick [default: 20ms]
    #[arg(long, value_name = "TIME")]
    tick: Option<String>,
    /// Relative error allowed [default: 1e-6, or 1e-2 unless the phases are together]
    #[arg(long, value_name = "ERROR")]
    tolerance: Option<String>,
    /// When to give up and say "unsettled" [default: 60s]
    #[arg(long, value_name = "TIME")]
    timeout: Option<String>,
    /// Run at least this long, for a longer trace and steadier slopes
    #[arg(long, value_name = "TIME")]
    hold: Option<String>,
    /// A histogram's edges, such as 15,20,25
    #[arg(long, value_name = "LIST", allow_hyphen_values = true)]
    edges: Option<String>,
    /// A detector's false-alarm rate
    #[arg(long, value_name = "RATE", alias = "false_alarm")]
    false_alarm: Option<String>,
    /// For custom: a formula in y
    #[arg(long, value_name = "FORMULA", allow_hyphen_values = true)]
    g: Option<String>,
    /// For custom: a formula in x
    #[arg(long, value_name = "FORMULA", allow_hyphen_values = true)]
    h: Option<String>,
}

impl RunFlags {
    pub(super) fn apply(&self, run: &mut Entry) {
        let Self {
            statistic,
            phases,
            weighting,
            gain,
            mixing,
            tick,
            tolerance,
            timeout,
            hold,
            edges,
            false_alarm,
            g,
            h,
        } = self;
        let values =
            [statistic, phases, weighting, gain, mixing, tick, tolerance, timeout, hold, edges, false_alarm, g, h];
        for (key, value) in super::RUN_KEYS.into_iter().zip(values) {
            let Some(value) = value else { continue };
            let text = |text: &str| Cell::Text(text.into(), DecimalMark::Unknown);
            let cell = if key == "edges" {
                Cell::List(value.trim_matches(['[', ']']).split(',').map(text).collect())
            } else {
                text(value)
            };
            run.fields.push((key, cell, Place { source: format!("--{}", key.replace('_', "-")).into(), line: 0 }));
        }
    }
}
