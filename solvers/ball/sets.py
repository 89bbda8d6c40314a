"""The closed sets that Algorithms I and II work on."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from scipy.linalg.blas import dnrm2

from optmodel.numerics.arrays import EPSILON, Floats

from .arguments import positive, vector
from .quadratic import Quadratic
from .spectrum import INSIDE, ON, OUTSIDE, RADIUS_NOISE, SPHERE_TOLERANCE, Solution


class ClosedSet(ABC):
    """A feasible set. Subclass it with `project` and `step`, and pass it to `minimise`."""

    #: No two of its points are further apart.
    diameter: float = math.inf

    @abstractmethod
    def project(self, x: Floats) -> Floats:
        """A nearest point of the set. It places the start, and mends the rounding of each step."""

    @abstractmethod
    def step(self, model: Quadratic, x: Floats, radius: float) -> Solution:
        """The global minimiser of `model.value(s)`, with x + s in the set and |s| <= radius.

        `model.gradient` and `model.hessian` are the derivatives at x. The trust region may be a
        ball in any norm that is not larger than the Euclidean one, such as a box.
        """

    def residual(self, x: Floats, gradient: Floats) -> Floats:
        """The part of the gradient that the set does not hold back: 0 at a first-order point."""
        return x - self.project(x - gradient)


class Space(ClosedSet):
    """No constraint."""

    def project(self, x: Floats) -> Floats:
        return x

    def step(self, model: Quadratic, x: Floats, radius: float) -> Solution:
        found = model.on_ball(radius)
        return found if found.case == "interior" else found._replace(case="trust_" + found.case)

    def residual(self, x: Floats, gradient: Floats) -> Floats:
        return gradient


class Round(ClosedSet):
    """A sphere, with one side of it or neither."""

    side: ClassVar[int]

    def __init__(self, radius: float, centre: Any = None) -> None:
        self.radius = positive(radius, "radius")
        self.centre = None if centre is None else vector(centre, "centre").copy()
        self.diameter = math.inf if self.side == OUTSIDE else 2 * self.radius
        size = self.radius + (0.0 if centre is None else dnrm2(self.centre))
        #: How far rounding can put a point of the sphere from it.
        self._noise = 2 * RADIUS_NOISE * size

    def offset(self, x: Floats) -> Floats:
        if self.centre is None:
            return x
        return x - vector(self.centre, "centre", len(x), finite=False)

    def project(self, x: Floats) -> Floats:
        offset = self.offset(x)
        distance = dnrm2(offset)
        gap = self.radius - distance
        if self.side * gap > 0 or abs(gap) <= EPSILON * self.radius:
            return x
        if not distance:  # every direction is as near
            offset = np.ones(len(x))
        offset = offset * (self.radius / dnrm2(offset))
        return offset if self.centre is None else self.centre + offset

    def step(self, model: Quadratic, x: Floats, radius: float) -> Solution:
        offset = self.offset(x)
        distance = dnrm2(offset)
        # If x misses the sphere by rounding alone, take the sphere through x.
        on_sphere = abs(distance - self.radius) <= self._noise < distance
        found = model.on_two(offset, distance if on_sphere else self.radius, radius, self.side)
        return found or Solution(np.zeros(len(x)), 0.0, "zero")

    def multiplier(self, x: Floats, gradient: Floats) -> float:
        """The mu of the right sign that makes g + mu (x - centre) least; 0 off the sphere."""
        offset = self.offset(x)
        distance = dnrm2(offset)
        if (
            not distance
            or abs(distance - self.radius) > SPHERE_TOLERANCE * self.radius + self._noise
        ):
            return 0.0
        mu = -float(gradient.dot(offset)) / distance / distance
        return mu if self.side * mu >= 0 else 0.0

    def residual(self, x: Floats, gradient: Floats) -> Floats:
        return gradient + self.multiplier(x, gradient) * self.offset(x)


class Ball(Round):
    """|x - centre| <= radius. The centre is the origin unless given."""

    side = INSIDE


class Sphere(Round):
    """|x - centre| = radius."""

    side = ON


class Outside(Round):
    """|x - centre| >= radius."""

    side = OUTSIDE
