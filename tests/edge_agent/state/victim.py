"""Forks an agent for each line on standard input, for a test to kill. Forking saves 200 start-ups.

The agent is the real loop and store. Its samples come from here: 1 s each, faster than real time.
"""

import logging
import math
import os
import sys
import time
from types import SimpleNamespace

import numpy as np

from edge_agent.lamp.lamps import Lamps
from edge_agent.live import agent as loop
from edge_agent.sources.inbox import Delivery, Inbox
from edge_agent.state.store import open_store
from shared.vehicle.config import load_vehicle
from trainer.simulate.ripple import simulate_capture


def say(text):
    os.write(1, f"{text}\n".encode())


def live(config, capture):
    with open_store(config, writable=True) as store:
        inbox, inputs = Inbox(), SimpleNamespace(sources=(), can=None, board=None)
        agent = loop.Agent(store, inputs, Lamps(config, None, "off"), None)
        agent.start()
        for second in range(10**6):
            inbox.put(Delivery(capture) if second % 23 == 22 else (second, 600.0, 2.0, 105.0, math.nan))
            agent.step(inbox, 0)
            progress = store.tracker.progress
            say(f"seconds {progress.engine_s}\naccepted {progress.accepted}")
            say(f"service {int(progress.flag == 'service')}")
            time.sleep(0.0005)


def main():
    logging.disable()
    loop.SHORTEST_SAVE_GAP_S = 0.0  # on a truck, 7 s of running always take longer than this gap
    config = load_vehicle(sys.argv[1])
    captures = {wear: simulate_capture(wear, pump_rpm=750, rng=np.random.default_rng(0)) for wear in (0, 40)}
    for line in iter(sys.stdin.readline, ""):
        child = os.fork()
        if not child:
            say(os.getpid())
            live(config, captures[int(line)])
        os.waitpid(child, 0)
        say("dead")


if __name__ == "__main__":
    main()
