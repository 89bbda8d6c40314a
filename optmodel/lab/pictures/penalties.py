"""The function that a penalty method minimises, from one subproblem to the next."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ... import OptionError, Problem, Step
from ...numerics.arrays import Floats
from ..style import BLACK, BLUE, GREY, SKY, VERMILION, matplotlib, plain
from .plane import (
    CONTOUR_GREY,
    CURVE_POINTS,
    HEADROOM,
    PANELS_IN_A_ROW,
    Backdrop,
    Plane,
    Window,
    chosen_iterations,
    grid_of,
    legend,
    panels,
)
from .runs import Method, insisting, name_of, trace, with_history

SHIFTED = {"color": VERMILION, "linestyle": "--", "linewidth": 1.8, "label": "shifted constraint"}
MINIMISER = {"color": BLUE, "marker": "o", "linestyle": "", "zorder": 5, "label": "its minimiser"}


def penalties(
    model: Any,
    solver: Method = "auglag:shifted",
    options: Mapping[str, Any] | None = None,
    *,
    iterations: Sequence[int] | None = None,
    window: Window | None = None,
    axes: Any = None,
) -> Any:
    """Draw each subproblem's function F, its minimiser and the shifted rows. Returns the panels.

    The model has one or two variables. `solver` is `penalty`, or `auglag` with a preset.
    """
    matplotlib()
    plane = Plane.whole(model, "penalties", (1, 2))
    options = insisting("penalties", options, scaling="none")
    run = with_history(name_of(solver), trace(model, solver, **options))
    if not run.history[0].tables.get("penalty"):
        raise OptionError(
            f"'{name_of(solver)}' penalises no constraint of this model. 'penalties' draws "
            "'penalty:penachi', or 'auglag' with a classical preset such as 'auglag:shifted'."
        )
    ended = {s.iteration: s for s in run.history if s.measures["event"] in ("solved", "unsolved")}
    steps, track = chosen_iterations(iterations, ended, PANELS_IN_A_ROW), plane.track(run)
    shown = [track[step.iteration - 1 : step.iteration + 1] for step in steps]
    aims = [_aims(plane, step, track[step.iteration]) for step in steps]
    frame = plane.window(window, *shown, *aims, track[-1:])
    backdrop = Backdrop(plane, frame) if len(frame) == 2 else None
    drawn = panels(len(steps), axes, frame)
    for panel, step, move in zip(drawn, steps, shown, strict=True):
        if backdrop is None:
            _curves(panel, plane, frame, step, move[1])
        else:
            _contours(panel, backdrop, step, move)
        title = f"Iteration {step.iteration}: penalty {step.measures['penalty']:.3g}"
        shift = max(step.tables["shift"].values(), key=abs) + 0.0
        panel.set_title(f"{title}\nshift {shift:.3g}, violation {step.violation:.2g}", fontsize=10)
    legend(*drawn, own_figure=axes is None)
    return drawn


def merit(problem: Problem, step: Step, values: Floats) -> Floats:
    """F = f + sum(e h + rho h^2 / 2), with h = c - clip(c + e / rho, lower, upper)."""
    total = problem.sense * values[0]
    for i, penalty, shift in _penalised(problem, step):
        rows = values[i + 1]
        h = rows - np.clip(rows + shift, problem.row_lower[i], problem.row_upper[i])
        total = total + penalty * h * (shift + h / 2)
    return total


def _penalised(problem: Problem, step: Step) -> Iterator[tuple[int, float, float]]:
    """Each row with its penalty and shift. A row that became a bound has neither."""
    for i, name in enumerate(problem.row_names):
        if name in step.tables["penalty"]:
            yield i, step.tables["penalty"][name], step.tables["shift"][name]


def _shifted(problem: Problem, step: Step) -> Iterator[tuple[int, float]]:
    """The values of the rows at which their penalties begin, where a shift has moved them."""
    for i, _, shift in _penalised(problem, step):
        ends = filter(math.isfinite, {problem.row_lower[i], problem.row_upper[i]})
        yield from ((i, end - shift) for end in ends if shift)


def _aims(plane: Plane, step: Step, point: Floats) -> Floats:
    """About the nearest point of each shifted row, so that the window can show it."""
    values, slopes = plane.values(point)[1:], plane.slopes(point)[1:]
    aims = [
        point + slopes[i] * (level - values[i]) / (slopes[i] @ slopes[i])
        for i, level in _shifted(plane.problem, step)
        if slopes[i].any() and step.tables["multiplier"][plane.problem.row_names[i]]
    ]
    return np.array([point, *aims])


def _contours(axes: Any, backdrop: Backdrop, step: Step, move: Floats) -> None:
    problem = backdrop.plane.problem
    backdrop.draw(axes, problem.sense * merit(problem, step, backdrop.values), labels=False)
    axes.plot([], [], color=CONTOUR_GREY, linewidth=0.7, label="contours of F")
    for i, level in _shifted(problem, step):
        style = {"colors": VERMILION, "linestyles": "--", "linewidths": 1.8}
        if backdrop.level(axes, backdrop.values[i + 1], level, **style):
            axes.plot([], [], **SHIFTED)
    axes.plot(*move[1], **MINIMISER)
    axes.plot(*move.T, color=BLUE, linewidth=1, zorder=4)
    axes.plot(*move[0], "o", color=BLUE, markerfacecolor="white", label="last iterate", zorder=4)


def _curves(axes: Any, plane: Plane, window: Floats, step: Step, point: Floats) -> None:
    points, problem = grid_of(window, CURVE_POINTS), plane.problem
    x, values = points[:, 0], plane.values(points)
    least = problem.sense * merit(problem, step, plane.values(point))
    axes.plot(x, values[0], color=GREY, linestyle=":", label="objective")
    axes.plot(x, problem.sense * merit(problem, step, values), color=BLUE, label="F")
    axes.plot(point, least, **MINIMISER)
    inside = plane.excess(points, values[1:]) <= 0
    equalities = (problem.row_lower == problem.row_upper).nonzero()[0]
    if not len(equalities):
        tall = {"transform": axes.get_xaxis_transform(), "linewidth": 0}
        axes.fill_between(x, 0, 1, inside, color=SKY, alpha=0.25, label="feasible set", **tall)
    for i in equalities:
        for root in _crossings(x, values[i + 1] - problem.row_lower[i]):
            axes.axvline(root, color=BLACK, label="equality")
    for i, level in _shifted(problem, step):
        for root in _crossings(x, values[i + 1] - level):
            axes.axvline(root, **SHIFTED)
    # The walls of F are steep, so the objective sets the scale.
    low, high = np.nanmin([*values[0], least]), np.nanmax([*values[0], least])
    room = HEADROOM * ((high - low) or 1.0)
    axes.set(xlim=window[0], ylim=(low - room, high + 2 * room))
    axes.set_xlabel(plain(plane.names[0]))


def _crossings(x: Floats, y: Floats) -> Floats:
    k = ((y[:-1] * y[1:] <= 0) & (y[:-1] != y[1:])).nonzero()[0]
    return x[k] + (x[k + 1] - x[k]) * y[k] / (y[k] - y[k + 1])
