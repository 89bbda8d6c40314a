"""The residuals of 19 sums of squares (Moré, Garbow and Hillstrom, 1981), as Santos ran them.

Each function takes a list of Pyomo variables, or of numbers.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

from pyomo.environ import atan, cos, exp, log, sin, sqrt

Values = Sequence[Any]


def rosenbrock(x: Values) -> list[Any]:
    pairs = zip(x[0::2], x[1::2], strict=True)
    return [e for a, b in pairs for e in (10 * (b - a**2), 1 - a)]


def freudenstein_roth(x: Values) -> list[Any]:
    a, b = x
    return [a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((b + 1) * b - 14) * b]


def helical_valley(x: Values) -> list[Any]:
    a, b, c = x
    rho = sqrt(a**2 + b**2)
    # Half-angle form of the two-branch angle; it jumps only across a = 0, b <= 0.
    turns = 0.25 - atan(a / (rho + b)) / math.pi
    return [10 * (c - 10 * turns), 10 * (rho - 1), c]


def biggs_exp6(x: Values) -> list[Any]:
    def curve(p: Values, t: float) -> Any:
        return p[2] * exp(-t * p[0]) - p[3] * exp(-t * p[1]) + p[5] * exp(-t * p[4])

    return [curve(x, i / 10) - curve((1, 10, 1, 5, 4, 3), i / 10) for i in range(1, 14)]


def gaussian(x: Values) -> list[Any]:
    bell = (0.3989, 0.3521, 0.2420, 0.1295, 0.0540, 0.0175, 0.0044, 0.0009)
    return [x[0] * exp(-x[1] * (k / 2 - x[2]) ** 2 / 2) - bell[abs(k)] for k in range(-7, 8)]


def powell_badly_scaled(x: Values) -> list[Any]:
    return [1e4 * x[0] * x[1] - 1, exp(-x[0]) + exp(-x[1]) - 1.0001]


def box_3d(x: Values) -> list[Any]:
    times = [i / 10 for i in range(1, 11)]
    return [exp(-t * x[0]) - exp(-t * x[1]) - x[2] * (exp(-t) - exp(-10 * t)) for t in times]


def variably_dimensioned(x: Values) -> list[Any]:
    moment = sum(j * (v - 1) for j, v in enumerate(x, 1))
    return [v - 1 for v in x] + [moment, moment**2]


def watson(x: Values) -> list[Any]:
    def defect(t: float) -> Any:
        slope = sum(j * v * t ** (j - 1) for j, v in enumerate(x) if j)
        return slope - sum(v * t**j for j, v in enumerate(x)) ** 2 - 1

    return [defect(i / 29) for i in range(1, 30)] + [x[0], x[1] - x[0] ** 2 - 1]


def penalty_1(x: Values) -> list[Any]:
    return [1e-5**0.5 * (v - 1) for v in x] + [sum(v**2 for v in x) - 0.25]


def penalty_2(x: Values) -> list[Any]:
    n, w, e = len(x), 1e-5**0.5, [exp(v / 10) for v in x]
    return [
        x[0] - 0.2,
        *(w * (e[j] + e[j - 1] - exp((j + 1) / 10) - exp(j / 10)) for j in range(1, n)),
        *(w * (e[j] - exp(-0.1)) for j in range(1, n)),
        sum((n - j) * v**2 for j, v in enumerate(x)) - 1,
    ]


def brown_badly_scaled(x: Values) -> list[Any]:
    return [x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2]


def brown_dennis(x: Values) -> list[Any]:
    times = [i / 5 for i in range(1, 21)]
    return [(x[0] + t * x[1] - exp(t)) ** 2 + (x[2] + x[3] * sin(t) - cos(t)) ** 2 for t in times]


def _gulf(x: Values, inner: Callable[[float, int], Any]) -> list[Any]:
    def residual(i: int) -> Any:
        y = 25 + (-50 * math.log(i / 100)) ** (2 / 3)
        power = exp(x[2] * log(inner(y, i) ** 2) / 2)  # |inner| ** x[2]
        return exp(-power / x[0]) - i / 100

    return [residual(i) for i in range(1, 11)]


def gulf_as_run(x: Values) -> list[Any]:
    """As her program has it: a product where the usual Gulf function has y - x2."""
    return _gulf(x, lambda y, i: 10 * i * y * x[1])


def gulf(x: Values) -> list[Any]:
    """The usual Gulf function, zero at (50, 25, 1.5)."""
    return _gulf(x, lambda y, i: y - x[1])


def shifted_trigonometric(x: Values) -> list[Any]:
    common = sum(1 - cos(v - 1) for v in x)
    return [common + i * (1 - cos(v - 1)) - sin(v - 1) for i, v in enumerate(x, 1)]


def shifted_powell_singular(x: Values) -> list[Any]:
    out = []
    for k in range(0, len(x), 4):
        a, b, c, d = (v + 1 for v in x[k : k + 4])
        out += [a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2]
    return out


def beale(x: Values) -> list[Any]:
    return [y - x[0] * (1 - x[1] ** i) for i, y in enumerate((1.5, 2.25, 2.625), 1)]


def wood(x: Values) -> list[Any]:
    a, b, c, d = x
    links = [10**0.5 * (b + d - 2), (b - d) / 10**0.5]
    return [10 * (b - a**2), 1 - a, 90**0.5 * (d - c**2), 1 - c, *links]
