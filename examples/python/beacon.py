#!/usr/bin/env python3
"""Follows a Bluetooth beacon from its signal strength at several receivers, with no fusion centre.

Each receiver runs the same extended information filter. Its one shared step is a sum of what each measurement tells.

    beacon.py                              a made-up walk, on daemons started here
    beacon.py --data FOLDER --walk NAME    receivers.csv and NAME.csv from that folder
    beacon.py --receiver r3                on a Pi: be that receiver alone, through the Pi's own daemon
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import selfsync

Table = Any  # A NumPy array with named columns.
HEIGHT = 1.85  # Of the beacon, in metres.
STRIDE = 1.0  # How far it may move in a second.
FADING = 3.0  # The decibels that a walker's body adds to a receiver's own noise.


def expected(receiver: Table, place: Any) -> tuple[float, Any]:
    """The signal strength from a beacon at that place, and its gradient."""
    offset = np.array([place[0] - receiver["x"], place[1] - receiver["y"], HEIGHT - receiver["z"]])
    falloff = 10 * receiver["exponent"]
    strength = receiver["rssi_at_1m"] - falloff * np.log10(np.linalg.norm(offset))
    return strength, -falloff / np.log(10) * offset[:2] / (offset @ offset)


def information(receiver: Table, second: Table, place: Any) -> Any:
    """What one measurement tells: a 2 by 2 matrix, beside a vector. A receiver that heard nothing tells nothing."""
    strength, gradient = expected(receiver, place)
    terms = np.outer(gradient, [*gradient, second[receiver["name"]] - strength]) / (receiver["sigma"] ** 2 + FADING**2)
    return np.zeros((2, 3)) if np.isnan(terms).any() else terms


def follow(receivers: Table, seconds: int, total: Callable[[int, Any], Any]) -> Any:
    """The path, where `total(second, place)` is the sum of the receivers' information."""
    corners = [[extreme(receivers[axis]) for axis in "xy"] for extreme in (min, max)]
    place, covariance, path = np.mean(corners, axis=0), 25 * np.eye(2), []
    for second in range(seconds):
        told = total(second, place)
        covariance = np.linalg.inv(np.linalg.inv(covariance + STRIDE**2 * np.eye(2)) + told[:, :2])
        place = np.clip(place + covariance @ told[:, 2], np.subtract(corners[0], 2), np.add(corners[1], 2))
        path.append(place)
    return np.array(path)


def be_a_receiver(node: selfsync.Node, own: Table, receivers: Table, walk: Table, seconds: int) -> Any:
    def total(second: int, place: Any) -> Any:
        # All must be there for the first step. After that, the others go on without any that die.
        at_least = len(receivers) if second == 0 else 1
        return node.reduce(
            "beacon", second, information(own, walk[second], place), at_least=at_least, timeout=120
        ).value

    return follow(receivers, seconds, total)


def made_up() -> tuple[Table, Table]:
    """Twelve receivers in a hall, and a figure of eight among them."""
    spots = [
        (f"r{4 * row + column}", 1 + 6.0 * column, 1 + 7.0 * row, 2.3, -58.0, 1.9, 3.0)
        for row in range(3)
        for column in range(4)
    ]
    receivers = np.array(
        spots, [("name", "U3"), *((key, float) for key in ("x", "y", "z", "rssi_at_1m", "exponent", "sigma"))]
    )
    turn, noise = np.linspace(0, 2 * np.pi, 80), np.random.default_rng(1)
    path = np.column_stack([10 + 7 * np.sin(turn), 8 + 5 * np.sin(2 * turn)])
    heard = [[expected(it, place)[0] + noise.normal(0, it["sigma"]) for place in path] for it in receivers]
    columns = [(str(name), float) for name in ("true_x", "true_y", *receivers["name"])]
    return receivers, np.array(list(zip(*path.T, *heard)), columns)


def draw(receivers: Table, truth: Any, path: Any, file: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 4.8), layout="constrained")
    axes = figure.subplots()
    axes.plot(*truth.T, color="0.6", linewidth=3, label="true path")
    axes.plot(*path.T, ".-", label="every receiver's estimate")
    axes.plot(receivers["x"], receivers["y"], "k^", label="receivers")
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(file)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, help="the folder of the recorded walks")
    parser.add_argument("--walk", default="straight_01", help="with --data: which walk")
    parser.add_argument("--receiver", help="play only this receiver, on its own daemon")
    parser.add_argument("--address", default="127.0.0.1", help="with --receiver: its daemon")
    parser.add_argument("--key-file", help="with --receiver: the testbed's key")
    parser.add_argument("--crash", type=int, default=0, help="kill this many daemons halfway")
    parser.add_argument("--figure", type=Path, default="beacon.svg", help="where to draw the path")
    given = parser.parse_args()
    if given.data:
        receivers = np.genfromtxt(given.data / "receivers.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
        walk = np.genfromtxt(given.data / f"{given.walk}.csv", delimiter=",", names=True, deletechars="")
    else:
        receivers, walk = made_up()
    halfway, survivors = len(walk) // 2, len(receivers) - given.crash

    def play(place: int, node: selfsync.LocalNode) -> Any:
        path = be_a_receiver(node, receivers[place], receivers, walk, len(walk) if place < survivors else halfway)
        if place >= survivors:
            node.crash()
        return path

    if given.receiver:
        with selfsync.connect(given.address, given.key_file) as node:
            own = receivers[list(receivers["name"]).index(given.receiver)]
            path = be_a_receiver(node, own, receivers, walk, len(walk))
    else:
        with selfsync.local(len(receivers)) as nodes, ThreadPoolExecutor(len(nodes)) as pool:
            path = list(pool.map(play, range(len(nodes)), nodes))[0]  # noqa: RUF015

    def centrally(second: int, place: Any) -> Any:
        return sum(information(it, walk[second], place) for it in receivers[: None if second < halfway else survivors])

    truth = np.column_stack([walk["true_x"], walk["true_y"]])
    apart = np.abs(path - follow(receivers, len(walk), centrally)).max()
    print(
        f"median error {np.median(np.linalg.norm(path - truth, axis=1)):.2f} m; {apart:.1e} m from a fusion centre's path"
    )
    draw(receivers, truth, path, given.figure)


if __name__ == "__main__":
    main()
