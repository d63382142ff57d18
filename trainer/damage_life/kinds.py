"""Telling from the runs what their values are."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from shared.model.laws import Floats
from trainer.damage_life.damage import SHARES, Kind, fit_curve, folds, learn_rule, profile
from trainer.damage_life.runs import Run


def _levels(runs: Sequence[Run]) -> Floats:
    """The mean value at each hundredth of life."""
    levels: Floats = np.mean([np.interp(SHARES * run.end_h, run.time_h, run.value) for run in runs], axis=0)
    return levels


def moves_one_way(runs: Sequence[Run]) -> bool:
    """Whether the values only rise or only fall, and do so in the first half of life too."""
    moves = np.diff(_levels(runs).reshape(10, -1).mean(axis=1))
    travel = np.abs(moves).sum()
    return bool(abs(moves.sum()) > 0.9 * travel and abs(moves[:5].sum()) > 0.05 * travel)


def _has_both_bends(runs: Sequence[Run]) -> bool:
    """Whether they move faster at both ends of life than in between, as wear itself does."""
    levels = _levels(runs)
    steady = abs(levels[50:60].mean() - levels[20:30].mean()) / 3
    return bool(min(abs(levels[10] - levels[0]), abs(levels[-1] - levels[-11])) > 1.3 * steady)


def _curve_error(runs: Sequence[Run], kind: Kind, step_h: float) -> float:
    """The plain curve's error on left-out runs, as a share of life."""
    rule = learn_rule(runs, kind, step_h)
    profiles = np.array([profile(run, rule) for run in runs])
    misses = [fit_curve(profiles[~out])(profiles[out]) - SHARES for out in folds(len(runs), 10)]
    return float(np.sqrt(np.mean(np.concatenate(misses) ** 2)))


def clearly_better(runs: Sequence[Run], kind: Kind, than: Kind, step_h: float) -> bool:
    return len(runs) > 2 and _curve_error(runs, kind, step_h) < 0.5 * _curve_error(runs, than, step_h) - 0.002


def likely_kind(runs: Sequence[Run], step_h: float) -> Kind:
    """The paper's signal, unless the runs show otherwise."""
    # A rate that only rises moves one way too, but has no run-in, and its sum tells the life better.
    if moves_one_way(runs) and (
        _has_both_bends(runs) or not clearly_better(runs, "signal", "cumulative", step_h)
    ):
        return "cumulative"
    return "increment" if clearly_better(runs, "increment", "signal", step_h) else "signal"
