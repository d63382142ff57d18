"""Feeds a store as the live loop does, without ports or clocks."""

import numpy as np

from shared.ripple.feature import Feature
from tests.builders import NAN

SLOW_LOG = "[log]\nmax_gap_s = 4000\n"


def drive(store, hours, seed=0, bar=5.0):
    """Varied load, saved now and then. Works on a bare tracker too."""
    tracker, rng = getattr(store, "tracker", store), np.random.default_rng(seed)
    start_s = tracker.progress.engine_s + 1e7 * (seed + 1)
    for row in range(4 * hours + 1):
        load = (rng.uniform(1300, 1500), bar * rng.uniform(0.95, 1.05), rng.choice([NAN, 105.0]))
        events = tracker.add_sample((start_s + 900 * row, *load, NAN))
        if store is not tracker and (store.note(events) or row % 16 == 0):
            store.save()


def read(store, *wears):
    for wear in wears:
        events = getattr(store, "tracker", store).add_feature(Feature(True, None, 1030 + wear, 0.01))
        if hasattr(store, "note"):
            store.note(events)
            store.save()
