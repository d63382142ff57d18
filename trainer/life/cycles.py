"""Drive cycles, read by the same rules as the agent reads them."""

from __future__ import annotations

from dataclasses import dataclass

from shared.errors import InputError
from shared.files import AnyPath
from shared.model.duty import Duty
from shared.model.laws import Floats
from shared.model.wear_model import WearModel
from shared.readers.samples import Faults
from shared.vehicle.config import VehicleConfig
from shared.vehicle.load_meter import LoadMeter, input_warnings, read_vehicle_log
from shared.vehicle.usage import Usage, check_stresses, usage_duty


@dataclass(frozen=True, eq=False)
class Cycle:
    usage: Floats  # as `Usage.rows` gives them
    config: VehicleConfig
    warnings: tuple[str, ...]

    @property
    def engine_hours(self) -> float:
        return float(self.usage[:, 0].sum()) / 3600

    def duty(self, model: WearModel) -> Duty:
        check_stresses(model, self.config.stresses)
        return usage_duty(self.usage, model, self.config.stresses)


def read_cycle(path: AnyPath, config: VehicleConfig) -> Cycle:
    """Read a drive table or J1939 log. Time with the engine off is left out: life is in engine hours."""
    usage, faults, ratio = Usage(), Faults(), config.pump.drive_ratio

    def add(time_s: float, seconds: float, rpm: float, outlet_bar: float, temp_c: float) -> None:
        if seconds and outlet_bar == outlet_bar:
            usage.add(seconds, rpm * ratio, outlet_bar, temp_c)

    meter = LoadMeter(config, add, faults)
    for sample in read_vehicle_log(path, config, faults):
        meter.add(sample)
    meter.finish()
    rows = usage.rows()
    engine_hours = (rows[:, 0].sum() + meter.stand_ins.no_pressure_s) / 3600
    warnings = input_warnings(faults, meter.stand_ins, engine_hours, config)
    if not len(rows):
        cause = " ".join(["the log has no time with the engine running and a pressure.", *warnings[:1]])
        raise InputError(cause, "Give a log of engine speed and oil pressure at 0.5 Hz or more", path)
    return Cycle(rows, config, tuple(warnings))
