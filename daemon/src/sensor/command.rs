//! A shell command that prints a number.

use std::io::Read;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;

use super::{Reading, file};

/// A command that outlasts `patience` is killed, with its children.
pub(super) fn read(line: &str, patience: Duration) -> Reading {
    let failed = |error: std::io::Error| format!("the command failed: {error}");
    let mut shell = Command::new("/bin/sh");
    shell.args(["-c", line]).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::null()).process_group(0);
    let mut child = shell.env_remove("NOTIFY_SOCKET").spawn().map_err(failed)?;
    let began = Instant::now();
    let status = loop {
        match child.try_wait().map_err(failed)? {
            None if began.elapsed() < patience => {
                std::thread::sleep((began.elapsed() / 4).clamp(Duration::from_millis(2), Duration::from_millis(50)))
            }
            status => break status,
        }
    };
    let Some(status) = status else {
        _ = killpg(Pid::from_raw(child.id() as i32), Signal::SIGKILL);
        _ = child.wait();
        return Err(format!("the command did not end within {patience:?}"));
    };
    if !status.success() {
        return Err(format!("the command ended with {status}"));
    }
    let mut printed = Vec::new();
    if let Some(output) = child.stdout.take() {
        // Something that it left running may hold the pipe open, so take only what is there.
        _ = fcntl(&output, FcntlArg::F_SETFL(OFlag::O_NONBLOCK));
        _ = output.take(file::MOST_BYTES).read_to_end(&mut printed);
    }
    file::numbers(&String::from_utf8_lossy(&printed)).map_err(|problem| format!("the command's output: {problem}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_command_that_succeeds_gives_a_reading() {
        let patience = Duration::from_secs(30);
        assert_eq!(read("echo 21.5", patience), Ok(vec![21.5]));
        assert!(read("echo 0; exit 3", patience).unwrap_err().contains('3'));
        assert!(read("echo 1; sleep 60", Duration::from_millis(50)).unwrap_err().contains("did not end"));
    }
}
