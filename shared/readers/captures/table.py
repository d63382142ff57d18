"""Captures kept as a table: a column for each channel, and perhaps one of times."""

from __future__ import annotations

from array import array
from collections.abc import Sequence

import numpy as np

from shared.errors import InputError
from shared.files import AnyPath
from shared.model.laws import Floats
from shared.readers.captures.channels import Signal, check_length, choose_channel
from shared.readers.tables import Clock, open_table
from shared.readers.tables.cells import is_number
from shared.readers.tables.clock import TIME_ALIASES

# Rounded times stray from an even grid by less than this, and a lost sample by more.
_MOST_STRAY_SAMPLES = 0.75


def read(path: AnyPath, channel: str | None) -> Signal:
    with open_table(path, expect=["time_s", "pressure", *([channel] if channel else [])]) as table:
        time = table.find("time_s", *TIME_ALIASES)
        clock = Clock(table, time, default_unit="s") if time else None
        others = [column for column in table.columns if column != time]
        # A column of remarks is no channel.
        others = [other for other in others if any(map(is_number, table.sample(other)))] or others
        column = table.headed(channel) if channel else None
        if column is None or column == time:
            column = others[choose_channel([other.heading for other in others], channel, path)]
        samples, times, lines = array("d"), array("d"), array("q")
        for line, cells in table.rows():
            samples.append(table.number(line, cells, column))
            check_length(len(samples), path)
            if clock:
                times.append(clock.seconds(line, cells))
                lines.append(line)
    return Signal(np.array(samples), _rate_hz(np.array(times), lines, path) if len(times) > 1 else None)


def _rate_hz(times_s: Floats, lines: Sequence[int], path: AnyPath) -> float:
    elapsed_s = times_s - times_s[0]
    steps_s = np.diff(elapsed_s)
    step_s = float(elapsed_s[-1]) / len(steps_s)
    counts = np.arange(len(times_s))
    if np.isnan(times_s).any():
        line = lines[int(np.isnan(times_s).argmax())]
        raise InputError("the row has no time", "Fill it in", path, f"line {line}")
    if (
        steps_s.min() > 0
        and np.abs(steps_s - step_s).max() < _MOST_STRAY_SAMPLES * step_s
        and np.abs(elapsed_s - step_s * counts).max() < _MOST_STRAY_SAMPLES * step_s
    ):
        # A line through all the times is far less hurt by their rounding than the two ends are.
        return float(f"{1 / np.polyfit(counts, elapsed_s, 1)[0]:.9g}")
    raise InputError(
        "the times are not evenly spaced",
        "Export every sample, with more decimals in the times; if only the times are at fault, "
        "remove their column and give --rate-hz",
        path,
        f"line {lines[int(np.abs(steps_s - step_s).argmax()) + 1]}",
    )
