"""Accelerated load spectra: the same damage in less time, and the factor that a test achieved."""

from trainer.spectrum.accelerate import compile_spectrum
from trainer.spectrum.compare import compare_runs
from trainer.spectrum.phases import cycle_spectrum, steady_spectrum
from trainer.spectrum.table import read_spectrum

__all__ = ["compare_runs", "compile_spectrum", "cycle_spectrum", "read_spectrum", "steady_spectrum"]
