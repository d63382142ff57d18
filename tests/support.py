"""Helpers that several test files use."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
# Third-party recordings, which we may read but not redistribute.
OUTSIDE_DATA = Path(os.environ.get("PUMPWATCH_TEST_DATA", ROOT.parent / "shared" / "data"))


def need(present, what):
    """Skip the test when something is missing, except in CI, where nothing may be skipped."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def outside(name):
    path = OUTSIDE_DATA / name
    need(path.exists(), f"third-party test data ({name}); point PUMPWATCH_TEST_DATA at its folder")
    return path


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.out, self.err
        return json.loads(self.out)
