#!/usr/bin/env python3
"""One node's program for the benchmarks of `reduce`. It prints the steps that it took in a second.

reduce_program.py ADDRESS KEY_FILE PROGRAMS LENGTH STEPS
"""

import sys
import time

import selfsync


def steps_a_second(node: selfsync.Node, programs: int, length: int, steps: int, warm_up: int = 1) -> float:
    def take(step: int) -> None:
        total = node.reduce(f"bench{length}", step, [step + 1.0] * length, at_least=programs, timeout=120)
        if total.value != [programs * (step + 1.0)] * length:
            sys.exit(f"step {step} gave a wrong sum")

    # The first step also waits for the programs to start, and for their tree to form.
    for step in range(warm_up):
        take(step)
    began = time.perf_counter()
    for step in range(warm_up, warm_up + steps):
        take(step)
    return steps / (time.perf_counter() - began)


if __name__ == "__main__":
    with selfsync.connect(sys.argv[1], sys.argv[2]) as own:
        print(steps_a_second(own, *map(int, sys.argv[3:])))
