"""The result of a check."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    subject: str
    verdict: Literal["ok", "note", "problem"]
    text: str  # a problem's includes its remedy


@dataclass(frozen=True)
class Signal:
    """As it arrived, before any map or filter."""

    samples: int
    rate_hz: float | None
    lowest: float
    highest: float
    latest: float


@dataclass(frozen=True)
class CheckReport:
    findings: tuple[Finding, ...]
    signals: dict[str, Signal]  # only those that arrived
    agent_running: bool

    @property
    def ok(self) -> bool:
        return all(finding.verdict != "problem" for finding in self.findings)
