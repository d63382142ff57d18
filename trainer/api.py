"""The trainer's public Python names. These keep working in later releases; all else may move."""

from shared.errors import InputError
from shared.model.duty import steady_duty
from shared.model.model_file import load_model, save_model
from shared.readers.samples import Capture
from shared.ripple.settings import RippleSettings
from shared.vehicle.config import load_vehicle
from trainer.features.formats import read_capture
from trainer.features.indicators import compare_indicators
from trainer.features.rig import list_captures
from trainer.features.ripple import measure
from trainer.fitting.fit import fit
from trainer.fitting.readings_file import read_readings
from trainer.gauge import gauge_study, read_measurements
from trainer.growth import track_growth
from trainer.life.cycles import mix_cycles, read_cycle
from trainer.life.estimate import estimate_life
from trainer.life.pressure_fit import fit_pressure_map
from trainer.life.verdict import Target, judge
from trainer.report.page import report_html

__all__ = [
    "Capture",
    "InputError",
    "RippleSettings",
    "Target",
    "compare_indicators",
    "estimate_life",
    "fit",
    "fit_pressure_map",
    "gauge_study",
    "judge",
    "list_captures",
    "load_model",
    "load_vehicle",
    "measure",
    "mix_cycles",
    "read_capture",
    "read_cycle",
    "read_measurements",
    "read_readings",
    "report_html",
    "save_model",
    "steady_duty",
    "track_growth",
]
