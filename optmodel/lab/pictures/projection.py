"""Gradient projection on a polygon: each gradient, and what the sides leave of it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ... import UnsupportedModelError
from ...numerics.arrays import Floats
from ..style import GREEN, VERMILION, axes_or_new, matplotlib, plain
from .paths import draw_track
from .plane import Backdrop, Plane, Window, legend
from .runs import Method, name_of, trace, with_history

#: The length of a gradient's arrow, as a share of the window.
ARROW_LENGTH = 0.14
#: A side is active within this share of the window, which allows for a solver's tolerance.
ACTIVE_DISTANCE = 1e-6
#: Arrows are drawn at this many of the first iterates, and at the last.
ARROWS = 8
ARROW_STYLE = {"arrowstyle": "-|>", "shrinkA": 0, "shrinkB": 0}


def projection(
    model: Any,
    solver: Method = "grad_proj:rosen",
    options: Mapping[str, Any] | None = None,
    *,
    window: Window | None = None,
    axes: Any = None,
) -> Any:
    """Draw a path on a polygon, with each gradient and its projection. Returns the axes."""
    matplotlib()
    plane = Plane.whole(model, "projection")
    if not plane.problem.linear_rows.all():
        name = plane.problem.row_names[int(plane.problem.linear_rows.argmin())]
        raise UnsupportedModelError(f"'projection' draws linear rows, and '{name}' is not linear.")
    track = plane.track(with_history(name_of(solver), trace(model, solver, **options or {})))
    frame = plane.window(window, track)
    axes, size = axes_or_new(axes, (8.0, 5.0)), np.ptp(frame, axis=1)
    Backdrop(plane, frame).draw(axes)
    draw_track(axes, track, plain(name_of(solver)))
    points = np.unique(np.vstack((track[:ARROWS], track[-1:])), axis=0)
    steepest = np.array([-plane.problem.sense * plane.slopes(point)[0] for point in points])
    lengths = np.linalg.norm(steepest / size, axis=1)
    seen = lengths > 1e-6 * lengths.max()  # at an interior optimum, only rounding is left
    for point, direction in zip(
        points[seen], ARROW_LENGTH * steepest[seen] / lengths[seen, None], strict=True
    ):
        kept = on_cone(direction, active_normals(plane, point, ACTIVE_DISTANCE * size.min()))
        axes.plot(*np.array([point + direction, point + kept]).T, ":", color="0.3", linewidth=1)
        for arrow, colour, width in (kept, GREEN, 4.0), (direction, VERMILION, 1.4):
            if np.linalg.norm(arrow / size) > ARROW_LENGTH / 50:
                style = ARROW_STYLE | {"color": colour, "lw": width}
                axes.annotate("", point + arrow, point, arrowprops=style, zorder=4.5)
    way = "descent" if plane.problem.sense > 0 else "ascent"
    axes.plot([], [], color=VERMILION, linewidth=1.4, label=f"steepest {way}")
    axes.plot([], [], color=GREEN, linewidth=4, label="its projection")
    legend(axes)
    return axes


def active_normals(plane: Plane, point: Floats, distance: float) -> Floats:
    """The outward unit normals of the sides within a distance of a point."""
    problem = plane.problem
    normals = np.vstack((plane.slopes(point)[1:], np.eye(2)))
    values = np.concatenate((plane.at(point).rows, point))
    lower = np.concatenate((problem.row_lower, plane.lower))
    upper = np.concatenate((problem.row_upper, plane.upper))
    normals = np.vstack((-normals, normals))
    slack = np.concatenate((values - lower, upper - values))
    lengths = np.linalg.norm(normals, axis=1)
    active = (slack <= distance * lengths) & (lengths > 0)
    return normals[active] / lengths[active, None]


def on_cone(direction: Floats, normals: Floats) -> Floats:
    """The nearest d with `normals @ d <= 0`. In a plane it is the direction, on an edge, or 0."""
    options = [direction, *(direction - (n @ direction) * n for n in normals), np.zeros(2)]
    slack = 1e-9 * np.linalg.norm(direction)
    feasible = [d for d in options if (normals @ d <= slack).all()]
    return min(feasible, key=lambda d: float(np.linalg.norm(d - direction)))
