"""The run chart."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from trainer.charts import BLUE, GREY, INK, PALE, RED, add_axes
from trainer.gauge.measurements import Measurements
from trainer.gauge.study import GaugeStudy


def draw_run(figure: Figure, measured: Measurements, study: GaugeStudy) -> None:
    axes = add_axes(figure, "measurement", measured.heading[:60])
    order, values = np.arange(1, study.count + 1), measured.values
    axes.axhspan(*study.band, color=PALE, label="band that the gauge may use")
    axes.axhline(study.reference, color=INK, linewidth=1, label="reference")
    axes.axhline(study.mean, color=GREY, linewidth=1, linestyle="--", label="mean")
    axes.plot(order, values, "o-" if study.count <= 300 else "-", color=BLUE, linewidth=0.8)
    if study.outside_band:
        farthest = np.argsort(-abs(values - study.reference))[: min(study.outside_band, 300)]
        axes.plot(order[farthest], values[farthest], "X", color=RED, markersize=7, label="outside the band")
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(ScalarFormatter(useOffset=False))  # these differ in their last digits
    verdict = "Capable" if study.capable else "Not capable"
    axes.set_title(f"{verdict}: Cg {study.cg:.2f}, Cgk {study.cgk:.2f}, bias {study.bias:+.3g}", loc="left")
    figure.legend(loc="outside lower center", ncols=4)
