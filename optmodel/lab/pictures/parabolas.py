"""Newton's method in one variable: the parabola that each step minimises (Penachi, Figure 1.7)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ... import UnsupportedModelError
from ...numerics.arrays import Floats
from ..style import BLACK, BLUE, GREY, VERMILION, matplotlib, plain
from .plane import (
    CURVE_POINTS,
    HEADROOM,
    PANELS_IN_A_ROW,
    Plane,
    Window,
    chosen_iterations,
    grid_of,
    legend,
    panels,
)
from .runs import Method, insisting, name_of, trace, with_history


def parabolas(
    model: Any,
    solver: Method = "newton:penachi",
    options: Mapping[str, Any] | None = None,
    *,
    iterations: Sequence[int] | None = None,
    window: Window | None = None,
    axes: Any = None,
) -> Any:
    """Draw Taylor's parabola at each iterate, and the shifted one. Returns the panels.

    The model has one variable and no constraint. A shifted parabola is drawn where the solver
    reports a `shift` that is not 0, as `newton` does.
    """
    matplotlib()
    plane = Plane.whole(model, "parabolas", (1,))
    if plane.problem.m:
        raise UnsupportedModelError(
            f"'parabolas' draws no constraint, and the model has '{plane.problem.row_names[0]}'."
        )
    options = insisting("parabolas", options, scaling="none")
    run = with_history(name_of(solver), trace(model, solver, **options))
    track = plane.track(run)
    steps = chosen_iterations(
        iterations, {s.iteration: s for s in run.history[1:]}, PANELS_IN_A_ROW
    )
    moves = [track[step.iteration - 1 : step.iteration + 1] for step in steps]
    frame = plane.window(window, *moves)
    drawn = panels(len(steps), axes, frame)
    for panel, step, move in zip(drawn, steps, moves, strict=True):
        shift = float(step.measures.get("shift", 0.0))
        _draw(panel, plane, frame, move, shift)
        panel.set_title(f"Iteration {step.iteration}: shift {shift:.3g}", fontsize=10)
    legend(*drawn, own_figure=axes is None)
    return drawn


def _draw(axes: Any, plane: Plane, window: Floats, move: Floats, shift: float) -> None:
    points = grid_of(window, CURVE_POINTS)
    x, values, at = points[:, 0], plane.values(points)[0], plane.at(move[0])
    away = x - move[0, 0]
    curvature = at.hessian_product(np.ones(1), np.ones(1))[0]
    taylor = at.objective + at.gradient()[0] * away + curvature * away**2 / 2
    axes.plot(x, values, color=BLACK, label="objective")
    axes.plot(x, taylor, color=GREY, linestyle="--", label="Taylor's parabola")
    if shift:
        shifted = taylor + plane.problem.sense * shift * away**2 / 2
        axes.plot(x, shifted, color=VERMILION, linestyle="-.", label="with the shift")
    ends = plane.values(move)[0]
    axes.plot(move[0], ends[0], "o", color=BLUE, markerfacecolor="white", label="last iterate")
    axes.plot(move[1], ends[1], "o", color=BLUE, label="new iterate")
    low, high = np.nanmin(values), np.nanmax(values)
    room = HEADROOM * ((high - low) or 1.0)
    axes.set(xlim=window[0], ylim=(low - room, high + room), xlabel=plain(plane.names[0]))
