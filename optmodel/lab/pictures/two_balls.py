"""Santos's step: a quadratic over the lens that the feasible ball shares with the trust region."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import OptionError
from ..style import BLACK, BLUE, SKY, VERMILION, axes_or_new, matplotlib
from .plane import CONTOUR_GREY, GRID_POINTS, grid_of


def two_balls(
    hessian: ArrayLike,
    gradient: ArrayLike,
    x: ArrayLike,
    radius: float,
    trust_radius: float,
    candidates: Iterable[Any],
    *,
    axes: Any = None,
) -> Any:
    """Draw both balls, the candidates, and the step to the lowest feasible one. Returns the axes.

    The first five arguments are those of `two_ball_candidates`, and the last is its result.
    """
    circle = matplotlib("patches").Circle
    curvature, slope, centre = (np.asarray(part, float) for part in (hessian, gradient, x))
    if (curvature.shape, slope.shape, centre.shape) != ((2, 2), (2,), (2,)):
        raise OptionError("'two_balls' takes a 2 by 2 Hessian, and a gradient and x of length 2.")
    candidates = list(candidates)
    near = [centre + c.step for c in candidates if np.linalg.norm(c.step) <= 2 * trust_radius]
    shown = np.array(
        [(-radius,) * 2, (radius,) * 2, centre - trust_radius, centre + trust_radius, *near]
    )
    low, high = shown.min(axis=0), shown.max(axis=0)
    window = np.column_stack((low, high)) + 0.1 * (high - low).max() * np.array([-1, 1])
    grid = grid_of(window, GRID_POINTS)
    s = grid - centre
    model = s @ slope + ((s @ curvature) * s).sum(axis=-1) / 2
    axes = axes_or_new(axes, (5.5, 7.0))
    lines = {"colors": CONTOUR_GREY, "linewidths": 0.7, "linestyles": "-", "zorder": 0}
    axes.contour(grid[..., 0], grid[..., 1], model, 20, **lines)
    ball = axes.add_patch(circle((0, 0), radius, fill=False, color=BLUE, lw=1.6))
    region = axes.add_patch(
        circle(centre, trust_radius, fill=False, color=VERMILION, ls="--", lw=1.6)
    )
    axes.add_patch(circle(centre, trust_radius, color=SKY, alpha=0.25, lw=0)).set_clip_path(ball)
    entries = {"feasible ball": ball, "trust region": region}
    (entries["x, and the step from it"],) = axes.plot(*centre, "s", color=BLACK)
    for number, found in enumerate(candidates, 1):
        point, verdict = centre + found.step, "" if found.feasible else ", excluded"
        label = f"{number}: {found.case}, {found.value:.3g}{verdict}"
        (entries[label],) = axes.plot(*point, "o" if found.feasible else "x", color=BLACK)
        axes.annotate(number, point, (5, 5), textcoords="offset points")
    if feasible := [found for found in candidates if found.feasible]:
        step = min(feasible, key=lambda found: found.value).step
        arrow = {"arrowstyle": "-|>", "color": BLACK, "lw": 1.8}
        axes.annotate("", centre + step, centre, arrowprops=arrow)
    axes.set(aspect="equal", xlim=window[0], ylim=window[1])
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.07), "frameon": False}
    axes.legend(entries.values(), entries.keys(), fontsize=9, **below)
    return axes
