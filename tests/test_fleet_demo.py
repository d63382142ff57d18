"""`make fleet-demo`, with its real broker, collector, dashboard and agents."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import pytest

from tests.broker import mosquitto  # noqa: F401
from tests.support import ROOT


@contextmanager
def demo(tmp_path, *words):
    """In a process group of its own, which shows what it leaves behind."""
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    with subprocess.Popen(
        [sys.executable, ROOT / "scripts" / "fleet_demo.py", *words],
        env=os.environ | {"TMPDIR": str(scratch)},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            yield process
            assert process.wait(timeout=30) == 0
            with pytest.raises(ProcessLookupError):
                os.killpg(process.pid, 0)
            assert list(scratch.iterdir()) == []
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def test_a_service_lamp_reaches_the_dashboard(tmp_path, mosquitto):
    with demo(tmp_path, "--until-lamp", "--seconds", "240") as process:
        out = process.stdout.read()
        assert "simulated-01: service" in out, out
        assert "simulated-04: ok" in out
        assert "simulated-04: service" not in out


@pytest.mark.parametrize("how", ["SIGTERM", "Ctrl-C"])
def test_a_signal_stops_everything(tmp_path, mosquitto, how):
    with demo(tmp_path, "--seconds", "120") as process:
        assert any("http://127.0.0.1:" in line for line in process.stdout)
        if how == "SIGTERM":
            process.terminate()
        else:
            os.killpg(process.pid, signal.SIGINT)
        assert "has stopped, and its files" in process.stdout.read()
