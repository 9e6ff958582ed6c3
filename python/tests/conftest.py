"""The tests run the programs that `cargo build` has left in target/debug, or those in SELFSYNC_BIN."""

import os
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).resolve().parents[2]
os.environ["PATH"] = f"{os.environ.get('SELFSYNC_BIN', REPOSITORY / 'target/debug')}{os.pathsep}{os.environ['PATH']}"


@pytest.fixture
def repository():
    return REPOSITORY
