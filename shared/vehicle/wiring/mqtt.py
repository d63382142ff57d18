"""The link to the fleet's broker."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

from shared.settings_file import Between


@dataclass(frozen=True)
class Mqtt:
    host: str
    port: Annotated[int, Between(1, 65_535)] | None = None
    tls: bool = True
    report_every_s: Annotated[float, Between(0.1, 86_400)] = 60.0
