"""Reading a degradation test's table."""

from __future__ import annotations

import hashlib
import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from shared.errors import InputError, suggest
from shared.files import AnyPath
from shared.readers.tables import Clock, Column, Table, open_table
from shared.readers.tables.cells import is_number
from shared.readers.tables.clock import TIME_ALIASES
from shared.ripple.settings import RippleSettings
from shared.units import Heading, normalise, parse_heading
from trainer.fitting.readings import Readings, UnitReadings

_UNIT = ("unit", "unit_id", "unit_no", "pump_id", "specimen")
_TIME = ("time_h", "hours", *TIME_ALIASES, "date")
_VALUE = ("value", "reading")
_BOOKKEEPING = ("value_se", "repeats")
_SUMMARIES = {"total", "totals", "grand_total", "subtotal", "sum", "average", "mean", "summe", "mittelwert"}
LONGEST_TEST_H = 1e6


@dataclass(frozen=True)
class _Row:
    line: int
    time_h: float
    value: float
    stresses: tuple[float, ...]


def read_readings(
    path: AnyPath, *, stresses: Sequence[str] | None = None, columns: Mapping[str, str] = {}
) -> Readings:
    """Read `unit`, `time_h`, `value` and the stresses, from rows in any order.

    `stresses` are headings or canonical names; None takes every pressure, temperature and speed.
    `columns` maps our names to the file's headings.
    """
    notes: list[str] = []
    with open_table(path, expect=(*_UNIT, *_TIME, *_VALUE), columns=columns) as table:
        unit, time, value = table.require(*_UNIT), table.require(*_TIME), table.require(*_VALUE)
        clock = Clock(table, time, default_unit="h" if time.stem in ("time", "hours") else "")
        spare = [column for column in table.columns if column not in (unit, time, value)]
        chosen = _recognised(table, spare, notes) if stresses is None else _named(table, spare, stresses)
        names = [heading.name for _, heading in chosen]
        for name in names:
            table.only([column for column, heading in chosen if heading.name == name], name)
        groups = _group(table, unit, clock, value, chosen)
    if clock.unit is None and not clock.is_calendar:
        notes.append(f"'{time.heading}' was read as time since the test began, not as time of day.")
    notes += _doubts(table, groups, clock)
    missing = sum(math.isnan(row.value) for rows in groups.values() for row in rows)
    if missing == sum(map(len, groups.values())):
        raise table.error(f"there are no readings under '{value.heading}'", "Add a row for each reading")
    if missing:
        notes.append(f"Rows with no reading under '{value.heading}': {missing}.")
    return Readings(
        units=tuple(
            _unit(table, name, groups[name], names, clock.is_calendar)
            for name in sorted(groups, key=_natural)
        ),
        quantities={heading.name: heading.quantity for _, heading in chosen},
        file=str(path),
        sha256=_sha256(Path(path)),
        simulated=table.comments.get("simulated", "false").lower() not in ("false", "no", "0"),
        ripple=_ripple(table),
        notes=tuple(notes),
    )


def _doubts(table: Table, groups: Mapping[str, list[_Row]], clock: Clock) -> list[str]:
    """Rows that read well but are probably not what they seem."""
    notes = []
    for name, rows in groups.items():
        if len(groups) > 1 and normalise(name) in _SUMMARIES:
            raise table.error(
                f"'{name}' looks like a summary, not a unit",
                "Remove the row, or rename the unit",
                rows[0].line,
            )
    if lone := [repr(name) for name, rows in groups.items() if len(rows) == 1]:
        notes.append(f"Units with one row only; check their spelling: {', '.join(lone[:10])}.")
    if doubt := clock.doubt([row.time_h * 3600 for rows in groups.values() for row in rows]):
        notes.append(doubt)
    return notes


def _sha256(path: Path) -> str:
    if not path.is_file():  # a pipe cannot be read twice
        return ""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _natural(name: str) -> list[str]:
    """Puts pump2 before pump10, so that the order of rows cannot change a result."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name]


def _heading(table: Table, column: Column) -> Heading:
    try:
        return parse_heading(column.label)
    except InputError as error:
        raise table.error(error.cause, error.remedy) from error


def _recognised(table: Table, spare: list[Column], notes: list[str]) -> list[tuple[Column, Heading]]:
    chosen = []
    for column in spare:
        # Any digit will do, so that `6.3 bar` is refused later and not passed over here.
        cells = [cell.strip() for cell in table.sample(column)]
        if normalise(column.label) in _BOOKKEEPING or not any(
            cell[:1].isdigit() or is_number(cell) for cell in cells
        ):
            continue
        heading = _heading(table, column)
        if heading.quantity != "other":
            chosen.append((column, heading))
        elif any(map(is_number, cells)):
            notes.append(
                f"Column '{column.heading}' was not used. If it is a stress, add --stress {heading.name}:LAW."
            )
    return chosen


def _named(table: Table, spare: list[Column], stresses: Sequence[str]) -> list[tuple[Column, Heading]]:
    canonical = {column: _canonical(column.label) for column in spare}
    chosen: list[tuple[Column, Heading]] = []
    for typed in stresses:
        column = table.only(
            [c for c in spare if normalise(typed) in (normalise(c.label), normalise(c.heading))]
            or [c for c in spare if canonical[c] == _canonical(typed)]
            or [c for c in spare if c.stem == normalise(typed)],
            typed,
        )
        if column is None:
            remedy = suggest(typed, canonical.values()) if spare else "Add it to the table"
            raise table.error(f"there is no stress column '{typed}'", remedy)
        if any(column == earlier for earlier, _ in chosen):
            raise table.error(f"the stress '{column.heading}' is named twice", "Name it once")
        chosen.append((column, _heading(table, column)))
    return chosen


def _canonical(text: str) -> str:
    try:
        return parse_heading(text).name
    except InputError:  # a column without its unit is an error only if it is used
        return normalise(text)


def _group(
    table: Table, unit: Column, clock: Clock, value: Column, chosen: list[tuple[Column, Heading]]
) -> dict[str, list[_Row]]:
    groups: dict[str, list[_Row]] = {}
    spellings: dict[str, str] = {}
    for line, cells in table.rows():
        name, time_h = table.text(cells, unit), clock.seconds(line, cells) / 3600
        if not name or math.isnan(time_h):
            empty = clock.column if name else unit
            raise table.error(
                f"'{empty.heading}' is empty", "Fill it in on every row, or remove the row", line
            )
        first = spellings.setdefault("".join(name.casefold().lstrip("#").split()), name)
        if first != name:
            raise table.error(
                f"units '{first}' and '{name}' differ only in case, spaces or a #",
                "Spell one unit the same way throughout, and give two units clearly different names",
                line,
            )
        if not clock.is_calendar and not 0 <= time_h <= LONGEST_TEST_H:
            raise table.error(
                f"a time of {time_h:g} h is not between 0 and {LONGEST_TEST_H:,.0f} h",
                "Give the time since the unit's test began, and check the unit in the heading",
                line,
            )
        stresses = tuple(heading.convert(table.number(line, cells, column)) for column, heading in chosen)
        groups.setdefault(name, []).append(_Row(line, time_h, table.number(line, cells, value), stresses))
    return groups


def _unit(table: Table, name: str, rows: list[_Row], names: list[str], calendar: bool) -> UnitReadings:
    ordered = sorted(rows, key=lambda row: row.time_h)
    time_h = np.array([row.time_h for row in ordered])
    if calendar:
        time_h = np.round(time_h - time_h[0], 9)  # hours since 1970 carry rounding error
    # Rows that share a time share the interval before it.
    starts = np.flatnonzero(np.diff(time_h, prepend=-1.0))
    spans = list(zip(starts, [*starts[1:], len(rows)], strict=True))
    in_order = ordered == rows
    stresses = {}
    for at, stress in enumerate(names):
        levels = np.array([row.stresses[at] for row in ordered])
        for start, stop in reversed(spans):
            span = levels[start:stop]
            given = span[~np.isnan(span)]
            if time_h[start] == 0 and not given.size:
                given = levels[stop : stop + 1]  # no load comes before time 0, so any level will do
            if not given.size:
                raise table.error(
                    f"{stress} is missing",
                    "Give the stress that was applied since the unit's previous row",
                    ordered[start].line,
                )
            if time_h[start] > 0 and not in_order and np.ptp(given) > 0:
                raise table.error(
                    f"unit '{name}' has two levels of {stress} at {time_h[start]:g} h, in unsorted rows",
                    "Sort the rows by time, so that the first of them gives the stress up to that time",
                    ordered[start].line,
                )
            span[np.isnan(span)] = given[0]
        stresses[stress] = levels
    return UnitReadings(name, time_h, np.array([row.value for row in ordered]), stresses)


def _ripple(table: Table) -> RippleSettings | None:
    if "ripple" not in table.comments:
        return None
    try:
        return RippleSettings(**json.loads(table.comments["ripple"]))
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(
            f"the ripple settings cannot be read ({error})",
            "Restore the comment as pumpwatch wrote it, or remove it",
            table.path,
            "comment '# ripple:'",
        ) from error
