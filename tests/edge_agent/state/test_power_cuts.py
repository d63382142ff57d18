"""Real kills and a really full disk. A kill keeps the kernel's cache, so this does not test fsync."""

import os
import random
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest

from edge_agent.state.report import read_status
from edge_agent.state.store import open_store
from shared.vehicle.config import load_vehicle
from tests.builders import published_drift, published_model, vehicle_file
from tests.edge_agent.state.driving import SLOW_LOG, drive, read
from tests.support import ROOT, need

KILLS = 200


def test_200_kills_lose_under_10_s_and_no_flag_or_capture(tmp_path):
    """`victim` runs the real loop in a forked child, and tells us each thing that the agent has taken in."""
    file = vehicle_file(tmp_path, "[captures]\nsteady_s = 2\n", published_model(-3.5, 0.0))
    config, rng = load_vehicle(file), random.Random(0)
    forker = subprocess.Popen(
        [sys.executable, "-m", "tests.edge_agent.state.victim", file],
        cwd=ROOT,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        bufsize=0,
    )
    seen = {"seconds": 0.0, "accepted": 0, "service": 0}
    try:
        for kill in range(KILLS):
            forker.stdin.write(f"{40 * (seen['accepted'] > 30)}\n".encode())
            child = int(forker.stdout.readline())
            # One in five dies while it starts up, and the rest after a random number of steps.
            lines = [forker.stdout.readline() for _ in range(rng.randrange(150) if kill % 5 else 0)]
            time.sleep(rng.uniform(0, 0.01 if lines else 0.04))
            os.kill(child, signal.SIGKILL)
            for line in [*lines, *iter(forker.stdout.readline, b"dead\n")]:
                name, value = line.split()
                seen[name.decode()] = float(value)
            status = read_status(config)
            assert status.engine_hours * 3600 >= seen["seconds"] - 10
            assert status.captures_accepted >= seen["accepted"]
            assert status.flag == "service" or not seen["service"]
            assert status.wear_from_load == pytest.approx(
                status.engine_hours * published_drift(2, 600), rel=1e-4
            )
            assert not any("damaged" in warning for warning in status.warnings)
            seen["seconds"] = status.engine_hours * 3600
    finally:
        forker.stdin.close()
        forker.wait(60)
        forker.stdout.close()
    assert seen["service"] and seen["accepted"] > 10 and seen["seconds"] > 500


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "state"
    disk.mkdir()
    mount = shutil.which("mount") and subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=2m", "small", disk], capture_output=True
    )
    need(mount and mount.returncode == 0, "root, to mount a small disk")
    yield disk
    subprocess.run(["umount", disk], check=True)


def fill(disk):
    with suppress(OSError), (disk / "filler").open("ab", buffering=0) as file:
        while True:
            file.write(bytes(4096))


def test_a_full_disk_loses_nothing_once_there_is_room_again(tmp_path, small_disk):
    config = load_vehicle(vehicle_file(tmp_path, SLOW_LOG))
    with open_store(config, writable=True) as store:
        fill(small_disk)
        read(store, 0, 0, 0, 0)
        drive(store, 250)
        assert "cannot be saved" in store.save_problem
        assert any("disk is full" in warning for warning in read_status(config).warnings)
        (small_disk / "filler").unlink()
        assert store.save()
        expected = store.tracker.status()
    status = read_status(config)
    assert (status.wear, status.captures_accepted) == (pytest.approx(expected.wear, rel=1e-5), 4)


def test_a_flag_raised_on_a_full_disk_outlives_a_restart(tmp_path, small_disk):
    config = load_vehicle(vehicle_file(tmp_path, SLOW_LOG))
    with open_store(config, writable=True) as store:
        fill(small_disk)
        drive(store, 30, bar=10.5)
        assert (store.tracker.progress.flag, store.save()) == ("service", False)
    fill(small_disk)
    with open_store(config, writable=True) as store:
        assert store.tracker.progress.flag == "service"
