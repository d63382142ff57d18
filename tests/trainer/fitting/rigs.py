"""Step-stress tests with a known truth, simulated without the product's own code."""

import numpy as np

from trainer.fitting.readings import Readings, UnitReadings

PRESSURE = np.r_[6.3, np.repeat([6.3, 8.45, 10.6], 8)]


def unit(name, time_h, value, **stresses):
    columns = {key: np.broadcast_to(np.asarray(x, float), len(time_h)) for key, x in stresses.items()}
    return UnitReadings(str(name), np.asarray(time_h, float), np.asarray(value, float), columns)


def table(units):
    kinds = {"pressure_bar": "pressure", "temp_c": "temperature", "pump_rpm": "speed"}
    return Readings(tuple(units), {name: kinds.get(name, "other") for name in units[0].stresses}, "rig.csv")


def rig(seed, units=8, noise=0.3, spread=0.25, q=1.0, sign=1, per_hour=1, **others):
    """Drift 0.6 (P / 8.45)^6.5 and diffusion 0.3 (P / 8.45)^4, from a baseline near 1030."""
    rng = np.random.default_rng(seed)
    pressure = np.r_[PRESSURE[0], np.repeat(PRESSURE[1:], per_hour)]
    time_h = np.arange(len(pressure)) / per_hour
    load = pressure / 8.45
    growth = np.diff(np.cumsum(np.diff(time_h, prepend=0) * load**6.5) ** q, prepend=0)
    rows = []
    for name in range(units):
        steps = rng.normal(rng.lognormal(0, spread) * 0.6 * growth, 0.3 * np.sqrt(growth * load**1.5))
        value = rng.normal(1030, 2) + sign * rng.normal(np.cumsum(steps), noise)
        rows.append(unit(name, time_h, value, pressure_bar=pressure, **others))
    return table(rows)
