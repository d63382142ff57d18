"""The lamp as a line of text, for a dashboard on a serial port."""

from __future__ import annotations

import functools
import operator
import os

import serial

from edge_agent.lamp.states import LampState, OutputError

REPEAT_S = 1.0


def lamp_line(word: str) -> bytes:
    """Framed and summed as NMEA 0183 is, for which every microcontroller has a parser."""
    body = f"PWLAMP,{word}".encode()
    return b"$%s*%02X\r\n" % (body, functools.reduce(operator.xor, body))


class DashboardLamp:
    name = "serial"
    every_s = 0.1
    problem: str | None = None

    def __init__(self, port: str, baud: int) -> None:
        self._port = port
        self._baud = baud
        self._link: serial.Serial | None = None
        self._word = ""
        self._due_s = 0.0

    def update(self, now_s: float, state: LampState, bulb_check: bool) -> None:
        word = "bulb_check" if bulb_check else state
        if self._link and word == self._word and now_s < self._due_s:
            return
        try:
            if self._link is None:
                self._link = serial.Serial(self._port, self._baud, write_timeout=1.0, exclusive=True)
            self._link.write(lamp_line(word))
        except (OSError, ValueError) as error:
            cause = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else error
            raise OutputError(
                f"The dashboard's port, {self._port}, cannot be written ({cause}). Check the cable, "
                "serial_port under [lamp], and that the user is in the dialout group."
            ) from error
        self._word, self._due_s = word, now_s + REPEAT_S - self.every_s / 2

    def close(self) -> None:
        link, self._link = self._link, None
        if link:
            link.close()
