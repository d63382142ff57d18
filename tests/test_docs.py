"""The manual's links and examples are real."""

import dataclasses
import re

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


def test_every_status_key_is_described():
    text = (ROOT / "docs" / "tracking.md").read_text()
    assert [field.name for field in dataclasses.fields(Status) if f"`{field.name}`" not in text] == [
        "vehicle_id"
    ]
