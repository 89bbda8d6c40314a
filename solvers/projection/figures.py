"""Two measures of the final point's quality, which the result gives as its `figures`."""

from __future__ import annotations

import math

import numpy as np

from .form import Iterate, StandardForm

#: A reduced gradient below this share of its terms is 0, as it is to the verifier; and so is a
#: gap below this share of f.
NEGLIGIBLE_SHARE = 1e-6


def figures(form: StandardForm, point: Iterate) -> dict[str, float]:
    """Both figures, in the user's units."""
    scale = abs(float(form.problem.functions.output_scale[0]))
    return {
        "post_optimisation": post_optimisation(form, point),
        "frank_wolfe_gap": frank_wolfe_gap(form, point) / scale,
    }


def post_optimisation(form: StandardForm, point: Iterate) -> float:
    """`100 |y'(A w - b) / f|`: the percentage of f that is owed to violated rows.

    (Ferreira 1983, appendix B.) It prices infeasibility, not the distance from the optimum.
    """
    worth = abs(float(point.y @ (form.times(point.w) - form.rhs)))
    if not point.f:
        return math.inf if worth else 0.0
    return 100 * worth / abs(point.f)


def frank_wolfe_gap(form: StandardForm, point: Iterate) -> float:
    """`max g'(w - z)` over feasible z. It is 0 just at KKT points, and bounds a convex f - f*.

    Any y gives the upper bound `y'(A w - b) + sum |g - A'y| room` on that linear program. The
    program is solved only if this bound is not already negligible, and if there is time.
    """
    y = form.multipliers(point)
    reduced = point.gradient - form.transposed(y)
    room = form.room(point.w, reduced)
    terms = abs(point.gradient) + form.column_terms(abs(y))
    room[np.isinf(room) & (abs(reduced) <= NEGLIGIBLE_SHARE * np.maximum(terms, 1.0))] = 0.0
    bound = max(float(abs(reduced) @ room + y @ (form.times(point.w) - form.rhs)), 0.0)
    if not form.m or bound <= NEGLIGIBLE_SHARE * max(abs(point.f), 1.0):
        return bound
    vertex = form.best_vertex(point.gradient, form.box).x
    return bound if vertex is None else max(float(point.gradient @ (point.w - vertex)), 0.0)
