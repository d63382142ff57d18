"""From accumulated damage to spent life, learnt on runs to failure (Beganovic, Rothe and Söffker, 2014)."""

from trainer.damage_life.runs import Run, characteristic_values, read_runs
from trainer.damage_life.study import fit_damage_life

__all__ = ["Run", "characteristic_values", "fit_damage_life", "read_runs"]
