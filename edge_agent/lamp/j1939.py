"""A J1939 node that claims an address and reports the lamp in DM1. It is told the time and does no I/O."""

from __future__ import annotations

import math
import zlib

from edge_agent.lamp.states import LampState

Frame = tuple[int, bytes]

ACKNOWLEDGEMENT, REQUEST, ADDRESS_CLAIMED, DM1 = 59392, 59904, 60928, 65226
NO_ADDRESS, EVERYONE = 254, 255
SPARE_ADDRESSES = range(128, 161)  # those that road vehicles leave to nodes that choose their own
CLAIM_WAIT_S = 0.25
DM1_EVERY_S = 1.0

# Lamp byte, flash byte and failure mode. Each state has a lamp of its own, for a cluster that shows no codes.
# The red lamp means "stop now", which wear never does.
_CODES: dict[LampState, tuple[int, int, int]] = {
    "plan_service": (0x01, 0xFF, 15),  # protect; above normal, least severe
    "service": (0x04, 0xFF, 16),  # amber; above normal, moderately severe
    "inspect": (0x04, 0xF3, 2),  # amber, flashing slowly; data erratic
    "fault": (0x01, 0xFC, 12),  # protect, flashing slowly; bad device
}


def dm1_data(state: LampState, spn: int) -> bytes:
    if state == "off":
        return bytes.fromhex("00FF00000000FFFF")
    lamps, flash, mode = _CODES[state]
    return bytes((lamps, flash, spn & 0xFF, spn >> 8 & 0xFF, spn >> 16 << 5 | mode, 1, 0xFF, 0xFF))


def node_name(vehicle_id: str) -> int:
    """Able to move, on-highway, no stated function and no maker. It yields to every fixed controller."""
    return 1 << 63 | 1 << 60 | 0xFF << 40 | zlib.crc32(vehicle_id.encode()) & 0x1FFFFF


class Node:
    """Pass what the bus says to `hear`, and send what `frames` returns."""

    def __init__(self, name: int, address: int, spn: int) -> None:
        self.address = address  # NO_ADDRESS once every one is lost
        self._name = name
        self._spn = spn
        self._taken: set[int] = set()
        self._claim_due = True
        self._ready_s: float | None = None  # None until the claim has gone out
        self._dm1_due_s = -math.inf
        self._state: LampState | None = None
        self._refusals: list[bytes] = []

    def hear(self, can_id: int, data: bytes) -> None:
        pgn, target, source = can_id >> 8 & 0x3FF00, can_id >> 8 & 0xFF, can_id & 0xFF
        if pgn == ADDRESS_CLAIMED and len(data) == 8 and source < NO_ADDRESS:
            self._hear_claim(source, int.from_bytes(data, "little"))
        elif pgn == REQUEST and len(data) >= 3 and target in (EVERYONE, self.address):
            wanted = int.from_bytes(data[:3], "little")
            if wanted == ADDRESS_CLAIMED:
                self._claim_due = True
            elif wanted == DM1:
                self._dm1_due_s = -math.inf
            elif target != EVERYONE and self.address != NO_ADDRESS:
                self._refusals.append(bytes((1, 0xFF, 0xFF, 0xFF, source)) + data[:3])

    def frames(self, now_s: float, state: LampState) -> list[Frame]:
        frames = []
        refusals, self._refusals = self._refusals, []
        if self._claim_due:
            self._claim_due = False
            frames.append(self._frame(ADDRESS_CLAIMED | EVERYONE, self._name.to_bytes(8, "little")))
        if self._ready_s is None:
            self._ready_s = now_s + CLAIM_WAIT_S
        if self.address == NO_ADDRESS or now_s < self._ready_s:
            return frames
        frames += [self._frame(ACKNOWLEDGEMENT | EVERYONE, refusal) for refusal in refusals]
        if state != self._state or now_s >= self._dm1_due_s:
            frames.append(self._frame(DM1, dm1_data(state, self._spn)))
            on_time = 0 <= now_s - self._dm1_due_s < DM1_EVERY_S / 2  # then lateness must not add up
            self._state, self._dm1_due_s = state, (self._dm1_due_s if on_time else now_s) + DM1_EVERY_S
        return frames

    def _hear_claim(self, address: int, name: int) -> None:
        if name == self._name:  # an adapter's echo
            return
        if address != self.address:
            self._taken.add(address)
            return
        self._claim_due = True
        if name < self._name:
            self._taken.add(address)
            self.address = next((spare for spare in SPARE_ADDRESSES if spare not in self._taken), NO_ADDRESS)
            self._ready_s, self._refusals = None, []

    def _frame(self, pgn: int, data: bytes) -> Frame:
        return 6 << 26 | pgn << 8 | self.address, data
