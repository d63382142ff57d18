"""What is known of a rig test's captures before they are opened."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class RigCapture:
    file: Path
    unit: str
    time_h: float
    stresses: tuple[float, ...]  # applied since the unit's previous time; in the order of Rig.stresses
    capture_rpm: float | None = None  # the pump's speed during the recording, which is not a stress


@dataclass(frozen=True)
class Rig:
    """The captures are in order of unit, then time."""

    source: Path  # the index, or a folder that has none
    stresses: tuple[str, ...]  # canonical names, such as pressure_bar
    captures: tuple[RigCapture, ...]
    simulated: bool = False
    notes: tuple[str, ...] = ()
