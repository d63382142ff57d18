"""Fit over runs to failure, measure the error on runs that the fit never saw, and forecast."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
from scipy.special import stdtrit

from shared.errors import InputError, suggest
from shared.model.laws import Floats
from trainer.damage_life.damage import KINDS, SHARES, Kind, damage_at, folds
from trainer.damage_life.equation import STEPS_PER_LIFE
from trainer.damage_life.kinds import clearly_better, likely_kind, moves_one_way
from trainer.damage_life.model import Model, check_length, fit_model, typical_step_h
from trainer.damage_life.runs import Run

log = logging.getLogger(__name__)

ORDER, MOST_ORDER, MOST_RUNS, FEWEST_ROWS = 2, 4, 200, 5
MEANINGS: dict[Kind, str] = {
    "signal": "a signal of each load cycle, summed over time",
    "increment": "each row's own damage, summed",
    "cumulative": "damage already accumulated",
}
_MOST_FOLDS = 8
_LATE = 0.25  # of life, for a run's first row


@dataclass(frozen=True, eq=False)
class Trial:
    """A run to failure as seen by a fit without it: the share of life spent at each row, three ways."""

    run: Run
    equation: Floats
    curve: Floats
    miner: Floats

    def mean_square(self, spent: Floats) -> float:
        """Over the run's life: a row counts for the time since the one before."""
        truth = self.run.time_h / self.run.end_h
        return float(np.diff(truth, prepend=0) @ (spent - truth) ** 2)


@dataclass(frozen=True)
class Errors:
    """Root mean square errors of spent life, in per cent of life. Every run counts the same."""

    rmse_pct: float
    curve_rmse_pct: float
    miner_rmse_pct: float


def errors(trials: Sequence[Trial]) -> Errors:
    squares = [[t.mean_square(spent) for spent in (t.equation, t.curve, t.miner)] for t in trials]
    return Errors(*(100 * np.sqrt(np.mean(squares, axis=0))).tolist())


@dataclass(frozen=True)
class Forecast:
    """A run in progress, at its last row. The intervals are 90%, as (low, high)."""

    unit: str
    time_h: float
    spent_pct: float
    spent_interval_pct: tuple[float, float]
    remaining_h: float
    remaining_interval_h: tuple[float, float]


@dataclass(frozen=True, eq=False)
class DamageLife:
    """Made by `fit_damage_life`."""

    runs: tuple[Run, ...]
    checked: tuple[Run, ...]
    value: Kind | None  # as asked for; `model.rule.kind` is what was used
    model: Model

    @cached_property
    def left_out(self) -> tuple[Trial, ...]:
        """Each fitted run, seen by a whole new fit without it."""
        trials: dict[int, Trial] = {}
        for out in folds(len(self.runs), _MOST_FOLDS):
            model = fit_model(list(compress(self.runs, ~out)), self.value, len(self.model.equation.b))
            trials |= {at: _trial(model, run) for at, run in enumerate(self.runs) if out[at]}
        return tuple(trials[at] for at in sorted(trials))

    @cached_property
    def trials(self) -> tuple[Trial, ...]:
        """What the errors are measured on: the checked runs, or else the left-out ones."""
        return tuple(_trial(self.model, run) for run in self.checked) or self.left_out

    @property
    def errors(self) -> Errors:
        return errors(self.trials)

    def damage(self, run: Run) -> Floats:
        """Accumulated damage at each row, as a share of the fitted runs' mean at failure."""
        return self.model.rule.damage(run) / self.model.failure_damage

    def spent(self, run: Run) -> Floats:
        """The share of life spent at each row, from that row and earlier ones."""
        return self.model.spent(run)

    def forecast(self, run: Run) -> Forecast:
        spent, now_h = float(self.spent(run)[-1]), run.end_h
        life_h = now_h / spent if spent else self.model.step_h * STEPS_PER_LIFE
        unseen = tuple(t for t in self.trials if not any(_same(t.run, fitted) for fitted in self.runs))
        factor = _band_factor(self.left_out + unseen, spent)
        if now_h < self.model.step_h:  # nothing of the run is used yet, so its life is as unsure as any
            factor = max(factor, _life_factor(self.runs))
        short_h, long_h = max(life_h / factor, now_h), life_h * factor
        if doubt := _beyond_experience(self.model, self.runs, run):
            log.warning("Unit %s %s: its forecast is a guess.", run.name, doubt)
            short_h = now_h  # misses on other runs do not bound this one's
        if run.time_h[0] > _LATE * STEPS_PER_LIFE * self.model.step_h:
            log.warning("Unit %s has no rows before %g h: its damage may be wrong.", run.name, run.time_h[0])
        return Forecast(
            unit=run.name,
            time_h=now_h,
            spent_pct=100 * spent,
            spent_interval_pct=(100 * spent / factor, 100 * now_h / short_h if now_h else 0.0),
            remaining_h=life_h - now_h,
            remaining_interval_h=(short_h - now_h, long_h - now_h),
        )


def fit_damage_life(
    runs: Sequence[Run], *, check: Sequence[Run] = (), value: Kind | None = None, order: int = ORDER
) -> DamageLife:
    """Fit to `runs`, and measure on `check` or else by leaving runs out. Every run ends at its failure.

    `value` says what the values are. None is the paper's "signal" unless the runs show otherwise, which is
    logged as a warning.
    """
    _refuse_unfit(runs, check, value, order)
    model = fit_model(runs, value, order)
    _doubt_runs(runs, check, model, value)
    return DamageLife(tuple(runs), tuple(check), value, model)


def _trial(model: Model, run: Run) -> Trial:
    return Trial(run, model.spent(run), model.curve(run), model.miner(run))


def _band_factor(trials: Sequence[Trial], spent: float) -> float:
    """By what factor the life was missed on unseen runs, while they seemed about this far spent."""
    squares = []
    for trial in trials:
        truth = trial.run.time_h / trial.run.end_h
        seemed = np.maximum(np.interp(SHARES, truth, trial.equation), 1e-4)
        distance = np.abs(seemed - spent)
        near = distance <= distance.min() + 0.05
        squares.append(np.mean(np.log(seemed[near] / SHARES[near]) ** 2))
    # A run's errors hang together, so each run is one observation. Left-out runs are judged by one another,
    # so their misses nearly sum to zero, which costs a degree of freedom.
    return float(np.exp(stdtrit(len(trials) - 1, 0.95) * np.sqrt(np.mean(squares))))


def _life_factor(runs: Sequence[Run]) -> float:
    """The 90% prediction interval of one more lognormal life."""
    spread = np.log([run.end_h for run in runs]).std(ddof=1) * np.sqrt(1 + 1 / len(runs))
    return float(np.exp(stdtrit(len(runs) - 1, 0.95) * spread))


def _refuse_unfit(runs: Sequence[Run], check: Sequence[Run], value: Kind | None, order: int) -> None:
    if value is not None and value not in KINDS:
        raise InputError(f"'{value}' is no kind of value", suggest(str(value), KINDS))
    if not 1 <= order <= MOST_ORDER:
        raise InputError(f"an order of {order} is not from 1 to {MOST_ORDER}", f"Leave it at {ORDER}")
    if not 2 <= len(runs) <= MOST_RUNS:
        raise InputError(
            f"the fit needs 2 to {MOST_RUNS} runs to failure, not {len(runs)}",
            "Give each run a name of its own under 'unit'; five or more are best",
            runs[0].file or None if runs else None,
        )
    for run in (*runs, *check):
        if len(run.time_h) < FEWEST_ROWS:
            raise run.error(
                f"a run to failure needs {FEWEST_ROWS} rows or load cycles, and this has {len(run.time_h)}",
                "Check the unit's spelling and any --cycle-h, or remove the run",
            )
    for run in (*runs, *check):
        check_length(run, typical_step_h(runs), failed=True)


def _doubt_runs(runs: Sequence[Run], check: Sequence[Run], model: Model, value: Kind | None) -> None:
    kind, likely = model.rule.kind, likely_kind(runs, model.step_h)
    if value is None and kind != "signal":
        log.warning(
            "The values look like %s, and were read so. --value %s says so; --value signal overrules it.",
            MEANINGS[kind],
            kind,
        )
    elif likely != kind and (
        moves_one_way(runs) != (kind == "cumulative") or clearly_better(runs, likely, kind, model.step_h)
    ):
        log.warning("The values look like %s. Try --value %s.", MEANINGS[likely], likely)
    elif value is None and moves_one_way(runs):
        log.warning("The values move one way only. If they are accumulated already, add --value cumulative.")
    if model.rule.magnitude:
        log.warning("The values swing about zero, so their magnitudes were summed.")
    if len(runs) < 5:
        log.warning("With %d runs the errors and intervals are rough. Five or more are better.", len(runs))
    if np.ptp([run.end_h for run in runs]) < 0.1 * model.step_h:
        log.warning(
            "Every run ends at the same time. Each must end at its failure, not at the end of the test."
        )
    if late := [run.name for run in (*runs, *check) if run.time_h[0] > _LATE * run.end_h]:
        log.warning("These start late; time must count from new: %s.", ", ".join(late[:10]))
    if seen := [run.name for run in check if any(_same(run, fitted) for fitted in runs)]:
        log.warning("These checked runs were also fitted, so their error flatters: %s.", ", ".join(seen[:10]))


def _same(one: Run, other: Run) -> bool:
    return np.array_equal(one.time_h, other.time_h) and np.array_equal(one.value, other.value)


def _beyond_experience(model: Model, runs: Sequence[Run], run: Run) -> str:
    if run.end_h > model.longest_h:
        return "has outlasted every fitted run"
    damage = model.rule.damage(run)[-1]
    if damage > model.equation.curve.damage[-1]:
        return "has more damage than any fitted run had at failure"
    least = min(damage_at(np.array([run.end_h]), one, model.rule.damage(one))[0] for one in runs)
    # Before the fitted runs show a tenth of their damage, noise alone can do this.
    if least > 0.1 * model.failure_damage and damage < least / 4:
        return "has under a quarter of the damage of any fitted run at its age (check its sensor)"
    return ""
