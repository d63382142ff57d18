"""The whole of `pumpwatch-agent run` on a simulated bench: time to ready, processor and peak memory.

python -m benchmarks.agent_process    (Linux)
"""

import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

from trainer.simulate.live import Bench, play

SECONDS = 20


def cpu_s(pid):
    """Over all threads, in nanoseconds: /proc/PID/stat counts only hundredths of a second."""
    return (
        sum(int((task / "schedstat").read_text().split()[0]) for task in Path(f"/proc/{pid}/task").iterdir())
        / 1e9
    )


def measure(name, **settings):
    with tempfile.TemporaryDirectory() as folder, Bench(Path(folder), **settings) as bench:
        stop = threading.Event()
        player = threading.Thread(target=play, args=([bench], stop))
        player.start()
        command = [Path(sys.executable).with_name("pumpwatch-agent"), *bench.agent_arguments]
        start = time.monotonic()
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as agent:
            next(line for line in agent.stderr if line.startswith(b"Ready"))
            ready_s, before_s = time.monotonic() - start, cpu_s(agent.pid)
            time.sleep(SECONDS)
            share = (cpu_s(agent.pid) - before_s) / SECONDS
            peak_kib = int(Path(f"/proc/{agent.pid}/status").read_text().split("VmHWM:")[1].split()[0])
            os.kill(agent.pid, signal.SIGTERM)
            agent.communicate()
        stop.set()
        player.join()
        print(
            f"{name}: ready in {ready_s:.2f} s, {share:.1%} of a core, peak {peak_kib / 1024:.0f} MiB, "
            f"{bench.truth.captures} captures"
        )


if __name__ == "__main__":
    measure("serial, real time", load="serial", speed=1)
    measure("CAN and serial, 300 times as fast", load="can", speed=300)
