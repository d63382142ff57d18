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


def short(name: str) -> str:
    """A user's name, cut to what a chart has room for."""
    name = " ".join(name.split())
    return name if len(name) <= 18 else f"{name[:8]}…{name[-9:]}"


def new_axes(x_label: str, y_label: str, height_in: float = 3.2) -> Axes:
    axes = Figure((4.6, height_in), layout="constrained").add_subplot(xlabel=x_label, ylabel=y_label)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
    return axes


def log_ticks(axis: Axis) -> None:
    """Plain numbers on a log axis whose limits are settled."""
    low, high = sorted(axis.get_view_interval())
    decades = math.log10(high / low)
    if decades < 0.8:
        axis.set_major_locator(FixedLocator(list(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high))))
    else:
        subs = (1, 2, 5) if decades < 1.8 else (1, 3) if decades < 2.6 else (1,)
        axis.set_major_locator(LogLocator(subs=subs, numticks=7))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))


def figure(axes: Axes, title: str, caption: str = "") -> Html:
    if axes.get_legend_handles_labels()[0]:
        axes.figure.legend(loc="outside lower center", ncols=3)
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
