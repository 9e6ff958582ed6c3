"""Sensor networks that reach one optimal estimate with no fusion centre.

`connect` talks to a running daemon, and `local` starts some on this computer. `simulate`, `track` and `sweep`
run a graph in the simulator. All but `connect` need `selfsyncctl` on the PATH.
"""

from ._errors import Error, StepPast, Timeout, TooFewContributors, TooOld, UnequalLengths, Unreachable, WrongKey
from ._experiments import simulate, sweep, track
from ._local import LocalNetwork, LocalNode, local
from ._node import Node, connect
from ._results import NodeResult, Result, RunResult, SweepResult, Total, TrackResult

__all__ = [
    "Error",
    "LocalNetwork",
    "LocalNode",
    "Node",
    "NodeResult",
    "Result",
    "RunResult",
    "StepPast",
    "SweepResult",
    "Timeout",
    "TooFewContributors",
    "TooOld",
    "Total",
    "TrackResult",
    "UnequalLengths",
    "Unreachable",
    "WrongKey",
    "connect",
    "local",
    "simulate",
    "sweep",
    "track",
]
