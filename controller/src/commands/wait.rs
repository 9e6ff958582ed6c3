//! `wait`.

use std::time::{Duration, Instant};

use clap::Args;
use selfsync_core::conductor::Cause;

use super::status::Overview;
use crate::output::monitor::Ticker;
use crate::remote::Target;
use crate::testbed::parse_duration;
use crate::{Exit, Fallible, output};

#[derive(Debug, Args)]
pub struct Wait {
    /// Give up after this long
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = parse_duration)]
    timeout: Duration,
    /// Also wait until at least this many nodes contribute
    #[arg(long, value_name = "N", default_value_t = 1)]
    contributors: u32,
    /// Print the status as one JSON object, not just the estimate
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    target: Target,
}

impl Wait {
    pub fn run(self) -> Fallible {
        let began = Instant::now();
        let mut reached = loop {
            match self.target.reach() {
                // Discovery heard nobody, and the daemons may still be starting.
                Err(failure) if failure.cause == Cause::NodeLost && began.elapsed() < self.timeout => {}
                Ok(reached) if reached.shortfall().is_some() && began.elapsed() < self.timeout => {}
                reached => break reached?,
            }
        };
        let mut ticker = Ticker::new();
        let (overview, verdict) = loop {
            let overview = Overview::take(&reached).narrowed_to(self.target.quantity.as_deref());
            let verdict = overview.consensus().and_then(|(value, tracking)| match tracking.contributors {
                _ if overview.is_in_a_scenario() => {
                    Err("a scenario holds the nodes, and their result is its own".into())
                }
                enough if enough >= self.contributors => Ok(value),
                few => Err(format!("only {few} of {} nodes contribute", self.contributors)),
            });
            match &verdict {
                Err(why) if began.elapsed() < self.timeout => ticker.show(output::plain(why)),
                _ => break (overview, verdict),
            }
            self.target.follow(&mut reached, &overview.lost());
            std::thread::sleep(Duration::from_millis(100));
        };
        drop(ticker);
        if self.json {
            let mut status = overview.json();
            if let Err(why) = &verdict {
                (status["status"], status["estimate"], status["reason"]) =
                    ("unsettled".into(), ().into(), why.as_str().into());
            }
            output::print_json(&status)?;
        }
        match verdict {
            Ok(_) if self.json => Ok(Exit::Success),
            Ok(value) => output::print_json(&value).map(|()| Exit::Success),
            Err(why) => {
                output::note(&format!("not settled after {:?}: {why}", self.timeout));
                Ok(if overview.all_answered() { Exit::NoSingleValue } else { Exit::NodeLost })
            }
        }
    }
}
