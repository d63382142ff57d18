"""Tells systemd that the agent is ready and alive. Without systemd it does nothing."""

from __future__ import annotations

import os
import socket
from contextlib import suppress


def notify(message: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if address:
        with (
            suppress(OSError),
            socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as link,
        ):
            link.sendto(message.encode(), "\0" + address[1:] if address.startswith("@") else address)
