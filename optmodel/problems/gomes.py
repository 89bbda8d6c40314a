"""The problems of H. S. Gomes, "Penalização e Lagrangeano Aumentado" (UNICAMP, 1981), with its
misprints corrected: 17 test problems, two examples, and the fish harvest.

All but the fish have the variables `x[1..n]`, the objective `obj`, and the constraints
`g[i] <= 0` and `h[j] == 0`. Sign conditions are constraints too, as they were in 1981.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo

from ..errors import ModelError
from . import _fish
from ._fish import fish, fish_optimum, simulate
from ._small import start_at

__all__ = [
    "OPTIMA",
    "PUBLISHED",
    "PUBLISHED_FISH",
    "PUBLISHED_X",
    "fish",
    "fish_optimum",
    "hestenes",
    "interval",
    "problem",
    "simulate",
]

#: Each run of 1981: its `periods`, starting `catches`, final `catch` and true `optimum`.
PUBLISHED_FISH = _fish.PUBLISHED_FISH
#: The least objective of each test problem. The dissertation prints none.
OPTIMA = {
    1: 2 * math.sqrt(3),
    2: 0.0,
    3: 3 - math.sqrt(0.5),
    4: 6.0,
    5: 3.2,
    6: 0.0,
    7: 0.0,
    8: 8 / 3,
    9: -44.0,
    10: 1 / 9,
    11: 0.05394984777,
    12: 680.6300574,
    13: 24.30620907,
    14: 133.7282762,
    15: -16.73889318,
    16: -45 / 7,
    17: 25 / 144,
}
#: The minimisers as printed: good to 0.01, except problem 12, whose x[5] is -0.6245.
PUBLISHED_X: dict[int, tuple[float, ...]] = {
    1: (0.577, 1.732),
    2: (0, 0),
    3: (0.5858, 1.7071),
    4: (1 / 3, 3),
    5: (0.8, 1.6),
    6: (2.5, 2.5),
    7: (1, 1),
    8: (1, 0),
    9: (0, 1, 2, -1),
    10: (4 / 3, 7 / 9, 4 / 9),
    11: (-1.7171, 1.5957, 1.8272, -0.7636, -0.7636),
    12: (2.30, 1.95, -0.47, 4.37, 0.51, 1.03, 1.58),
    13: (2.17, 2.36, 8.77, 5.09, 0.99, 1.43, 1.32, 9.82, 8.28, 8.37),
    14: (
        *(2.17, 2.35, 8.76, 5.06, 0.98, 1.43, 1.32, 9.83, 8.28, 8.37),
        *(2.27, 1.35, 6.07, 14.17, 0.99, 0.65, 1.46, 2.0, 1.04, 2.06),
    ),
    15: (0.7175, 1.4698),
    16: (9.2857, 2.8571),
    17: (1, 1),
}


class Published(NamedTuple):
    """A run of 1981 at the tolerance 1e-4, on a PDP-10."""

    subproblems: int
    evaluations: int
    iterations: int
    violation: float
    seconds: float


#: The dissertation's table, by solver (`penalty` or `auglag`) and problem: the `subproblems`,
#: `evaluations`, `iterations`, `violation` and `seconds` of 1981.
PUBLISHED = {
    "penalty": {
        1: Published(6, 378, 31, 1.5e-5, 2.24),
        2: Published(4, 31, 12, 5.0e-5, 0.24),
        3: Published(4, 420, 38, 1.9e-5, 1.92),
        4: Published(5, 430, 46, 1.5e-5, 1.90),
        5: Published(4, 111, 18, 8.0e-5, 0.51),
        6: Published(1, 3, 1, 0, 0.11),
        7: Published(1, 60, 25, 0, 0.25),
        8: Published(5, 100, 25, 2.0e-5, 0.47),
        9: Published(5, 1376, 69, 1.0e-5, 5.66),
        10: Published(4, 695, 31, 1.1e-5, 2.55),
        11: Published(3, 141, 63, 2.6e-5, 1.15),
        12: Published(4, 1266, 106, 5.9e-5, 7.60),
        13: Published(4, 1557, 174, 8.2e-5, 16.95),
        14: Published(4, 1370, 550, 8.4e-5, 35.88),
        15: Published(5, 107, 42, 2.0e-5, 0.54),
        16: Published(4, 1127, 37, 4.9e-5, 7.39),
        17: Published(4, 68, 24, 1.7e-5, 0.35),
    },
    "auglag": {
        1: Published(3, 855, 35, 4.1e-6, 1.87),
        2: Published(3, 50, 14, 7.1e-7, 0.19),
        3: Published(4, 201, 25, 4.0e-6, 0.97),
        4: Published(7, 237, 40, 0, 0.97),
        5: Published(5, 438, 16, 3.3e-5, 1.03),
        6: Published(1, 3, 1, 0, 0.11),
        7: Published(1, 60, 25, 0, 0.13),
        8: Published(5, 38, 15, 5.8e-7, 0.27),
        9: Published(7, 2080, 73, 5.9e-5, 5.82),
        10: Published(4, 464, 19, 1.8e-5, 1.19),
        11: Published(2, 100, 46, 1.7e-5, 0.77),
        12: Published(6, 1652, 132, 0, 6.96),
        13: Published(6, 1323, 141, 3.6e-5, 10.82),
        14: Published(9, 2527, 489, 2.3e-4, 61.18),
        15: Published(4, 103, 41, 7.2e-5, 0.46),
        16: Published(6, 1011, 32, 8.5e-7, 3.46),
        17: Published(4, 53, 18, 4.8e-6, 0.25),
    },
}


def problem(number: int, *, bounds: bool = False, start: Sequence[float] | None = None) -> Any:
    """Test problem 1 to 17, at its own start or at `start`.

    With `bounds`, constraints such as `-x[1] <= 0` become bounds. Problem 1 needs that: a step can
    jump its pole at x[1] = 0, to points that are nearly feasible and have a lower objective.
    Problem 11 starts at the classical x[5] = -1; the dissertation prints +1.
    """
    if number not in _PROBLEMS:
        raise ModelError(f"Gomes's problems are numbered 1 to 17, not {number!r}.")
    m = _PROBLEMS[number]()
    if start is not None:
        if len(start) != len(m.x):
            raise ModelError(f"Problem {number} takes a start of {len(m.x)} values, not {start!r}.")
        m.x.set_values(dict(enumerate(map(float, start), 1)))
    if bounds:
        pyo.TransformationFactory("contrib.constraints_to_var_bounds").apply_to(m)
    return m


def _minimise(m: Any, f: Any, g: Sequence[Any] = (), h: Sequence[Any] = ()) -> Any:
    """Minimise f subject to g[i] <= 0 and h[j] == 0."""
    m.obj = pyo.Objective(expr=f)
    if g:
        m.g = pyo.Constraint(pyo.RangeSet(len(g)), rule=lambda _, i: g[i - 1] <= 0)
    if h:
        m.h = pyo.Constraint(pyo.RangeSet(len(h)), rule=lambda _, j: h[j - 1] == 0)
    return m


def _p1() -> Any:
    """A pole at x[1] = 0."""
    m, x = start_at(10, 0.2)
    return _minimise(m, 3 * x[1] + x[2], g=[-x[1], -x[2], 1 / x[1] - x[2]])


def _p2() -> Any:
    """A concave objective on a parabola."""
    m, x = start_at(1, 2)
    return _minimise(m, x[2] - x[1] ** 2, h=[x[2] - 2 * x[1] ** 2])


def _hyperbola(objective: Callable[[Any, Any], Any]) -> Any:
    """Problems 3 to 6 share their rows and their start."""
    m, x = start_at(4.6, 1.8)
    g = [1 - x[1] * x[2], 4 - x[1] - 2 * x[2], 2 + x[1] - 4 * x[2]]
    return _minimise(m, objective(x[1], x[2]), g=g)


def _p7() -> Any:
    """Rosenbrock."""
    m, x = start_at(-1.2, 1)
    return _minimise(m, 100 * (x[2] - x[1] ** 2) ** 2 + (1 - x[1]) ** 2)


def _p8() -> Any:
    """Hock and Schittkowski 4."""
    m, x = start_at(1.125, 0.125)
    return _minimise(m, (x[1] + 1) ** 3 / 3 + x[2], g=[1 - x[1], -x[2]])


def _p9() -> Any:
    """Rosen and Suzuki; the multipliers are 1, 0 and 2."""
    m, x = start_at(0, 0, 0, 0)
    a, b, c, d = x.values()
    f = a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d
    g = [
        a**2 + b**2 + c**2 + d**2 + a - b + c - d - 8,
        a**2 + 2 * b**2 + c**2 + 2 * d**2 - a - d - 10,
        2 * a**2 + b**2 + c**2 + 2 * a - b - d - 5,
    ]
    return _minimise(m, f, g=g)


def _p10() -> Any:
    """Beale; Hock and Schittkowski 35."""
    m, x = start_at(0.5, 0.5, 0.5)
    a, b, c = x.values()
    f = 9 - 8 * a - 6 * b - 4 * c + 2 * a**2 + 2 * b**2 + c**2 + 2 * a * b + 2 * a * c
    return _minimise(m, f, g=[-a, -b, -c, a + b + 2 * c - 3])


def _p11() -> Any:
    """Powell."""
    m, x = start_at(-2, 2, 2, -1, -1)
    h = [
        sum(v**2 for v in x.values()) - 10,
        x[2] * x[3] - 5 * x[4] * x[5],
        x[1] ** 3 + x[2] ** 3 + 1,
    ]
    return _minimise(m, pyo.exp(math.prod(x.values())), h=h)


def _p12() -> Any:
    """Wong 1; Hock and Schittkowski 100."""
    m, x = start_at(1, 2, 0, 4, 0, 1, 1)
    f = (
        (x[1] - 10) ** 2
        + 5 * (x[2] - 12) ** 2
        + x[3] ** 4
        + 3 * (x[4] - 11) ** 2
        + 10 * x[5] ** 6
        + 7 * x[6] ** 2
        + x[7] ** 4
        - 4 * x[6] * x[7]
        - 10 * x[6]
        - 8 * x[7]
    )
    g = [
        2 * x[1] ** 2 + 3 * x[2] ** 4 + x[3] + 4 * x[4] ** 2 + 5 * x[5] - 127,
        7 * x[1] + 3 * x[2] + 10 * x[3] ** 2 + x[4] - x[5] - 282,
        23 * x[1] + x[2] ** 2 + 6 * x[6] ** 2 - 8 * x[7] - 196,
        4 * x[1] ** 2 + x[2] ** 2 - 3 * x[1] * x[2] + 2 * x[3] ** 2 + 5 * x[6] - 11 * x[7],
    ]
    return _minimise(m, f, g=g)


def _wong(x: Any, g7_x1: float) -> tuple[Any, list[Any]]:
    """The terms and the eight rows that problems 13 and 14 share."""
    f = (
        x[1] ** 2
        + x[2] ** 2
        + x[1] * x[2]
        - 14 * x[1]
        - 16 * x[2]
        + (x[3] - 10) ** 2
        + 4 * (x[4] - 5) ** 2
        + (x[5] - 3) ** 2
        + 2 * (x[6] - 1) ** 2
        + 5 * x[7] ** 2
        + 7 * (x[8] - 11) ** 2
        + 2 * (x[9] - 10) ** 2
        + (x[10] - 7) ** 2
    )
    g = [
        3 * (x[1] - 2) ** 2 + 4 * (x[2] - 3) ** 2 + 2 * x[3] ** 2 - 7 * x[4] - 120,
        5 * x[1] ** 2 + 8 * x[2] + (x[3] - 6) ** 2 - 2 * x[4] - 40,
        0.5 * (x[1] - 8) ** 2 + 2 * (x[2] - 4) ** 2 + 3 * x[5] ** 2 - x[6] - 30,
        x[1] ** 2 + 2 * (x[2] - 2) ** 2 - 2 * x[1] * x[2] + 14 * x[5] - 6 * x[6],
        4 * x[1] + 5 * x[2] - 3 * x[7] + 9 * x[8] - 105,
        10 * x[1] - 8 * x[2] - 17 * x[7] + 2 * x[8],
        g7_x1 * x[1] + 6 * x[2] + 12 * (x[9] - 8) ** 2 - 7 * x[10],
        -8 * x[1] + 2 * x[2] + 5 * x[9] - 2 * x[10] - 12,
    ]
    return f, g


def _p13() -> Any:
    """Wong 2; Hock and Schittkowski 113."""
    m, x = start_at(2, 3, 5, 5, 1, 2, 7, 3, 6, 10)
    f, g = _wong(x, g7_x1=-3)
    return _minimise(m, f + 45, g=g)


def _p14() -> Any:
    """Wong 3."""
    m, x = start_at(2, 3, 5, 5, 1, 2, 7, 3, 6, 10, 2, 2, 6, 15, 1, 2, 1, 2, 1, 3)
    f, g = _wong(x, g7_x1=3)
    f += (
        (x[11] - 9) ** 2
        + 10 * (x[12] - 1) ** 2
        + 5 * (x[13] - 7) ** 2
        + 4 * (x[14] - 14) ** 2
        + 27 * (x[15] - 1) ** 2
        + x[16] ** 4
        + (x[17] - 2) ** 2
        + 13 * (x[18] - 2) ** 2
        + (x[19] - 3) ** 2
        + x[20] ** 2
        + 95
    )
    g += [
        x[1] + x[2] + 4 * x[11] - 21 * x[12],
        x[1] ** 2 + 15 * x[11] - 8 * x[12] - 28,
        4 * x[1] + 9 * x[2] + 5 * x[13] ** 2 - 9 * x[14] - 87,
        3 * x[1] + 4 * x[2] + 3 * (x[13] - 6) ** 2 - 14 * x[14] - 10,
        14 * x[1] ** 2 + 35 * x[15] - 79 * x[16] - 92,
        15 * x[2] ** 2 + 11 * x[15] - 61 * x[16] - 54,
        5 * x[1] ** 2 + 2 * x[2] + 9 * x[17] ** 4 - x[18] - 68,
        x[1] ** 2 - x[2] + 19 * x[19] - 20 * x[20] + 19,
        7 * x[1] ** 2 + 5 * x[2] ** 2 + x[19] ** 2 - 30 * x[20],
    ]
    return _minimise(m, f, g=g)


def _p15() -> Any:
    """Inequalities and an equality together."""
    m, x = start_at(1, 0)
    f = -12 * x[1] - 7 * x[2] + x[2] ** 2
    return _minimise(m, f, g=[-x[1], -x[2]], h=[2 - 2 * x[1] ** 4 - x[2]])


def _p16() -> Any:
    """A linear program."""
    m, x = start_at(0.3, 5.2)
    a, b = x.values()
    g = [b - a - 5, 6 - 3 * a - b, a / 5 - b + 1, 10 * a - b - 90, a / 2 + b - 8]
    return _minimise(m, b - a, g=g)


def _p17() -> Any:
    """A convex quadratic program with a vertex solution."""
    m, x = start_at(6, 5)
    a, b = x.values()
    return _minimise(m, a**2 / 16 + b**2 / 9, g=[b - a, 1 - b, a / 3 + b - 7])


_PROBLEMS: dict[int, Callable[[], Any]] = {
    1: _p1,
    2: _p2,
    3: lambda: _hyperbola(lambda a, b: a + b),
    4: lambda: _hyperbola(lambda a, b: 9 * a + b),
    5: lambda: _hyperbola(lambda a, b: a**2 + b**2),
    6: lambda: _hyperbola(lambda a, b: (a - 2.5) ** 2 + (b - 2.5) ** 2),
    7: _p7,
    8: _p8,
    9: _p9,
    10: _p10,
    11: _p11,
    12: _p12,
    13: _p13,
    14: _p14,
    15: _p15,
    16: _p16,
    17: _p17,
}


def interval() -> Any:
    """Section 1.3: x / 2 on [1, 3]. With the penalty rho the minimiser is 1 - 1 / (2 rho)."""
    m, x = start_at(2)
    return _minimise(m, x[1] / 2, g=[x[1] - 3, 1 - x[1]])


def hestenes() -> Any:
    """Section 2.5: the solution 0 is a saddle of the augmented Lagrangian at every penalty."""
    m, x = start_at(1, 1)
    return _minimise(m, x[1] ** 4 + x[1] * x[2], h=[x[2]])
