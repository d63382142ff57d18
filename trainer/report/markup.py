"""HTML in which every string is text unless it was built here."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape


class Html(str):
    """Markup that needs no more escaping."""


def join(*parts: str) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(part) for part in parts))


def tag(name: str, *children: str, **attributes: str) -> Html:
    """An element. Write `class_` for class and `aria_label` for aria-label."""
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(value)}"' for key, value in attributes.items()
    )
    return Html(f"<{name}{pairs}>{join(*children)}</{name}>")


def bullets(items: Iterable[str]) -> Html:
    return tag("ul", *(tag("li", item) for item in items))


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], kind: str = "figures") -> Html:
    """The first cell names its row. The last cell of a short row takes up the remaining columns."""

    def line(row: Sequence[str]) -> Html:
        span = len(headings) - len(row) + 1
        last = tag("td", row[-1], colspan=str(span), class_="words") if span > 1 else tag("td", row[-1])
        return tag("tr", tag("th", row[0], scope="row"), *(tag("td", cell) for cell in row[1:-1]), last)

    head = tag("thead", tag("tr", *(tag("th", h, scope="col") for h in headings))) if headings else ""
    return tag("div", tag("table", head, tag("tbody", *map(line, rows)), class_=kind), class_="scroll")


def section(anchor: str, heading: str, lead: str, *children: str) -> Html:
    return tag("section", tag("h2", heading), tag("p", lead), *children, id=anchor)


def grid(*children: str) -> Html:
    return tag("div", *children, class_="grid")
