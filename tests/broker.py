"""A real mosquitto on loopback, and a stock client that listens to it."""

import json
import os
import shutil
import socket
import subprocess
import time

import pytest
from paho.mqtt import client as mqtt

from tests.support import need


def wait_for(condition, seconds=60, between=lambda: time.sleep(0.02)):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        between()
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Mosquitto:
    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.program = shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin")
        need(self.program, "mosquitto: sudo apt-get install mosquitto")
        self.process, self.listeners = None, []

    def start(self, settings="allow_anonymous true"):
        # As root it would otherwise become a user who cannot read the test's files.
        user = "user root\n" if os.geteuid() == 0 else ""
        file = self.folder / "mosquitto.conf"
        file.write_text(f"{user}max_queued_messages 1000000\nlistener {self.port} 127.0.0.1\n{settings}\n")
        self.process = subprocess.Popen(
            [self.program, "-c", file], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )

        def answers():
            assert self.process.poll() is None, "mosquitto did not start"
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.port)) == 0

        wait_for(answers)
        return self

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def listen(self, topics="pumpwatch/#", prepare=lambda client: None):
        self.listeners.append(Listener(self.port, topics, prepare))
        return self.listeners[-1]


class Listener:
    def __init__(self, port, topics, prepare):
        self.messages, subscribed = [], []
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, protocol=mqtt.MQTTv5)
        self.client.on_connect = lambda client, *_: client.subscribe(topics, qos=1)
        self.client.on_subscribe = lambda *_: subscribed.append(True)
        self.client.on_message = lambda _client, _data, message: self.messages.append(message)
        prepare(self.client)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        wait_for(lambda: subscribed)

    def of(self, kind):
        return [
            json.loads(message.payload)
            for message in list(self.messages)
            if message.topic.endswith("/" + kind)
        ]


@pytest.fixture
def mosquitto(tmp_path):
    """Not yet started."""
    (tmp_path / "broker").mkdir()
    broker = Mosquitto(tmp_path / "broker")
    yield broker
    for listener in broker.listeners:
        listener.client.disconnect()
    broker.kill()
