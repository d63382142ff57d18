"""An index of a rig test's captures: a readings table with `file` in place of `value`."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from pathlib import Path

from shared.readers.capture_index import _FILE
from shared.readers.tables import Clock, Column, Table, open_table
from shared.units import Heading, Unit, normalise
from trainer.features.rig.captures import Rig, RigCapture
from trainer.fitting import readings_file as rules


def read_index(path: Path, columns: Mapping[str, str] = {}) -> Rig:
    notes: list[str] = []
    with open_table(path, expect=(*rules._UNIT, *rules._TIME, *_FILE), columns=columns) as table:
        unit, time, file = table.require(*rules._UNIT), table.require(*rules._TIME), table.require(*_FILE)
        clock = Clock(table, time, default_unit="h" if time.stem in ("time", "hours") else "")
        speed = table.find("capture_rpm", "capture_speed_rpm")
        spare = [column for column in table.columns if column not in (unit, time, file, speed)]
        chosen = _stresses(table, spare, columns, notes)
        rows = list(table.rows())
        recordings = _recordings(table, rows, file, speed, notes)
        # Units, times and stresses follow the rules of a readings table. A row's number stands as its value.
        number = Column(table.width, "", "", "", "")
        table.width += 1
        table.raw_rows = ((line, [*cells, str(at)]) for at, (line, cells) in enumerate(rows))
        groups = rules._group(table, unit, clock, number, chosen)
    if not any(recordings):
        raise table.error("the index lists no captures", "Add a row for each capture")
    if clock.unit is None and not clock.is_calendar:
        notes.append(f"'{time.heading}' was read as time since the test began, not as time of day.")
    notes += rules._doubts(table, groups, clock)
    names = [heading.name for _, heading in chosen]
    captures = []
    for name in sorted(groups, key=rules._natural):
        history = rules._unit(table, name, groups[name], names, clock.is_calendar)
        for at, row in enumerate(history.value):
            if recording := recordings[int(row)]:
                levels = tuple(float(history.stresses[stress][at]) for stress in names)
                captures.append(
                    RigCapture(recording[0], name, float(history.time_h[at]), levels, recording[1])
                )
    loads = {(c.unit, c.time_h, c.stresses) for c in captures}
    if len(loads) > len({load[:2] for load in loads}):
        notes.append(
            "Captures of one unit and time that differ in stress were not averaged. "
            "The first of them gives the stress up to that time."
        )
    simulated = table.comments.get("simulated", "false").lower() not in ("false", "no", "0")
    return Rig(path, tuple(names), tuple(captures), simulated, tuple(notes))


def _stresses(
    table: Table, spare: list[Column], mapped: Mapping[str, str], notes: list[str]
) -> list[tuple[Column, Heading]]:
    """Every pressure, temperature and speed, and any other column that the user mapped."""
    asked = [column for column in spare if column.label != column.heading or column.label in mapped]
    chosen = rules._recognised(table, [column for column in spare if column not in asked], [])
    chosen += [(column, rules._heading(table, column)) for column in asked]
    for _, heading in chosen:
        table.only([column for column, other in chosen if other.name == heading.name], heading.name)
        if heading.quantity == "speed":
            notes.append(
                f"{heading.name} was read as a stress. If it is the speed during the recording, "
                "head it capture_rpm."
            )
    for column in spare:
        if column in dict(chosen):
            continue
        cells = [cell.strip() for cell in table.sample(column)]
        if not any(cells):
            notes.append(f"Column '{column.heading}' is empty, and was not used.")
        elif any(cell.removeprefix("-")[:1].isdigit() for cell in cells):
            notes.append(
                f"Column '{column.heading}' was not used. If it is a stress, "
                f"add --column '{normalise(column.heading)}={column.heading}'."
            )
    return chosen


def _recordings(
    table: Table, rows: list[tuple[int, list[str]]], file: Column, speed: Column | None, notes: list[str]
) -> list[tuple[Path, float | None] | None]:
    """Each row's file and speed, or None for a row that repeats an earlier one."""
    to_rpm = Heading("capture_rpm", "speed", table.unit(speed, "speed") if speed else Unit("speed"))
    recordings: list[tuple[Path, float | None] | None] = []
    seen: dict[str, tuple[int, list[str]]] = {}
    for line, cells in rows:
        name = table.text(cells, file)
        if not name or "\0" in name:
            raise table.error(f"'{file.heading}' names no file", "Fill it in, or remove the row", line)
        path = Path(table.path).parent / name.replace("\\", "/")
        rpm = to_rpm.convert(table.number(line, cells, speed)) if speed else math.nan
        if rpm <= 0:
            raise table.error(f"capture_rpm cannot be {rpm:g}", "Give a speed above 0, or none", line)
        first_line, first = seen.setdefault(os.path.realpath(path), (line, cells))
        if first != cells:
            raise table.error(f"'{name}' is also on line {first_line}", "List each capture once", line)
        if first is not cells:
            notes.append(f"Line {line} repeats line {first_line}, and was counted once.")
        recordings.append((path, None if math.isnan(rpm) else rpm) if first is cells else None)
    return recordings
