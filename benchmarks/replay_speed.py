"""Table rows a second through `replay`, beside Python's csv module merely parsing the same file.

python -m benchmarks.replay_speed
"""

import csv
import tempfile
import time
from pathlib import Path

from edge_agent.replay import replay
from shared.vehicle.config import load_vehicle
from trainer.cli import main as pumpwatch


def parse(log):
    with log.open() as file:
        rows = csv.reader(file)
        next(rows), next(rows)
        return sum(1 for row in rows if tuple(map(float, row)))


def best_seconds(work):
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pumpwatch(["simulate", "truck", "-o", name, "--hours", "200", "--step-s", "1"])
        log, config = folder / "drive.csv", load_vehicle(folder / "vehicle.toml")
        rows = parse(log)
        for label, work in (
            ("csv and float alone", lambda: parse(log)),
            ("replay, with captures", lambda: replay(log, config, folder / "captures.csv")),
        ):
            print(f"{label}: {rows / best_seconds(work):,.0f} rows a second")


if __name__ == "__main__":
    main()
