"""`pumpwatch readings`: a rig test's captures as a table of readings."""

from __future__ import annotations

import argparse
import logging
from collections import Counter
from dataclasses import asdict

from shared.command_line import Output, named_values, positive_integer
from shared.errors import InputError
from shared.files import check_output
from trainer.commands.options import add_ripple_options, ripple_settings
from trainer.features.rig import list_captures
from trainer.features.rig.readings import average_repeats, measure_rig, write_readings

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="INDEX_OR_FOLDER", help="a table of unit, time_h, stresses and file, or a folder")
    add("-o", "--output", required=True, metavar="READINGS", help="the CSV file to write")
    add_ripple_options(parser)
    add("--pattern", help="how a folder's files are named, such as '{unit}/{time_h}h_{pressure_bar}bar_*'")
    add("--column", action="append", default=[], metavar="NAME=HEADING", help="map a column of the index")
    add("--jobs", type=positive_integer, metavar="N", help="the most cores to use (default: all)")


def run(args: argparse.Namespace) -> Output:
    settings = ripple_settings(args)
    columns = named_values(args.column, "--column", "NAME=HEADING")
    rig = list_captures(args.source, pattern=args.pattern, columns=columns)
    check_output(args.output, [rig.source, *(capture.file for capture in rig.captures)], ".csv")
    for note in rig.notes:
        log.warning("%s", note)
    features = measure_rig(
        rig, args.pump_rpm, settings, channel=args.channel, rate_hz=args.rate_hz, jobs=args.jobs
    )
    refused = [(c.file, f.reason) for c, f in zip(rig.captures, features, strict=True) if not f.accepted]
    if len(refused) == len(features):
        reason, count = Counter(reason for _, reason in refused).most_common(1)[0]
        example = next(file for file, why in refused if why == reason)
        raise InputError(
            f"no capture was accepted; {count} of {len(refused)}, such as {example}: {reason}",
            "Check the files, --teeth and --pump-rpm",
            rig.source,
        )
    readings = average_repeats(rig, [feature.omega_rad_s for feature in features])
    write_readings(args.output, rig, readings, settings)

    empty = [row for row in readings if not row.repeats]
    accepted = len(features) - len(refused)
    lines = [
        f"Captures: {accepted} accepted, {len(refused)} refused{' (simulated)' if rig.simulated else ''}",
        *(f"  {file}  {reason}" for file, reason in refused),
        f"Readings: {len(readings) - len(empty)}, of units: {len({row.unit for row in readings})}",
        *(
            f"  {row.unit} at {row.time_h:g} h has no value; its row is kept for its stresses"
            for row in empty
        ),
        f"Wrote {args.output}",
    ]
    data = {
        "output": args.output,
        "simulated": rig.simulated,
        "captures_accepted": accepted,
        "refused": [{"file": file, "reason": reason} for file, reason in refused],
        "readings": [
            asdict(row) | {"stresses": dict(zip(rig.stresses, row.stresses, strict=True))} for row in readings
        ],
        "settings": asdict(settings),
    }
    return Output("\n".join(lines), data)
