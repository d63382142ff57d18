"""Where the service lamp is shown."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

from shared.settings_file import Between


@dataclass(frozen=True)
class Lamp:
    gpio_pin: Annotated[int, Between(0, 53)] | None = None
