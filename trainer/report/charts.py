"""A chart's way into the page, as SVG."""

from __future__ import annotations

import io
import re
import zlib

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trainer.report.markup import Html, tag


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
