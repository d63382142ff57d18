import importlib
import logging

import pytest
from hypothesis import settings

from tests.support import Ran

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


def in_process(module, capsys):
    def run(*words):
        capsys.readouterr()
        try:
            status = importlib.import_module(module).main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        finally:
            logging.getLogger().handlers.clear()  # they write to this test's captured stream
        return Ran(status, *capsys.readouterr())

    return run


@pytest.fixture
def pumpwatch(capsys):
    return in_process("trainer.cli", capsys)


@pytest.fixture
def fleet(capsys):
    return in_process("fleet.cli", capsys)


@pytest.fixture
def agent(capsys):
    return in_process("edge_agent.cli", capsys)
