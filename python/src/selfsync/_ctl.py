"""Running `selfsyncctl`, and reading what it leaves."""

from __future__ import annotations

import csv
import os
import re
import shutil
import subprocess
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

from ._errors import Error, TooOld
from ._results import Row

_BAD_INPUT = 2
_NO_SINGLE_VALUE = 3


def program() -> str:
    found = shutil.which("selfsyncctl")
    if found is None:
        raise Error("selfsyncctl is not on the PATH; install it with `cargo install --locked --path .` or the .deb")
    return os.path.abspath(found)


def failure(status: int, complaints: str) -> Exception:
    """The places that it names are in files that the user never saw, so they are left out."""
    cause = complaints[max(complaints.find("error: "), 0) :].removeprefix("error: ").strip()
    cause = re.sub(r"^settings(:\d+)?: ", "", cause) or f"selfsyncctl ended with status {status}"
    if cause.startswith("unrecognized subcommand"):
        return TooOld(f"{program()} is too old for this; upgrade it to 0.2.0 or later")
    return ValueError(cause) if status == _BAD_INPUT else Error(cause)


def run(folder: Path, *arguments: str) -> tuple[str, list[str]]:
    """Returns what it printed, and its warnings."""
    done = subprocess.run(
        [program(), *arguments],
        cwd=folder,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        check=False,
    )
    if done.returncode not in (0, _NO_SINGLE_VALUE):
        raise failure(done.returncode, done.stderr)
    return done.stdout, re.findall(r"^warning: (.*)", done.stderr, re.MULTILINE)


def _cell(text: str) -> Any:
    for kind in int, float:
        try:
            return kind(text)
        except ValueError:
            continue
    return text or None


def read_rows(path: Path, node_of: Mapping[str, Hashable]) -> list[Row]:
    with path.open(encoding="utf-8", newline="") as file:
        return [
            {key: node_of[text] if key == "node" else _cell(text) for key, text in row.items()}
            for row in csv.DictReader(file)
        ]
