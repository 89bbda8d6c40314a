"""Functions of one column: the lines that lie under and over them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Bools, Floats, Ints
from . import operators as op
from .ranges import ANY, NEGATIVE, POSITIVE, Interval

#: A function of mixed curvature is enclosed on this many even parts of its range.
HULL_PIECES = 12
#: Where a function is too steep at an end of its range, its tangent is taken this share inside.
TANGENT_INSET = 1e-3
#: No line is steeper than this, beside the function's own size.
STEEPEST_TANGENT = 1e9
#: Lines give way by this share of their terms, which covers their rounding.
LINE_ROUNDING = 1e-14
#: Each side of a curve has this many lines in every LP.
LINES = 3
_FIRST_LINE = (np.arange(LINES) == 0)[:, None]


def _entropy(u: Floats) -> Floats:
    return np.where(u == 0, 0.0, u * np.log(u))


def _entropy_interval(p: Floats, u: Interval) -> Interval:
    low, high = u.clip(0.0, math.inf)
    least = _entropy(np.clip(1 / math.e, low, high))
    return Interval(least, np.maximum(_entropy(low), _entropy(high)))


ENTROPY = op.Operator(
    "x log x",
    lambda p, u: _entropy(u),
    lambda p, z, u: (np.log(u) + 1, 1 / u),
    _entropy_interval,
    lambda p, u: (Interval(u.low - 1 / math.e, u.high - 1 / math.e).signs, POSITIVE),
    domain=(0.0, math.inf),
)
#: A periodic function changes its curvature at these points plus multiples of pi. Others do at 0.
_FIRST_INFLECTION = {op.TABLE["sin"]: 0.0, op.TABLE["tan"]: 0.0, op.TABLE["cos"]: math.pi / 2}
_NAMES = (
    "square, cube, fourth power, whole power, negative power, fractional power, sqrt, exp, log, "
    "log10, sin, cos, tan, asin, acos, atan, sinh, cosh, tanh, asinh, acosh, atanh, abs"
)
_CURVES = {op.TABLE[name] for name in _NAMES.split(", ")}
_ALWAYS = {op.SQUARE: POSITIVE, op.FOURTH: POSITIVE, op.EXP: POSITIVE, op.ABS: POSITIVE}


def is_curve(operator: op.Operator) -> bool:
    """Whether we know all the points at which its curvature changes."""
    return operator in _CURVES


class Lines(NamedTuple):
    """`slope * x + intercept`. Where there is none to be had, the intercept is not finite."""

    slope: Floats
    intercept: Floats


class Curves:
    """`columns = operator(operands)`, for the curves that share an operator."""

    def __init__(self, operator: op.Operator, columns: Ints, operands: Ints, p: Floats) -> None:
        self.operator, self.columns, self.operands, self.p = operator, columns, operands, p

    def take(self, chosen: Bools) -> Curves:
        return Curves(self.operator, self.columns[chosen], self.operands[chosen], self.p[chosen])

    def value(self, x: Floats) -> Floats:
        return self.operator.value(self.p, x)

    def image(self, x: Interval) -> Interval:
        return self.operator.interval(self.p, x)

    def curvature(self, x: Interval) -> Ints:
        known = _ALWAYS.get(self.operator)
        return np.full(len(self.p), self.operator.shape(self.p, x)[1] if known is None else known)

    def tangents(self, x: Floats) -> Lines:
        z = self.value(x)
        slope = self.operator.derivatives(self.p, z, x)[0]
        usable = abs(slope) < STEEPEST_TANGENT * np.maximum(abs(z), 1.0)
        return Lines(slope, np.where(usable, z - slope * x, np.nan))

    def chord(self, x: Interval) -> Lines:
        first, last = self.value(x.low), self.value(x.high)
        slope = np.where(x.low < x.high, (last - first) / (x.high - x.low), 0.0)
        from_first, from_last = first - slope * x.low, last - slope * x.high
        return Lines(slope, np.where(abs(first) < abs(last), from_first, from_last))

    def touching(self, points: Floats, x: Interval) -> Lines:
        """Tangents at some points or, where there is none, a little way further inside."""
        lines = self.tangents(points)
        missing = ~np.isfinite(lines.intercept)
        if not missing.any():
            return lines
        inside = points + TANGENT_INSET * (_middle(x) - points)
        return self.tangents(np.where(missing, inside, points))

    def envelope(self, x: Interval) -> Lines:
        """`LINES` lines under each curve and as many over it, indexed by side, line and curve."""
        bend, middle = self.curvature(x), _middle(x)
        points = np.array((x.low, middle, x.high))
        if not np.isfinite(points).all():
            reach = np.maximum(abs(middle), 1.0) * np.array([[-1.0], [0.0], [1.0]])
            points = np.where(np.isfinite(points), points, middle + reach)
        tangents, chord = self.touching(points, x), self.chord(x)
        convex = np.array(((bend & NEGATIVE) == 0, bend == NEGATIVE))[:, None, :]
        slope = np.where(convex, tangents.slope, chord.slope)
        one_chord = np.where(_FIRST_LINE, chord.intercept, np.nan)
        intercept = np.where(convex, tangents.intercept, one_chord)
        if (mixed := bend == ANY).any():
            hull = self.take(mixed).hull(Interval(x.low[mixed], x.high[mixed]))
            slope[..., mixed], intercept[..., mixed] = hull.supports(points[:, mixed])
        return Lines(slope, intercept)

    def separating(self, x: Interval, point: Floats, below: Bools) -> Lines:
        """The line at a point, under a curve or over it, where the envelope may lack one."""
        bend = self.curvature(x)
        slope, intercept = self.touching(point, x)
        intercept[bend != np.where(below, POSITIVE, NEGATIVE)] = np.nan
        if (mixed := bend == ANY).any():
            hull = self.take(mixed).hull(Interval(x.low[mixed], x.high[mixed]))
            slope = slope + 0.0 * point
            slopes, intercepts = hull.supports(point[None, mixed])
            slope[mixed] = np.where(below[mixed], *slopes[:, 0])
            intercept[mixed] = np.where(below[mixed], *intercepts[:, 0])
        return Lines(slope, intercept)

    def hull(self, x: Interval) -> Hull:
        """Points whose convex hull holds each curve.

        Between two points with no inflection between them, a curve lies in the triangle of its
        chord and its two tangents.
        """
        width = x.high - x.low
        grid = x.low + width * np.linspace(0.0, 1.0, HULL_PIECES + 1)[:, None]
        bends = np.zeros((1, len(width)))
        known = np.isfinite(width) & np.isfinite(self.image(x)).all(axis=0)
        if self.operator in _FIRST_INFLECTION:
            first = _FIRST_INFLECTION[self.operator]
            turns = np.ceil((x.low - first) / math.pi) + np.arange(HULL_PIECES // 2)[:, None]
            bends, known = first + math.pi * turns, known & (width < math.pi * (HULL_PIECES // 2))
        grid = np.sort(np.vstack((grid, bends)).clip(*x), axis=0)
        z = self.value(grid)
        slope = self.operator.derivatives(self.p, z, grid)[0]
        step, rise = np.diff(grid, axis=0), np.diff(z, axis=0)
        # The tangents meet this far along the step. A vertical one is met at its own end.
        along = np.nan_to_num((rise - slope[1:] * step) / (slope[:-1] - slope[1:])).clip(0.0, step)
        along = np.where(np.isinf(slope[1:]), step, along)
        from_left, from_right = z[:-1] + slope[:-1] * along, z[1:] - slope[1:] * (step - along)
        corner = np.where(np.isfinite(from_left), from_left, from_right)
        corner = np.where(step > 0, corner, z[1:])
        heights = np.where(known, np.vstack((z, corner)), np.nan)
        return Hull(np.vstack((grid, grid[:-1] + along)), heights)


class Hull(NamedTuple):
    """Points in the plane, indexed by point and curve."""

    x: Floats
    z: Floats

    def supports(self, points: Floats) -> Lines:
        """The edges of the hull under and over some points, indexed by side, point and curve."""
        x, z = self.x, np.array((self.z, -self.z))[:, None]
        # The pair of points on either side of each, whose chord is lowest there.
        margin = TANGENT_INSET * np.ptp(x, axis=0)
        offset = x - points.clip(x.min(axis=0) + margin, x.max(axis=0) - margin)[:, None]
        left, right = offset[:, :, None], offset[:, None]
        slopes = (z[:, :, None] - z[:, :, :, None]) / (right - left)
        heights = np.where((left <= 0) & (right > 0), z[:, :, :, None] - slopes * left, np.inf)
        flat = (2, len(points), -1, x.shape[1])
        best = heights.reshape(flat).argmin(axis=2)[:, :, None]
        slope = np.take_along_axis(slopes.reshape(flat), best, axis=2)
        # Whatever that slope, this intercept makes the line valid.
        intercept, sign = (z - slope * x).min(axis=2), np.array([1.0, -1.0])[:, None, None]
        return Lines(sign * slope[:, :, 0], sign * intercept)


def _middle(x: Interval) -> Floats:
    """The midpoint; or, of a range with no end, a point near to 0 or to the end that it has."""
    middle = (x.low + x.high) / 2
    if np.isfinite(middle).all():
        return middle
    near = np.fmax(
        np.fmin(0.0, x.high - np.maximum(abs(x.high), 1.0)), x.low + np.maximum(abs(x.low), 1.0)
    )
    return np.where(np.isfinite(middle), middle, near)
