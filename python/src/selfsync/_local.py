"""Real daemons on this computer."""

from __future__ import annotations

import json
import subprocess
from collections.abc import Callable, Hashable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Any

from . import _ctl
from ._experiments import Sensors
from ._node import Node
from ._testbed import Testbed


class LocalNode(Node):
    """A daemon that `local` has started."""

    def __init__(self, address: str, key_file: str, label: Hashable, command: Callable[[str], None]) -> None:
        super().__init__(address, key_file)
        #: The graph's own node.
        self.label = label
        #: With this and `address`, another process can connect too.
        self.key_file = key_file
        self._command = command

    def crash(self) -> None:
        """Kills the daemon, as a power cut would."""
        self._command(f"crash {self.name}")


class LocalNetwork(list[LocalNode]):
    """The nodes, in the graph's order. Their daemons end with `close`, a `with` block, or the interpreter."""

    def __init__(self, process: subprocess.Popen[str]) -> None:
        super().__init__()
        self._process = process

    def __enter__(self) -> LocalNetwork:  # noqa: PYI034
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        for node in self:
            node.close()
        self._process.terminate()
        with suppress(OSError, ValueError):
            self._process.communicate()


def local(graph: Any, values: Any = None, *, sensors: Sensors = None, **run: Any) -> LocalNetwork:
    """Starts a daemon on loopback for each node of a graph, or for a number of nodes that all hear each other.

    The edges' delay and loss are emulated. `values` gives first readings, and `set_reading` later ones.
    """
    testbed = Testbed(graph, values, sensors)
    with TemporaryDirectory() as folder, TemporaryFile("w+", encoding="utf-8") as complaints:
        # The daemons end when this pipe closes, so they end with the interpreter however it dies. In a session
        # of their own, they outlast a Ctrl-C that only interrupts a notebook's cell.
        process = subprocess.Popen(
            [_ctl.program(), "local", *testbed.write(Path(folder), run)],
            cwd=folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=complaints,
            encoding="utf-8",
            start_new_session=True,
        )
        network = LocalNetwork(process)

        def command(line: str) -> None:
            print(line, file=process.stdin, flush=True)

        try:
            listing = process.stdout.readline() if process.stdout else ""
            if not listing:
                status = process.wait()
                complaints.seek(0)
                raise _ctl.failure(status, complaints.read())
            started = json.loads(listing)
            for it in started["nodes"]:
                network.append(LocalNode(it["address"], started["key_file"], testbed.node_of[it["name"]], command))
        except BaseException:
            network.close()
            raise
    return network
