"""The sections of the vehicle file that say what the agent is wired to."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

from shared.settings_file import Between


@dataclass(frozen=True)
class Can:
    interface: str | None = None  # as python-can names them
    channel: str | None = None
    bitrate: Annotated[int, Between(10_000, 1_000_000)] = 250_000
    source_address: Annotated[int, Between(0, 253)] | None = None  # the engine's; None finds it


@dataclass(frozen=True)
class Mqtt:
    host: str
    port: Annotated[int, Between(1, 65_535)] | None = None
    tls: bool = True
    report_every_s: Annotated[float, Between(0.1, 86_400)] = 60.0
