"""Compare a model's derivatives with finite differences. The model is not changed."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..algebra.functions import Evaluation
from ..numerics.arrays import EPSILON, Floats, largest
from ..problem import Problem
from ..verify import diagnosis
from .current import current_point, defined, read_small, tolerance

#: The relative step of a central difference that balances truncation and rounding (Nocedal and
#: Wright, section 8.1).
RELATIVE_STEP = EPSILON ** (1 / 3)


class Mismatch(NamedTuple):
    """A derivative of a function in one variable or two, and its finite difference."""

    function: str
    variables: tuple[str, ...]
    exact: float
    estimate: float
    error: float


@dataclass(frozen=True)
class DerivativeCheck:
    """How the derivatives compare with finite differences. It is true if they all agree.

    Attributes:
        first_error, second_error: The largest relative errors, beyond what rounding explains.
        mismatches: The entries whose error is above the tolerance, worst first. Each has its
            `function`, `variables`, `exact` value, `estimate` and `error`.
        skipped: The variables that could not be moved, for their bounds or a function's domain.
    """

    first_error: float
    second_error: float
    mismatches: tuple[Mismatch, ...]
    skipped: tuple[str, ...]

    def __bool__(self) -> bool:
        return not self.mismatches

    def __str__(self) -> str:
        lines = [
            f"'{found.function}' in {' and '.join(map(repr, found.variables))}: the derivative is "
            f"{found.exact:.6g}, the finite difference {found.estimate:.6g}."
            for found in self.mismatches[: diagnosis.RANKED]
        ]
        if len(self.mismatches) > len(lines):
            lines.append(f"{len(self.mismatches) - len(lines)} more differ.")
        lines = lines or ["The derivatives agree with finite differences."]
        if self.skipped:
            lines.append(f"Not checked: {', '.join(map(repr, self.skipped[: diagnosis.RANKED]))}.")
        return "\n".join(lines)


def check_derivatives(model: Any, tol: float = 1e-5) -> DerivativeCheck:
    """Compare first derivatives with differences of values, and second with those of the first.

    The differences are of second order, and one-sided where a bound is in the way.
    """
    problem, order = read_small(model, "check_derivatives")
    tol = tolerance(tol)
    worst = [0.0, 0.0]  # of the first derivatives, and of the second
    found = []
    skipped = []
    with np.errstate(all="ignore"):
        at = current_point(problem)
        for j in order.tolist():
            stencil = _stencil(problem, at, j)
            if stencil is None:
                skipped.append(problem.variable_names[j])
                continue
            for k, compare in enumerate((_first_derivatives, _second_derivatives)):
                error, mismatches = compare(problem, at, j, stencil, tol)
                worst[k] = max(worst[k], error)
                found += mismatches
    found.sort(key=lambda mismatch: -mismatch.error)
    return DerivativeCheck(worst[0], worst[1], tuple(found), tuple(skipped))


_Stencil = list[tuple[float, Evaluation]]
_Compared = tuple[float, list[Mismatch]]
#: Steps and their weights: central, forward and backward.
_RULES = ({1: 0.5, -1: -0.5}, {0: -1.5, 1: 2.0, 2: -0.5}, {0: 1.5, -1: -2.0, -2: 0.5})


def _stencil(problem: Problem, at: Evaluation, j: int) -> _Stencil | None:
    """Points along variable j, with the weights that give a derivative."""
    x = at.x[j]
    unit = np.arange(problem.n) == j
    room = min(abs(x - problem.lower[j]), abs(problem.upper[j] - x))
    # A function may bend sharply near a bound, as a logarithm does.
    size = min(max(1.0, abs(x)), room if room > RELATIVE_STEP * abs(x) else math.inf)
    step = (x + RELATIVE_STEP * size) - x  # exactly representable
    low, high = min(problem.lower[j], x), max(problem.upper[j], x)
    for rule in _RULES:
        if step and all(low <= x + k * step <= high for k in rule):
            points = [
                (w / step, problem.functions.at(at.x + k * step * unit)) for k, w in rule.items()
            ]
            if all(defined(point) for _, point in points):
                return points
    return None


def _errors(exact: Floats, terms: list[Floats]) -> tuple[Floats, Floats]:
    """The finite differences, and their relative errors beyond the rounding of their terms."""
    estimate = np.sum(terms, axis=0)
    rounding = 10 * EPSILON * np.sum(np.abs(terms), axis=0)
    errors = (abs(exact - estimate) - rounding).clip(0.0) / np.maximum(abs(estimate), 1.0)
    return estimate, np.where(np.isnan(errors), np.inf, errors)


def _first_derivatives(
    problem: Problem, at: Evaluation, j: int, stencil: _Stencil, tol: float
) -> _Compared:
    rows, columns = problem.functions.jacobian_pattern
    exact = np.zeros(problem.m + 1)
    exact[0] = at.gradient()[j]
    exact[rows[columns == j] + 1] = at.jacobian()[columns == j]
    estimate, errors = _errors(exact, [w * point.sweep.outputs for w, point in stencil])
    names = (problem.variable_names[j],)
    return largest(errors), [
        Mismatch(problem.output_name(i), names, *map(float, (exact[i], estimate[i], errors[i])))
        for i in (errors > tol).nonzero()[0].tolist()
    ]


def _second_derivatives(
    problem: Problem, at: Evaluation, j: int, stencil: _Stencil, tol: float
) -> _Compared:
    """Column j of the Hessian of a sum of all functions, and if that is wrong, of each in turn."""
    rows, columns = problem.functions.jacobian_pattern
    hessian_rows, hessian_columns = problem.functions.hessian_pattern
    in_row, in_column = hessian_rows == j, hessian_columns == j

    def compare(weights: Floats) -> tuple[Floats, Floats, Floats]:
        upper = at.hessian(weights)
        exact = np.zeros(problem.n)
        exact[hessian_rows[in_column]] = upper[in_column]
        exact[hessian_columns[in_row]] = upper[in_row]
        return exact, *_errors(exact, [w * p.weighted_gradient(weights) for w, p in stencil])

    outputs = np.arange(problem.m + 1)
    *_, errors = compare(2 + np.cos(outputs))  # unequal weights, so that no errors cancel
    error = largest(errors)
    if not error > tol:
        return error, []
    found = []
    for i in 0, *(rows[columns == j] + 1).tolist():
        exact, estimate, errors = compare((outputs == i) * 1.0)
        found += [
            Mismatch(
                problem.output_name(i),
                (problem.variable_names[k], problem.variable_names[j]),
                *map(float, (exact[k], estimate[k], errors[k])),
            )
            for k in (errors > tol).nonzero()[0].tolist()
        ]
    return error, found
