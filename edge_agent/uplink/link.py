"""The connection to the broker. The network has a thread of its own, so no call here waits for it."""

from __future__ import annotations

import json
import queue
import sys
from collections import deque
from contextlib import suppress
from typing import Any

from edge_agent.state.outbox import Outbox
from shared.messages.broker import KEEPALIVE_S
from shared.messages.topics import MAX_UPDATE_BYTES, ONLINE, UPDATE, topic
from shared.vehicle.wiring.mqtt import Mqtt

MOST_IN_FLIGHT = 100  # paho queues in memory without bound, so it is given only this many
FIRST_RETRY_S, LAST_RETRY_S = 2.0, 3600.0


class Link:
    def __init__(self, settings: Mqtt, vehicle_id: str, outbox: Outbox) -> None:
        from paho.mqtt.packettypes import PacketTypes
        from paho.mqtt.properties import Properties

        self.connections = 0
        self.updates: deque[bytes] = deque(maxlen=2)
        self._vehicle_id = vehicle_id
        self._outbox = outbox
        self._trouble: str | None = "not connected yet"
        self._refusal: str | None = None
        self._in_flight: dict[int, tuple[int, str]] = {}  # by MQTT's message id: the order and the kind
        # An answer can come before `publish` has returned its id, so answers wait here.
        self._answers: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()
        self._retry_at_s: float | None = None
        self._retry_wait_s = FIRST_RETRY_S

        client = self._client = settings.client(f"pumpwatch-{vehicle_id}")
        client.on_connect = self._on_connect
        client.on_connect_fail = self._on_connect_fail
        client.on_disconnect = self._on_disconnect
        client.on_publish = lambda _client, _data, mid, reason, _properties: self._answers.put((mid, reason))
        client.on_message = lambda _client, _data, message: self.updates.append(bytes(message.payload))
        client.will_set(topic(vehicle_id, ONLINE), self._online(False), qos=1, retain=True)
        properties = Properties(PacketTypes.CONNECT)
        properties.MaximumPacketSize = MAX_UPDATE_BYTES
        client.connect_async(*settings.address, KEEPALIVE_S, clean_start=True, properties=properties)
        client.loop_start()

    @property
    def problem(self) -> str | None:
        if self._trouble:
            return f"The broker cannot be reached ({self._trouble}). Messages wait in the outbox."
        return self._refusal

    def retain(self, kind: str, payload: bytes) -> None:
        """Leave the latest word on a topic. It is not queued: the next one replaces it anyway."""
        self._client.publish(topic(self._vehicle_id, kind), payload, retain=True)

    def exchange(self, now_s: float) -> None:
        """Settle the broker's answers, and send more of the outbox."""
        while not self._answers.empty():
            mid, reason = self._answers.get()
            if sent := self._in_flight.pop(mid, None):
                if not reason.is_failure:
                    self._outbox.accept(sent[0])
                elif self._retry_at_s is None:
                    self._refusal = (
                        f"The broker refuses {sent[1]} messages ({reason}). Check its access list."
                    )
                    self._retry_at_s = now_s + self._retry_wait_s
                    self._retry_wait_s = min(2 * self._retry_wait_s, LAST_RETRY_S)
        if self._trouble:
            return  # paho sends what is in flight again when it reconnects
        if self._retry_at_s is not None and now_s >= self._retry_at_s and not self._in_flight:
            self._retry_at_s = None
            self._outbox.rewind()
        for message in self._outbox.take(MOST_IN_FLIGHT - len(self._in_flight)):
            mid = self._client.publish(topic(self._vehicle_id, message.kind), message.payload, qos=1).mid
            self._in_flight[mid] = message.order, message.kind
        if not self._in_flight and self._retry_at_s is None:
            self._refusal, self._retry_wait_s = None, FIRST_RETRY_S

    @property
    def idle(self) -> bool:
        """Whether there is no answer worth waiting for."""
        return bool(self._trouble) or not self._in_flight

    def close(self) -> None:
        # The network thread is not joined: it may be in a name look-up that takes a minute.
        if not self._trouble:
            with suppress(RuntimeError, ValueError):
                goodbye = self._client.publish(
                    topic(self._vehicle_id, ONLINE), self._online(False), 1, retain=True
                )
                goodbye.wait_for_publish(1.0)
        self._client.disconnect()

    def _online(self, online: bool) -> bytes:
        return json.dumps({"vehicle_id": self._vehicle_id, "online": online}).encode()

    def _on_connect(self, client: Any, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            self._trouble = str(reason)
            return
        client.subscribe(topic(self._vehicle_id, UPDATE), qos=1)
        self.retain(ONLINE, self._online(True))
        self._trouble = None
        self.connections += 1

    def _on_connect_fail(self, _client: Any, _data: Any) -> None:
        self._trouble = str(sys.exception() or "no answer")  # paho calls this while it handles the error

    def _on_disconnect(self, _client: Any, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        self._trouble = self._trouble or f"disconnected: {reason}"
