"""Which set a problem's rows and bounds describe. Anything else is refused by name."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

import numpy as np

from optmodel import Problem, UnsupportedModelError
from optmodel.numerics.arrays import EPSILON, Floats, total

from .metric import Metric, metric_of
from .polynomial import Polynomials, Row
from .sets import Ball, Outside, Round, Sphere

#: Two numbers that differ by this share of their terms are the same but for rounding.
LEVEL_NOISE = 8 * EPSILON
#: Two ellipsoids have one shape if their scaled matrices differ by this at most.
SHAPE_NOISE = 1e-14
#: Bounds are checked so many at a time. Each needs a dense column of the inverse of A.
BOUNDS_AT_ONCE = 32


class Wall(NamedTuple):
    """A constraint as a set in the coordinates y of the metric.

    On its sphere, the row's gradient is `slope` times y - centre.
    """

    row: int
    region: Round
    slope: float


@dataclass
class Geometry:
    """A problem's set.

    Attributes:
        walls: None, one, or two balls.
        quadratic: Whether the objective is a polynomial of degree 2 or less.
        rooted: Whether a row is a square root, whose Hessian is dense.
        point: If there is no room to move: the only feasible point, or the least infeasible.
        weights: If no point is feasible, those of the rows in conflict.
    """

    quadratic: bool
    metric: Metric = field(default_factory=Metric)
    walls: list[Wall] = field(default_factory=list)
    rooted: bool = False
    point: Floats | None = None
    weights: Floats | None = None


class _Ellipsoid(NamedTuple):
    """q(x) = `least` + `scale` (x - centre)'A(x - centre), with 1 as the largest entry of A.

    `size` is that of the terms that cancel in `least`.
    """

    metric: Metric
    matrix: Any
    scale: float
    centre: Floats
    least: float
    size: float


def recognise(problem: Problem) -> Geometry:
    graph = Polynomials(problem)
    geometry = Geometry(quadratic=bool(graph.degrees[0] <= 2))
    degrees = graph.degrees[1:] * (problem.pressure[1:] > 0)  # a row with no bound is no constraint
    if (degrees == 1).any():
        _refuse_row(problem, int((degrees == 1).argmax()), "is linear")
    rows = degrees.nonzero()[0].tolist()
    if len(rows) > 2:
        _refuse_row(problem, rows[2], "is a third one")
    _add_walls(problem, geometry, graph, rows)
    if geometry.point is None:
        _check_pair(problem, geometry)
        _check_bounds(problem, geometry)
    return geometry


def _refuse(problem: Problem, reason: str) -> NoReturn:
    linear = problem.linear_rows.all()
    other = "'grad_proj', whose iterates stay feasible too, or 'auglag'" if linear else "'auglag'"
    raise UnsupportedModelError(
        "'ball_tr' takes one ball or ellipsoid, its surface or its outside, or two balls with a "
        f"quadratic objective, but {reason}. Use {other}."
    )


def _refuse_row(problem: Problem, row: int, fault: str) -> NoReturn:
    _refuse(problem, f"the constraint '{problem.row_names[row]}' {fault}")


def _add_walls(problem: Problem, geometry: Geometry, graph: Polynomials, rows: list[int]) -> None:
    """Each row keeps the squared distance from its centre between `near` and `far`."""
    first = None
    for row in rows:
        body = graph.row(row)
        if body is None:
            _refuse_row(problem, row, "is not a quadratic or the square root of one")
        shape = _complete_square(problem, body, row)
        geometry.rooted |= body.rooted
        low, high = _levels(problem, body, row)
        near, far = sorted(_squared_radius(level, shape) for level in (low, high))
        empty = far < 0 or high < low
        if empty:
            geometry.weights = np.zeros(problem.m)
            geometry.weights[row] = -math.copysign(1.0, body.weight * shape.scale)
        if empty or far == 0:
            geometry.point = shape.centre
            return
        if near <= 0 and far == math.inf:  # it always holds
            continue
        if 0 < near < far < math.inf:
            _refuse_row(problem, row, "is bounded on both sides, which leaves a shell")
        if first is None:
            first = shape
            geometry.metric = shape.metric
            shape.metric.centre_at(shape.centre)
        elif abs(shape.matrix - first.matrix).max() > SHAPE_NOISE:
            _refuse_row(problem, row, "is a second ellipsoid, of another shape")
        geometry.walls.append(_wall(row, body, shape, geometry.metric, near, far))


def _levels(problem: Problem, body: Row, row: int) -> tuple[float, float]:
    """The bounds on the quadratic q that the row's bounds amount to."""
    ends = problem.row_lower[row], problem.row_upper[row]
    low, high = sorted((end - body.offset) / body.weight for end in ends)
    if body.rooted:  # the root's domain is a lower bound too
        return max(low, 0.0) ** 2, math.copysign(high * high, high)
    return low, high


def _wall(row: int, body: Row, shape: _Ellipsoid, metric: Metric, near: float, far: float) -> Wall:
    kind = Ball if near <= 0 else Sphere if near == far else Outside
    squared = near if kind is Outside else far
    centre = metric.to_ball(shape.centre)
    slope = 2 * body.weight * shape.scale
    if body.rooted:
        slope /= 2 * math.sqrt(max(shape.least + shape.scale * squared, EPSILON**2))
    return Wall(row, kind(math.sqrt(squared), centre if centre.any() else None), slope)


def _squared_radius(level: float, shape: _Ellipsoid) -> float:
    room = level - shape.least
    if math.isfinite(level) and abs(room) <= LEVEL_NOISE * max(abs(level), shape.size):
        return 0.0
    return room / shape.scale


def _complete_square(problem: Problem, body: Row, row: int) -> _Ellipsoid:
    centre = np.zeros(problem.n)
    least, gradient = body.at(centre)
    matrix = body.matrix()
    diagonal = matrix.diagonal()
    if not math.isfinite(least + total(gradient) + total(diagonal) + body.weight + body.offset):
        _refuse_row(problem, row, "has a coefficient that is undefined")
    if not (diagonal.all() and body.weight):
        missing = problem.variable_names[int(abs(diagonal).argmin())]
        _refuse_row(problem, row, f"has no square of '{missing}'")
    scale = float(diagonal[abs(diagonal).argmax()])
    matrix = matrix / scale
    metric = metric_of(matrix)
    if metric is None:
        _refuse_row(problem, row, "is indefinite or singular")
    for _ in range(2):  # a Newton step to the centre, and another to mend its rounding
        if not gradient.any():
            break
        centre = centre - metric.step(metric.gradient(gradient)) / (2 * scale)
        least, gradient = body.at(centre)
    return _Ellipsoid(metric, matrix, scale, centre, least, body.size(centre))


def _check_pair(problem: Problem, geometry: Geometry) -> None:
    if len(geometry.walls) < 2:
        return
    for wall in geometry.walls:
        if not isinstance(wall.region, Ball):
            _refuse(
                problem, f"of its two constraints '{problem.row_names[wall.row]}' is not a ball"
            )
    if not geometry.quadratic:
        second = problem.row_names[geometry.walls[1].row]
        _refuse(
            problem, f"'{second}' is a second ball and '{problem.output_name(0)}' is not quadratic"
        )


def _check_bounds(problem: Problem, geometry: Geometry) -> None:
    """A bound may stay only if a ball implies it: x_i ranges over c_i +- r sqrt((A^-1)_ii)."""
    limited = ((problem.lower > -np.inf) | (problem.upper < np.inf)).nonzero()[0]
    if not len(limited):
        return
    metric = geometry.metric
    balls = [
        (metric.from_ball(-wall.region.offset(np.zeros(problem.n))), wall.region.radius)
        for wall in geometry.walls
        if not isinstance(wall.region, Outside)
    ]
    for start in range(0, len(limited), BOUNDS_AT_ONCE):
        some = limited[start : start + BOUNDS_AT_ONCE]
        half_widths = metric.half_widths(some, problem.n)
        low, high = np.full(len(some), -np.inf), np.full(len(some), np.inf)
        for centre, radius in balls:
            spread = radius * half_widths * (1 - LEVEL_NOISE) - LEVEL_NOISE * abs(centre[some])
            low = np.maximum(low, centre[some] - spread)
            high = np.minimum(high, centre[some] + spread)
        under, over = low < problem.lower[some], high > problem.upper[some]
        if (under | over).any():
            k = (under | over).argmax()
            j = some[k]
            bound = f">= {problem.lower[j]:g}" if under[k] else f"<= {problem.upper[j]:g}"
            _refuse(problem, f"the bound {problem.variable_names[j]} {bound} cuts the set")
