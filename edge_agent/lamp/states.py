"""What the lamp can say, and what an output must do to say it."""

from __future__ import annotations

from typing import Literal, Protocol

LampState = Literal["off", "plan_service", "service", "inspect", "fault"]

BULB_CHECK_S = 2.0
STUCK_AFTER_S = 10.0


class OutputError(Exception):
    """An output cannot show the lamp. The message gives the cause and the remedy."""


class LampOutput(Protocol):
    name: str
    every_s: float  # how often it needs `update`
    problem: str | None  # one that opening the device again would not cure

    def update(self, now_s: float, state: LampState, bulb_check: bool) -> None:
        """Show `state`, opening the device first if need be. May block, and may raise."""

    def close(self) -> None:
        """Let the device go. A later `update` opens it again."""


def state_to_show(state: LampState, told_ago_s: float) -> LampState:
    """An agent that has stopped telling the lamp cannot vouch for the pump. A raised flag still stands."""
    return "fault" if state == "off" and told_ago_s > STUCK_AFTER_S else state
