"""The look of the report's charts, and their way into the page as SVG."""

from __future__ import annotations

import io
import math
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, MaxNLocator, NullLocator

from trainer.report.markup import Html, tag

INK, GREY, BLUE, PALE, RED = "#1c2530", "#66717e", "#1565a8", "#d3e4f3", "#b3401a"
# Colours that colour-blind readers can tell apart, each with a shape of its own for print.
SERIES = tuple(zip((BLUE, "#d55e00", "#00866a", "#a8508a", "#9a7400", INK), "os^Dvp", strict=True))
_LOG_TICKS = ((1.0, (1, 2, 3, 5, 7)), (1.8, (1, 2, 5)), (2.6, (1, 3)), (math.inf, (1,)))  # by decades shown
_STYLE: dict[str, Any] = {
    "svg.fonttype": "none",  # the browser sets the text, so any script shows and can be searched
    "svg.hashsalt": "pumpwatch",
    "text.parse_math": False,
    "font.size": 9,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8ebef",
    "xtick.color": GREY,
    "ytick.color": GREY,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "legend.handlelength": 1.6,
    "legend.columnspacing": 1.0,
    "legend.handletextpad": 0.5,
    "lines.markersize": 4,
}


@contextmanager
def chart_style() -> Iterator[None]:
    """Draw inside this, so that the user's own matplotlib settings change nothing."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.4g}".replace("e-0", "e-")


def _tick(value: float, _: int) -> str:
    return f"{value / 1e6:g}M" if 1e6 <= abs(value) < 1e9 else number(value)


def short(name: str) -> str:
    """A user's name, cut to what a chart has room for."""
    name = " ".join(name.split())
    return name if len(name) <= 18 else f"{name[:8]}…{name[-9:]}"


def new_axes(x_label: str, y_label: str, height_in: float = 3.1) -> Axes:
    axes = Figure((4.6, height_in), layout="constrained").add_subplot(xlabel=x_label, ylabel=y_label)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(FuncFormatter(_tick))
    return axes


def log_ticks(axis: Axis) -> None:
    """Plain numbers on a log axis whose limits are settled."""
    low, high = sorted(axis.get_view_interval())
    decades = math.log10(high / low)
    if decades < 0.55:
        axis.set_major_locator(FixedLocator(list(MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high))))
    else:
        subs = next(subs for most, subs in _LOG_TICKS if decades < most)
        axis.set_major_locator(LogLocator(subs=subs, numticks=7))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(_tick))


def figure(axes: Axes, title: str, caption: str = "") -> Html:
    if labels := axes.get_legend_handles_labels()[1]:
        one_row = len(labels) <= 4 and len("".join(labels)) <= 44
        columns = 4 if one_row else 3 if max(map(len, labels)) <= 14 else 2
        axes.figure.legend(loc="outside lower center", ncols=columns)
    text = io.StringIO()
    assert isinstance(axes.figure, Figure)
    axes.figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    drawing = text.getvalue().partition("<svg")[2]
    size = re.findall(r'viewBox="([^"]*)"', drawing)[0]
    drawing = re.sub(r'<g id="[^"]*"', "<g", drawing.partition(">")[2].rpartition("</svg>")[0])
    # An id must be unique in the page, and charts share markers and clip boxes.
    prefix = f"c{zlib.crc32(title.encode()):x}"
    drawing = re.sub(
        r"<[^>]*>", lambda found: re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{prefix}", found[0]), drawing
    )
    svg = tag("svg", Html(re.sub(r">\s+<", "><", drawing)), viewBox=size, role="img", aria_label=title)
    return tag("figure", tag("h3", title), svg, tag("figcaption", caption) if caption else "")
