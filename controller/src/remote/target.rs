//! Which daemons a command is for.

use std::time::{Duration, Instant};

use clap::Args;
use selfsync_core::testbed::{NodeSpec, Testbed};
use selfsync_daemon::network::with_port;
use selfsync_proto::DEFAULT_CONTROL_PORT;

use super::{Daemons, Listening, Network};
use crate::Fallible;
use crate::testbed::{Files, RunFlags};

/// Between searches for discovered daemons that no longer answer.
const SEARCH_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Debug, Args)]
pub struct Target {
    #[command(flatten)]
    files: Files,
    /// A daemon's address, in place of a testbed file; repeat for more. With neither, daemons are discovered
    #[arg(long = "node", value_name = "HOST[:PORT]", conflicts_with_all = ["file", "nodes", "links"])]
    #[arg(value_parser = |text: &str| with_port(text, DEFAULT_CONTROL_PORT))]
    addresses: Vec<String>,
    /// Which of the daemons' quantities [default: the unnamed one; `status`, `watch` and `doctor` cover all]
    #[arg(long, value_name = "NAME")]
    pub quantity: Option<String>,
    #[command(flatten)]
    network: Network,
}

pub struct Reached {
    pub daemons: Daemons,
    /// If the nodes were listed in a file.
    pub testbed: Option<Testbed>,
    /// If they were discovered.
    pub listening: Option<Listening>,
    searched: Instant,
}

impl Target {
    pub fn reach(&self) -> Fallible<Reached> {
        if !self.addresses.is_empty() {
            let spec = |address: &String| NodeSpec {
                name: address.clone(),
                address: Some(address.clone()),
                ..NodeSpec::default()
            };
            let daemons =
                Daemons::new(&self.addresses.iter().map(spec).collect::<Vec<_>>(), self.network.key(None)?.as_ref())?;
            return Ok(Reached { daemons, testbed: None, listening: None, searched: Instant::now() });
        }
        let mut listening = None;
        let loaded = self.files.load_or(&RunFlags::default(), || {
            let (text, heard) = self.network.discover()?;
            listening = Some(heard);
            Ok(text)
        })?;
        let daemons = Daemons::new(&loaded.testbed.nodes, self.network.key(loaded.key_file.as_ref())?.as_ref())?;
        Ok(Reached {
            daemons,
            testbed: listening.is_none().then_some(loaded.testbed),
            listening,
            searched: Instant::now(),
        })
    }

    /// Finds discovered daemons that have changed their addresses. Listed names are resolved anew anyway.
    pub fn follow(&self, reached: &mut Reached, lost: &[usize]) {
        if reached.listening.is_some() && !lost.is_empty() && reached.searched.elapsed() > SEARCH_INTERVAL {
            self.network.find_again(&mut reached.daemons, lost);
            reached.searched = Instant::now();
        }
    }
}
