#!/usr/bin/env python3
"""Wall-clock time to 1e-6: DISROPT's PushSumConsensus over MPI, beside selfsync's local daemons.

    apt-get install openmpi-bin libopenmpi-dev
    pip install disropt mpi4py networkx ./python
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
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ACCURACY = 1e-6
REPEATS = 5
# On one-way links the tree is still forming during the first few steps.
WARM_UP_STEPS = 5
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


def run(size: int, tick: str) -> float:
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


def reduce_step(size: int, **settings: str) -> float:
    """Seconds for one exact sum among the programs on `local` daemons."""
    import networkx
    import selfsync
    from reduce_program import steps_a_second

    os.environ["PATH"] = f"{SELFSYNCCTL.parent}{os.pathsep}{os.environ['PATH']}"
    graph = networkx.DiGraph(network(size)[1])
    with selfsync.local(graph, None, sensors=None, **settings) as nodes, ThreadPoolExecutor(size) as pool:
        return 1 / statistics.median(pool.map(lambda node: steps_a_second(node, size, 1, 30, WARM_UP_STEPS), nodes))


def main() -> None:
    print("| nodes | DISROPT, s | its iterations | a run at a 1 ms tick | at 10 ms | reduce | at 2 ms and 100 Mbit/s |")
    print("|" + " ---: |" * 7)
    for size in (8, 40):
        seconds, iterations = disropt(size)
        ours = [run(size, "1ms"), run(size, "10ms"), reduce_step(size)]
        ours.append(reduce_step(size, tick="2ms", channel_budget="100Mbit"))
        print(f"| {size} | {seconds:.3f} | {iterations} | " + " | ".join(f"{time:.3f}" for time in ours) + " |")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        agent(int(sys.argv[1]))
    else:
        main()
