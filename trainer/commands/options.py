"""Options that several commands share."""

from __future__ import annotations

import argparse

from shared.command_line import positive_integer, positive_number
from shared.ripple.settings import RippleSettings


def add_ripple_options(parser: argparse.ArgumentParser) -> None:
    """How captures are read and measured."""
    add = parser.add_argument
    add("--teeth", type=positive_integer, required=True, metavar="N", help="teeth on the driven gear")
    add("--pump-rpm", type=positive_number, required=True, metavar="R", help="pump speed, to within 10%%")
    add(
        "--reference-rpm",
        type=positive_number,
        default=RippleSettings.reference_rpm,
        metavar="R",
        help="the pump speed that omega is referred to (default %(default)g)",
    )
    add("--channel", help="which channel to read, where a file has several")
    add("--rate-hz", type=positive_number, metavar="HZ", help="the sample rate, where a file has none")
    add("--wavelet", type=str.lower, default=RippleSettings.wavelet, help="such as db8 (default %(default)s)")
    add("--untracked", action="store_true", help="the feature as published, which moves with pump speed")
    add("--exact", action="store_true", help="fit by maximum likelihood with statsmodels (slow)")


def ripple_settings(args: argparse.Namespace) -> RippleSettings:
    return RippleSettings(
        args.teeth, args.reference_rpm, args.wavelet, not args.untracked, "exact" if args.exact else "fast"
    )
