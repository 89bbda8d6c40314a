"""The problems of S. A. Santos (M.Sc. dissertation, UNICAMP, 1991): 19 sums of squares, each on a
large and a small ball, from two starts. The quadratics on two balls are ours.

Every model has the variables `x[1..n]` and the objective `obj`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp

from ..errors import ModelError
from ..numerics.arrays import Floats
from . import _squares as squares
from ._small import start_at

__all__ = [
    "FUNCTIONS",
    "OPTIMA",
    "PUBLISHED",
    "RUNS",
    "SUBPROBLEMS",
    "on_ball",
    "problem",
    "quadratic",
    "subproblem",
    "well",
]

Residuals = Callable[[Sequence[Any]], list[Any]]


class Function(NamedTuple):
    """A row of her Table 4.1, with the radii of its two balls."""

    name: str
    residuals: Residuals
    n: int
    large: float
    small: float


#: Our copy of the table reads 0.125 for the small ball of 4, and 1e-6 for the large one of 12.
#: The radii here give her counts.
FUNCTIONS = {
    1: Function("Rosenbrock", squares.rosenbrock, 2, 5.7, 0.36),
    2: Function("Freudenstein-Roth", squares.freudenstein_roth, 2, 25.6, 1.6),
    3: Function("Helical valley", squares.helical_valley, 3, 4.0, 0.25),
    4: Function("Biggs EXP6", squares.biggs_exp6, 6, 15.0, 1.0),
    5: Function("Gaussian", squares.gaussian, 3, 2.0, 0.125),
    6: Function("Powell badly scaled", squares.powell_badly_scaled, 2, 10.0, 2.5),
    7: Function("Box 3-D", squares.box_3d, 3, 4.0, 0.25),
    8: Function("Variably dimensioned", squares.variably_dimensioned, 10, 12.65, 0.79),
    9: Function("Watson", squares.watson, 6, 4.0, 0.25),
    10: Function("Penalty I", squares.penalty_1, 4, 4.0, 0.25),
    11: Function("Penalty II", squares.penalty_2, 4, 4.0, 0.25),
    12: Function("Brown badly scaled", squares.brown_badly_scaled, 2, 1000000.0, 10.0),
    13: Function("Brown-Dennis", squares.brown_dennis, 4, 20.0, 4.0),
    14: Function("Gulf, as run", squares.gulf_as_run, 3, 1.0, 0.25),
    15: Function("Trigonometric, shifted", squares.shifted_trigonometric, 10, 12.0, 1.0),
    16: Function("Extended Rosenbrock", squares.rosenbrock, 10, 12.65, 0.79),
    17: Function("Powell singular, shifted", squares.shifted_powell_singular, 12, 8.0, 0.5),
    18: Function("Beale", squares.beale, 2, 12.16, 0.76),
    19: Function("Wood", squares.wood, 4, 8.0, 0.5),
}
SIZES = ("large", "small")
STARTS = ("inside", "boundary")
#: The arguments of `problem` for her 76 runs.
RUNS = tuple(product(FUNCTIONS, SIZES, STARTS))
#: Two functions are undefined at the origin. She does not print her starts for them.
_OFF_ORIGIN = {3: (0.1, 0.1, 0.1), 14: (0.1, 0.1, -0.1)}

#: The least value known on each ball. Functions 2, 4, 6, 14, 15, 18 and 19 have other minima too.
OPTIMA = {
    1: {"large": 0.0, "small": 0.4342701344},
    2: {"large": 0.0, "small": 97.43485951},
    3: {"large": 0.0, "small": 56.25},
    4: {"large": 0.0, "small": 0.9786679874},
    5: {"large": 1.12793277e-08, "small": 0.2760512278},
    6: {"large": 0.0, "small": 0.006714982924},
    7: {"large": 0.0, "small": 0.0},
    8: {"large": 0.0, "small": 2435719.811},
    9: {"large": 0.002287670054, "small": 10.13850198},
    10: {"large": 2.249977501e-05, "small": 0.035186875},
    11: {"large": 9.376293007e-06, "small": 0.565011527},
    12: {"large": 0.0, "small": 999980000103.996},
    13: {"large": 85822.20163, "small": 3119339.66},
    14: {"large": 5.400600042e-05, "small": 0.0012414727},
    15: {"large": 0.0, "small": 168.6117891},
    16: {"large": 0.0, "small": 2.209486774},
    17: {"large": 0.0, "small": 204.3128295},
    18: {"large": 0.0, "small": 6.206591332},
    19: {"large": 0.0, "small": 29.10951417},
}

_COUNTS: dict[int, tuple[tuple[int | None, int], ...]] = {
    1: ((14, 20), (19, 24), (5, 7)),
    2: ((6, 13), (16, 17), (5, 6)),
    3: ((11, 26), (11, 19), (2, 6)),
    4: ((None, 608), (106, 238), (9, 14)),
    5: ((8, 14), (14, 28), (5, 6)),
    6: ((None, 907), (38, 54), (20, 56)),
    7: ((8, 25), (19, 128), (4, 5)),
    8: ((19, 87), (19, 76), (2, 3)),
    9: ((12, 14), (8, 11), (4, 5)),
    10: ((2, 6), (50, 73), (2, 3)),
    11: ((9, 17), (26, 27), (2, 3)),
    12: ((21, 127), (30, 119), (2, 3)),
    13: ((7, 12), (9, 10), (4, 5)),
    14: ((16, 46), (1, 2), (11, 16)),
    15: ((11, 12), (10, 12), (3, 4)),
    16: ((14, 20), (19, 23), (5, 7)),
    17: ((23, 25), (24, 27), (3, 4)),
    18: ((8, 13), (15, 34), (4, 6)),
    19: ((8, 11), (11, 12), (4, 5)),
}
#: The iterations (None if she did not converge) and evaluations of f in her Tables 4.1 and 4.2,
#: by run. Our copy lacks the small balls from the boundary.
PUBLISHED = {
    (number, *run): counts
    for number, row in _COUNTS.items()
    for run, counts in zip(product(SIZES, STARTS), row, strict=False)
}


def problem(number: int, size: str = "large", start: str = "inside") -> Any:
    """Function 1 to 19 on its "large" or "small" ball, from "inside" or from the "boundary"."""
    for name, given, known in (
        ("number", number, FUNCTIONS),
        ("size", size, SIZES),
        ("start", start, STARTS),
    ):
        if given not in known:
            raise ModelError(f"'{name}' is one of {', '.join(map(repr, known))}, not {given!r}.")
    function = FUNCTIONS[number]
    n, radius = function.n, getattr(function, size)
    if start == "inside":
        return on_ball(function.residuals, radius, _OFF_ORIGIN.get(number, [0.0] * n))
    return on_ball(
        function.residuals, radius, [(-1) ** j * radius / math.sqrt(n) for j in range(n)]
    )


def on_ball(residuals: Residuals, radius: float, start: Sequence[float]) -> Any:
    """The sum of the squares of `residuals(x)`, with the constraint `ball`: |x| <= radius."""
    m, x = start_at(*start)
    m.obj = pyo.Objective(expr=sum(e**2 for e in residuals(list(x.values()))))
    m.ball = pyo.Constraint(expr=sum(v**2 for v in x.values()) <= radius**2)
    return m


class Subproblem(NamedTuple):
    """A quadratic on two balls, in the eigenbasis of its matrix, with its least value."""

    eigenvalues: tuple[float, ...]
    gradient: tuple[float, ...]
    x: tuple[float, ...]
    radius: float
    trust_radius: float
    optimum: float


#: One for each branch of Algorithm III, and for each way in which her program loses a solution.
SUBPROBLEMS = {
    "interior": Subproblem((3, 4, 5), (4, -1, -4), (2, -2, -2), 4, 5, -4.39166666667),
    "trust": Subproblem((-8, -4, -2), (5, -4, 1), (2, -2, -1), 5, 3, -52.47076251),
    "ball": Subproblem((-1, 2, 4), (-4, 2, 4), (1, 2, -1), 3, 3, -9.771787048),
    "trust_local": Subproblem((-2, 3, 5), (-4, -5, 4), (3, -1, -1), 4, 5, -9.280675747),
    "ball_local": Subproblem((-3, 3, 5), (-3, 2, -6), (2, 1, -1), 5, 5, -26.66016846),
    "rim": Subproblem((-4, -1, 3), (5, -6, 4), (1, -2, 2), 3, 5, -72.29444782),
    "hard_trust": Subproblem((-2, 1, 3), (0, -6, 10), (2, 0, 1), 3, 3, -25),
    "hard_trust_mirror": Subproblem((-2, 1, 3), (0, -6, 10), (-2, 0, 1), 3, 3, -25),
    "hard_trust_double": Subproblem((-2, -2, 3), (0, 0, 10), (1.2, 1.6, 1), 2.25, 3, -19),
    "hard_ball": Subproblem((-2, 1, 3), (-2, -5, 10), (1, 1, 0), 3, 2.5, -18.5),
    "hard_ball_mirror": Subproblem((-2, 1, 3), (2, -5, 10), (-1, 1, 0), 3, 2.5, -18.5),
    "hard_rim": Subproblem((-2, 1, 3), (0, -6, -12), (0, 3, 2), 6, 3, -27.5),
    "nearly_hard": Subproblem((-2, 1, 3), (-1e-05, -6, 10), (2, 0, 1), 3, 3, -24.99999),
    "saddle": Subproblem((-2, 1, 3), (0, 0, 0), (1, 0, 0), 2, 1.5, -2.25),
    "convex_orthogonal": Subproblem((1, 2, 4), (0, -2, -4), (1, 1, 1), 2, 3, -1.778850301),
    "singular": Subproblem((0, 1, 3), (0, -1, 3), (1, 0, 0), 2, 2, -2),
    "trust_local_dip": Subproblem((-7, 1, 4), (-2, -4, 2), (2, 1, -1), 5, 4, -49.25754929),
    "ball_local_dip": Subproblem((-5, 1, 2), (6, -2, 2), (-2, 1, -2), 3, 2, -2.191184193),
    "local_far_left": Subproblem((-10, -7, 4), (9, 0.5, 2), (-2, 0, 0), 3, 4, -44.34127834),
    "concentric": Subproblem((-2, 1, 3), (0, -6, 10), (0, 0, 0), 3, 3, -25),
    "tangent": Subproblem((-1, 1, 3), (1, 0, 0), (2, 0, 0), 2, 4, -12),
    "rim_2d": Subproblem((1, 2), (0, -6), (1, 0), 1, 1, -4.32115242271),
    "line": Subproblem((-2,), (-1,), (1,), 1.5, 2, -2),
}


def subproblem(name: str, rotate: bool = False) -> tuple[Floats, Floats, Floats, float, float]:
    """The arguments of `minimise_on_two_balls`. Rotated, a hard case holds only to rounding."""
    if name not in SUBPROBLEMS:
        raise ModelError(f"There is no subproblem {name!r}. There are: {', '.join(SUBPROBLEMS)}.")
    eigenvalues, gradient, x, radius, trust_radius, _ = SUBPROBLEMS[name]
    w = np.arange(1.0, len(x) + 1)
    mirror = np.eye(len(x))
    if rotate:  # by a Householder reflection
        mirror -= 2 * np.outer(w, w) / (w @ w)
    matrix = (mirror * eigenvalues) @ mirror
    return (matrix + matrix.T) / 2, mirror @ gradient, mirror @ x, radius, trust_radius


def quadratic(
    hessian: Any, gradient: Any, x: Any, radius: float | None, trust_radius: float
) -> Any:
    """g's + s'Bs / 2 as a model in s, subject to `trust` and, if it has a radius, `ball`."""
    m, variables = start_at(*np.zeros(len(gradient)))
    s, upper = list(variables.values()), sp.triu(hessian, format="coo")
    entries = zip(upper.row.tolist(), upper.col.tolist(), upper.data.tolist(), strict=True)
    m.obj = pyo.Objective(
        expr=sum(float(slope) * v for slope, v in zip(gradient, s, strict=True))
        + sum(b / 2 * s[i] ** 2 if i == j else b * (s[i] * s[j]) for i, j, b in entries)
    )
    m.trust = pyo.Constraint(expr=sum(v**2 for v in s) <= trust_radius**2)
    if radius is not None:
        shifted = (v + float(c) for v, c in zip(s, x, strict=True))
        m.ball = pyo.Constraint(expr=sum(v**2 for v in shifted) <= radius**2)
    return m


def well(
    n: int, case: str = "easy"
) -> tuple[tuple[Any, Floats, Floats, float | None, float], float]:
    """A tridiagonal problem with a planted minimiser: the arguments of `quadratic`, its optimum.

    B has one negative eigenvalue, 2 - sqrt(20), whose eigenvector is even about the middle. In the
    "hard" case g is odd about it. On the "rim" a second ball carries a third of the multiplier.
    """
    if case not in ("easy", "hard", "rim") or n < 61 or n % 2 != 1:
        raise ModelError("'case' is 'easy', 'hard' or 'rim', and 'n' is odd and at least 61.")
    j = np.arange(n) - n // 2
    matrix = sp.diags([-1.0, np.where(j, 2.0, -2.0), -1.0], [-1, 0, 1], (n, n), "csr")
    even, odd = (math.sqrt(5) - 2) ** abs(j), np.sin(0.7 * j)
    even, odd = even / np.linalg.norm(even), odd / np.linalg.norm(odd)
    s = 0.8 * even + 0.6 * odd
    x = np.cos(0.3 * j) / math.sqrt(n) * (case == "rim")
    if case == "hard":
        g = -0.6 * (matrix @ odd + (math.sqrt(20) - 2) * odd)
    else:
        g = -(matrix @ s) - 3 * s - x
    radius = float(np.linalg.norm(x + s)) if case == "rim" else None
    return (matrix, g, x, radius, 1.0), float(g @ s + s @ (matrix @ s) / 2)
