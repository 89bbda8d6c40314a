"""The masters of the three mixed-integer methods: their cuts, their box and what those leave."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ... import OptionError, Options, Result, Step, UnsupportedModelError
from ...numerics.arrays import Bools, Floats
from ..style import BLACK, BLUE, GREEN, ORANGE, PURPLE, VERMILION, matplotlib
from .plane import PANELS_IN_A_ROW, Backdrop, Plane, Window, chosen_iterations, legend, panels
from .runs import insisting, trace, with_history

#: The most values of a variable that are drawn as dots. A continuous one is sampled this finely.
MOST_VALUES = 60
#: How far a grid point may break a cut, and still be drawn as allowed.
CUT_SLACK = 1e-7


class Master(NamedTuple):
    """What a master held, and the step that it led to.

    Attributes:
        cuts: The points where the objective and the rows are cut; `row_cuts`, the rows alone.
        target: The objective that it had to beat, or None.
    """

    step: Step
    cuts: list[Floats]
    row_cuts: list[Floats]
    centre: Floats
    radius: float | None
    target: float | None


def cuts(
    model: Any,
    solver: str = "outer_approx",
    options: Mapping[str, Any] | None = None,
    *,
    iterations: Sequence[int] | None = None,
    window: Window | None = None,
    axes: Any = None,
) -> Any:
    """Draw each master of a published method, on a model of two variables. Returns the panels."""
    matplotlib()
    plane = Plane.whole(model, "cuts")
    problem = plane.problem
    if problem.continuous:
        raise UnsupportedModelError("'cuts' needs a model with a discrete variable.")
    two_sided = np.isfinite(problem.row_lower) & np.isfinite(problem.row_upper)
    if (undrawable := two_sided & ~problem.linear_rows).any():
        name = problem.row_names[int(undrawable.argmax())]
        raise UnsupportedModelError(f"'cuts' cannot draw '{name}', a nonlinear row with two sides.")
    if not isinstance(solver, str):
        raise OptionError("'cuts' replays 'outer_approx', 'seq_linear' or 'poly_tr', and no other.")
    solver = solver if ":" in solver else f"{solver}:hsing"
    box = {} if solver.startswith("outer_approx") else {"norm": "max", "region": "all"}
    options = insisting("cuts", options, formulation="published", **box)
    run = with_history(solver, trace(model, solver, **options))
    by_iteration = {master.step.iteration: master for master in masters(plane, run)}
    chosen = chosen_iterations(iterations, by_iteration, 2 * PANELS_IN_A_ROW)
    track = plane.track(run)
    around = np.vstack((track - 1, track + 1)).clip(plane.lower, plane.upper)
    backdrop = Backdrop(plane, plane.window(window, around))
    drawn = panels(len(chosen), axes, backdrop.window)
    for panel, master in zip(drawn, chosen, strict=True):
        _draw(panel, backdrop, master, track[master.step.iteration])
    legend(*drawn, own_figure=axes is None)
    return drawn


def masters(plane: Plane, run: Result) -> Iterator[Master]:
    """Replay the history, whose word for each step says what became of the cuts."""
    track = plane.track(run)
    held, visited, centre = [track[0]], [track[0]], run.history[0]
    row_cuts: list[Floats] = []
    for (before, step), point in zip(pairwise(run.history), track[1:], strict=True):
        was, now = before.measures, step.measures
        word, local = now.get("step"), now["phase"] == "local"
        if now["phase"] == "certify" and (was["phase"] != "certify" or was.get("step") == "stop"):
            held, row_cuts = visited, []
        target = was.get("incumbent")
        if local:  # a local method tries to beat its centre, if that is feasible
            target = centre.objective if centre.violation <= Options.feas_tol else None
        yield Master(step, held, row_cuts, track[centre.iteration], now.get("radius"), target)
        if not any((point == other).all() for other in visited):
            visited = [*visited, point]
        if word in ("accept", "serious") or (local and word == "visit" and "incumbent" in now):
            held, row_cuts, centre = [point], [], step
        elif word == "infeasible":
            row_cuts = [*row_cuts, point]
        elif now.get("points", 0) > len(held):
            held = [*held, point]


def tangents(plane: Plane, at: Floats, points: Floats) -> Floats:
    """The linearisations at a point of the objective and the rows, along a new first axis."""
    return np.moveaxis(plane.values(at) + (points - at) @ plane.slopes(at).T, -1, 0)


def estimate(plane: Plane, master: Master, points: Floats) -> Floats:
    """The master's value at points, as one to minimise: infinite where it does not allow them."""
    problem, radius = plane.problem, math.inf if master.radius is None else master.radius
    allowed: Bools = abs(points - master.centre).max(axis=-1) <= radius + CUT_SLACK
    for at in master.cuts + master.row_cuts:
        rows = np.moveaxis(tangents(plane, at, points)[1:], 0, -1)
        broken = (rows < problem.row_lower - CUT_SLACK) | (rows > problem.row_upper + CUT_SLACK)
        allowed &= ~broken.any(axis=-1)
    lowest = np.fmax.reduce([problem.sense * tangents(plane, at, points)[0] for at in master.cuts])
    return np.where(allowed, lowest, math.inf)


def lattice(plane: Plane, window: Floats) -> Floats:
    """The points of a window that the variables' bounds and domains allow."""
    problem, sides = plane.problem, []
    for j, (low, high) in zip(plane.columns, window, strict=True):
        low, high = max(low, problem.lower[j]), min(high, problem.upper[j])
        if j in problem.catalogues:
            values = problem.catalogues[j]
            values = values[(low <= values) & (values <= high)]
        elif problem.discrete[j]:
            stride = max(math.ceil((high - low) / MOST_VALUES), 1)
            values = np.arange(math.ceil(low), math.floor(high) + 1.0, stride)
        else:
            values = np.linspace(low, high, MOST_VALUES)
        sides.append(values)
    return np.stack(np.meshgrid(*sides), axis=-1).reshape(-1, 2)


def _draw(axes: Any, backdrop: Backdrop, master: Master, choice: Floats) -> None:
    plane, measures = backdrop.plane, master.step.measures
    problem, points = plane.problem, lattice(plane, backdrop.window)
    backdrop.draw(axes, labels=False)
    _draw_cuts(axes, backdrop, master)
    target = math.inf if master.target is None else problem.sense * master.target - CUT_SLACK
    left = estimate(plane, master, points) < target
    axes.plot(*points[~left].T, ".", color="0.55", markersize=3, label="ruled out")
    axes.plot(*points[left].T, "o", color=BLUE, markersize=4, label="still promising")
    ring = {"color": BLACK, "fillstyle": "none", "markersize": 10, "zorder": 5}
    axes.plot(*np.array(master.cuts + master.row_cuts).T, "s", label="point of a cut", **ring)
    if (radius := master.radius) is not None:
        corners = master.centre + radius * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)])
        axes.plot(*corners.T, color=GREEN, linewidth=2.2, label="box")
    if measures.get("step") not in ("stop", "widen"):
        star = {"color": ORANGE, "markeredgecolor": BLACK, "markersize": 15, "zorder": 6}
        axes.plot(*choice, "*", label="the master's choice", **star)
    numbers = {"to beat": master.target, "promises": measures.get("master"), "radius": radius}
    facts = [f"{word} {value:.4g}" for word, value in numbers.items() if value is not None]
    title = f"Master {master.step.iteration} ({measures['phase']}): {measures.get('step')}"
    axes.set_title(f"{title}\n{', '.join(facts)}", fontsize=10)
    for axis, j in zip((axes.xaxis, axes.yaxis), plane.columns, strict=True):
        axis.get_major_locator().set_params(integer=bool(problem.discrete[j]))


def _draw_cuts(axes: Any, backdrop: Backdrop, master: Master) -> None:
    problem = backdrop.plane.problem
    for k, at in enumerate(master.cuts + master.row_cuts):
        planes = tangents(backdrop.plane, at, backdrop.points)
        for i in (~problem.linear_rows).nonzero()[0]:
            end = min(problem.row_lower[i], problem.row_upper[i], key=abs)  # the finite one
            if backdrop.level(axes, planes[i + 1], end, colors=VERMILION, linewidths=1.4):
                axes.plot([], [], color=VERMILION, label="cut of a row")
        style = {"colors": PURPLE, "linewidths": 1.6, "linestyles": "--"}
        of_objective = k < len(master.cuts) and master.target is not None
        if of_objective and backdrop.level(axes, planes[0], master.target or 0.0, **style):
            axes.plot([], [], "--", color=PURPLE, label="cut of the objective")
