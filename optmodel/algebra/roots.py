"""The cube root, and the outer real roots of a cubic, which equations of state need.

These are the rules of three operators. Like all rules, they work on arrays.
"""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Floats

#: In the place of the cube root's infinite slope at exactly 0, as in IDAES's library. A heat
#: exchanger's temperature differences begin there.
SLOPE_AT_ZERO = 1e5
#: The pairs of coefficients that have a second partial, in the order of AMPL's packed Hessian.
CUBIC_PAIRS = tuple((i, j) for j in range(3) for i in range(j + 1))


def cube_root_derivatives(p: Floats, z: Floats, u: Floats) -> tuple[Floats, Floats]:
    zero = u == 0
    slope = np.where(zero, SLOPE_AT_ZERO, z / (3 * u))
    return slope, np.where(zero, 0.0, -2 * slope / (3 * u))


def lowest_root(p: Floats, b: Floats, c: Floats, d: Floats) -> Floats:
    return np.fmin.reduce(real_roots(b, c, d))


def highest_root(p: Floats, b: Floats, c: Floats, d: Floats) -> Floats:
    return np.fmax.reduce(real_roots(b, c, d))


def real_roots(b: Floats, c: Floats, d: Floats) -> tuple[Floats, Floats, Floats]:
    """The roots of z^3 + b z^2 + c z + d. The last two are NaN where they are complex.

    The closed form loses the digits of a small root, such as a liquid's compressibility at low
    pressure. So it gives only one root z, and the others are those of the quotient
    x^2 + linear x + constant (Kahan, "To Solve a Real Cubic Equation", 1986).
    """
    z = _isolated_root(b, c, d)
    # Division is stable from the constant term for a large root, and from the top for a small one.
    large = abs(z) ** 3 > abs(d)
    constant = np.where(large, -d / z, c + z * (b + z))
    linear = np.where(large, (constant - c) / z, b + z)
    outer = -(linear + np.copysign(np.sqrt(linear * linear - 4 * constant), linear)) / 2
    return z, outer, np.where(outer == 0, 0.0, constant / outer)


def _isolated_root(b: Floats, c: Floats, d: Floats) -> Floats:
    """The real root farthest from the inflection, which is simple unless all three meet.

    With z = t - b/3 the cubic is t^3 + 3 p t + 2 q. Cardano's formula solves it where it has one
    real root, and Viete's where it has three.
    """
    p = c / 3 - b * b / 9
    q = b**3 / 27 - b * c / 6 + d / 2
    discriminant = q * q + p**3
    u = np.cbrt(abs(q) + np.sqrt(discriminant))
    cardano = np.where(u == 0, 0.0, u - p / u)
    radius = np.sqrt(-p)
    viete = 2 * radius * np.cos(np.arccos(np.minimum(abs(q) / radius**3, 1.0)) / 3)
    z = -np.copysign(1.0, q) * np.where(discriminant >= 0, cardano, viete) - b / 3

    def residual(z: Floats) -> Floats:
        return ((z + b) * z + c) * z + d

    # One Newton step restores the digits that the shift by b/3 cancels.
    polished = z - residual(z) / ((3 * z + 2 * b) * z + c)
    return np.where(abs(residual(polished)) < abs(residual(z)), polished, z)


def root_derivatives(p: Floats, z: Floats, b: Floats, c: Floats, d: Floats) -> tuple[Floats, ...]:
    """By the implicit function theorem on F = z^3 + b z^2 + c z + d, for coefficients i and j:

    z_i = -F_i / F_z,    z_ij = -(F_zz z_i z_j + F_zi z_j + F_zj z_i) / F_z.
    """
    f_z = (3 * z + 2 * b) * z + c
    f_zz = 6 * z + 2 * b
    f_zi = (2 * z, 1.0, 0.0)
    first = (-z * z / f_z, -z / f_z, -1 / f_z)
    second = (
        -(f_zz * first[i] * first[j] + f_zi[i] * first[j] + f_zi[j] * first[i]) / f_z
        for i, j in CUBIC_PAIRS
    )
    return (*first, *second)
