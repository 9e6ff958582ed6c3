#!/usr/bin/env python3
"""Wall-clock time to 1e-6: DISROPT's PushSumConsensus over MPI, beside selfsync's local daemons.

    apt-get install openmpi-bin libopenmpi-dev
    pip install disropt mpi4py
    cargo build --release && benches/disropt_push_sum.py

Both get the same graph and readings, with no delay or loss, and start-up is left out. DISROPT
is told how many iterations it needs. selfsync must find out for itself when it is done.
"""

import json
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ACCURACY = 1e-6
REPEATS = 5
SELFSYNCCTL = Path(__file__).resolve().parents[1] / "target/release/selfsyncctl"


def network(size: int) -> tuple[list[float], list[tuple[int, int]]]:
    """Readings, and a one-way ring with twice as many chords."""
    draw = random.Random(size)
    pairs = {(node, (node + 1) % size) for node in range(size)}
    pairs |= {(a, b) for a, b in (draw.sample(range(size), 2) for _ in range(2 * size))}
    return [draw.uniform(10, 30) for _ in range(size)], sorted(pairs)


def agent(size: int) -> None:
    """One MPI rank. Rank 0 prints the median seconds, and the iterations."""
    import numpy as np
    from disropt.agents import Agent
    from disropt.algorithms import PushSumConsensus
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    rank = world.Get_rank()
    values, pairs = network(size)

    def solve(iterations: int) -> tuple[float, list[float]]:
        heard, listeners = [a for a, b in pairs if b == rank], [b for a, b in pairs if a == rank]
        shares = {node: 1 / (len(listeners) + 1) for node in [*listeners, rank]}
        own = Agent(in_neighbors=heard, out_neighbors=listeners, out_weights=shares, auto_local=False)
        algorithm = PushSumConsensus(own, np.array([[values[rank]]]))
        estimates = []
        world.Barrier()
        began = time.perf_counter()
        # Its own log holds the numerator, not the ratio.
        for _ in range(iterations):
            algorithm.iterate_run()
            estimates.append(algorithm.z.item())
        world.Barrier()
        return time.perf_counter() - began, [abs(x / statistics.fmean(values) - 1) for x in estimates]

    errors = solve(300)[1]
    needed = world.allreduce(max(k for k, error in enumerate(errors) if error > ACCURACY) + 2, op=MPI.MAX)
    if needed >= len(errors):
        sys.exit("DISROPT did not converge")
    seconds = statistics.median(solve(needed)[0] for _ in range(REPEATS))
    if rank == 0:
        print(json.dumps([seconds, needed]))


def disropt(size: int) -> tuple[float, int]:
    command = ["mpirun", "--oversubscribe", "-np", str(size), "--mca", "btl", "self,vader"]
    command += ["--mca", "oob_tcp_if_include", "lo"] + (["--allow-run-as-root"] if os.geteuid() == 0 else [])
    printed = subprocess.check_output([*command, sys.executable, __file__, str(size)], text=True)
    seconds, iterations = json.loads(printed.splitlines()[-1])
    return seconds, iterations


def selfsync(size: int, tick: str) -> float:
    values, pairs = network(size)
    with tempfile.TemporaryDirectory() as folder:
        nodes, links = Path(folder, "nodes.csv"), Path(folder, "links.csv")
        nodes.write_text("name,value\n" + "".join(f"n{node},{value}\n" for node, value in enumerate(values)))
        links.write_text("from,to\n" + "".join(f"n{a},n{b}\n" for a, b in pairs))
        command = [str(SELFSYNCCTL), "start-estimate", "--local", "--json", f"--tick={tick}"]
        command += [f"--nodes={nodes}", f"--links={links}"]
        return statistics.median(
            float(json.loads(subprocess.check_output(command))["elapsed_s"]) for _ in range(REPEATS)
        )


def main() -> None:
    print("| nodes | DISROPT, s | its iterations | selfsync at a 1 ms tick, s | at 10 ms, s |")
    print("| ---: | ---: | ---: | ---: | ---: |")
    for size in (8, 40):
        seconds, iterations = disropt(size)
        print(f"| {size} | {seconds:.3f} | {iterations} | {selfsync(size, '1ms'):.3f} | {selfsync(size, '10ms'):.3f} |")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        agent(int(sys.argv[1]))
    else:
        main()
