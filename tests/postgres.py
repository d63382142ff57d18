"""A real, throw-away PostgreSQL on loopback."""

import itertools
import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import psycopg
import pytest

from fleet.database.connect import open_database
from tests.broker import free_port, wait_for
from tests.support import need

PASSWORD = "hunter2-fleet"


class Postgres:
    def __init__(self):
        installed = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
        initdb = shutil.which("initdb") or (installed and installed[-1])
        need(initdb, "PostgreSQL: sudo apt-get install postgresql")
        self.programs, self.port, self.process = Path(initdb).resolve().parent, free_port(), None
        self._numbers = itertools.count()
        # It refuses to run as root, and its own user cannot enter pytest's folders.
        self.folder = Path(tempfile.mkdtemp(prefix="pumpwatch-postgres-"))
        self._how = {"cwd": self.folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        (self.folder / "password").write_text(PASSWORD)
        if os.geteuid() == 0:
            self._how |= {"user": "postgres", "group": "postgres"}
            for path in (self.folder, self.folder / "password"):
                shutil.chown(path, "postgres")
        words = "-D data -U fleet --pwfile password -A scram-sha-256 -E UTF8 --locale C --no-sync"
        subprocess.run([self.programs / "initdb", *words.split()], check=True, **self._how)

    def url(self, name="postgres"):
        return f"postgresql://fleet:{PASSWORD}@127.0.0.1:{self.port}/{name}"

    def start(self):
        words = f"-D data -h 127.0.0.1 -p {self.port} -c unix_socket_directories="
        self.process = subprocess.Popen([self.programs / "postgres", *words.split()], **self._how)

        def answers():
            assert self.process.poll() is None, "PostgreSQL did not start"
            try:
                psycopg.connect(self.url()).close()
            except psycopg.OperationalError:
                return False
            return True

        wait_for(answers)
        return self

    def new_database(self):
        """The URL of an empty one."""
        name = f"fleet{next(self._numbers)}"
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def kill(self):
        """Every process ends at once with no checkpoint, so the next start is a crash recovery."""
        if self.process:
            self.process.send_signal(signal.SIGQUIT)
            self.process.wait()

    def close(self):
        self.kill()
        shutil.rmtree(self.folder)


@pytest.fixture(scope="module")
def postgres():
    server = Postgres()
    try:
        yield server.start()
    finally:
        server.close()


@pytest.fixture(params=["sqlite", "postgresql"])
def engine(request, tmp_path):
    """A new fleet database of each kind. Import `postgres` along with it."""
    on_file = request.param == "sqlite"
    where = tmp_path / "fleet.sqlite" if on_file else request.getfixturevalue("postgres").new_database()
    opened = open_database(where, create=True)
    yield opened
    opened.dispose()
