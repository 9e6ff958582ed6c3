//! What real daemons cost, and how quickly they react, on loopback.
//!
//! Run with `cargo bench --bench daemons`, on an otherwise idle machine.

#[allow(dead_code, reason = "the benchmark uses a part of it")]
#[path = "../tests/end_to_end/support/mod.rs"]
mod support;

use std::time::{Duration, Instant};

use support::*;

const WATCH: Duration = Duration::from_secs(10);

fn keyed(size: usize, tick: &str) -> Loopback {
    let folder = Folder::new();
    folder.run("ctl keygen key", 0);
    let values: Vec<f64> = (1..=size).map(|value| value as f64).collect();
    let testbed = Loopback::start(folder, &values, &format!("--key-file key --tick {tick}"));
    testbed.agree(&(0..size).collect::<Vec<_>>(), (size + 1) as f64 / 2.0);
    testbed
}

fn seconds(action: impl FnOnce()) -> f64 {
    let began = Instant::now();
    action();
    began.elapsed().as_secs_f64()
}

/// Node 0's share of a core, datagrams a second and peak memory, while `meanwhile` is called twice a second.
fn footprint(testbed: &Loopback, name: &str, mut meanwhile: impl FnMut(u32)) {
    let process = format!("/proc/{}", testbed.daemons[0].as_ref().unwrap().0.id());
    let first_number = |text: &str| text.split_whitespace().next().unwrap().parse::<f64>().unwrap();
    let busy = |task: std::io::Result<std::fs::DirEntry>| {
        first_number(&std::fs::read_to_string(task.unwrap().path().join("schedstat")).unwrap())
    };
    let cpu = || std::fs::read_dir(format!("{process}/task")).unwrap().map(busy).sum::<f64>() / 1e9;
    let sent = || testbed.gauge(0, "selfsync_datagrams_sent_total").unwrap();
    let (sent_before, cpu_before) = (sent(), cpu());
    let took = seconds(|| {
        for turn in 0..2 * WATCH.as_secs() as u32 {
            meanwhile(turn);
            std::thread::sleep(Duration::from_millis(500));
        }
    });
    let (share, rate) = ((cpu() - cpu_before) / took, (sent() - sent_before) / took);
    let peak =
        first_number(std::fs::read_to_string(format!("{process}/status")).unwrap().split("VmHWM:").nth(1).unwrap());
    println!(
        "7 neighbours, 10 ms tick, {name}: {:.2}% of a core, {rate:.1} datagrams/s, {:.1} MiB",
        100.0 * share,
        peak / 1024.0
    );
}

fn footprints() {
    let testbed = keyed(8, "10ms");
    footprint(&testbed, "quiet", |_| {});
    footprint(&testbed, "a reading changing twice a second", |turn| testbed.folder.write("s1", turn));
    let _run =
        Process::capturing(&mut testbed.folder.command("ctl start-estimate --key-file key --tick 10ms --hold 50s"));
    std::thread::sleep(Duration::from_secs(5));
    footprint(&testbed, "in a run over TLS", |_| {});
}

fn lateness() {
    let testbed = keyed(2, "1ms");
    let buckets = || -> Vec<(f64, f64)> {
        let bucket = |line: &str| {
            let (bound, count) =
                line.strip_prefix("selfsync_tick_lateness_seconds_bucket{le=\"")?.split_once("\"} ")?;
            Some((bound.parse().ok()?, count.parse().ok()?))
        };
        scrape(testbed.metrics(0)).lines().filter_map(bucket).collect()
    };
    let before = buckets();
    let bare = std::thread::spawn(|| {
        let began = Instant::now();
        let mut late = Vec::new();
        while began.elapsed() < WATCH {
            // Like the daemon, it skips the ticks that a stall made it miss.
            let deadline = Duration::from_millis(began.elapsed().as_millis() as u64 + 1);
            std::thread::sleep(deadline.saturating_sub(began.elapsed()));
            late.push(began.elapsed() - deadline);
        }
        late.sort();
        late[late.len() * 99 / 100]
    });
    while !bare.is_finished() {
        scrape(testbed.metrics(0));
        std::thread::sleep(Duration::from_millis(50));
    }
    let counts: Vec<(f64, f64)> =
        buckets().iter().zip(&before).map(|(after, before)| (after.0, after.1 - before.1)).collect();
    let p99 = counts.iter().find(|bucket| bucket.1 >= 0.99 * counts[counts.len() - 1].1).unwrap().0;
    println!(
        "tick lateness at 1 ms, scraped 20 times a second: p99 at most {:.0} µs; a bare loop's is {} µs",
        p99 * 1e6,
        bare.join().unwrap().as_micros()
    );
}

fn reactions() {
    let mut testbed = keyed(6, "20ms");
    let change = |turn: u32| {
        testbed.folder.write("s0", 1 + 6 * turn);
        seconds(|| testbed.agree(&[0, 1, 2, 3, 4, 5], 3.5 + f64::from(turn)))
    };
    let slowest = (1..=10).map(change).fold(0.0, f64::max);
    testbed.daemons[0] = None;
    let crash = seconds(|| testbed.agree(&[1, 2, 3, 4, 5], 4.0));
    println!("6 tracking nodes: exact {slowest:.1} s after a change (slowest of 10), and {crash:.1} s after a crash");
}

fn local_runs() {
    let folder = Folder::new();
    for (size, flags) in [(40, "--tick 10ms"), (200, "")] {
        folder.write("testbed.toml", folder.run(&format!("ctl generate radio --nodes {size} --delay 0"), 0).out);
        let want = folder.run("ctl predict --json", 0).json()["reference"].as_f64().unwrap();
        let took = seconds(|| {
            assert_all_reach(&folder.run(&format!("ctl start-estimate --local --json {flags}"), 0).json(), want)
        });
        println!("{size} local daemons {flags}: {took:.1} s from command to answer, all within 1e-6");
    }
}

fn main() {
    footprints();
    lateness();
    reactions();
    local_runs();
}
