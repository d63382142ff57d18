"""The type 1 gauge study: one operator measures one reference again and again."""

from trainer.gauge.measurements import read_measurements
from trainer.gauge.study import gauge_study

__all__ = ["gauge_study", "read_measurements"]
