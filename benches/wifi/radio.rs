//! Network namespaces whose only link is a tap device, joined by the simulator's Wi-Fi cell in real time.

use std::os::fd::AsFd;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, ppoll};
use selfsync_core::simulator::cell::{Cell, CellSettings, Destination, Frame};
use selfsync_core::time::Moment;
use tun_rs::{DeviceBuilder, Layer, SyncDevice};

pub const INTERFACE: &str = "wlan0";
/// Ethernet's, IPv4's and UDP's. The cell adds headers of its own.
const HEADER_BYTES: usize = 14 + 20 + 8;

pub fn address(station: usize) -> String {
    format!("10.78.0.{}", station + 1)
}

fn hardware_address(station: usize) -> [u8; 6] {
    [2, 0, 0, 0, 0, station as u8]
}

/// An Ethernet frame begins with its destination, whose lowest bit marks a group.
fn destination(frame: &[u8]) -> Option<Destination> {
    let &[first, .., last] = frame.first_chunk::<6>()?;
    Some(if first & 1 == 1 { Destination::Group } else { Destination::Station(last.into()) })
}

fn ip(words: &str) -> Result<(), String> {
    let output = Command::new("ip").args(words.split(' ')).output();
    match output.map_err(|error| format!("can't run ip, from iproute2: {error}"))? {
        output if output.status.success() => Ok(()),
        output => Err(format!("ip {words}, which needs root: {}", String::from_utf8_lossy(&output.stderr).trim())),
    }
}

#[derive(Default)]
struct Shared {
    busy_ns: AtomicU64,
    is_over: AtomicBool,
}

/// Dropping it removes its namespaces and devices.
pub struct Radio {
    namespaces: Vec<String>,
    shared: Arc<Shared>,
    carrier: Option<JoinHandle<()>>,
}

impl Radio {
    pub fn new(stations: usize, settings: CellSettings) -> Result<Self, String> {
        assert!(stations < 255, "a station's number is one byte of its addresses");
        let mut radio = Self { namespaces: Vec::new(), shared: Arc::default(), carrier: None };
        let taps: Vec<SyncDevice> = (0..stations).map(|station| radio.add(station)).collect::<Result<_, _>>()?;
        let shared = radio.shared.clone();
        radio.carrier = Some(std::thread::spawn(move || carry(&taps, Cell::new(stations, settings, 1), &shared)));
        Ok(radio)
    }

    fn add(&mut self, station: usize) -> Result<SyncDevice, String> {
        let process = std::process::id();
        let (namespace, device) = (format!("selfsync-wifi-{process}-{station}"), format!("tap{process}-{station}"));
        ip(&format!("netns add {namespace}"))?;
        self.namespaces.push(namespace.clone());
        // It stays down until it is in its namespace, so this host never uses it.
        let builder = DeviceBuilder::new().name(&device).layer(Layer::L2).mac_addr(hardware_address(station));
        let tap = builder.enable(false).build_sync().and_then(|tap| tap.set_nonblocking(true).map(|()| tap));
        let tap = tap.map_err(|error| format!("can't make the tap device {device} with /dev/net/tun: {error}"))?;
        ip(&format!("link set {device} netns {namespace} name {INTERFACE}"))?;
        // With no IPv6 address, the kernel sends no solicitations to be counted as ours.
        ip(&format!("-n {namespace} link set {INTERFACE} addrgenmode none"))?;
        ip(&format!("-n {namespace} addr add {}/24 dev {INTERFACE}", address(station)))?;
        ip(&format!("-n {namespace} link set {INTERFACE} up"))?;
        ip(&format!("-n {namespace} link set lo up"))?;
        Ok(tap)
    }

    pub fn namespace(&self, station: usize) -> &str {
        &self.namespaces[station]
    }

    /// See [`Cell::busy`].
    pub fn busy(&self) -> Duration {
        Duration::from_nanos(self.shared.busy_ns.load(Ordering::Relaxed))
    }
}

impl Drop for Radio {
    fn drop(&mut self) {
        self.shared.is_over.store(true, Ordering::Relaxed);
        _ = self.carrier.take().map(JoinHandle::join);
        self.namespaces.iter().for_each(|namespace| _ = ip(&format!("netns delete {namespace}")));
    }
}

/// Moves frames from the taps into the cell, and out again when they arrive.
fn carry(taps: &[SyncDevice], mut cell: Cell<Vec<u8>>, shared: &Shared) {
    let began = Instant::now();
    let now = || Moment::after_origin(began.elapsed());
    let mut waiting: Vec<PollFd> = taps.iter().map(|tap| PollFd::new(tap.as_fd(), PollFlags::POLLIN)).collect();
    let mut buffer = [0; 2048];
    while !shared.is_over.load(Ordering::Relaxed) {
        // If a signal cuts the wait short, the next turn takes it up again.
        _ = ppoll(&mut waiting, Some(cell.next_wake().since(now()).into()), None);
        for from in (0..taps.len()).filter(|&station| waiting[station].any() == Some(true)) {
            while let Ok(length) = taps[from].recv(&mut buffer) {
                let Some(to) = destination(&buffer[..length]) else { break };
                let (payload, content) = (length.saturating_sub(HEADER_BYTES), buffer[..length].to_vec());
                cell.send(now(), Frame { from, to, payload, content });
            }
        }
        while let Some(frame) = cell.poll_arrival(now()) {
            let hears = |station| match frame.to {
                Destination::Group => station != frame.from,
                Destination::Station(to) => station == to,
            };
            // A device that is not up yet refuses the frame, as a radio that is off would miss it.
            (0..taps.len()).filter(|&station| hears(station)).for_each(|to| _ = taps[to].send(&frame.content));
        }
        shared.busy_ns.store(cell.busy().as_nanos() as u64, Ordering::Relaxed);
    }
}
