#!/usr/bin/env python3
"""Prints the mean of the daemons' sensors, by driving a run over gRPC.

    pip install grpcio grpcio-tools
    examples/python/estimate.py [--tls DIR] pi-a.local:7458 pi-b.local:7458 ...

With a testbed key, `selfsyncctl export-tls DIR --key-file KEY` makes DIR. Every node must hear
every other, which makes gamma uniform.
"""

from __future__ import annotations

import argparse
import math
import secrets
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import grpc

# By its bare name, so that the generated module doesn't clash with the package `selfsync`.
sys.path.append(str(Path(__file__).resolve().parents[2] / "proto/selfsync/v1"))
messages, services = grpc.protos_and_services("control.proto")

DEADLINE_S = 5.0
TOLERANCE = 1e-6


def connect(address: str, tls: Path | None) -> Any:
    if tls is None:
        return services.ControlStub(grpc.insecure_channel(address))
    files = [(tls / name).read_bytes() for name in ("ca.pem", "client.key", "client.pem")]
    options = [("grpc.ssl_target_name_override", "selfsync")]
    return services.ControlStub(grpc.secure_channel(address, grpc.ssl_channel_credentials(*files), options))


def settle(nodes: list[Any], run: int, senders: list[list[int]]) -> float:
    """Polls until the nodes' ratios, over a stretch in which every link delivered, prove the result."""
    sent = [0] * len(nodes)
    ends: list[float] = []
    for cut in range(600):
        time.sleep(0.1)
        request = messages.CollectRunRequest(run=run, cut=cut)
        reports = [node.CollectRun(request, timeout=DEADLINE_S).report for node in nodes]
        ends += [end for report in reports for end in (report.low[0], report.high[0])]
        heard = [pair for report, own in zip(reports, senders) for pair in zip(report.links, own)]
        if all(link.held >= sent[sender] for link, sender in heard):
            # The second ratio is the mean of |y|, which the tolerance is relative to.
            if max(ends) - min(ends) <= TOLERANCE * min(report.low[1] for report in reports) < math.inf:
                return float(reports[0].ratios.values[0])
            sent, ends = [report.sent for report in reports], []
    sys.exit("unsettled: a link is silent, or a node has no reading")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--tls", type=Path)
    parser.add_argument("addresses", nargs="+")
    arguments = parser.parse_args()
    nodes = [connect(address, arguments.tls) for address in arguments.addresses]
    senders = [[other for other in range(len(nodes)) if other != own] for own in range(len(nodes))]
    run = secrets.randbits(32)
    stop = messages.StopRunRequest(run=run, ending=messages.ENDING_FAILED)
    with ExitStack() as cleanup:
        instances = []
        for node in nodes:
            prepared = node.PrepareRun(messages.PrepareRunRequest(run=run, holder="estimate.py"), timeout=DEADLINE_S)
            instances.append(prepared.instance)
            cleanup.callback(node.StopRun, stop, timeout=DEADLINE_S)
        for node, own in zip(nodes, senders):
            links = [messages.Link(sender=instances[sender]) for sender in own]
            node.ConfigureRun(
                messages.ConfigureRunRequest(run=run, gain=20 / len(nodes), links=links), timeout=DEADLINE_S
            )
        for node in nodes:
            node.StartRun(messages.StartRunRequest(run=run), timeout=DEADLINE_S)
        print(settle(nodes, run, senders))
        stop.ending = messages.ENDING_SETTLED


if __name__ == "__main__":
    main()
