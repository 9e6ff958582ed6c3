#!/usr/bin/env python3
"""Fits one linear model to data that stays spread over the nodes, by consensus ADMM.

Each node fits its own rows, pulled toward the common model. The one shared step is the mean of those fits.

    regression.py              on daemons started here
    regression.py --node 3     on a Pi: be that node alone, through the Pi's own daemon
"""

from __future__ import annotations

import argparse
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import selfsync

TRUE_MODEL = np.array([2.0, -1.0, 0.5, 0.0, 3.0])
PULL = 30.0  # ADMM's ρ.
CLOSE_ENOUGH = 1e-7
MOST_STEPS = 500


def own_data(place: int) -> tuple[Any, Any]:
    """Made up, and drawn differently on each node. Put your own here."""
    random = np.random.default_rng(place)
    inputs = random.normal(random.normal(0, 0.3, len(TRUE_MODEL)), 1, (30, len(TRUE_MODEL)))
    return inputs, inputs @ TRUE_MODEL + random.normal(0, 0.5, len(inputs))


def fit(node: selfsync.Node, place: int, nodes: int) -> tuple[Any, int]:
    """Returns the common model, and the steps that it took."""
    inputs, outputs = own_data(place)
    solver = np.linalg.inv(inputs.T @ inputs + PULL * np.eye(inputs.shape[1]))
    common, dual = np.zeros(inputs.shape[1]), np.zeros(inputs.shape[1])
    for step in range(MOST_STEPS):
        own = solver @ (inputs.T @ outputs + PULL * (common - dual))
        # Every node gets the same bits, so all stop at the same step.
        shared = np.append(own + dual, np.sum((own - common) ** 2))
        mean = node.reduce("regression", step, shared, op="mean", at_least=nodes if step == 0 else 1, timeout=120).value
        common, disagreement = mean[:-1], np.sqrt(mean[-1])
        dual += own - common
        if disagreement < CLOSE_ENOUGH:
            break
    return common, step + 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--nodes", type=int, default=6)
    parser.add_argument("--node", type=int, help="from 0")
    parser.add_argument("--address", default="127.0.0.1", help="with --node: its daemon")
    parser.add_argument("--key-file")
    given = parser.parse_args()
    if given.node is not None:
        with selfsync.connect(given.address, given.key_file) as node:
            model, steps = fit(node, given.node, given.nodes)
    else:
        with selfsync.local(given.nodes) as nodes, ThreadPoolExecutor(given.nodes) as pool:
            fits = [pool.submit(fit, node, place, given.nodes) for place, node in enumerate(nodes)]
            model, steps = fits[0].result()

    inputs, outputs = (np.concatenate(part) for part in zip(*map(own_data, range(given.nodes))))
    apart = np.abs(model - np.linalg.lstsq(inputs, outputs, rcond=None)[0]).max()
    print(f"model {model.round(4)} after {steps} steps; {apart:.1e} from the centralised fit")


if __name__ == "__main__":
    main()
