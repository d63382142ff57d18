"""`plan bearing` and `plan fatigue`."""

from __future__ import annotations

import argparse
import logging
from dataclasses import asdict, fields, replace
from pathlib import Path

from shared.command_line import Output, add_column_option, mapped_columns, positive_number
from shared.errors import InputError
from shared.model.duty import Duty
from trainer.charts import check_plot, save_plot
from trainer.commands.load_options import add_load_options, load_of
from trainer.commands.plan import common
from trainer.life.cycles import Cycle
from trainer.life.verdict import hours_text
from trainer.plan.limits.bearing import Bearing, bearing_limit
from trainer.plan.limits.fatigue import PITTING_EXPONENT, fatigue_test, read_duty
from trainer.plan.limits.oil import Oil
from trainer.plan.plots import draw_bearing
from trainer.plan.precision import guess_model

_BEARING_OPTIONS = {
    "--pump-rpm": "the test's speed",
    "--cst-40": "the oil's viscosity at 40 C",
    "--cst-100": "the oil's viscosity at 100 C",
    "--diameter-mm": "of the journal",
    "--length-mm": "of one bearing",
    "--radial-clearance-um": "half the difference of the diameters",
    "--journal-rq-um": "root mean square roughness",
    "--bush-rq-um": "root mean square roughness",
    "--gear-diameter-mm": "over the tips",
    "--gear-width-mm": "the face width",
}


def add_bearing(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--temp-c", type=float, required=True, metavar="X", help="of the oil in the bearing")
    for flag, words in _BEARING_OPTIONS.items():
        add(flag, type=positive_number, required=True, metavar="X", help=words)
    for flag, default, words in (
        ("--density-kg-m3", Oil.density_kg_m3, "of the oil at that temperature"),
        ("--load-factor", Bearing.load_factor, "a gear's load over pressure x diameter x width"),
        ("--film-ratio", 3.0, "the least film, over the combined roughness"),
    ):
        add(flag, type=positive_number, default=default, metavar="X", help=words + common.DEFAULT)
    common.add_plot_option(parser)


def run_bearing(args: argparse.Namespace) -> Output:
    check_plot(args.plot)
    bearing = Bearing(*(getattr(args, field.name) for field in fields(Bearing)))
    case = (
        bearing,
        Oil(args.cst_40, args.cst_100, args.density_kg_m3),
        args.pump_rpm,
        args.temp_c,
        args.film_ratio,
    )
    limit = bearing_limit(*case)
    if args.plot:
        save_plot(args.plot, lambda figure: draw_bearing(figure, *case))
    lines = [
        f"Safe maximum: {limit.max_bar:.3g} bar at {args.pump_rpm:g} rpm",
        f"  oil {limit.viscosity_cst:.3g} cSt at {args.temp_c:g} C",
        f"  film {limit.film_um:.3g} um, {args.film_ratio:g} times the roughness; "
        f"eccentricity {limit.eccentricity:.3f}",
        f"  the short-bearing solution gives {limit.short_bearing_max_bar:.3g} bar",
    ]
    if limit.short_bearing_max_bar > 1.1 * limit.max_bar:
        lines[-1] += ", which is too high for a bearing of this length"
    return Output("\n".join(lines), asdict(limit))


def add_fatigue(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    common.add_step_option(parser, "the test, in bar", required=True)
    add("--test-rpm", type=positive_number, required=True, metavar="R", help="the rig's pump speed")
    add("--duty", type=Path, metavar="TABLE", help="rows of duration_h or share, pump_rpm and pressure_bar")
    add("--life-h", type=positive_number, metavar="H", help="the life to equal (default: the table's hours)")
    add("--exponent", type=positive_number, default=PITTING_EXPONENT, help="on the load" + common.DEFAULT)
    add_column_option(parser)
    add_load_options(parser)


def _duty(args: argparse.Namespace) -> Duty | Cycle:
    if sum(map(bool, (args.duty, args.cycle, args.at))) != 1:
        raise InputError("the duty is given twice or not at all", "Give one of --duty, --cycle and --at")
    if args.duty:
        return read_duty(args.duty, args.life_h, mapped_columns(args))
    if not args.life_h:
        raise InputError("a load or a drive does not say how long the life is", "Add --life-h HOURS")
    load = load_of(args, mapped_columns(args))
    for warning in load.cycle.warnings if load.cycle else ():
        logging.warning("warning: %s", warning)
    # Only this model's stress and speed matter: they give --at its names and units.
    return load.cycle or load.duty(replace(guess_model(1, 1, args.step[0].level, 1), test_rpm=args.test_rpm))


def run_fatigue(args: argparse.Namespace) -> Output:
    found = fatigue_test(_duty(args), args.step, args.test_rpm, args.life_h, args.exponent)
    top = max(step.level for step in found.steps)
    lines = [
        f"{hours_text(found.hours)} h of these steps equal the contact fatigue "
        f"of {hours_text(found.life_h)} h in use",
        *(f"  {level:g} bar for {hours_text(hours)} h" for level, hours in found.steps),
        f"  or {hours_text(found.hours_at_highest)} h at {top:g} bar alone",
        f"As given, the steps do {100 * found.share_covered:.3g}% of that damage. "
        f"The duty is like a steady {found.equivalent_bar:.3g} bar.",
    ]
    if found.damage_share_above >= 0.005:
        lines.append(f"{found.damage_share_above:.0%} of its damage is done above the test's {top:g} bar.")
    return Output("\n".join(lines), asdict(found) | {"steps": common.steps_data(found.steps)})
