"""Every KKT point of a model of two variables, maximisers and saddles included.

A solver finds only some of them. Here Newton's method is run on the KKT equations of each set of
up to two active constraints, from a grid of starts.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from ... import ModelError, classify_point
from ...numerics.arrays import Floats
from .plane import Plane, Window, grid_of

#: The starts along each side of the window.
STARTS_PER_SIDE = 8
#: The most Newton steps from each start. At a degenerate point a step only halves the error.
NEWTON_STEPS = 60
#: The step that ends Newton's method, as a share of the window.
LAST_STEP = 1e-10
#: Two points within this share of the window are one: it is about a pixel.
SAME_POINT_DISTANCE = 2e-3
#: The share of the window from a constraint, beyond which its tangent is not trusted.
TANGENT_REACH = 0.02

#: An active constraint: its place among the rows and then the variables, and its bound.
Side = tuple[int, float]


def kkt_points(model: Any, window: Window) -> dict[tuple[float, ...], Any]:
    """The KKT points in a window, each with what `classify_point` says of it."""
    plane = Plane.whole(model, "kkt_points")
    frame = plane.window(window)
    size, middle, copy = np.ptp(frame, axis=1), frame.mean(axis=1), model.clone()
    # Off the centre, since a symmetric start is often a singular one.
    starts = grid_of(frame, STARTS_PER_SIDE).reshape(-1, 2) * 0.93 + 0.07 * (
        middle + size * (0.13, -0.21)
    )
    tried: list[Floats] = []
    found = {}
    for active in _active_sets(plane):
        for start in starts:
            point = _newton(plane, active, start, size)
            if point is None or (abs(point - middle) > size * (0.5 + LAST_STEP)).any():
                continue
            if any((abs(point - other) <= SAME_POINT_DISTANCE * size).all() for other in tried):
                continue
            tried.append(point)
            move_to(copy, plane, point)
            try:
                verdict = classify_point(copy)
            except ModelError:  # a function or a derivative is undefined there
                continue
            if verdict.kind != "not stationary":
                found[tuple((point.round(12) + 0.0).tolist())] = verdict
    return dict(sorted(found.items()))


def move_to(model: Any, plane: Plane, point: Floats) -> None:
    for name, value in zip(plane.names, point.tolist(), strict=True):
        model.find_component(name).set_value(value, skip_validation=True)


def _active_sets(plane: Plane) -> Iterator[tuple[Side, ...]]:
    lower = np.concatenate((plane.problem.row_lower, plane.lower))
    upper = np.concatenate((plane.problem.row_upper, plane.upper))
    ends = enumerate(zip(lower, upper, strict=True))
    sides = [(i, end) for i, pair in ends for end in set(pair) if math.isfinite(end)]
    equalities = (lower == upper).any()
    for count in 2, 1, 0:  # corners first, which Newton's method finds most exactly
        for active in combinations(sides, count):
            rows = [i for i, _ in active]
            if len(set(rows)) == count and (not equalities or (lower == upper)[rows].any()):
                yield active


def _newton(plane: Plane, active: tuple[Side, ...], x: Floats, size: Floats) -> Floats | None:
    """Solve grad f + A'lam = 0 and c = bound, with least-squares multipliers at each step."""
    problem, rows, ends = plane.problem, [i for i, _ in active], [end for _, end in active]
    i, j = problem.functions.hessian_pattern
    for _ in range(NEWTON_STEPS):
        at, slopes = plane.at(x), plane.slopes(x)
        normals = np.vstack((slopes[1:], np.eye(2)))[rows]
        gaps = np.concatenate((at.rows, x))[rows] - ends
        if not np.isfinite([*slopes[0], *normals.ravel(), *gaps]).all():
            return None
        weights, hessian = np.zeros(problem.m + 2), np.zeros((2, 2))
        weights[rows] = np.linalg.lstsq(normals.T, -slopes[0], rcond=None)[0]
        with np.errstate(all="ignore"):
            hessian[i, j] = hessian[j, i] = at.hessian(np.append(1.0, weights[: problem.m]))
        matrix = np.zeros((2 + len(rows),) * 2)
        matrix[:2, :2] = hessian[np.ix_(plane.columns, plane.columns)]
        matrix[2:, :2], matrix[:2, 2:] = normals, normals.T
        if len(rows) == 1 and abs(gaps[0]) > TANGENT_REACH * np.linalg.norm(normals[0] * size) > 0:
            # First onto the curve, so that the starts spread along it.
            step = -gaps[0] * normals[0] / (normals[0] @ normals[0])
        else:
            try:
                step = np.linalg.solve(matrix, -np.concatenate((slopes[0], gaps)))[:2]
            except np.linalg.LinAlgError:
                return None
        length = abs(step / size).max()
        if not math.isfinite(length):
            return None
        x = x + step / max(1.0, 2 * length)  # at most half the window
        if length <= LAST_STEP:
            break
    # A degenerate point is approached slowly, so a last step well within a pixel will do.
    return x if length <= SAME_POINT_DISTANCE / 10 else None
