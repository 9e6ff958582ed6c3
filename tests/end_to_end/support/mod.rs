//! Running the programs, and waiting on what they do.

pub mod lan;

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use serde_json::Value;

pub const CTL: &str = env!("CARGO_BIN_EXE_selfsyncctl");
pub const DAEMON: &str = env!("CARGO_BIN_EXE_selfsyncd");

pub fn in_repository(path: &str) -> String {
    format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))
}

/// Says that a test can't run here. Where `SELFSYNC_TEST_ALL` is set, as in CI, that is a failure.
pub fn skip(needs: &str) {
    assert!(std::env::var_os("SELFSYNC_TEST_ALL").is_none(), "this test needs {needs}");
    // Written directly, since the test harness hides what `eprintln!` says.
    _ = writeln!(std::io::stderr(), "skipped {}: it needs {needs}", std::thread::current().name().unwrap_or("a test"));
}

pub fn succeeds(program: &str, arguments: &[&str]) -> bool {
    Command::new(program).args(arguments).output().is_ok_and(|output| output.status.success())
}

/// The limit only ends a test that would hang.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < Duration::from_secs(90), "it never came about that {what}");
        std::thread::sleep(Duration::from_millis(100));
    }
}

pub struct Ran {
    pub out: String,
    pub err: String,
}

impl Ran {
    #[track_caller]
    pub fn expecting(exit: i32, output: Output) -> Self {
        let ran =
            Self { out: String::from_utf8(output.stdout).unwrap(), err: String::from_utf8(output.stderr).unwrap() };
        assert_eq!(output.status.code(), Some(exit), "{}\n{}", ran.out, ran.err);
        ran
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap()
    }
}

#[track_caller]
pub fn assert_close(got: &Value, want: f64, tolerance: f64) {
    assert!(got.as_f64().is_some_and(|got| (got - want).abs() <= tolerance * want.abs()), "{got} is not {want}");
}

#[track_caller]
pub fn assert_all_reach(result: &Value, want: f64) {
    assert_eq!(result["status"], "settled");
    result["nodes"].as_array().unwrap().iter().chain([result]).for_each(|it| assert_close(&it["estimate"], want, 1e-6));
}

#[track_caller]
pub fn assert_says(text: &str, expected: &str) {
    assert!(text.contains(expected), "{expected:?} is not in:\n{text}");
}

/// A process group that ends with the test.
pub struct Process(pub Child);

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        Self(command.process_group(0).stdin(Stdio::null()).spawn().unwrap())
    }

    pub fn capturing(command: &mut Command) -> Self {
        Self::spawn(command.stdout(Stdio::piped()).stderr(Stdio::piped()))
    }

    pub fn signal(&self, signal: Signal) {
        _ = killpg(Pid::from_raw(self.0.id() as i32), signal);
    }

    #[track_caller]
    pub fn finish(mut self, exit: i32) -> Ran {
        let (mut stdout, mut stderr) = (Vec::new(), Vec::new());
        self.0.stdout.take().map(|mut pipe| pipe.read_to_end(&mut stdout));
        self.0.stderr.take().map(|mut pipe| pipe.read_to_end(&mut stderr));
        Ran::expecting(exit, Output { status: self.0.wait().unwrap(), stdout, stderr })
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if matches!(self.0.try_wait(), Ok(None)) {
            self.signal(Signal::SIGKILL);
            _ = self.0.wait();
        }
    }
}

/// A folder to work in.
pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    /// Atomically, so that a sensor never sees half of it.
    pub fn write(&self, name: &str, text: impl ToString) {
        std::fs::write(self.path("next"), text.to_string()).unwrap();
        std::fs::rename(self.path("next"), self.path(name)).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// The words of `line` as a command, run here. `ctl` and `daemon` stand for the two programs.
    pub fn command(&self, line: &str) -> Command {
        let mut words = line.split_whitespace().flat_map(|word| match word {
            "ctl" => vec![CTL.into()],
            "daemon" if line.contains("--config") => vec![DAEMON.into()],
            "daemon" => vec![DAEMON.into(), "--config=/dev/null".into()],
            _ if word.starts_with("examples/") => vec![in_repository(word)],
            _ => vec![word.to_owned()],
        });
        let mut command = Command::new(words.next().unwrap());
        command.args(words).current_dir(self.0.path());
        std::env::vars()
            .filter(|(name, _)| name.starts_with("SELFSYNC_"))
            .for_each(|(name, _)| _ = command.env_remove(name));
        command
    }

    #[track_caller]
    pub fn run(&self, line: &str, exit: i32) -> Ran {
        Ran::expecting(exit, self.command(line).output().unwrap())
    }
}

/// The first of `count` free ports, below those that the kernel hands out.
pub fn free_ports(count: u16) -> u16 {
    static TAKEN: AtomicU16 = AtomicU16::new(0);
    loop {
        let first = 10_000 + (std::process::id() % 100) as u16 * 200 + TAKEN.fetch_add(count, Ordering::Relaxed);
        if (first..first + count)
            .all(|port| TcpListener::bind(("127.0.0.1", port)).is_ok() && UdpSocket::bind(("127.0.0.1", port)).is_ok())
        {
            return first;
        }
    }
}

/// The body, or nothing if the port doesn't answer.
pub fn scrape(port: u16) -> String {
    let mut page = String::new();
    if let Ok(mut stream) = TcpStream::connect(("127.0.0.1", port)) {
        _ = stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").and_then(|()| stream.read_to_string(&mut page));
    }
    page.split_once("\r\n\r\n").map_or_else(String::new, |(_, body)| body.into())
}

/// Daemons on loopback, with a group of their own and `testbed.toml` listing them.
pub struct Loopback {
    pub folder: Folder,
    pub group: String,
    pub daemons: Vec<Option<Process>>,
    first_port: u16,
}

impl Loopback {
    /// Each reads its value from the file `s0`, `s1` and so on.
    pub fn start(folder: Folder, values: &[f64], flags: &str) -> Self {
        let first_port = free_ports(17);
        let mut testbed =
            Self { folder, group: format!("239.255.74.57:{}", first_port + 16), daemons: Vec::new(), first_port };
        for (node, value) in values.iter().enumerate() {
            testbed.folder.write(&format!("s{node}"), value);
            testbed.add(&format!("--name n{node} --sensor file:s{node} {flags}"));
        }
        let entry = |node| format!("[[node]]\nname = 'n{node}'\naddress = '{}'\n", testbed.control(node));
        testbed.folder.write("testbed.toml", (0..values.len()).map(entry).collect::<String>());
        testbed
    }

    pub fn add(&mut self, flags: &str) {
        let node = self.daemons.len();
        let (control, metrics) = (self.control(node), self.metrics(node));
        let line = format!(
            "daemon --interface lo --group {} --control {control} --metrics 127.0.0.1:{metrics} {flags}",
            self.group
        );
        self.daemons.push(Some(Process::spawn(self.folder.command(&line).stderr(Stdio::null()))));
        eventually("the daemon answers", || !scrape(metrics).is_empty());
    }

    pub fn control(&self, node: usize) -> String {
        format!("127.0.0.1:{}", self.first_port + 2 * node as u16)
    }

    pub fn metrics(&self, node: usize) -> u16 {
        self.first_port + 2 * node as u16 + 1
    }

    pub fn gauge(&self, node: usize, series: &str) -> Option<f64> {
        scrape(self.metrics(node)).lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
    }

    #[track_caller]
    pub fn agree(&self, nodes: &[usize], want: f64) {
        let right =
            |node| self.gauge(node, "selfsync_estimate").is_some_and(|estimate| (estimate / want - 1.0).abs() <= 1e-6);
        eventually(&format!("all settle on {want}"), || {
            nodes.iter().all(|&node| right(node) && self.gauge(node, "selfsync_settled") == Some(1.0))
        });
    }
}
