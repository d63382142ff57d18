from dataclasses import replace

import numpy as np
import pytest

from benchmarks.damage_life import GENERATORS, bathtub, depth, simulate, so_far
from trainer.damage_life.damage import learn_rule
from trainer.damage_life.kinds import likely_kind
from trainer.damage_life.model import typical_step_h
from trainer.damage_life.sensor_faults import FaultFinder


def finder_for(runs):
    step_h = typical_step_h(runs)
    return FaultFinder(runs, learn_rule(runs, likely_kind(runs, step_h), step_h))


@pytest.mark.parametrize("generator", GENERATORS)
def test_sound_runs_have_no_fault(generator):
    runs = simulate(generator, 60, 12)
    finder = finder_for(runs[:6])
    assert {finder.fault(so_far(run, share)) for run in runs for share in (0.02, 0.3, 0.7, 0.99)} == {None}


@pytest.mark.parametrize(
    ("generator", "start_h", "end_h", "reads", "words"),
    [
        (bathtub, 300, 350, lambda value: 0, "no new value"),
        (bathtub, 300, 600, lambda value: 1e-6 * value, "almost no damage"),
        (bathtub, 300, 315, lambda value: -999 - value, "reads -"),
        (bathtub, 300, 315, lambda value: 9999 + value, "far from the fitted runs"),
        (bathtub, 200, 500, lambda value: np.nan, "no rows for"),
        (depth, 300, 600, lambda value: value[0], "no new value"),
        (depth, 550, 600, lambda value: 1e-6 * value, "jumps back"),
    ],
)
def test_a_fault_is_named(generator, start_h, end_h, reads, words):
    runs = simulate(generator, 61, 6)
    run = max(runs, key=lambda run: run.end_h)
    value, during = run.value.copy(), (run.time_h > start_h) & (run.time_h <= end_h)
    value[during] = reads(value[during])
    kept = ~np.isnan(value) & (run.time_h <= 600)
    assert words in finder_for(runs).fault(replace(run, time_h=run.time_h[kept], value=value[kept]))
