"""Runs, scenarios and sweeps in the simulator.

In each, `graph` is NetworkX's or a number of nodes, and `values` maps nodes to readings. `sensors` maps nodes to
further keys of a testbed's node, such as `weight`. Any other keyword is a key of a testbed's `[run]`.
"""

from __future__ import annotations

import json
import os
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Optional

from . import _ctl
from ._results import NodeResult, RunResult, SweepResult, TrackResult
from ._testbed import Testbed, setting

Sensors = Optional[Mapping[Hashable, Mapping[str, Any]]]


def _flags(**values: Any) -> list[str]:
    return [f"--{key.rstrip('_')}={setting(key.rstrip('_'), it)}" for key, it in values.items() if it is not None]


def simulate(
    graph: Any,
    values: Any,
    *,
    seed: int = 1,
    trace: bool = False,
    algorithm: str | None = None,
    channel: str | None = None,
    sensors: Sensors = None,
    **run: Any,
) -> RunResult:
    """One run in virtual time. One that doesn't settle is a result too, and its `reason` says why."""
    testbed = Testbed(graph, values, sensors)
    with TemporaryDirectory() as name:
        folder = Path(name)
        flags = _flags(seed=seed, algorithm=algorithm, channel=channel, trace="trace.csv" if trace else None)
        printed, warnings = _ctl.run(folder, "simulate", *testbed.write(folder, run), "--json", *flags)
        rows = _ctl.read_rows(folder / "trace.csv", testbed.node_of) if trace else None
    found, node_of = json.loads(printed), testbed.node_of
    return RunResult(
        **{
            key: found[key]
            for key in ("status", "estimate", "error_bound", "reference", "elapsed_s", "reason", "decision")
        },
        warnings=list(dict.fromkeys(warnings + found["warnings"])),
        nodes={
            node_of[it["name"]]: NodeResult(it["estimate"], it["omega_y"], it["omega_1"], it["role"])
            for it in found["nodes"]
        },
        contributors=[node_of[name] for name in found["contributors"]],
        clusters=[[node_of[name] for name in cluster["nodes"]] for cluster in found["clusters"]],
        json=found,
        trace=rows,
    )


def track(
    graph: Any,
    values: Any,
    *,
    events: Iterable[Mapping[str, Any]] = (),
    churn: Mapping[str, Any] | None = None,
    duration: float | str | None = None,
    sample: float | str | None = None,
    seed: int = 1,
    real_daemons: bool = False,
    algorithm: str | None = None,
    channel: str | None = None,
    sensors: Sensors = None,
    **run: Any,
) -> TrackResult:
    """Plays faults on tracking nodes, and scores them. An event is like {"at": 10, "node": 3, "action": "crash"}."""
    testbed = Testbed(graph, values, sensors)
    with TemporaryDirectory() as name:
        folder = Path(name)
        files, venue = testbed.write(folder, run, events, churn), "--local" if real_daemons else "--simulate"
        flags = _flags(for_=duration, sample=sample, seed=seed, algorithm=algorithm, channel=channel)
        printed, warnings = _ctl.run(folder, "track", *files, venue, "--json", "--trace=trace.csv", *flags)
        rows = _ctl.read_rows(folder / "trace.csv", testbed.node_of)
    score = json.loads(printed)
    keys = ("right", "settled", "settled_wrong", "rms_error", "median_age_s", "bytes_per_node_s", "events")
    return TrackResult(**{key: score[key] for key in keys}, warnings=warnings, json=score, trace=rows)


def sweep(
    graph: Any,
    values: Any,
    vary: Mapping[str, Iterable[Any]],
    *,
    seeds: int = 10,
    out: str | os.PathLike[str] | None = None,
    events: Iterable[Mapping[str, Any]] = (),
    churn: Mapping[str, Any] | None = None,
    duration: float | str | None = None,
    jobs: int | None = None,
    sensors: Sensors = None,
    **run: Any,
) -> SweepResult:
    """Simulates every combination in `vary`, such as {"loss": [0, 0.2]}, with the seeds from 1 to `seeds`.

    With `out`, the results are kept in that folder, and calling again runs only what is missing.
    """
    testbed = Testbed(graph, values, sensors)
    axes = []
    for key, choices in vary.items():
        if isinstance(choices, str) or not isinstance(choices, Iterable):
            raise ValueError(f"vary must give {key!r} a list of values, not {choices!r}")  # noqa: TRY004
        texts = (it if isinstance(it, str) else json.dumps(it) for it in (setting(key, it) for it in choices))
        axes.append(f"--vary={key}={','.join(texts)}")
    with TemporaryDirectory() as name:
        folder = Path(name)
        kept = folder / "out" if out is None else Path(out).absolute()
        flags = _flags(seeds=seeds, out=str(kept), for_=duration, jobs=jobs)
        _, warnings = _ctl.run(folder, "sweep", *testbed.write(folder, run, events, churn), *axes, *flags)
        rows = _ctl.read_rows(kept / "results.csv", testbed.node_of)
    return SweepResult(len(rows), warnings, rows)
