//! Runs a command line from the node's own settings, for a sensor or an output.

use std::io::{Read, Write};
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;

/// Of each of its outputs, this much is kept.
const KEPT_BYTES: usize = 4096;
const QUOTED_CHARACTERS: usize = 200;

/// The end of what a pipe has given so far. It never waits, as something left running may hold the pipe open.
struct Tail<P> {
    pipe: Option<P>,
    bytes: Vec<u8>,
    overflowed: bool,
}

impl<P: Read + AsFd> Tail<P> {
    fn new(pipe: Option<P>) -> Self {
        let pipe = pipe.filter(|pipe| fcntl(pipe, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).is_ok());
        Self { pipe, bytes: Vec::new(), overflowed: false }
    }

    fn read(&mut self) {
        if let Some(pipe) = &mut self.pipe {
            // An empty pipe is an error here, and what was read before it is kept.
            _ = pipe.take(16 * KEPT_BYTES as u64).read_to_end(&mut self.bytes);
        }
        let excess = self.bytes.len().saturating_sub(KEPT_BYTES);
        self.overflowed |= excess > 0;
        self.bytes.drain(..excess);
    }

    /// On one line, to follow a message.
    fn quoted(&self) -> String {
        let text = String::from_utf8_lossy(&self.bytes).replace(char::is_control, " ");
        let text = text.split_whitespace().collect::<Vec<_>>().join(" ");
        let end: String = text.chars().skip(text.chars().count().saturating_sub(QUOTED_CHARACTERS)).collect();
        if end.is_empty() { end } else { format!(": {end}") }
    }
}

/// Returns what it printed, or `None` if that was too much. `input` must fit a pipe. A command that
/// outlasts `patience` is killed, with its children.
pub(crate) fn run(line: &str, input: &str, patience: Duration) -> Result<Option<String>, String> {
    let failed = |error: std::io::Error| format!("the command failed: {error}");
    let mut shell = Command::new("/bin/sh");
    shell.args(["-c", line]).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).process_group(0);
    let mut child = shell.env_remove("NOTIFY_SOCKET").spawn().map_err(failed)?;
    if let Some(mut pipe) = child.stdin.take() {
        // A command may well end without reading it.
        _ = pipe.write_all(input.as_bytes());
    }
    let (mut printed, mut complaints) = (Tail::new(child.stdout.take()), Tail::new(child.stderr.take()));
    let began = Instant::now();
    let status = loop {
        let status = child.try_wait().map_err(failed)?;
        printed.read();
        complaints.read();
        if status.is_some() || began.elapsed() >= patience {
            break status;
        }
        std::thread::sleep((began.elapsed() / 4).clamp(Duration::from_millis(2), Duration::from_millis(50)));
    };
    match status {
        Some(status) if status.success() => {
            Ok((!printed.overflowed).then(|| String::from_utf8_lossy(&printed.bytes).into_owned()))
        }
        Some(status) => Err(format!("the command ended with {status}{}", complaints.quoted())),
        None => {
            _ = killpg(Pid::from_raw(child.id() as i32), Signal::SIGKILL);
            _ = child.wait();
            Err(format!("the command did not end within {patience:?}{}", complaints.quoted()))
        }
    }
}
