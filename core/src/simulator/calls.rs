//! A controller's calls to the nodes, as the packets that they put into a Wi-Fi cell.

use std::time::Duration;

use super::cell::{Destination, Frame};
use super::{Network, Packet};
use crate::airtime::{ACKNOWLEDGEMENT_BYTES, REQUEST_BYTES, answer_bytes};

/// TCP's least wait before it sends again. It doubles while no answer comes.
const FIRST_RETRY: Duration = Duration::from_millis(200);
/// With this the controller has waited 12.6 s in all, and gives up.
const LAST_RETRY: Duration = Duration::from_millis(6400);

/// A packet of the call to this host.
#[derive(Clone, Copy, Debug)]
pub(super) enum Segment {
    Request(usize),
    Answer(usize),
    Acknowledgement,
}

/// Calls every host at once, and runs the network until all have answered. With no cell, that takes no time.
///
/// `links` is how many each host reports on. `run` advances the network by a span. `serve` is called once for each host, when its request arrives.
/// The error is a host whose answer never came.
pub(super) fn call_all(
    network: &mut Network,
    links: &[usize],
    mut run: impl FnMut(&mut Network, Duration),
    mut serve: impl FnMut(&mut Network, usize),
) -> Result<(), usize> {
    let hosts = links.len();
    if network.cell.is_none() {
        for host in 0..hosts {
            network.prefetch_in_turn(host + 1, host + 2);
            serve(network, host);
        }
        return Ok(());
    }
    let controller = hosts;
    let (mut served, mut answered) = (vec![false; hosts], vec![false; hosts]);
    let (mut missing, mut retry) = (hosts, FIRST_RETRY);
    while let Some(first_missing) = answered.iter().position(|&answered| !answered) {
        if retry > LAST_RETRY {
            network.calls += 1;
            return Err(first_missing);
        }
        for host in (0..hosts).filter(|&host| !answered[host]) {
            send(network, (controller, host), REQUEST_BYTES, Segment::Request(host));
        }
        let mut deadline = network.now + retry;
        retry *= 2;
        while let Some(cell) = network.cell.as_ref().filter(|_| missing > 0 && network.now < deadline) {
            let span = cell.next_wake().min(deadline).since(network.now);
            run(network, span);
            for segment in std::mem::take(&mut network.segments) {
                match segment {
                    Segment::Request(host) => {
                        if !std::mem::replace(&mut served[host], true) {
                            serve(network, host);
                        }
                        send(network, (host, controller), ACKNOWLEDGEMENT_BYTES, Segment::Acknowledgement);
                        send(network, (host, controller), answer_bytes(links[host]), Segment::Answer(host));
                    }
                    Segment::Answer(host) => {
                        if !std::mem::replace(&mut answered[host], true) {
                            (missing, retry) = (missing - 1, FIRST_RETRY);
                            deadline = network.now + retry;
                        }
                        send(network, (controller, host), ACKNOWLEDGEMENT_BYTES, Segment::Acknowledgement);
                    }
                    Segment::Acknowledgement => {}
                }
            }
        }
    }
    // Copies that are still on their way belong to no call now.
    network.calls += 1;
    Ok(())
}

fn send(network: &mut Network, (from, to): (usize, usize), payload: usize, segment: Segment) {
    if let Some(cell) = &mut network.cell {
        let content = Packet::Segment { call: network.calls, segment };
        cell.send(network.now, Frame { from, to: Destination::Station(to), payload, content });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulator::Clock;
    use crate::simulator::cell::CellSettings;

    /// The network afterwards, and the hosts in the order in which they were served.
    fn call(hosts: usize) -> (Network, Vec<usize>) {
        let mut network = Network::new(vec![Clock::default(); hosts], 1);
        network.join_cell(CellSettings::default());
        let mut served = Vec::new();
        let run = |network: &mut Network, span| network.run(span, |_, _, _, _| {});
        call_all(&mut network, &vec![5; hosts], run, |_, host| served.push(host)).unwrap();
        (network, served)
    }

    #[test]
    fn a_call_takes_four_packets_of_two_hops() {
        let (mut network, _) = call(1);
        let hop_us = |payload: f64| 70.0 + 8.0 * (payload + 80.0) / 54.0;
        assert!(network.elapsed().as_secs_f64() * 1e6 > 2.0 * (hop_us(150.0) + hop_us(24.0) + hop_us(500.0)));
        network.run(Duration::from_millis(50), |_, _, _, _| {});
        let busy_us = network.airtime().unwrap().as_secs_f64() * 1e6;
        assert!((busy_us - 2.0 * (hop_us(150.0) + hop_us(500.0) + 2.0 * hop_us(24.0))).abs() < 0.01, "{busy_us}");
    }

    #[test]
    fn requests_that_overflow_the_queue_are_sent_again_and_served_once() {
        let (_, mut served) = call(600);
        served.sort_unstable();
        assert_eq!(served, (0..600).collect::<Vec<_>>());
    }
}
