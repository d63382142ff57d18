"""`pumpwatch fit`: readings in, model file out."""

from __future__ import annotations

import argparse
import logging
from dataclasses import asdict
from typing import Any, Literal

import numpy as np

from shared.command_line import (
    Output,
    add_column_option,
    mapped_columns,
    named_values,
    positive_integer,
    positive_number,
)
from shared.errors import InputError, suggest
from shared.files import check_output
from shared.model.laws import LAWS, Floats, Law
from shared.model.model_file import save_model
from shared.model.wear_model import METHODS, Parameters, WearModel
from shared.ripple.settings import RippleSettings
from trainer.fitting.fit import fit
from trainer.fitting.history import USUAL_LAWS, speed_column
from trainer.fitting.joint.estimate import JointFit
from trainer.fitting.joint.priors import Belief
from trainer.fitting.readings import Readings
from trainer.fitting.readings_file import read_readings
from trainer.fitting.thesis import ThesisFit

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("readings", metavar="READINGS", help="a table of unit, time_h, the stresses and value")
    add(
        "--threshold",
        type=positive_number,
        required=True,
        metavar="C",
        help="the change that ends a unit's life",
    )
    add("-o", "--output", required=True, metavar="MODEL", help="the model file to write")
    add(
        "--stress",
        action="append",
        metavar="COLUMN:LAW",
        help=f"a stress and its law ({', '.join(LAWS)}), or 'none'; may be repeated "
        "(default: each pressure, temperature and speed that varies)",
    )
    add("--method", choices=METHODS, default="joint", help="default: joint")
    add("--test-rpm", type=positive_number, metavar="R", help="the rig's pump speed; drift scales with speed")
    add(
        "--time-exponent",
        type=_exponent,
        default=1.0,
        metavar="Q|fit",
        help="wear grows as time^Q (default: 1)",
    )
    add("--direction", choices=("rising", "falling"), help="how wear moves the value (default: detected)")
    add_column_option(parser)
    add(
        "--prior",
        action="append",
        default=[],
        metavar="NAME=CENTRE[,WIDTH]",
        help="replace a prior, such as unit_spread=0.2,0.5; with no width, fix the value; may be repeated",
    )
    add(
        "--teeth",
        type=positive_integer,
        metavar="N",
        help="the pump's teeth, if the values are ripple features",
    )
    add("--reference-rpm", type=positive_number, metavar="R", help="the reference speed of those features")


def _exponent(text: str) -> float | Literal["fit"]:
    return "fit" if text == "fit" else positive_number(text)


def run(args: argparse.Namespace) -> Output:
    check_output(args.output, [args.readings])
    priors = {
        name: _belief(name, text)
        for name, text in named_values(args.prior, "--prior", "NAME=CENTRE,WIDTH").items()
    }
    readings, laws = _read(args.readings, args.stress, mapped_columns(args))
    for note in readings.notes:
        log.warning("note: %s", note)
    result = fit(
        readings,
        args.threshold,
        laws=laws,
        method=args.method,
        test_rpm=args.test_rpm,
        time_exponent=args.time_exponent,
        direction=args.direction,
        priors=priors,
        ripple=_ripple(readings, args.teeth, args.reference_rpm),
    )
    for note in result.notes:
        log.warning("note: %s", note)
    model, details = result.model, result.details
    save_model(model, args.output)
    lines, data = _joint(model, details) if isinstance(details, JointFit) else _thesis(model, details)
    units, count = model.provenance["units"], model.provenance["readings"]
    heading = (
        f"Method {model.method}: {count} {'simulated ' * readings.simulated}readings of {units} "
        f"unit{'s' * (units > 1)}. The indicator is {model.direction}; the threshold is {model.threshold:g}."
    )
    common = {
        "model": args.output,
        "method": model.method,
        "direction": model.direction,
        "simulated": readings.simulated,
        "warnings": model.warnings,
    }
    return Output("\n".join([heading, "", *lines, "", f"Wrote {args.output}"]), common | data)


def _belief(name: str, text: str) -> Belief:
    centre, comma, width = text.partition(",")
    try:
        return (float(centre), float(width)) if comma else float(centre)
    except ValueError:
        remedy = f"Write {name}=CENTRE,WIDTH or {name}=VALUE"
        raise InputError(f"the prior '{text}' is not one or two numbers", remedy) from None


def _read(
    path: str, words: list[str] | None, columns: dict[str, str]
) -> tuple[Readings, dict[str, Law] | None]:
    """The readings, and the laws under the columns' canonical names."""
    if words is None:
        return read_readings(path, columns=columns), None
    if "none" in words and len(words) > 1:
        raise InputError("--stress none comes with other stresses", "Give one or the other")
    asked = [word.rsplit(":", 1) for word in words if word != "none"]
    names = [parts[0] for parts in asked]
    readings = read_readings(path, stresses=names, columns=columns)
    if len(readings.quantities) < len(names):
        raise InputError("--stress names a column twice", "Give each column one law")
    laws: dict[str, Law] = {}
    for (name, quantity), (typed, *stated) in zip(readings.quantities.items(), asked, strict=True):
        if not stated and quantity not in USUAL_LAWS:
            raise InputError(
                f"{typed} has no usual law", f"Write --stress {typed}:LAW, with one of {', '.join(LAWS)}"
            )
        law = next((law for law in LAWS if [law] == stated), None) if stated else USUAL_LAWS[quantity]
        if law is None:
            raise InputError(f"'{stated[0]}' is not a stress law", suggest(stated[0], LAWS))
        laws[name] = law
    if not speed_column(readings):
        # The pump's speed scales its wear, and says when it stood, even where it is not a fitted stress.
        try:
            speed = speed_column(read_readings(path, columns=columns))
        except InputError as error:
            log.warning("note: only the named stresses are read, and no speed, because of %s", error)
        else:
            if speed:
                readings = read_readings(path, stresses=[*names, speed], columns=columns)
    return readings, laws


def _ripple(readings: Readings, teeth: int | None, reference_rpm: float | None) -> RippleSettings | None:
    known = readings.ripple
    if known is None:
        if teeth is None and reference_rpm is not None:
            raise InputError("--reference-rpm needs the number of teeth", "Add --teeth")
        return RippleSettings(teeth, reference_rpm or RippleSettings.reference_rpm) if teeth else None
    if teeth not in (None, known.teeth) or reference_rpm not in (None, known.reference_rpm):
        cause = (
            f"the values were measured with {known.teeth} teeth at a reference of {known.reference_rpm:g} rpm"
        )
        raise InputError(cause, "Leave out --teeth and --reference-rpm, or measure again", readings.file)
    return known


def _named(model: WearModel, parameters: Parameters) -> dict[str, Floats]:
    named = {"drift": np.exp(parameters.ln_drift), "diffusion": np.exp(parameters.ln_diffusion)}
    for column, stress in enumerate(model.stresses):
        named[f"drift_slope.{stress.name}"] = parameters.drift_slopes[:, column]
        named[f"diffusion_slope.{stress.name}"] = parameters.diffusion_slopes[:, column]
    return named | {
        name: getattr(parameters, name) for name in ("time_exponent", "unit_spread", "reading_noise")
    }


def _joint(model: WearModel, details: JointFit) -> tuple[list[str], dict[str, Any]]:
    values = {name: float(column[0]) for name, column in _named(model, model.estimate).items()}
    intervals = {
        name: np.quantile(column, [0.05, 0.95]) for name, column in _named(model, model.draws).items()
    }
    width = max(map(len, values))
    lines = [f"{'':{width}}  {'median':>10}  90% interval"]
    for name, (low, high) in intervals.items():
        interval = f"{low:.4g} to {high:.4g}" if low < high else "fixed"
        lines.append(f"{name:{width}}  {values[name]:>10.4g}  {interval}")
    if model.stresses:
        at = ", ".join(f"{stress.name} {stress.reference:g} ({stress.law} law)" for stress in model.stresses)
        lines += ["", f"Drift and diffusion are at {at}."]
    return lines, {**values, "intervals": intervals, "converged": details.converged}


def _thesis(model: WearModel, details: ThesisFit) -> tuple[list[str], dict[str, Any]]:
    stress = model.stresses[0]
    lines = [f"{stress.name:>14}{'drift':>12}{'SE':>12}{'diffusion':>12}{'SE':>12}"]
    for step in details.steps:
        figures = (step.drift, step.drift_se, step.diffusion, step.diffusion_se)
        lines.append(f"{step.stress:>14g}" + "".join(f"{figure:>12.4g}" for figure in figures))
    term = {"power": "x ln({})", "arrhenius": "/ ({} + 273.15)", "exponential": "x {}"}[stress.law]
    lines.append("")
    for name, law in (("drift", details.drift_law), ("diffusion", details.diffusion_law)):
        slope = f"{'-' if law.exponent < 0 else '+'} {abs(law.exponent):.5g} {term.format(stress.name)}"
        lines.append(f"ln({name}) = {law.intercept:.5g} {slope}   (SE of the slope {law.exponent_se:.3g})")
    return lines, {
        "steps": [asdict(step) for step in details.steps],
        "drift_law": asdict(details.drift_law),
        "diffusion_law": asdict(details.diffusion_law),
    }
