"""How a capture becomes a number. A model carries these, so rig and vehicle measure alike."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class RippleSettings:
    teeth: int
    reference_rpm: float = 746.0
    wavelet: str = "fk22"
