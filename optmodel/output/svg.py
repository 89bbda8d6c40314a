"""Charts as inline SVG, which need no plotting library and no script."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Floats

#: Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#6b5b95", "#999999")
INK = "#222222"
#: The width and height of a chart. All lengths are in the picture's own units.
WIDE = (560, 250)
SMALL = (280, 130)
#: The room that a label needs on the horizontal axis, and a tick on the vertical one.
LABEL_WIDTH = 62
TICK_HEIGHT = 42
#: A series that moves less than this share of its size is drawn as flat.
FLAT_SHARE = 1e-4


class _Margins(NamedTuple):
    """Around the plot. The left and the bottom one hold the labels."""

    left: int
    right: int
    top: int
    bottom: int


MARGINS = _Margins(left=46, right=22, top=8, bottom=20)


class Series(NamedTuple):
    """A line, or with `base` the band between `base` and `values`."""

    name: str
    values: Floats
    colour: str
    base: Floats | None = None
    opacity: float = 0.85
    dashed: bool = False


def stack(parts: Sequence[tuple[str, Floats, str]]) -> list[Series]:
    """Bands that lie on one another."""
    bands, base = [], np.zeros(len(parts[0][1]))
    for name, values, colour in parts:
        bands.append(Series(name, base + values, colour, base))
        base = base + values
    return bands


def short(value: float, digits: int = 4) -> str:
    """A number for a label: 0.42, 1250, 35k, 1.2M."""
    for size, prefix in (1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k"):
        if abs(value) >= max(size, 1e4):
            return f"{value / size:.{digits}g}{prefix}"
    return f"{value + 0.0:.{digits}g}"


def _ticks(low: float, high: float, count: int) -> Floats:
    """Round numbers, evenly spaced, that enclose a range."""
    size = max(abs(low), abs(high))
    if high - low <= FLAT_SHARE * size:  # a flat series gets 5% of room on each side
        low, high = (low - size / 20, high + size / 20) if size else (0.0, 1.0)
    slack = FLAT_SHARE * (high - low)
    power = 10.0 ** math.floor(math.log10((high - low) / count))
    step = power * next(k for k in (1, 2, 5, 10) if k * power * count >= high - low - slack)
    first, last = math.floor((low + slack) / step), math.ceil((high - slack) / step)
    return np.array([step * k for k in range(first, last + 1)])


def chart(
    title: str,
    labels: Sequence[str],
    series: Sequence[Series],
    size: tuple[int, int] = WIDE,
    include: Sequence[float] = (),
) -> str:
    """A figure with a caption and a legend. Its vertical axis also covers `include`."""
    width, height = size
    left, right, top, bottom = MARGINS
    drawn = np.concatenate([a for s in series for a in (s.values, s.base) if a is not None])
    ticks = _ticks(
        min([drawn.min(), *include]), max([drawn.max(), *include]), height // TICK_HEIGHT
    )
    places = np.linspace(left, width - right, max(len(labels), 2))

    def heights(values: Floats) -> Floats:
        return np.interp(values, ticks[[0, -1]], [height - bottom, top])

    def points(values: Floats) -> list[str]:
        ys = np.broadcast_to(heights(values), places.shape)
        return [f"{x:.1f},{y:.1f}" for x, y in zip(places.tolist(), ys.tolist(), strict=True)]

    parts = []
    for tick, y in zip(ticks, heights(ticks), strict=True):
        parts.append(f'<path class="grid" d="M{left} {y:.1f}H{width - right}"/>')
        parts.append(f'<text class="y" x="{left - 5}" y="{y + 3:.1f}">{short(tick, 6)}</text>')
    every = _label_interval(len(labels), (width - left - right) // LABEL_WIDTH)
    for x, label in list(zip(places, labels, strict=False))[::every]:
        parts.append(f'<text class="x" x="{x:.1f}" y="{height - 5}">{escape(label)}</text>')
    parts += [_shape(s, points) for s in series]
    return (
        f"<figure><figcaption>{escape(title)}</figcaption>"
        f'<svg viewBox="0 0 {width} {height}" role="img" aria-label="{escape(title)}">'
        f'{"".join(parts)}</svg><div class="legend">{_legend(series)}</div></figure>'
    )


def _label_interval(count: int, room: int) -> int:
    """How many places lie between labels. Most are months, so it divides a year or is years."""
    least = max(1, math.ceil((count - 1) / room))
    return next((k for k in (1, 2, 3, 4, 6) if k >= least), 12 * math.ceil(least / 12))


def _shape(s: Series, points: Callable[[Floats], list[str]]) -> str:
    if s.base is None:
        style = f'stroke="{s.colour}"' + ' stroke-dasharray="5 4"' * s.dashed
        shape, outline = "polyline", points(s.values)
    else:
        style = f'fill="{s.colour}" fill-opacity="{s.opacity}"'
        shape, outline = "polygon", points(s.values) + points(s.base)[::-1]
    hint = f"<title>{escape(s.name)}</title>" if s.name else ""
    return f'<{shape} {style} points="{" ".join(outline)}">{hint}</{shape}>'


def _legend(series: Sequence[Series]) -> str:
    return "".join(
        f'<span><i class="{"line" if s.base is None else "band"}" '
        f'style="background:{s.colour};opacity:{s.opacity}"></i>{escape(s.name)}</span>'
        for s in series
        if s.name
    )
