"""The agent's answer. Its fields are the keys of `--json`."""

from __future__ import annotations

from dataclasses import asdict, dataclass

from shared.history import FlagName
from shared.readers.samples import Faults
from shared.vehicle.load_meter import StandIns, duration


@dataclass(frozen=True)
class Status:
    vehicle_id: str
    flag: FlagName
    wear: float
    wear_interval: tuple[float, float]  # 5% and 95%
    wear_from_load: float
    threshold: float
    rate_factor: float  # this pump's wear rate over the model's
    engine_hours: float
    service_at_engine_hours: float | None  # when the service flag was raised
    remaining_h: tuple[float, float, float] | None  # 5%, 50%, 95%; None until a load has been seen
    baseline_rad_s: float | None
    captures_accepted: int
    captures_rejected: int
    captures_outlying: int  # accepted, then contradicted by the captures after them
    wear_share_cold: float
    wear_share_untested: float
    faults: Faults
    stand_ins: StandIns
    warnings: tuple[str, ...]


def describe(status: Status) -> str:
    """The status for a person."""
    flag = status.flag.replace("_", " ").upper()
    if status.service_at_engine_hours is not None:
        flag += f", raised at {_hours(status.service_at_engine_hours)}"
    low, high = status.wear_interval
    rows = {
        "wear": f"{status.wear:.3g} of {status.threshold:g} (90%: {low:.3g} to {high:.3g}); "
        f"load alone gives {status.wear_from_load:.3g}",
        "engine time": _hours(status.engine_hours),
    }
    if status.remaining_h and status.flag != "service":
        least, median, most = status.remaining_h
        rows["remaining"] = (
            f"{_hours(median)} (90%: {_hours(least)} to {_hours(most)}) at this vehicle's duty"
        )
    rows["captures"] = f"{status.captures_accepted} accepted, {status.captures_rejected} rejected"
    if status.captures_outlying:
        rows["captures"] += f"; {status.captures_outlying} of the accepted left out as outliers"
    if status.baseline_rad_s is None:
        rows["this pump"] = "no baseline yet, so wear comes from load alone"
    else:
        rows["this pump"] = (
            f"wears at {status.rate_factor:.2f} times the model's rate; "
            f"baseline {status.baseline_rad_s:.1f} rad/s"
        )
    if status.wear_from_load:
        rows["load"] = (
            f"{status.wear_share_cold:.0%} of wear with cold oil, "
            f"{status.wear_share_untested:.0%} outside the tested stresses"
        )
    faults = [f"{name.replace('_', ' ')} {count}" for name, count in asdict(status.faults).items() if count]
    if faults:
        rows["left out"] = ", ".join(faults)
    return "\n".join(
        [f"{status.vehicle_id}: {flag}", *(f"  {name:<12}{text}" for name, text in rows.items())]
    )


def _hours(hours: float) -> str:
    return f"{hours:,.0f} h" if hours >= 100 else duration(hours * 3600)
