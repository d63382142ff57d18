import tomllib

import pytest
from packaging.requirements import Requirement

from tests.support import ROOT


@pytest.mark.parametrize(
    ("system", "machine", "python", "expected"),
    [
        ("linux", "x86_64", "3.11", ["ai-edge-litert"]),
        ("linux", "aarch64", "3.13", ["ai-edge-litert"]),
        ("linux", "armv7l", "3.11", ["tflite-runtime", "numpy"]),
        ("linux", "armv7l", "3.13", []),
        ("darwin", "x86_64", "3.11", []),
    ],
)
def test_the_extra_chooses_a_runtime_by_platform(system, machine, python, expected):
    lines = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]["screen"]
    board = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    assert [need.name for need in map(Requirement, lines) if need.marker.evaluate(board)] == expected
