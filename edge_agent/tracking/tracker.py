"""The core that `replay` and `run` both drive."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from edge_agent.tracking.dose import exposure_rate
from edge_agent.tracking.idle import IdleWatch
from edge_agent.tracking.pump_life import Outlook, PumpLife, Stretch
from edge_agent.tracking.status import Status
from shared.errors import InputError
from shared.history import CaptureResult, FlagChange, FlagName, WearPoint
from shared.model.wear_model import WearModel
from shared.readers.samples import Capture, Faults, Sample
from shared.ripple.feature import Feature, measure, require_reproducible
from shared.ripple.settings import RippleSettings
from shared.vehicle.config import VehicleConfig
from shared.vehicle.load_meter import LoadMeter, duration, input_warnings
from shared.vehicle.usage import Usage, check_stresses

Event = WearPoint | CaptureResult | FlagChange | Stretch

LONGEST_STRETCH_S = 100 * 3600.0
FIRST_REVIEW_S, REVIEW_EVERY_S = 3601.0, 20 * 3600.0


def ripple_settings(model: WearModel, config: VehicleConfig) -> RippleSettings:
    """How this vehicle must measure its captures for `model` to apply to them."""
    if model.ripple and model.ripple.teeth != config.pump.teeth:
        cause = (
            f"the model is for a pump with {model.ripple.teeth} teeth, and this one has {config.pump.teeth}"
        )
        raise InputError(cause, "Correct teeth under [pump], or use this pump's model", config.model)
    settings = model.ripple or RippleSettings(config.pump.teeth)
    try:
        require_reproducible(settings)
    except InputError as error:
        raise InputError(error.cause, error.remedy, config.model, "key ripple") from error
    return settings


class Tracker:
    """Follows one pump. Hand it samples and captures in order of time; it returns what happened."""

    def __init__(self, model: WearModel, config: VehicleConfig) -> None:
        check_stresses(model, config.stresses)
        self.model = model
        self.config = config
        self.faults = Faults()  # readers add their counts here too
        self.flag: FlagName = "ok"
        self._ripple = ripple_settings(model, config)
        self._meter = LoadMeter(config, self._add_load, self.faults)
        self._idle = IdleWatch(config)
        self._life = PumpLife(model, config)
        self._usage = Usage()
        self._rate = exposure_rate(model, config.stresses)
        self._drive_ratio = config.pump.drive_ratio
        self._events: list[Event] = []
        self._engine_s = self._stretch_start_s = self._last_capture_s = 0.0
        self._accepted = self._rejected = 0
        self._service_at_h: float | None = None
        # A sample costs a few additions. The filters are consulted only when a limit is passed.
        self._exposure = self._review_exposure = self._review_s = 0.0

    def add_sample(self, sample: Sample) -> Sequence[Event]:
        """Take (time_s, engine_rpm, oil_pressure_bar, oil_temp_c, coolant_c), NaN where unknown."""
        self._meter.add(sample)
        return self._take_events() if self._events else ()

    def add_capture(self, time_s: float, capture: Capture) -> Sequence[Event]:
        """Measure a capture and take it in, if the engine was idling warm and steady at `time_s`."""
        obstacle = self._idle.obstacle(time_s)
        if obstacle:
            return self.reject_capture(obstacle)
        return self.add_feature(measure(capture, self._idle.engine_rpm * self._drive_ratio, self._ripple))

    def add_feature(self, feature: Feature) -> Sequence[Event]:
        """Take in a capture that was measured elsewhere, just now."""
        if feature.omega_rad_s is None:
            return self.reject_capture(feature.reason or "the capture was refused")
        self._accepted += 1
        self._last_capture_s = self._engine_s
        self._events.append(
            CaptureResult(self._engine_s / 3600, True, None, feature.omega_rad_s, feature.zeta)
        )
        self._close_stretch(feature.omega_rad_s)
        self._review()
        return self._take_events()

    def reject_capture(self, reason: str) -> Sequence[Event]:
        """Count a capture that could not be used."""
        self._rejected += 1
        return (CaptureResult(self._engine_s / 3600, False, reason),)

    def finish(self) -> Sequence[Event]:
        """Call when the samples end."""
        self._meter.finish()
        self._review()
        return self._take_events()

    def status(self) -> Status:
        outlook = self._life.outlook(self._usage.rows())
        belief, judge, point = outlook.belief, self._life.judge, self._point(outlook)
        exposure = belief.dose.exposure
        remaining = belief.remaining_h(outlook.duty) if outlook.duty.exposure > 0 else None
        return Status(
            vehicle_id=self.config.vehicle_id,
            flag=self.flag,
            wear=point.wear,
            wear_interval=(point.low, point.high),
            wear_from_load=point.wear_from_load,
            threshold=self.model.threshold,
            rate_factor=belief.rate,
            engine_hours=point.engine_hours,
            service_at_engine_hours=self._service_at_h,
            remaining_h=(0.0, 0.0, 0.0) if self.flag == "service" else remaining,
            baseline_rad_s=self._life.sign * float(belief.baseline[belief.middle])
            if judge.has_baseline
            else None,
            captures_accepted=self._accepted,
            captures_rejected=self._rejected,
            captures_outlying=judge.outlying,
            wear_share_cold=belief.dose.cold_exposure / exposure if exposure else 0.0,
            wear_share_untested=belief.dose.untested_exposure / exposure if exposure else 0.0,
            faults=replace(self.faults),
            stand_ins=replace(self._meter.stand_ins),
            warnings=tuple(self._warnings(outlook)),
        )

    def _add_load(self, time_s: float, seconds: float, rpm: float, outlet_bar: float, temp_c: float) -> None:
        self._idle.add(time_s, seconds, rpm, temp_c)
        if not seconds:
            return
        self._engine_s += seconds
        if outlet_bar == outlet_bar:
            pump_rpm = rpm * self._drive_ratio
            self._usage.add(seconds, pump_rpm, outlet_bar, temp_c)
            self._exposure += seconds * self._rate(pump_rpm, outlet_bar, temp_c)
        if self._exposure >= self._review_exposure or self._engine_s >= self._review_s:
            if self._engine_s - self._stretch_start_s >= LONGEST_STRETCH_S:
                self._close_stretch(None)
            self._review()

    def _close_stretch(self, omega_rad_s: float | None) -> None:
        stretch = Stretch(self._engine_s / 3600, self._usage.rows(), omega_rad_s)
        self._life.add(stretch)
        self._events.append(stretch)
        self._usage, self._stretch_start_s = Usage(), self._engine_s

    def _review(self) -> None:
        outlook = self._life.outlook(self._usage.rows())
        flag, self._review_exposure = self._life.flag(outlook, self.flag)
        self._exposure = outlook.belief.dose.exposure
        self._review_s = (
            FIRST_REVIEW_S if self._engine_s < FIRST_REVIEW_S else self._engine_s + REVIEW_EVERY_S
        )
        self._events.append(self._point(outlook))
        if flag != self.flag:
            self.flag = flag
            self._events.append(FlagChange(self._engine_s / 3600, flag))
            if flag == "service":
                self._service_at_h = self._engine_s / 3600

    def _point(self, outlook: Outlook) -> WearPoint:
        belief, law = outlook.belief, self._life.law
        wear, low, high = (max(value, 0.0) for value in (belief.estimated_wear, *belief.wear_interval()))
        from_load = law.drift * law.scaled(belief.dose.exposure)
        return WearPoint(self._engine_s / 3600, wear, min(low, wear), max(high, wear), from_load)

    def _warnings(self, outlook: Outlook) -> list[str]:
        warnings = input_warnings(self.faults, self._meter.stand_ins, self._engine_s / 3600, self.config)
        judge, unchecked_s = self._life.judge, self._engine_s - self._last_capture_s
        if unchecked_s > self.config.captures.overdue_h * 3600:
            warnings.append(
                f"No capture has been accepted for {duration(unchecked_s)}: wear rests on load alone."
            )
        if judge.has_baseline and judge.waiting:
            warnings.append("The latest capture is far from the estimate. It counts once others confirm it.")
        if outlook.belief.estimated_wear < -max(0.2 * self.model.threshold, 4 * judge.noise):
            warnings.append(
                "The ripple reads well below this pump's baseline. Was the pump or sensor changed?"
            )
        return warnings

    def _take_events(self) -> Sequence[Event]:
        events, self._events = self._events, []
        return events
