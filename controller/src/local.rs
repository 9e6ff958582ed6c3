//! A daemon process per node, on loopback.
//!
//! The daemons are this same program under the name `selfsyncd`, so they are always there and
//! always the same version. Each set has its own key, testbed name and port.

use std::io::{BufRead, BufReader, PipeWriter};
use std::net::{Ipv4Addr, UdpSocket};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use selfsync_core::conductor::Failure;
use selfsync_core::identity::Key;
use selfsync_core::testbed::NodeSpec;
use selfsync_proto::{DEFAULT_GROUP, key_file};

use crate::remote::Daemons;
use crate::{Fallible, cannot};

const DAEMON_NAME: &str = "selfsyncd";
const MOST_DAEMONS: usize = 400;
/// A generous figure for one daemon to take in one datagram.
const DELIVERY_COST: Duration = Duration::from_nanos(3000);

pub fn started_as_daemon() -> bool {
    let is_daemon = std::env::args_os().next().is_some_and(|name| name == DAEMON_NAME);
    if is_daemon {
        // So that `ps` and `pkill` tell it from the controller.
        _ = std::fs::write("/proc/self/comm", DAEMON_NAME);
    }
    is_daemon
}

/// Every daemon on loopback hears every other, so the work grows with the square of their number.
pub fn comfortable_tick(daemons: usize) -> Duration {
    Duration::from_millis((DELIVERY_COST * daemons.min(MOST_DAEMONS).pow(2) as u32).as_millis() as u64)
}

pub struct LocalDaemons {
    children: Vec<Child>,
    /// The daemons read the other end, and exit when this closes, however this process ends.
    _lifeline: PipeWriter,
    nodes: Vec<NodeSpec>,
    key: Key,
}

impl LocalDaemons {
    /// `flags` gives each node's further flags.
    pub fn start(nodes: &[NodeSpec], flags: impl Fn(usize) -> Vec<String>) -> Fallible<Self> {
        if nodes.len() > MOST_DAEMONS {
            return Err(Failure::bad_input(format!(
                "--local starts {MOST_DAEMONS} daemons at most; `simulate` takes more"
            )));
        }
        let failed = |error: std::io::Error| Failure::other(format!("can't start local daemons: {error}"));
        let folder = tempfile::tempdir().map_err(failed)?;
        let key_path = folder.path().join("key");
        key_file::generate(&key_path).map_err(cannot("write", &key_path))?;
        let port =
            UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).and_then(|socket| socket.local_addr()).map_err(failed)?.port();
        let ((lifeline_end, lifeline), program) =
            (std::io::pipe().map_err(failed)?, std::env::current_exe().map_err(failed)?);
        let key = key_file::read(&key_path).map_err(Failure::other)?;
        let mut started = Self { children: Vec::new(), _lifeline: lifeline, nodes: nodes.to_vec(), key };
        for (at, node) in nodes.iter().enumerate() {
            let mut command = Command::new(&program);
            command.arg0(DAEMON_NAME).args(["--supervised", "--interface=lo", "--control=127.0.0.1:0", "--log=error"]);
            command.args([
                format!("--name={}", node.name),
                format!("--testbed=local-{port}"),
                format!("--group={}:{port}", DEFAULT_GROUP.ip()),
            ]);
            command.arg("--key-file").arg(&key_path).args(flags(at)).env_remove("NOTIFY_SOCKET");
            // In a group of its own, it outlives Ctrl-C until the run has been ended properly.
            command.stdin(lifeline_end.try_clone().map_err(failed)?).stdout(Stdio::piped()).process_group(0);
            started.children.push(command.spawn().map_err(failed)?);
        }
        for (child, node) in started.children.iter_mut().zip(&mut started.nodes) {
            let line =
                child.stdout.take().and_then(|output| BufReader::new(output).lines().next()).and_then(Result::ok);
            node.address =
                Some(line.ok_or_else(|| Failure::other(format!("the local daemon for {} did not start", node.name)))?);
        }
        Ok(started)
    }

    /// For controllers' runs alone.
    pub fn for_runs(nodes: &[NodeSpec]) -> Fallible<Self> {
        Self::start(nodes, |_| vec!["--no-tracking".into()])
    }

    pub fn connect(&self) -> Fallible<Daemons> {
        Daemons::new(&self.nodes, Some(&self.key))
    }
}

impl Drop for LocalDaemons {
    fn drop(&mut self) {
        self.children.iter_mut().for_each(|child| _ = child.kill());
        self.children.iter_mut().for_each(|child| _ = child.wait());
    }
}
