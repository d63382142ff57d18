"""The worked examples in docs/plan.md print what the page says."""

import re
import shlex
from pathlib import Path

import pytest

import trainer.plan
from tests.support import ROOT

PAGE = (ROOT / "docs" / "plan.md").read_text()
BLOCKS = re.findall(r"```console\n(.*?)```", PAGE, re.DOTALL)
NUMBER = re.compile(r"\d[\d,]*\.?\d*")


def numbers(text):
    return [float(number.replace(",", "")) for number in NUMBER.findall(text)]


@pytest.mark.parametrize("block", BLOCKS, ids=lambda block: re.search(r"plan (\w+)", block)[1])
def test_a_worked_example(pumpwatch, tmp_path, monkeypatch, block):
    monkeypatch.chdir(tmp_path)
    for command, shown in re.findall(
        r"^\$ (.*)\n((?:[^$].*\n|\n)*)", block.replace("\\\n", ""), re.MULTILINE
    ):
        program, *words = shlex.split(command)
        if program == "cat":
            Path(words[0]).write_text(shown)
        elif "design" in words:
            # The optimum is flat, so another numpy may stop a little to one side of it.
            out = pumpwatch(*words).out
            assert NUMBER.sub("", out).split() == NUMBER.sub("", shown).split()
            assert numbers(out) == pytest.approx(numbers(shown), rel=0.1)
        else:
            assert pumpwatch(*words).out == shown


def test_the_python_example(capsys):
    (example,) = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    exec(example.replace("trainer.api", "trainer.plan"), {})
    assert float(capsys.readouterr().out.split()[0]) == pytest.approx(4.13, rel=0.02)


def test_every_public_name_is_described():
    assert [name for name in trainer.plan.__all__ if f"`{name}`" not in PAGE] == []
