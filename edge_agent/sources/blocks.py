"""Reading a serial port in blocks. A byte or a line at a time would take most of a small core."""

from __future__ import annotations

import time
from typing import Any

from edge_agent.sources.worker import WAIT_S

GATHER_BYTES = 1024  # a quarter of the kernel's buffer
LONGEST_GATHER_S = 0.05
LARGE_BYTES = 2048
LONGEST_SPREAD_S = 1.0  # after a longer stall, the kernel has probably dropped some


class BlockReader:
    def __init__(self, port: Any, speed: float, bytes_a_second: float) -> None:
        port.timeout = WAIT_S
        self._port = port
        self._speed = speed
        self._gather_s = min(GATHER_BYTES / bytes_a_second, LONGEST_GATHER_S)
        self._from_s = self._to_s = time.monotonic()
        self._behind = False

    def read(self) -> bytes:
        """What has arrived, which may be nothing."""
        if not self._behind:
            time.sleep(max(0.0, self._to_s + self._gather_s - time.monotonic()))
        block: bytes = self._port.read(1)
        if block:
            block += self._port.read(self._port.in_waiting)
        self._behind = len(block) >= LARGE_BYTES
        now_s = time.monotonic()
        self._from_s, self._to_s = max(self._to_s, now_s - LONGEST_SPREAD_S), now_s
        return block

    def arrival_s(self, index: int, count: int) -> float:
        """When one of the last block's lines came, taking them to be evenly spread since the read before."""
        return (self._from_s + (self._to_s - self._from_s) * (index + 1) / count) * self._speed
