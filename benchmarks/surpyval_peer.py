"""SurPyval's two step-stress models, asked for B10 and its 90% interval."""

import resource
import warnings

import numpy as np
from surpyval import LogNormal
from surpyval.degradation import DegradationAnalysis, WienerProcess

MEMORY_CAP_BYTES = 2 << 30


def cap_memory():
    """Its bounds over a drive cycle can take all of a machine's memory."""
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP_BYTES, MEMORY_CAP_BYTES))


def fit(method, readings, threshold, reference_bar):
    units = readings.units
    table = (
        np.concatenate([unit.time_h for unit in units]),
        np.concatenate([unit.value - unit.value[0] for unit in units]),
        np.concatenate([np.full(len(unit.time_h), number) for number, unit in enumerate(units)]),
    )
    ln_bar = np.log(np.concatenate([unit.stresses["pressure_bar"] for unit in units]))[:, None]
    options = {"threshold": threshold, "Z": ln_bar, "stress_ref": [np.log(reference_bar)]}
    if method == "wiener":
        return WienerProcess.fit(*table, y0=0.0, **options)
    return DegradationAnalysis.fit(*table, acceleration="clock", distribution=LogNormal, **options)


def b10_h(model, stress, ln_steps):
    """SurPyval bounds the share failed, so the interval is the times about B10 whose bounds hold 10%."""
    value = float(np.ravel(model.qf(0.1, Z=stress))[0])
    times_h = value * np.exp(np.r_[-ln_steps, ln_steps])
    low, high = model.cb(times_h, Z=stress, on="ff", alpha_ci=0.1).T
    outside = ~((low <= 0.1) & (high >= 0.1)).reshape(2, -1)
    outside[:, -1] = True
    return value, *times_h.reshape(2, -1)[[0, 1], outside.argmax(axis=1)]


def answers(method, readings, threshold, use_bar):
    cap_memory()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            model = fit(method, readings, threshold, use_bar)
            found = b10_h(model, [np.log(use_bar)], np.geomspace(0.002, 5, 400))
        except (ValueError, np.linalg.LinAlgError):
            return []
    return [(f"SurPyval {method}", found, ())] if np.isfinite(found).all() else []
