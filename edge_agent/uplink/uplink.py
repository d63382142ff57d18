"""What the vehicle tells the fleet, and when."""

from __future__ import annotations

import json
import math
import time
from dataclasses import asdict
from typing import Any

from edge_agent.state.report import agent_status, lamp_state
from edge_agent.state.store import Store
from edge_agent.uplink.link import Link
from edge_agent.uplink.updates import take_update
from shared.messages.topics import STATUS
from shared.messages.updates import read_public_key

REPORTS_FOR_EACH_STATUS = 10  # the retained status repeats a report, so it goes less often
GOODBYE_S = 1.0


class Uplink:
    def __init__(self, store: Store) -> None:
        settings = store.config.mqtt
        assert settings and store.outbox
        self._store = store
        self._outbox = store.outbox
        self._every_s = settings.report_every_s
        self._key = read_public_key(settings.update_key) if settings.update_key else None
        self.link = Link(settings, store.config.vehicle_id, store.outbox)
        self._report_at_s = -math.inf
        self._reported_lamp: str | None = None
        self._retained_at: tuple[int, int] | None = None
        self._reports = 0

    def tick(self, now_s: float) -> bool:
        """True if a message is waiting for the store to be saved."""
        store, link = self._store, self.link
        updated = bool(link.updates) and take_update(store, link.updates.popleft(), self._key)
        lamp = lamp_state(store)
        news = updated or lamp != self._reported_lamp
        due = news or now_s >= self._report_at_s
        if due:
            self._report_at_s, self._reported_lamp = now_s + self._every_s, lamp
            self._reports += 1
            # With a full disk reports would pile up in memory. The retained status still gets through.
            if not store.save_problem:
                self.report()
        moment = (link.connections, self._reports // REPORTS_FOR_EACH_STATUS)
        if link.connections and (news or moment != self._retained_at):
            self._retained_at = moment
            link.retain(STATUS, json.dumps(reported_state(self._store), separators=(",", ":")).encode())
        link.exchange(now_s)
        return due

    def report(self) -> None:
        self._outbox.add("report", self._store.pump.number, reported_state(self._store))

    def close(self) -> None:
        """Give the last messages a moment to leave. Any that do not will go at the next start."""
        until_s = time.monotonic() + GOODBYE_S
        self.link.exchange(time.monotonic())
        while not self.link.idle and time.monotonic() < until_s:
            time.sleep(0.02)
            self.link.exchange(time.monotonic())
        self.link.close()
        self._store.save()


def reported_state(store: Store) -> dict[str, Any]:
    assert store.outbox
    state = asdict(agent_status(store, running=True))
    extra = {"direction": store.tracker.model.direction, "messages_dropped": store.outbox.dropped}
    return {name: _rounded(value) for name, value in (state | extra).items()}


def _rounded(value: Any) -> Any:
    """Seven digits are plenty, and mobile data is paid for."""
    if isinstance(value, float):
        return float(f"{value:.7g}") if math.isfinite(value) else None
    return [_rounded(item) for item in value] if isinstance(value, tuple) else value
