"""A map of starting points, coloured by where a solver ends from each."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ... import OptionError
from ...numerics.arrays import Floats
from ..style import BLACK, GREY, MARKERS, PALETTE, axes_or_new, matplotlib, plain
from .kkt import kkt_points, move_to
from .plane import Backdrop, Plane, Window, grid_of, legend
from .runs import Method, name_of, trace

#: A run has ended at a KKT point if it is within this share of the window from it.
ARRIVAL_DISTANCE = 5e-3


def basins(
    model: Any,
    solver: Method = "auglag",
    options: Mapping[str, Any] | None = None,
    *,
    window: Window | None = None,
    starts: int = 11,
    axes: Any = None,
) -> Any:
    """Solve from `starts` by `starts` points, and mark each as the KKT point where it ends.

    The legend classifies every KKT point in the window. Returns the axes.
    """
    matplotlib()
    if not isinstance(starts, int) or starts < 2:
        raise OptionError(f"'starts' takes a whole number of at least 2, not {starts!r}.")
    plane, copy = Plane.whole(model, "basins"), model.clone()
    frame = plane.window(window)
    size, found = np.ptp(frame, axis=1), kkt_points(model, frame.tolist())
    points = np.array(list(found)).reshape(-1, 2)

    def fate(start: Floats) -> int | str:
        move_to(copy, plane, start)
        run = trace(copy, solver, **options or {})
        # A run that did not converge returns its best point, which may be its start.
        converged = run.stop == "converged" and run.point
        if (converged or run.history) and run.status != "unbounded":
            end = run.values if converged else run.history[-1].values
            away = abs((points - [end[name] for name in plane.names]) / size).max(axis=1)
            if len(away) and away.min() <= ARRIVAL_DISTANCE:
                return int(away.argmin())
        return f"elsewhere: {run.status}"

    grid = grid_of(frame, starts).reshape(-1, 2)
    grid[abs(grid) < 1e-14 * size] = 0.0  # rounding would take a start off an axis of symmetry
    fates = [fate(start) for start in grid]
    axes = axes_or_new(axes, (9.0, 5.2))
    Backdrop(plane, frame + np.outer(size, (-0.05, 0.05))).draw(axes, labels=False)

    def scatter(key: int | str, **style: Any) -> str:
        own = grid[[fate == key for fate in fates]]
        axes.plot(*own.T, linestyle="", markersize=min(7, 75 / starts), zorder=3, **style)
        return f"{len(own)} start{'s' * (len(own) != 1)}"

    for k, (point, verdict) in enumerate(found.items()):
        style = {"color": PALETTE[k % len(PALETTE)], "marker": MARKERS[k % len(MARKERS)]}
        place = ", ".join(
            f"{value:.4g}" for value in np.where(abs(points[k]) < 1e-6 * size, 0, point)
        )
        label = f"{k + 1}: {verdict.kind} at ({place})\nf = {verdict.objective:.4g}, "
        label += scatter(k, **style)
        big = {"markersize": 13, "markeredgecolor": BLACK, "linestyle": "", "zorder": 5}
        axes.plot(*point, label=label, **style, **big)
        paper = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "edgecolor": BLACK}
        axes.annotate(k + 1, point, (9, 9), textcoords="offset points", bbox=paper, zorder=6)
    for key, marker in zip(sorted({f for f in fates if isinstance(f, str)}), "x+123", strict=False):
        count = scatter(key, color=GREY, marker=marker, markeredgewidth=2)
        axes.plot([], [], marker, color=GREY, markeredgewidth=2, label=f"{key}, {count}")
    axes.set_title(f"Where {plain(name_of(solver))} ends")
    legend(axes)
    return axes
