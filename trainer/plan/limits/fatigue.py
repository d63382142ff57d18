"""The test time that does a duty's contact fatigue to the gears, by Miner's rule."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from shared.errors import InputError
from shared.files import AnyPath
from shared.model.duty import Duty
from shared.readers.tables import Column, Table, open_table
from trainer.life.cycles import Cycle
from trainer.plan.steps import Step, checked_steps, require_positive

# A flank that bears 1.6 times the stress for 1e5 cycles that it bears for 5e7 has a Woehler slope of 13.22.
# Contact stress goes as the root of the load, which halves it.
PITTING_EXPONENT = 6.61
_TIMES = ("duration_h", "hours", "time_h", "hold_h")
_SHARES = ("share", "share_pct", "time_pct", "time_share")
_SPEEDS = ("pump_rpm", "pump_speed_rpm", "speed_rpm", "rpm")
_PRESSURES = ("pressure_bar", "outlet_pressure_bar", "outlet_bar")
_MOST_BAR, _MOST_RPM = 2000.0, 100_000.0


@dataclass(frozen=True)
class FatigueTest:
    life_h: float
    hours: float  # of the test that equals the life
    steps: tuple[Step, ...]  # those given, stretched to that time
    hours_at_highest: float  # if it ran at its highest pressure alone
    share_covered: float  # of the life's damage, by the steps as given
    equivalent_bar: float  # the steady pressure that does the duty's damage in as many turns
    damage_share_above: float  # of the duty's damage, at pressures that the test never reaches


def fatigue_test(
    duty: Duty | Cycle,
    steps: Sequence[tuple[float, float]],
    test_rpm: float,
    life_h: float | None = None,
    exponent: float = PITTING_EXPONENT,
) -> FatigueTest:
    """Each turn does damage in proportion to pressure^exponent, with no endurance limit.

    The duty is repeated for `life_h`; without that, its own hours are the life.
    """
    if isinstance(duty, Cycle):
        duty = Duty(duty.usage[:, 0] / 3600, {"pressure_bar": duty.usage[:, 2]}, duty.usage[:, 1])
    if "pressure_bar" not in duty.stresses:
        raise InputError("the duty has no pressure", "Give it a stress called pressure_bar")
    levels, hours = np.array(checked_steps(steps)).T
    require_positive(test_rpm=test_rpm)
    if not 1 <= exponent <= 20:
        raise InputError(f"the exponent is {exponent:g}", "Give the one on load, from 1 to 20")
    bar, top = np.maximum(duty.stresses["pressure_bar"], 0), float(levels.max())
    turns = duty.hours * (1 if duty.pump_rpm is None else duty.pump_rpm / test_rpm)
    with np.errstate(over="ignore", invalid="ignore"):
        damage = turns * (bar / top) ** exponent  # in hours at the test's highest pressure
    if not 0 < damage.sum() < 1e100:
        cause = "the duty has no time with the pump turning under a pressure like the test's"
        raise InputError(cause, "Check its hours, speeds and pressures, and give the steps in bar")
    life_h = float(duty.hours.sum()) if life_h is None else life_h
    require_positive(life_h=life_h)
    needed = float(damage.sum() * life_h / duty.hours.sum())
    covered = float(hours @ (levels / top) ** exponent) / needed
    return FatigueTest(
        life_h,
        float(hours.sum()) / covered,
        tuple(Step(float(level), float(h) / covered) for level, h in zip(levels, hours, strict=True)),
        needed,
        covered,
        top * float(damage.sum() / turns.sum()) ** (1 / exponent),
        float(damage[bar > top].sum() / damage.sum()),
    )


def read_duty(path: AnyPath, life_h: float | None = None, columns: Mapping[str, str] = {}) -> Duty:
    """A table with a row for each load: `duration_h` or `share`, `pump_rpm` and `pressure_bar`.

    With `life_h` the rows are stretched to last that long; shares need it.
    """
    with open_table(path, expect=(*_TIMES, *_SHARES, *_SPEEDS, *_PRESSURES), columns=columns) as table:
        time, per_hour = _time_column(table, life_h)
        speed, pressure = table.require(*_SPEEDS), table.require(*_PRESSURES)
        scales = (per_hour, table.unit(speed, "speed").per_base, table.unit(pressure, "pressure").per_base)
        rows, mosts = [], (1e9, _MOST_RPM, _MOST_BAR)
        for line, numbers in table.numbers(time, speed, pressure):
            rows.append([number / scale for number, scale in zip(numbers, scales, strict=True)])
            for column, number, value, most in zip(
                (time, speed, pressure), numbers, rows[-1], mosts, strict=True
            ):
                if not 0 <= value <= most:
                    raise table.error(
                        f"'{column.heading}' cannot be {number:g}", "Correct it, or its unit", line
                    )
        if not any(math.prod(row) for row in rows):
            raise table.error("no row has the pump turning under pressure", "Add the duty's loads")
        hours, rpm, bar = np.array(rows).T
        # A log's clock would be taken for durations, and weight its end far above its start.
        if time.stem == "time" and len(hours) > 10 and (np.diff(hours) > 0).all():
            remedy = "Give a drive log with --cycle; if these are durations, head them duration_h"
            raise table.error(f"'{time.heading}' only rises, like a clock", remedy)
    return Duty(hours * (life_h / hours.sum() if life_h else 1), {"pressure_bar": bar}, rpm)


def _time_column(table: Table, life_h: float | None) -> tuple[Column, float]:
    """The column that weights the rows, and how many of its unit make an hour."""
    column = table.require(*_TIMES, *_SHARES)
    if "share" not in column.stem and "pct" not in (column.unit, column.stem.rpartition("_")[2]):
        return column, table.unit(column, "time").per_base * 3600
    if life_h is None:
        raise table.error("shares of time do not say how long the life is", "Add --life-h HOURS")
    return column, 1.0
