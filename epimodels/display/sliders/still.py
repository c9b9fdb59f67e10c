"""The chart of the first preset, for print and for pages that run no script.

It is SVG in whole pixels, not a Matplotlib picture, because it is part of an output that nbval
compares. chart.js draws the live one by the same rules.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...core.expressions.codegen import Array
from ...core.expressions.rounding import NOT_ZERO
from ..markup import number
from ..svg import FAINT, INK, Font, Piece, document, text_element, width
from .choices import round_up

_WIDTH, _RIGHT, _TOP, _BOTTOM = 600, 578, 40, 270
_FONT, _SIZE = Font("Helvetica,Arial,sans-serif", 0.556), 14
_ON_A_TICK = 1e-6  # A value within this share of a step from a tick needs no further tick.
_DEPTH = 1e-12  # how far below its top a logarithmic axis follows a curve that never comes back
_FLOOR = 1e-200  # the lowest that it goes, well above the least float


def still(figure: Mapping[str, Any], times: Array, curves: Array, title: str) -> str:
    """`figure` is what the script is given, and `curves` has a row for each of its curves."""
    logarithmic, scale = figure["log"], figure["timeScale"]
    ticks = _vertical_axis(curves, logarithmic)
    left = 18 + max(_width(_tick(tick, logarithmic)) for tick in ticks)

    def x(t: Array | float) -> Any:
        return _pixel(left + (_RIGHT - left) * t / figure["until"])

    def y(value: Array | float) -> Any:
        share = (value - ticks[0]) / (ticks[-1] - ticks[0])
        return _pixel(np.minimum(_BOTTOM + 9, _BOTTOM - (_BOTTOM - _TOP) * share))

    step = round_up((span := figure["until"] / scale) / 8)
    dates = [k * step for k in range(int(span / step + _ON_A_TICK) + 1)]
    grid = [f"M{left} {y(tick)}H{_RIGHT}" for tick in ticks]
    grid += [f"M{x(date * scale)} {_TOP}V{_BOTTOM}" for date in dates]
    parts = [
        f'<path d="{"".join(grid)}" stroke="#e4e7eb"/>',
        f'<path d="M{left} {_TOP}V{_BOTTOM}H{_RIGHT}" fill="none" stroke="{FAINT}"/>',
        _text([Piece(figure["ylabel"])], 10, 22),
        _text([Piece(figure["xlabel"])], (left + _RIGHT) // 2, _BOTTOM + 38, "middle"),
        *(_text(_tick(tick, logarithmic), left - 6, y(tick) + 5, "end") for tick in ticks),
        *(_text([Piece(number(d))], x(d * scale), _BOTTOM + 19, "middle") for d in dates),
        f'<svg width="{_WIDTH}" height="{_BOTTOM + 2}">',
    ]
    for style, curve in zip(figure["curves"], curves, strict=True):
        known = np.isfinite(curve)
        values = np.log10(np.maximum(curve[known], NOT_ZERO)) if logarithmic else curve[known]
        parts.append(_stroke(style, _path(x(times[known]), y(values))))
    parts.append("</svg>")
    across, down = 14, _BOTTOM + 62
    for style in figure["curves"]:
        label = [Piece(text, level=-(i % 2)) for i, text in enumerate(style["label"]) if text]
        if across > 14 and across + 36 + _width(label) > _WIDTH:
            across, down = 14, down + 21
        parts += [_stroke(style, f"M{across} {down - 5}h30"), _text(label, across + 36, down)]
        across += 50 + _width(label)
    return document((0, 0, _WIDTH, down + 14), title, _FONT, parts)


def _pixel(place: Array | float) -> Any:
    """The odd offset keeps round values away from a tie that rounding errors could tip."""
    return np.floor(place + 0.4871).astype(int)


def _text(line: list[Piece], x: int, y: int, anchor: str = "start") -> str:
    return text_element(line, x, y, anchor, _SIZE)


def _width(line: list[Piece]) -> int:
    return width(line, _SIZE + 1)


def _tick(value: float, logarithmic: bool) -> list[Piece]:
    text = number(value).replace("-", "−")
    return [Piece("10"), Piece(text, level=1)] if logarithmic else [Piece(text)]


def _vertical_axis(curves: Array, logarithmic: bool) -> list[float]:
    """The ticks of the vertical axis. A logarithmic one reaches down to every trough."""
    rows = [row[np.isfinite(row) & ((row > 0) | (not logarithmic))] for row in curves]
    values = np.concatenate(rows)
    low, high = values.min(initial=0), values.max(initial=0)
    if logarithmic and values.size:
        low = max(values.min(), _DEPTH * high)
        for row in rows:
            later = np.maximum.accumulate(row[::-1])[::-1]
            low = row[(row < np.maximum.accumulate(row)) & (10 * row < later)].min(initial=low)
        low, high = math.log10(max(low, _FLOOR)), math.log10(max(high, 10 * _FLOOR))
    elif low == high:
        high = 1
    size = round_up(max((high - low) / 6, 1 if logarithmic else NOT_ZERO))
    first = math.floor(low / size + _ON_A_TICK)
    last = max(first + 1, math.ceil(high / size - _ON_A_TICK))
    return [k * size for k in range(first, last + 1)]


def _path(xs: Sequence[int], ys: Sequence[int]) -> str:
    """A path through as few of the points as keep it within a pixel of them all.

    This is the Ramer-Douglas-Peucker algorithm, which here also keeps every extreme.
    """
    if len(xs) == 0:
        return ""
    x, y = np.asarray(xs), np.asarray(ys)
    kept, spans = {0, len(x) - 1}, [(0, len(x) - 1)]
    while spans:
        a, b = spans.pop()
        dx, dy = x[b] - x[a], y[b] - y[a]
        off = (dx * (y[a:b] - y[a]) - dy * (x[a:b] - x[a])) ** 2
        beyond = np.maximum(y[a:b] - max(y[a], y[b]), min(y[a], y[b]) - y[a:b])
        if b > a + 1 and (off.max() > dx**2 + dy**2 or beyond.max() > 0):
            split = a + int((beyond if beyond.max() > 0 else off).argmax())
            kept.add(split)
            spans += [(a, split), (split, b)]
    return "M" + " ".join(f"{x[i]},{y[i]}" for i in sorted(kept))


def _stroke(style: Mapping[str, Any], path: str) -> str:
    colour = style["colour"].replace("currentColor", INK)
    return (
        f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="2" '
        f'stroke-linejoin="round" stroke-dasharray="{style["dashes"]}"/>'
    )
