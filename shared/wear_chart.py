"""Draws a pump's history as SVG. By hand, because the vehicle has no plotting library."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from typing import TypeVar

from shared.history import History

INK, FAINT, GRID = "#1c2733", "#5b6875", "#e3e8ed"
BLUE, BAND, AMBER, RED = "#1467b3", "#bcd8f0", "#a86200", "#c0262d"
MOST_POINTS = 1500
Item = TypeVar("Item")


@dataclass(frozen=True)
class _Frame:
    """The plotting area, in pixels, and the ranges that it shows."""

    left: float
    right: float
    top: float
    bottom: float
    last_hour: float
    lowest: float
    highest: float

    def x(self, hours: float) -> float:
        return round(self.left + (self.right - self.left) * hours / self.last_hour, 1)

    def y(self, wear: float) -> float:
        share = min(max((wear - self.lowest) / (self.highest - self.lowest), 0.0), 1.0)
        return round(self.bottom - (self.bottom - self.top) * share, 1)

    def path(self, points: Iterable[tuple[float, float]]) -> str:
        return " ".join(f"{self.x(hours)},{self.y(wear)}" for hours, wear in points)


def wear_chart(history: History, threshold: float, title: str, width: int = 880, height: int = 440) -> str:
    """Wear with its 90% band, the captures, the threshold and the flags, against engine hours."""
    points = _thinned(history.points)
    last_hour = max((point.engine_hours for point in points), default=0.0) or 1.0
    most = max((point.wear for point in points), default=0.0)
    frame = _Frame(
        52, width - 18, 66, height - 44, 1.02 * last_hour, -0.08 * threshold, 1.2 * max(threshold, most)
    )
    band = [(p.engine_hours, p.high) for p in points] + [(p.engine_hours, p.low) for p in reversed(points)]
    from_load = [(p.engine_hours, p.wear_from_load) for p in points if p.wear_from_load <= frame.highest]
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" role="img" '
        'font-family="system-ui, sans-serif" font-size="13">',
        f"<title>{escape(title)}: wear against engine hours</title>",
        f'<rect width="{width}" height="{height}" fill="#fff"/>',
        _text(frame.left, 24, title, INK, extra='font-size="16" font-weight="600"'),
        *_axes(frame),
        f'<polygon points="{frame.path(band)}" fill="{BAND}"/>',
        _line(frame.path(from_load), FAINT, 1.5, "6 4"),
        *_captures(history, frame),
        _line(frame.path((p.engine_hours, p.wear) for p in points), BLUE, 2),
        _line(frame.path([(0, threshold), (frame.last_hour, threshold)]), RED, 1.2),
        _text(frame.left + 6, frame.y(threshold) - 6, f"threshold {threshold:g}", RED),
        *_flags(history, frame),
        *_legend(frame.left, 46),
        "</svg>",
    ]
    return "\n".join(parts) + "\n"


def _thinned(items: Sequence[Item]) -> Sequence[Item]:
    step = math.ceil(len(items) / MOST_POINTS)
    return [*items[:-1:step], items[-1]] if step > 1 else items


def _ticks(end: float) -> list[float]:
    power = 10.0 ** math.floor(math.log10(end / 6))
    step = next(power * factor for factor in (1, 2, 5, 10) if end / (power * factor) <= 7)
    return [step * index for index in range(int(end / step) + 1)]


def _axes(frame: _Frame) -> Iterable[str]:
    for wear in _ticks(frame.highest):
        yield _line(frame.path([(0, wear), (frame.last_hour, wear)]), GRID, 1)
        yield _text(frame.left - 8, frame.y(wear) + 4, f"{wear:,g}", FAINT, "end")
    for hours in _ticks(frame.last_hour):
        yield _text(frame.x(hours), frame.bottom + 17, f"{hours:,g}", FAINT, "middle")
    yield _line(f"{frame.left},{frame.bottom} {frame.right},{frame.bottom}", FAINT, 1)
    yield _text((frame.left + frame.right) / 2, frame.bottom + 36, "engine hours", FAINT, "middle")
    turned = f'transform="translate(15 {(frame.top + frame.bottom) / 2}) rotate(-90)"'
    yield _text(0, 0, "wear (rad/s)", FAINT, "middle", turned)


def _captures(history: History, frame: _Frame) -> Iterable[str]:
    for capture in _thinned(history.captures):
        x, wear = frame.x(capture.engine_hours), history.wear_read(capture)
        if not capture.accepted:
            yield _cross(x, frame.bottom - 6)
        elif wear is not None:
            yield _dot(x, frame.y(wear))


def _flags(history: History, frame: _Frame) -> Iterable[str]:
    latest = {change.flag: change for change in history.flags}
    for row, (flag, colour) in enumerate((("plan_service", AMBER), ("service", RED))):
        change = next((change for name, change in latest.items() if name == flag), None)
        if change:
            x = frame.x(change.engine_hours)
            hours = (
                f"{change.engine_hours:,.0f}" if change.engine_hours >= 100 else f"{change.engine_hours:.3g}"
            )
            side, anchor = (-6, "end") if x > (frame.left + frame.right) / 2 else (6, "start")
            yield _line(f"{x},{frame.top} {x},{frame.bottom}", colour, 1.5, "3 3" if row == 0 else "")
            # A white outline keeps the words readable where they cross a line.
            halo = 'font-weight="600" stroke="#fff" stroke-width="4" paint-order="stroke"'
            label = f"{flag.replace('_', ' ')} at {hours} h"
            yield _text(x + side, frame.bottom - 58 + 20 * row, label, colour, anchor, halo)


def _legend(x: float, y: float) -> Iterable[str]:
    yield f'<rect x="{x}" y="{y - 10}" width="22" height="12" fill="{BAND}"/>'
    yield _line(f"{x},{y - 4} {x + 22},{y - 4}", BLUE, 2) + _text(x + 28, y, "wear, 90% band", INK)
    yield _line(f"{x + 150},{y - 4} {x + 172},{y - 4}", FAINT, 1.5, "6 4") + _text(
        x + 178, y, "load alone", INK
    )
    yield _dot(x + 268, y - 4) + _text(x + 278, y, "capture", INK)
    yield _cross(x + 350, y - 4) + _text(x + 360, y, "rejected", INK)


def _dot(x: float, y: float) -> str:
    return f'<circle cx="{x}" cy="{y}" r="2.2" fill="{INK}" fill-opacity="0.6"/>'


def _cross(x: float, y: float) -> str:
    return f'<path d="M{x - 3:.1f} {y - 3:.1f}l6 6m0 -6l-6 6" stroke="{FAINT}" stroke-width="1.2"/>'


def _line(points: str, colour: str, width: float, dashes: str = "") -> str:
    dash = f' stroke-dasharray="{dashes}"' if dashes else ""
    return f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="{width}"{dash}/>'


def _text(x: float, y: float, words: str, colour: str, anchor: str = "start", extra: str = "") -> str:
    return (
        f'<text x="{x:.1f}" y="{y:.1f}" fill="{colour}" text-anchor="{anchor}" {extra}>{escape(words)}</text>'
    )
