"""Numbers as people spell them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable

MISSING = frozenset(
    {"", "nan", "-nan", "na", "n/a", "n.a.", "n.a", "null", "none", "nil", "missing", "?", "."}
    | {"-", "--", "---", "\u2013", "\u2014", "#n/a", "#nv", "<na>", "\\n"}
)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# 1.234 and 1,234 are a little over one in some countries and over a thousand in others.
EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}((,\d\d)*(,\d{3})+|([ '\u2019]\d{3})+)(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}((\.\d{3})+|([ '\u2019]\d{3})+)(,\d*)?"),
}
_STARTS_AS_DATA = re.compile(r"\d{1,4}[-/.:]\d|\d\d?[ -][A-Za-z]{3}|[A-Za-z]{3,9} \d\d?,? \d{4}")
_LONGEST_NUMBER = 400


class AmbiguousError(ValueError):
    """A cell with two readings, and nothing in the file to choose between them."""


def _tidy(cell: str) -> str:
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    return text.strip().removeprefix("'")


def _read(text: str, mark: str) -> float | None:
    if len(text) > _LONGEST_NUMBER:
        return None
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^-+\d{mark}]", "", text)
    elif mark == "," and "." in text:
        return None
    text = text.replace(mark, ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def parse_number(cell: str, mark: str) -> float:
    """NaN for a missing value. `mark` is the decimal mark, or empty if the file does not show it."""
    text = _tidy(cell)
    if text.lower() in MISSING:
        return math.nan
    if not mark and EITHER_WAY.fullmatch(text):
        raise AmbiguousError(text)
    for candidate in ",." if mark == "," else ".,":
        value = _read(text, candidate)
        if value is not None and math.isfinite(value):
            return value
    raise ValueError(text)


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove to be in use."""
    marks = set()
    for cell in cells:
        if "." in cell or "," in cell:
            fits = [mark for mark in ".," if _read(_tidy(cell), mark) is not None]
            if len(fits) == 1:
                marks.add(fits[0])
    return marks


def is_number(cell: str) -> bool:
    text = _tidy(cell)
    return _read(text, ".") is not None or _read(text, ",") is not None


def is_data(cell: str) -> bool:
    """Whether a cell is a number, date or time, as no heading is."""
    return is_number(cell) or bool(_STARTS_AS_DATA.match(cell.strip()))
