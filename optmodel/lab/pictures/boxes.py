"""The boxes into which `spatial_bb` splits a model of two variables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ... import Step, UnsupportedModelError
from ...numerics.arrays import Floats
from ..style import BLACK, BLUE, GREY, ORANGE, VERMILION, axes_or_new, matplotlib
from .plane import Backdrop, Plane, Window, legend
from .runs import insisting, trace

#: What became of a box that was not split: its colour and its words.
FATES = {
    "worse": (ORANGE, "no better point inside"),
    "empty": (GREY, "no better point, by its ranges alone"),
    "stuck": (VERMILION, "too small to split"),
}
#: The window shows this share of its size around the bounds.
BOUNDS_MARGIN = 0.04


def boxes(
    model: Any,
    options: Mapping[str, Any] | None = None,
    *,
    window: Window | None = None,
    axes: Any = None,
) -> Any:
    """Draw each box that `spatial_bb` examines, and its best point. Returns the axes."""
    matplotlib()
    plane = Plane.whole(model, "boxes")
    run = trace(model, "spatial_bb", **insisting("boxes", options, log_every=1))
    steps = [step for step in run.history if "lower" in step.tables]
    if not steps:
        raise UnsupportedModelError(
            f"'boxes' has nothing to draw, as none was needed. {run.message}"
        )
    bounds = np.column_stack((plane.lower, plane.upper))
    if window is None and np.isfinite(bounds).all():
        frame = bounds + np.outer(np.ptp(bounds, axis=1), (-BOUNDS_MARGIN, BOUNDS_MARGIN))
    else:
        frame = plane.window(window, plane.track(run))
    axes = axes_or_new(axes, (9.0, 5.2))
    Backdrop(plane, frame).draw(axes, labels=False)

    def outline(step: Step) -> Floats:
        ends = [[step.tables[key][name] for name in plane.names] for key in ("lower", "upper")]
        (left, bottom), (right, top) = np.clip(ends, *frame.T)
        return np.array([(left, right, right, left), (bottom, bottom, top, top)])

    for step in steps:
        fate = step.measures.get("fate")
        if fate in FATES:
            colour, label = FATES[fate]
            axes.fill(*outline(step), facecolor=colour, alpha=0.35, label=label, zorder=1.6)
        if fate is not None:
            axes.fill(*outline(step), fill=False, edgecolor=BLACK, linewidth=0.5, zorder=1.7)
    style = {"fill": False, "edgecolor": BLUE, "linewidth": 2, "zorder": 1.8}
    axes.fill(*outline(steps[0]), label="the first box, as narrowed", **style)
    if run.point is not None:
        best = [run.values[name] for name in plane.names]
        axes.plot(*best, "*", color=VERMILION, markersize=13, label="best point", zorder=3)
    axes.set_title(f"{run.status}, after {run.evaluations.get('nodes', 0)} nodes")
    legend(axes)
    return axes
