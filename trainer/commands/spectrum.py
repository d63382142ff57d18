"""`pumpwatch spectrum`: shorten a load spectrum, and measure the factor that a test achieved."""

from __future__ import annotations

import argparse
import logging
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from shared.command_line import (
    Output,
    add_column_option,
    add_json_option,
    mapped_columns,
    named_values,
    positive_integer,
    positive_number,
)
from shared.errors import InputError
from shared.files import check_output
from shared.model.model_file import load_model
from trainer.charts import check_plot, number
from trainer.commands.load_options import add_load_options, load_of
from trainer.fitting.readings_file import read_readings
from trainer.spectrum import compare_runs, compile_spectrum, cycle_spectrum, read_spectrum, write_rig_table
from trainer.spectrum.accelerate import Accelerated
from trainer.spectrum.phases import USUAL_PHASES, Spectrum
from trainer.spectrum.plots import plot_runs, plot_spectrum

_SETTLING_S = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")

    def action(name: str, summary: str, perform: Any) -> argparse.ArgumentParser:
        command = actions.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.add_argument("--plot", type=Path, metavar="FILE", help="draw it, as SVG, PNG or PDF")
        add_column_option(command)
        add_json_option(command)
        command.set_defaults(perform=perform)
        return command

    command = action("compile", "Shorten a spectrum or a logged duty cycle at equal damage", _compile)
    add = command.add_argument
    add("table", nargs="?", type=Path, metavar="SPECTRUM", help="a table of phase, duration_h and stresses")
    add("--hours", type=positive_number, metavar="H", help="the service to stand for (default: its length)")
    add("--phases", type=positive_integer, metavar="N", help=f"for a --cycle (default {USUAL_PHASES})")
    for flag, metavar, words in (
        ("--raise", "NAME=HOW", "to a level (8.5), by a factor (1.3x) or by a step (+20)"),
        ("--limit", "NAME=MOST", "a level that the test never passes"),
        ("--keep", "PHASE", "a phase to leave as it is"),
        (
            "--mechanism",
            "KIND",
            "wear[:LOAD][:M], fatigue[:LOAD][:M] or seal[:KJ_PER_MOL] (default: all three)",
        ),
        ("--model", "MODEL", "a fitted model, as a mechanism"),
    ):
        add(flag, action="append", default=[], metavar=metavar, help=f"{words}; may be repeated")
    add("--match", metavar="MECHANISM", help="let this one alone set the hours, even if others fall short")
    add("-o", "--output", type=Path, metavar="RIG.csv", help="the table for the rig")
    add("--blocks", type=positive_integer, metavar="N", help="run through the phases N times in that table")
    add_load_options(command)

    add = action(
        "compare", "Estimate the factor achieved, from the readings of two runs", _compare
    ).add_argument
    add("normal", type=Path, metavar="NORMAL", help="a table of unit, time_h and value")
    add("accelerated", type=Path, metavar="ACCELERATED", help="the same for the accelerated run")
    add("--planned", type=positive_number, metavar="FACTOR", help="say whether the readings agree with it")


def run(args: argparse.Namespace) -> Output:
    output: Output = args.perform(args)
    for warning in output.data["warnings"]:
        logging.warning(warning)
    return output


def _compile(args: argparse.Namespace) -> Output:
    inputs = [args.table, args.config, *args.cycle, *args.model]
    check_plot(args.plot, inputs)
    if args.output:
        check_output(args.output, inputs, ".csv")
    elif args.blocks:
        raise InputError("--blocks arranges the rig's table, and none is asked for", "Add -o RIG.csv")
    test = compile_spectrum(
        _spectrum(args),
        named_values(getattr(args, "raise"), "--raise", "NAME=LEVEL, NAME=1.3x or NAME=+20"),
        mechanisms=[*args.mechanism, *map(load_model, args.model)],
        limits=_limits(args.limit),
        keep=args.keep,
        match=args.match,
    )
    lines, warnings = _describe(test), list(test.warnings)
    if args.output and (shortest_s := write_rig_table(test, args.output, args.blocks or 1)) < _SETTLING_S:
        warnings.append(f"The shortest step lasts {shortest_s} s; check that the rig settles in that time.")
    if args.plot:
        plot_spectrum(test, args.plot)
    lines += [f"Wrote {path}" for path in (args.output, args.plot) if path]
    return Output("\n".join(lines).rstrip(), asdict(test) | {"warnings": warnings})


def _spectrum(args: argparse.Namespace) -> Spectrum:
    if bool(args.table) == bool(args.cycle):
        raise InputError(
            "one normal duty is needed", "Give a SPECTRUM table, or else --cycle LOG --config VEHICLE"
        )
    if args.table and args.phases:
        raise InputError("a table's rows are its phases", "Leave out --phases")
    load = load_of(args, mapped_columns(args))
    if load.cycle:
        return cycle_spectrum(load.cycle, args.hours, args.phases or USUAL_PHASES).with_steady(load.at)
    return read_spectrum(args.table, args.hours, columns=mapped_columns(args)).with_steady(load.at)


def _limits(words: Sequence[str]) -> dict[str, float]:
    limits = {}
    for name, text in named_values(words, "--limit", "NAME=MOST").items():
        try:
            limits[name] = float(text)
        except ValueError:
            remedy = "Use a decimal point, and put the unit in the name, as in pressure_bar=10.5"
            raise InputError(f"--limit {name}={text} is not a number", remedy) from None
    return limits


def _describe(test: Accelerated) -> list[str]:
    names = [damage.name for damage in test.mechanisms]
    phases = [
        ["phase", *test.phases[0].test_levels, "service h", *(f"{n} h" for n in names), "test h", "set by"]
    ]
    for phase in test.phases:
        pairs = zip(phase.normal_levels.values(), phase.test_levels.values(), strict=True)
        levels = [f"{old:.5g}" if old == new else f"{old:.5g} > {new:.5g}" for old, new in pairs]
        hours = map(number, (phase.normal_h, *phase.equal_damage_h.values(), phase.test_h))
        phases.append(
            [phase.name, *levels, *hours, phase.limited_by or ("kept" if phase.kept else "no damage")]
        )
    damages = [["mechanism", "alone h", "factor", "test / service damage", "law"]]
    for damage in test.mechanisms:
        ends = damage.damage_ratio_interval
        ratio = f"{damage.damage_ratio:.2f}" + (f" (90%: {ends[0]:.2f} to {ends[1]:.2f})" if ends else "")
        damages.append([damage.name, number(damage.test_h), f"{damage.factor:.2f}", ratio, damage.law])
    headline = (
        f"{number(test.normal_h)} h of {'simulated ' * test.simulated}service become {number(test.test_h)} h "
        f"on the rig: a factor of {test.factor:.2f}, limited by {test.limited_by}."
    )
    return [headline, "", *_aligned(phases), "", *_aligned(damages), ""]


def _aligned(rows: list[list[str]]) -> list[str]:
    """Words in the first and last columns, and numbers between."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:-1], widths[1:-1]), row[-1]])
        for row in rows
    ]


def _compare(args: argparse.Namespace) -> Output:
    files = (args.normal, args.accelerated)
    check_plot(args.plot, files)
    achieved = compare_runs(
        *(read_readings(file, stresses=[], columns=mapped_columns(args)) for file in files)
    )
    ends, (start_h, end_h) = achieved.factor_interval, achieved.compared_h
    lines = [
        f"Factor achieved: {achieved.factor:.2f}"
        + (f"  (90%: {ends[0]:.2f} to {ends[1]:.2f})" if ends else ""),
        f"  from {len(achieved.normal)} normal and {len(achieved.accelerated)} accelerated "
        f"{'simulated ' * achieved.simulated}units, over {number(start_h)} to {number(end_h)} normal hours",
    ]
    if achieved.same_shape:
        lines.append("  no difference in the curves' shape was found")
    agrees = ends[0] <= args.planned <= ends[1] if ends and args.planned else None
    if args.planned:
        finding = {
            True: "lies inside the interval",
            False: "lies outside the interval",
            None: "cannot be judged",
        }
        lines.append(f"  the planned {args.planned:g} {finding[agrees]}")
    if args.plot:
        plot_runs(achieved, args.plot)
        lines.append(f"Wrote {args.plot}")
    keys = ("factor", "factor_interval", "compared_h", "same_shape", "simulated", "warnings")
    data = {key: getattr(achieved, key) for key in keys}
    units = {"normal_units": len(achieved.normal), "accelerated_units": len(achieved.accelerated)}
    return Output("\n".join(lines), data | units | {"agrees_with_plan": agrees})
