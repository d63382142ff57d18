"""From a run's values to its accumulated damage, and the plain curve from damage to spent life."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression

from shared.model.laws import Floats
from trainer.damage_life.runs import Run

Kind = Literal["signal", "increment", "cumulative"]
KINDS: tuple[Kind, ...] = ("signal", "increment", "cumulative")
SHARES = np.linspace(0, 1, 101)[1:]  # where every run is sampled, so that a long table has no more say
_CURVE_POINTS = 25


@dataclass(frozen=True)
class DamageRule:
    """How values become damage. Learnt from the fitted runs alone, and then the same for every run."""

    kind: Kind
    sign: float = 1.0  # -1 for values that fall, or are negative, as the unit wears
    magnitude: bool = False  # a signal that swings about zero is rectified
    zero: float | None = 0.0  # a cumulative value when new; None takes each run's first
    average_h: float = 0.0  # a cumulative value is averaged over this much of its past

    def damage(self, run: Run) -> Floats:
        """At each row, from that row and earlier ones."""
        value = np.abs(run.value) if self.magnitude else self.sign * run.value
        if self.kind == "signal":
            return np.cumsum(value * np.diff(run.time_h, prepend=0))
        if self.kind == "increment":
            return np.cumsum(value)
        total = np.cumsum(np.append(0, value - (value[0] if self.zero is None else self.sign * self.zero)))
        first, after = np.searchsorted(run.time_h, run.time_h - self.average_h), np.arange(1, len(total))
        mean: Floats = (total[after] - total[first]) / (after - first)
        return mean


def learn_rule(runs: Sequence[Run], kind: Kind, step_h: float) -> DamageRule:
    if kind != "cumulative":
        mean, size = (np.mean([part(run.value).mean() for run in runs]) for part in (np.asarray, np.abs))
        return DamageRule(kind, sign=-1.0 if mean < 0 else 1.0, magnitude=bool(abs(mean) < 0.3 * size))
    starts = np.array([run.value[0] for run in runs])
    rise = float(np.mean([run.value[-1] for run in runs]) - starts.mean())
    # The median second difference of white noise is 1.65 standard deviations.
    noise = np.mean([np.median(np.abs(np.diff(run.value, 2))) for run in runs]) / 1.65
    # Counting from a run's first reading puts that reading's noise into all the rest: do it only if need be.
    new = all(run.time_h[0] == 0 for run in runs)
    offset = abs(starts.mean()) > 0.5 * abs(rise)  # such levels differ, even if a few runs happen to agree
    own_zero = offset or (new and starts.std() > 2 * noise)
    zero = None if own_zero else float(starts.mean()) if new else 0.0
    return DamageRule(kind, sign=-1.0 if rise < 0 else 1.0, zero=zero, average_h=step_h)


def damage_at(time_h: Floats, run: Run, damage: Floats) -> Floats:
    """Straight between rows, and from none at time 0 to the first row."""
    start = [0.0] if run.time_h[0] > 0 else []
    return np.interp(time_h, np.append(start, run.time_h), np.append(start, damage))


def profile(run: Run, rule: DamageRule) -> Floats:
    """A run to failure as its damage at each hundredth of its life."""
    return damage_at(SHARES * run.end_h, run, rule.damage(run))


@dataclass(frozen=True, eq=False)
class Curve:
    """Spent life as a rising function of damage alone."""

    damage: Floats
    spent: Floats
    rate: Floats  # the usual damage over a hundredth of life, at each point

    def __call__(self, damage: Floats) -> Floats:
        return np.interp(damage, self.damage, self.spent)


def fit_curve(profiles: Floats) -> Curve:
    """Isotonic regression through the means of equal groups of points, with a row of `profiles` a run."""
    order = np.argsort(profiles, axis=None, kind="stable")
    damage, spent, rate = (
        np.broadcast_to(part, profiles.shape).ravel()[order].reshape(_CURVE_POINTS, -1).mean(axis=1)
        for part in (profiles, SHARES, np.diff(profiles, prepend=0))
    )
    spent = isotonic_regression(spent).x
    rate = np.maximum(rate, 0.1 * np.abs(rate).mean() or 1.0)
    low, high = min(0.0, profiles.min()), profiles.max()
    return Curve(np.r_[low, damage, high], np.r_[0, spent, 1], np.r_[rate[0], rate, rate[-1]])


def folds(count: int, most: int) -> list[NDArray[np.bool_]]:
    """Which runs each fold leaves out: one apiece, or every `most`th when there are more."""
    return [np.arange(count) % most == fold for fold in range(min(count, most))]
