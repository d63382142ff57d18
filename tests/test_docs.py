"""The manual's links and examples are real."""

import dataclasses
import re
import shlex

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


def test_the_python_examples_run(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    for example in re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.DOTALL):
        exec(example, {})
        assert float(capsys.readouterr().out.split()[0]) > 0


NUMBER = r"[-+]?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?"


def words_and_numbers(text):
    numbers = [float(number.replace(",", "")) for number in re.findall(NUMBER, text)]
    return re.sub(NUMBER, "#", text).split(), numbers


@pytest.mark.parametrize("name", ["gauge", "growth"])
def test_a_worked_example_prints_what_its_page_shows(name, pumpwatch, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    session = "".join(re.findall(r"```console\n(.*?)```", (ROOT / f"docs/{name}.md").read_text(), re.DOTALL))
    steps = re.findall(r"^\$ pumpwatch (.*)\n((?:[^$].*\n)*)", session, re.MULTILINE)
    assert steps
    for command, shown in steps:
        ran = pumpwatch(*shlex.split(command))
        assert ran.status == 0, ran.err
        if shown:
            (words, numbers), (our_words, our_numbers) = map(words_and_numbers, (shown, ran.out))
            assert our_words == words
            assert our_numbers == pytest.approx(numbers, rel=0.05)  # sampling differs by processor


def test_every_status_key_is_described():
    text = (ROOT / "docs" / "tracking.md").read_text()
    assert [field.name for field in dataclasses.fields(Status) if f"`{field.name}`" not in text] == [
        "vehicle_id"
    ]
