"""The subproblems by a full eigendecomposition: one ball, and Algorithm III on two."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.linalg.blas import dnrm2

from optmodel.numerics.arrays import EPSILON, Floats

from .secular import Root, global_root, local_root

# Which side of the problem's sphere is feasible: the sign that its multiplier may have.
INSIDE = 1
ON = 0
OUTSIDE = -1

#: A point that misses a sphere by this share of its length is on it.
SPHERE_TOLERANCE = 1e-12
#: Rounding puts a point of the problem's sphere this share of the radius off it.
RADIUS_NOISE = 4 * EPSILON
#: Values that differ by this share are a tie, which goes to multipliers of the right sign.
TIE_SHARE = 1e-13
#: An eigenvalue is stiff if it is this many times |mu| + |lam_1|. Then lam + mu does not cancel.
STIFF_RATIO = 10.0


class Solution(NamedTuple):
    """A step s, with `g + B s + trust_multiplier s + ball_multiplier (x + s) = 0`.

    Attributes:
        value: g's + s'Bs / 2.
        case: Where it lies and how it was found; docs/guides/ball.md lists the words.
        feasible: False only for a candidate that the other ball excludes.
    """

    step: Floats
    value: float
    case: str
    trust_multiplier: float = 0.0
    ball_multiplier: float = 0.0
    feasible: bool = True


#: From delta, the global minimiser on one sphere, or with True the other local one.
_OnSphere = Callable[[float, bool], Solution | None]


def eigen(matrix: Floats) -> tuple[Floats, Floats]:
    """As `numpy.linalg.eigh`, in a third of its time on a few variables."""
    values, vectors, failed = lapack.dsyevd(matrix)
    if failed:
        raise np.linalg.LinAlgError("The eigenvalues did not converge.")
    return values, vectors


def _kind(root: Root, otherwise: str) -> str:
    return "hard" if root.hard else otherwise


class Spectrum:
    """g's + s'Bs / 2 in the eigenbasis of B, where all of its steps are too."""

    def __init__(self, matrix: Floats, gradient: Floats) -> None:
        self.values, self.vectors = eigen(matrix)
        self.b = gradient.dot(self.vectors)

    def restored(self, found: Solution) -> Solution:
        """With the step in the basis that B was given in."""
        return Solution(self.vectors.dot(found.step), *found[1:])

    def value(self, s: Floats) -> float:
        return float(s.dot(self.b + 0.5 * self.values * s))

    @cached_property
    def newton_step(self) -> Floats | None:
        """The shortest minimiser over the whole space, if there is any."""
        if self.values[0] > 0:
            return -self.b / self.values
        flat = self.values == 0
        if self.values[0] < 0 or self.b[flat].any():
            return None
        return -self.b / np.where(flat, 1.0, self.values)

    def on_ball(self, radius: float) -> Solution:
        if self.newton_step is not None and dnrm2(self.newton_step) <= radius:
            return Solution(self.newton_step, self.value(self.newton_step), "interior")
        return self.on_sphere(radius)

    def on_sphere(self, radius: float) -> Solution:
        root = global_root(self.values, self.b, radius)
        return Solution(root.point, self.value(root.point), _kind(root, "global"), root.multiplier)

    def local(self, radius: float) -> Solution | None:
        """The local minimiser on the sphere. The mirror image in a hard case is global: not it."""
        root = local_root(self.values, self.b, radius)
        if root is None or root.hard:
            return None
        return Solution(root.point, self.value(root.point), "local", root.multiplier)


class TwoBalls:
    """Algorithm III (Santos, 1991): |s| <= delta, with x + s on one `side` of |x + s| = r.

    The minimiser is interior, or a local minimiser on one sphere, or the global one on the rim
    where the spheres meet. What does not depend on delta is kept for the next, smaller one.
    """

    def __init__(self, spectrum: Spectrum, x: Floats, radius: float, side: int) -> None:
        self.spectrum = spectrum
        self.side = side
        self.x = x.dot(spectrum.vectors)
        self.distance = float(dnrm2(x))
        touching = abs(self.distance - radius) <= 2 * RADIUS_NOISE * radius
        self.radius = self.distance if touching else radius
        #: r^2 - |x|^2
        self.room = (self.radius - self.distance) * (self.radius + self.distance)

    def solve(self, delta: float) -> Solution | None:
        """The global minimiser, or None if the two sets do not meet."""
        kept = [found for found in self.candidates(delta, every=False) if found.feasible]
        if kept:
            return min(kept, key=self._rank)
        here = np.zeros(len(self.x))  # rounding can hide every candidate of a tiny delta
        return Solution(here, 0.0, "zero") if self._in_set(here) else None

    def _rank(self, found: Solution) -> float:
        return found.value + TIE_SHARE * abs(found.value) * (not self._signs_fit(found))

    def _signs_fit(self, found: Solution) -> bool:
        return found.trust_multiplier >= 0 and self.side * found.ball_multiplier >= 0

    def candidates(self, delta: float, every: bool = True) -> Iterator[Solution]:
        """The points to compare. Without `every`, not those that an earlier one must beat."""
        # 1. Inside both balls: the Newton step.
        newton = self.spectrum.newton_step
        within_trust = newton is not None and dnrm2(newton) <= delta
        if self.side != ON and newton is not None:
            feasible = within_trust and self._in_set(newton)
            yield Solution(newton, self.spectrum.value(newton), "interior", feasible=feasible)
            if feasible and not every:
                return
        spheres = [self._on_ball] if self.side == ON else [self._on_trust, self._on_ball]
        if not every and (within_trust or not self.room):  # the problem's sphere is likelier
            spheres.reverse()
        yield from self._on_spheres(spheres, delta, every)

    def _on_spheres(
        self, spheres: Sequence[_OnSphere], delta: float, every: bool
    ) -> Iterator[Solution]:
        # 2. On one sphere: its global minimiser.
        excluded = []
        for on_sphere in spheres:
            found = on_sphere(delta, False)
            assert found is not None
            yield found
            if every or not found.feasible:
                excluded.append(on_sphere)
            elif self._signs_fit(found):  # it is the minimiser even without the other set
                return
        # 3. If the other ball excludes that: its other local minimiser, by Algorithm IV.
        for on_sphere in excluded:
            if found := on_sphere(delta, True):
                yield found
        # 4. If that holds for each sphere: the global minimiser on the rim.
        if len(excluded) == len(spheres) and (found := self._on_rim(delta)):
            yield found

    def _in_set(self, s: Floats) -> bool:
        length = dnrm2(s)
        excess = 2 * self.x.dot(s) + length * length - self.room  # |x + s|^2 - r^2
        allowed = 2 * self.radius * (RADIUS_NOISE * self.radius + SPHERE_TOLERANCE * length)
        return bool((self.side * excess if self.side else abs(excess)) <= allowed)

    def _root(self, b: Floats, radius: float, local: bool, toward: Floats) -> Root | None:
        """In a hard case the minimisers tie, but if the one `toward` is not feasible, none is."""
        values = self.spectrum.values
        return local_root(values, b, radius) if local else global_root(values, b, radius, toward)

    def _on_trust(self, delta: float, local: bool) -> Solution | None:
        root = self._root(self.spectrum.b, delta, local, -self.side * self.x)
        if root is None:
            return None
        s = root.point
        case = "trust_" + _kind(root, "local" if local else "global")
        return Solution(s, self.spectrum.value(s), case, root.multiplier, 0.0, self._in_set(s))

    def _on_ball(self, delta: float, local: bool) -> Solution | None:
        """In z = x + s the gradient is g - Bx."""
        root = self._root(
            self.spectrum.b - self.spectrum.values * self.x, self.radius, local, self.x
        )
        if root is None:
            return None
        s = root.point - self.x
        case = "ball_" + _kind(root, "local" if local else "global")
        # z - x has an error of eps |x|, which a stiff direction would make a large gradient.
        # So those entries come from stationarity instead.
        values = self.spectrum.values
        mu = root.multiplier
        stiff = values > STIFF_RATIO * (abs(mu) + abs(values[0]))
        np.divide(self.spectrum.b + mu * self.x, -mu - values, out=s, where=stiff)
        feasible = bool(dnrm2(s) <= delta * (1 + SPHERE_TOLERANCE))
        return Solution(s, self._value_on_sphere(s), case, 0.0, mu, feasible)

    def _value_on_sphere(self, s: Floats) -> float:
        """From x on the sphere, x's + s's / 2 is 0 but for rounding. Adding mu times it removes
        the error of eps |g| r that would swamp the value of a short step."""
        spectrum = self.spectrum
        if self.room:
            return spectrum.value(s)
        mu = -spectrum.b.dot(self.x) / self.distance**2
        return float(s.dot(spectrum.b + mu * self.x + 0.5 * (spectrum.values + mu) * s))

    @cached_property
    def _orthogonal(self) -> tuple[Floats, Floats, Floats]:
        """e = x / |x|, and the eigenpairs of B on its complement, by a Householder reflection."""
        e = self.x / self.distance
        pivot = abs(e).argmax()  # leaves alone the zeros of a hard case
        v = e.copy()
        v[pivot] += math.copysign(1.0, e[pivot])
        basis = np.delete(np.eye(len(e)) - np.outer(v, v * (2 / v.dot(v))), pivot, axis=1)
        values, vectors = eigen((basis.T * self.spectrum.values) @ basis)
        return e, values, basis @ vectors

    def _on_rim(self, delta: float) -> Solution | None:
        """The rim is a sphere orthogonal to e: s = beta e + H y with |y| = rho."""
        if len(self.x) == 1 or not self.distance:
            return None
        # r^2 - (|x| + beta)^2 is the same rho^2, but cancels to nothing when delta is small.
        beta = (self.room - delta * delta) / (2 * self.distance)
        rho_squared = (delta - beta) * (delta + beta)
        if not rho_squared >= 0:
            return None
        spectrum = self.spectrum
        e, values, basis = self._orthogonal
        s = beta * e
        mu = 0.0
        case = "rim"
        if rho_squared:
            slope = (spectrum.b + spectrum.values * s).dot(basis)
            root = global_root(values, slope, math.sqrt(rho_squared))
            s = s + basis.dot(root.point)
            mu = root.multiplier
            case = "rim_hard" if root.hard else "rim"
        # The multipliers add up to the rim's, and stationarity along e splits them.
        ball = -float(e.dot(spectrum.b + spectrum.values * s) + mu * beta) / self.distance
        return Solution(s, self._value_on_sphere(s), case, mu - ball, ball)
