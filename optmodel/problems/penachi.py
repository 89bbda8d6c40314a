"""The examples of R. Penachi, "Uma introdução à otimização não linear e a solução de problemas
simétricos via ALGENCAN" (UNICAMP, 2015), with its misprints corrected.

Each model has variables `x[1..n]`, an objective `obj` and constraints `c[1..m]`, equalities
first. "Ex" and "Fig" are the dissertation's numbers. Where it gives no start, the start is ours.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from math import inf, sqrt
from typing import Any, NamedTuple

import pyomo.environ as pyo

from ..errors import ModelError
from ._small import start_at

__all__ = [
    "EXAMPLES",
    "KKT_POINTS",
    "SYMMETRIC",
    "TABLES",
    "VARIANTS",
    "concentric",
    "example",
    "symmetric",
]

Function = Callable[..., Any]


class Example(NamedTuple):
    """Minimise f with each h = 0 and each g <= 0. The functions take numbers or arrays too.

    Attributes:
        minimum: The least value (a local one for the cubics), or -inf if the problem is
            unbounded, or None if it is infeasible.
        minimiser: A point that has it, if there is one.
    """

    source: str
    start: tuple[float, ...]
    minimum: float | None
    minimiser: tuple[float, ...] | None
    f: Function
    h: tuple[Function, ...] = ()
    g: tuple[Function, ...] = ()
    bounds: tuple[tuple[float | None, float | None], ...] = ()


def _cubic(a: Any) -> Any:
    return (a - 1) * (a - 3) * (a - 6)


def _tilted(a: Any, b: Any) -> Any:
    return 3 * a**2 + 4 * a * b + 3 * b**2 - 20 * a - 20 * b


_CUBIC_MINIMUM = (-56 - 38 * sqrt(19)) / 27
_CUBIC_MINIMISER = (10 + sqrt(19)) / 3
_TOY_MINIMUM = (5 - sqrt(5)) / 2

# fmt: off
#: The lab examples of chapters 1 to 4, and the infeasible one of chapter 6.
EXAMPLES = {
    "flat": Example("Ex 1.1.1-2", (1, 1), 0.0, (0, 0), lambda a, b: a**6 + b**8),
    "quadratic": Example("Ex 1.1.3", (0, 0), 4.4, (-0.6, -0.4),
        lambda a, b: 3 * a**2 + 3 * b**2 - 4 * a * b + 2 * a + 5),
    "overshoot": Example("Figs 1.1-2", (1, 0), 0.0, (0, 0), lambda a, b: 2 * a**2 + b**2),
    "zigzag": Example("Ex 1.3.1, 1.4.1", (1, 1), -3.0, (0, 0),
        lambda a, b: a**2 + a * b + 2 * b**2 - 3),
    "cubic": Example("Ex 1.4.2", (2, 11), _CUBIC_MINIMUM, (_CUBIC_MINIMISER, 0),
        lambda a, b: _cubic(a) + b**2),
    "cubic_1d": Example("Ex 1.4.3", (2,), _CUBIC_MINIMUM, (_CUBIC_MINIMISER,), _cubic),
    "tangent_line": Example("Fig 2.3", (0, 0), -13.0, (4, 3),
        lambda a, b: a**2 + a * b / 2 + b**2 - 8 * a - 4 * b,
        (lambda a, b: 0.75 * a + 2 * b - 9,)),
    "min_norm": Example("Ex 2.1.2", (0, 0, 0), 1.5, (0.5, 1, -0.5),
        lambda a, b, c: a**2 + b**2 + c**2,
        (lambda a, b, c: a + b + c - 1, lambda a, b, c: b - 2 * c - 2)),
    "kkt_is_maximiser": Example("Ex 2.1.3", (0, 0), -inf, None,
        lambda a, b: (a - 4) ** 2 - b**2 - 3 * a * b, (lambda a, b: a - b,)),
    "line_qp": Example("Ex 2.1.4, 3.1.1", (0, 0), 5.0, (1, 1),
        lambda a, b: a**2 + 2 * b**2 - a * b + a + 2 * b, (lambda a, b: a + 2.5 * b - 3.5,)),
    "indefinite_on_line": Example("Ex 2.1.5", (2, -1), 0.0, (0, 0),
        lambda a, b: a * b, (lambda a, b: a - b,)),
    "null_space_qp": Example("Ex 2.1.6", (-4 / 3, 0, -2 / 3), -4 / 3, (-2 / 3, -1 / 3, 1 / 3),
        lambda a, b, c: a**2 + b**2 + c**2 + 2 * a + b - c,
        (lambda a, b, c: -a + 4 * b + 2 * c, lambda a, b, c: 2 * a + b - c + 2)),
    "two_wells": Example("Ex 2.2.1", (0, 0), -11.752405662133, (-1.772303413, -0.141059387),
        lambda a, b: a + b**2 - 10, (lambda a, b: a**2 + b - 3,)),
    "no_multiplier": Example("Remark 2.2.1", (1,), 0.0, (0,), lambda a: a, (lambda a: a**2,)),
    "curvature_up": Example("Fig 2.7", (1, 1), 0.0, (0, 0),
        lambda a, b: b, (lambda a, b: b - a**2,)),
    "curvature_down": Example("Fig 2.7", (0, 0), -inf, None,
        lambda a, b: b, (lambda a, b: b + a**2,)),
    "circle": Example("Ex 2.2.2", (1, 1), -4.0, (0, 2),
        lambda a, b: 3 * a**2 - b**2, (lambda a, b: a**2 + b**2 - 4,)),
    "concave_pinned": Example("Section 3.1", (1,), 0.0, (0,), lambda a: -2 * a**2, (lambda a: a,)),
    "penalty_parabola": Example("Ex 3.1.2", (1, 1), 1.0, (-1, 0),
        lambda a, b: a**2 + 5 * b**2, (lambda a, b: a + b**2 + 1,)),
    "penalty_line": Example("Ex 3.1.3", (0, 0), 1 / 3, (-1 / 3, 2 / 3),
        lambda a, b: 2 * a**2 + (b - 1) ** 2, (lambda a, b: 2 * a + b,)),
    "shift_a": Example("Ex 3.2.1", (0, 0), 18 / 19, (18 / 19, 3 / 19),
        lambda a, b: a**2 + 2 * b**2, (lambda a, b: 3 * a + b - 3,)),
    "shift_b": Example("Ex 3.2.2", (0, 0), 0.0, (0, 2),
        lambda a, b: a**2 + a * b + b**2 - 2 * b, (lambda a, b: a + b - 2,)),
    "toy": Example("Section 4.2", (0, 0), _TOY_MINIMUM, (2 - _TOY_MINIMUM, _TOY_MINIMUM),
        lambda a, b: b, g=(lambda a, b: a**2 + 1 - b, lambda a, b: 2 - a - b), bounds=((-10, 10),)),
    "infeasible": Example("Chapter 6", (1,), None, None, lambda a: a, (lambda a: a**2 + 1,)),
}

#: The symmetric problems of chapter 5, each at its start of Table 6.1.
SYMMETRIC = {
    "ellipse": Example("Ex 5.0.1", (0, 0), 1 / 3, (1 / sqrt(3), 0),
        lambda a, b: a**2 + 3 * b**2, (lambda a, b: 3 * a**2 + b**2 - 1,)),
    "offset": Example("Ex 5.0.2", (1, 0), 0.0, (0, 0),
        lambda a, b: a**2 + 2 * b**2, (lambda a, b: (a - 1) ** 2 + 3 * b**2 - 1,)),
    "parabola": Example("Ex 5.0.3", (0, 0), 140 / 9, (sqrt(34) / 3, 34 / 9),
        lambda a, b: 4 * a**2 + 9 * (b - 4) ** 2, (lambda a, b: a**2 - b,)),
    "hyperbola": Example("Ex 5.0.4", (0, 0), 38.2, (1.4, sqrt(0.96)),
        lambda a, b: (a - 7) ** 2 + 4 * b**2 + 3, (lambda a, b: a**2 - b**2 - 1,)),
    "product": Example("Ex 5.0.5", (0, 0), 50 - 40 * sqrt(5), (sqrt(5), sqrt(5)),
        _tilted, (lambda a, b: a * b - 5,)),
    "complementarity": Example("Ex 5.0.6", (0, 0), -100 / 3, (10 / 3, 0),
        _tilted, (lambda a, b: a * b,)),
}

#: Every KKT point of the symmetric problems, with what it is. The text calls (1, 0) of the
#: hyperbola a minimiser.
KKT_POINTS: dict[str, dict[tuple[float, float], str]] = {
    "ellipse": {(1 / sqrt(3), 0): "minimiser", (-1 / sqrt(3), 0): "minimiser",
        (0, 1): "maximiser", (0, -1): "maximiser"},
    "offset": {(0, 0): "minimiser", (2, 0): "maximiser"},
    "parabola": {(sqrt(34) / 3, 34 / 9): "minimiser", (-sqrt(34) / 3, 34 / 9): "minimiser",
        (0, 0): "maximiser"},
    "hyperbola": {(1.4, sqrt(0.96)): "minimiser", (1.4, -sqrt(0.96)): "minimiser",
        (-1, 0): "minimiser", (1, 0): "maximiser"},
    "product": {(sqrt(5), sqrt(5)): "minimiser", (-sqrt(5), -sqrt(5)): "minimiser"},
    "complementarity": {(10 / 3, 0): "minimiser", (0, 10 / 3): "minimiser"},
}

#: Tables 5.1 to 5.6: each start, and the objective printed for ALGENCAN 3.0.0 from there.
TABLES: dict[str, tuple[tuple[tuple[float, float], float], ...]] = {
    "ellipse": (((0, 0), 0), ((1e-10, 0), 0.3333), ((0, 1e-10), 3), ((30, -20), 0.3333)),
    "offset": (((1, 0), 1), ((0.5, 0), 0), ((1.5, 0), 4), ((1.000001, 0), 0), ((1, 0.1), 0),
               ((1.5, 0.2), 0), ((1, 0.5), 0), ((2, 0.1), 0), ((1.9, 0.1), 0)),
    "parabola": (((0, 0), 144), ((0, 4), 144), ((2, 4), 15.56), ((1e-3, 4), 15.56),
                 ((1e-3, 0), 15.56), ((-1e-3, 0), 15.56), ((0, 34 / 9), 144),
                 ((0, 1e-3), 144), ((0, -1e-3), 144)),
    "hyperbola": (((0, 0), 52), ((7, 0), 39), ((1.4, 0), 39), ((-2, 3), 38.2), ((0, 1), 38.2),
                  ((-0.5, 0), 67), ((3, 0), 39), ((3, 1e-4), 38.2)),
    "product": (((0, 0), 0), ((2, 3), -39.44), ((-4, -4), 139.4), ((3, 5), -39.44),
                ((-2, 2), -39.44)),
    "complementarity": (((0, 0), -0.00298), ((2, 0), -33.33), ((-1, 3), -33.33),
                        ((1, 1), -0.00384), ((-1, 1), -33.33)),
}


# fmt: on


class Variant(NamedTuple):
    """Which symmetric examples a variant solves, and its counts on 1158 CUTEst problems.

    Attributes:
        printed: As Tables 6.1 and 6.2 have it.
        measured: As ALGENCAN 3.1.1 has it. Without a perturbation, symmetry rules out 4 and 6.
        fastest, robust: How often it was the fastest, and within three times that (Table 6.3).
    """

    printed: tuple[int, ...]
    measured: tuple[int, ...]
    fastest: int
    robust: int


_ALL = (1, 2, 3, 4, 5, 6)
#: The variants of chapter 6, by the name of their preset.
VARIANTS = {
    "a0": Variant((), (), 495, 838),
    "a1": Variant(_ALL, _ALL, 485, 792),
    "a2": Variant((2, 4, 5, 6), (2, 5), 507, 841),
    "a3": Variant((2, 4, 5, 6), (2, 5), 564, 838),
    "a4": Variant(_ALL, _ALL, 478, 794),
    "a5": Variant(_ALL, _ALL, 460, 794),
}


def example(name: str, start: Sequence[float] | None = None) -> Any:
    """One of `EXAMPLES`, at its own start or at `start`."""
    return _model(_find(EXAMPLES, name), start)


def symmetric(name: str, start: Sequence[float] | None = None) -> Any:
    """One of `SYMMETRIC`, at its own start or at `start`."""
    return _model(_find(SYMMETRIC, name), start)


def concentric(a: float, b: float, c: float, start: Sequence[float] = (0, 0)) -> Any:
    """Family (5.0.1): x1^2 + a x2^2 on x1^2 + b x2^2 = c. Its minimum is c min(1, a / b)."""
    if not all(0 < value < inf for value in (a, b, c)):
        raise ModelError(f"The family takes positive a, b and c, not {a!r}, {b!r} and {c!r}.")
    f, h = (lambda u, v: u**2 + a * v**2), (lambda u, v: u**2 + b * v**2 - c)
    return _model(Example("Family (5.0.1)", (0, 0), c * min(1, a / b), None, f, (h,)), start)


def _find(table: Mapping[str, Example], name: str) -> Example:
    if name not in table:
        raise ModelError(f"There is no example {name!r}. There are: {', '.join(table)}.")
    return table[name]


def _model(chosen: Example, start: Sequence[float] | None) -> Any:
    if start is not None and len(start) != len(chosen.start):
        raise ModelError(
            f"{chosen.source} takes a start of {len(chosen.start)} values, not {start!r}."
        )
    m, _ = start_at(*(chosen.start if start is None else start))
    x = list(m.x.values())
    for variable, pair in zip(x, chosen.bounds, strict=False):
        variable.bounds = pair
    m.obj = pyo.Objective(expr=chosen.f(*x))
    m.c = pyo.ConstraintList()
    for relation in [h(*x) == 0 for h in chosen.h] + [g(*x) <= 0 for g in chosen.g]:
        m.c.add(relation)
    return m
