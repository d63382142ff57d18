"""`pumpwatch life`: B10 and B50 at a steady load or over a drive log."""

from __future__ import annotations

import argparse
import logging
from dataclasses import asdict, replace
from pathlib import Path

from shared.command_line import Output, add_column_option, mapped_columns, named_values
from shared.errors import InputError
from shared.model.duty import Duty, steady_duty
from shared.model.model_file import load_model
from shared.model.wear_model import WearModel
from shared.vehicle.config import load_vehicle
from shared.vehicle.load_meter import duration
from trainer.life.cycles import read_cycle
from trainer.life.estimate import estimate_life


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL")
    add("--at", action="append", default=[], metavar="NAME=VALUE", help="a steady load: pressure_bar=3.27")
    add("--cycle", type=Path, metavar="LOG", help="a drive table or J1939 log, repeated for life")
    add("--config", type=Path, metavar="VEHICLE", help="the vehicle file that goes with the log")
    add_column_option(parser)


def run(args: argparse.Namespace) -> Output:
    model = load_model(args.model)
    duty, load = _duty(model, args)
    life = estimate_life(model, duty)
    b10, b50, outside = life.quantile_h(0.1), life.quantile_h(0.5), life.extrapolation()
    for warning in model.warnings:
        logging.warning("the fit warned: %s", warning)
    simulated = " to simulated data" if model.provenance.get("simulated") else ""
    lines = [f"Life {load}, by the {model.method} fit{simulated}"]
    lines += [
        f"  {name}  {hours.value:,.0f} h  (90%: {hours.low:,.0f} to {hours.high:,.0f})"
        for name, hours in (("B10", b10), ("B50", b50))
    ]
    lines += [
        f"  {stress.wear_share_below + stress.wear_share_above:.0%} of the wear is at {stress.stress} "
        f"outside the test: typically {stress.typical:.3g}, "
        f"against {stress.tested_min:g} to {stress.tested_max:g}"
        for stress in outside
    ]
    data = {
        "b10_h": b10.value,
        "b10_interval_h": (b10.low, b10.high),
        "b50_h": b50.value,
        "b50_interval_h": (b50.low, b50.high),
        "extrapolation": [asdict(stress) for stress in outside],
    }
    return Output("\n".join(lines), data)


def _duty(model: WearModel, args: argparse.Namespace) -> tuple[Duty, str]:
    at = {}
    for name, text in named_values(args.at, "--at", "NAME=VALUE").items():
        try:
            at[name] = float(text)
        except ValueError:
            raise InputError(f"--at {name}={text} is not a number", "Put the unit in the name") from None
    if not args.cycle:
        return steady_duty(model, at), "at " + ", ".join(args.at) if at else "at the test's load"
    if not args.config:
        raise InputError("a drive log needs its vehicle's drive ratio", "Add --config VEHICLE")
    config = load_vehicle(args.config).with_columns(mapped_columns(args))
    cycle = read_cycle(args.cycle, replace(config, stresses={**config.stresses, **at}))
    for warning in cycle.warnings:
        logging.warning(warning)
    return cycle.duty(model), f"over {args.cycle.name} ({duration(cycle.engine_hours * 3600)} of running)"
