"""The manual's links and examples are real."""

import dataclasses
import importlib
import re
import shlex
from pathlib import Path

import pytest

from edge_agent.api import Status
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def blocks(name, kind):
    return re.findall(rf"```{kind}\n(.*?)```", (ROOT / f"docs/{name}.md").read_text(), re.DOTALL)


@pytest.mark.parametrize("name", ["python", "plan"])
def test_the_python_examples_run(name, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    assert blocks(name, "python")
    for example in blocks(name, "python"):
        exec(example, {})
        assert float(capsys.readouterr().out.split()[0]) > 0


WORKED = ["gauge", "growth", "plan", "spectrum"]
# Sampling differs by processor, and a plan's optimum is flat. All else is as printed.
LEEWAY = {"pumpwatch simulate": 0.01, "pumpwatch fit": 0.05, "pumpwatch plan design": 0.1}
NUMBER = r"[-+]?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?"


def words_and_numbers(text):
    numbers = [float(number.replace(",", "")) for number in re.findall(NUMBER, text)]
    return re.sub(NUMBER, "#", text).split(), numbers


@pytest.mark.parametrize(
    "session",
    [
        pytest.param(block, id=f"{name}-{n}")
        for name in WORKED
        for n, block in enumerate(blocks(name, "console"))
    ],
)
def test_a_worked_example_prints_what_its_page_shows(session, pumpwatch, tmp_path, monkeypatch):
    """`$ cat FILE` makes that file. Output may be left out altogether, or cut short with `...`."""
    monkeypatch.chdir(tmp_path)
    Path("examples").symlink_to(ROOT / "examples")
    leeway = max([0, *(share for command, share in LEEWAY.items() if command in session)])
    steps = re.findall(r"^\$ (.*)\n((?:[^$\n].*\n|\n)*)", session.replace("\\\n", ""), re.MULTILINE)
    assert steps
    for command, shown in steps:
        program, *arguments = shlex.split(command)
        if program == "cat":
            Path(arguments[0]).write_text(shown)
            continue
        ran = pumpwatch(*arguments)
        assert ran.status == 0, ran.err
        assert all(Path(name).stat().st_size for name in re.findall(r" (?:-o|--plot) (\S+)", command))
        start, cut, _ = shown.partition("...\n")
        printed = "".join(ran.out.splitlines(True)[: start.count("\n")]) if cut or not shown else ran.out
        (words, numbers), (our_words, our_numbers) = map(words_and_numbers, (start, printed))
        assert our_words == words
        assert our_numbers == pytest.approx(numbers, rel=leeway)


@pytest.mark.parametrize("name", WORKED)
def test_a_page_names_its_python_functions(name):
    page, package = (ROOT / f"docs/{name}.md").read_text(), importlib.import_module(f"trainer.{name}")
    assert [public for public in package.__all__ if not re.search(rf"`[^`\n]*\b{public}\b", page)] == []


def test_every_status_key_is_described():
    text = (ROOT / "docs" / "tracking.md").read_text()
    assert [field.name for field in dataclasses.fields(Status) if f"`{field.name}`" not in text] == [
        "vehicle_id"
    ]
