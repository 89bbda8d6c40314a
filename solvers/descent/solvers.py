"""`steepest`, `newton` and `cg`: one loop, with a direction and a line search for each."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from optmodel import (
    OptionError,
    Outcome,
    Preparation,
    Problem,
    Run,
    Solver,
    Stop,
    UnsupportedModelError,
)
from optmodel.numerics.arrays import Floats
from optmodel.plugin.parsers import not_negative

from ..parts.interior.divergence import diverging_path
from ..parts.merit import searches
from ..parts.merit.function import Merit, Trial
from ..parts.merit.method import Method, relative_residual, spectral_length
from ..parts.merit.newton import ShiftedNewton
from ..parts.merit.options import DescentOptions
from ..parts.merit.quasi_newton import MemorylessBFGS
from ..parts.merit.searches import Move
from ..parts.merit.trace import variable_tables
from .options import ConjugateOptions, NewtonOptions, SearchOptions, SteepestOptions

#: The simple-decrease rule divides the step by this.
DECREASE = 10.0
#: The default `cg` accepts a first trial that leaves this share of the slope.
EXACTNESS = 0.1


class _Unconstrained(Solver):
    columns: ClassVar[dict[str, str]] = {"gradient": ".1e", "step": ".1e", "slope": " .1e"}

    def check(self, problem: Problem, name: str) -> None:
        super().check(problem, name)
        rows = problem.pressure[1:].nonzero()[0]
        bounded = np.isfinite(problem.lower) | np.isfinite(problem.upper)
        variables = (bounded & (problem.lower != problem.upper)).nonzero()[0]
        if not (len(rows) or len(variables)):
            return
        found = (
            f"'{problem.row_names[rows[0]]}' is a constraint"
            if len(rows)
            else f"'{problem.variable_names[variables[0]]}' has a bound"
        )
        linear = ", or 'grad_proj' to stay feasible" if problem.linear_rows.all() else ""
        raise UnsupportedModelError(
            f"'{name}' takes unconstrained models only, and {found}. "
            f"Use 'auglag' or 'penalty'{linear}."
        )

    def preparation(self, options: DescentOptions) -> Preparation:
        return Preparation(reformulate=False)  # which would add rows

    @abstractmethod
    def _method(self, merit: Merit) -> Method: ...

    def _residual(self, merit: Merit, trial: Trial) -> float:
        return merit.residual(trial)

    def solve(self, problem: Problem, run: Run[DescentOptions]) -> Outcome:
        merit = Merit(problem, run)
        options = run.options
        first = merit.start(problem.start.x)
        if first is None:
            return Outcome(Stop.UNDEFINED)
        method = self._method(merit)
        before = first
        move: Move | None = Move(first, np.zeros(problem.n), 0.0)
        while move is not None:
            trial = move.trial
            _report(merit, before, move, method)
            if trial.diverged:
                return _runaway(merit, first, before, trial)
            residual = self._residual(merit, trial)
            before = trial
            settled = residual <= options.tol
            if settled and options.stop == "published":
                return Outcome(Stop.CONVERGED, merit.point(trial))
            check = run.verify(merit.point(trial)) if settled else None
            if check is None or not (check.optimal or check.saddle is not None):
                move = method.advance(trial, residual)
                if move is not None:
                    continue
                check = run.verify(merit.point(trial))
            if check.optimal or check.saddle is None or not options.second_order:
                ending = Stop.CONVERGED if check.optimal or settled else Stop.STALLED
                return Outcome(ending, merit.point(trial))
            run.note("Following negative curvature.")
            move = searches.follow_curvature(merit, trial, check.saddle)
            method.forget()
        return Outcome(Stop.STALLED, merit.point(before))


def _report(merit: Merit, before: Trial, move: Move, method: Method) -> None:
    trial = move.trial
    merit.run.report(
        trial.at,
        lambda: merit.point(trial),
        lambda: variable_tables(
            merit.problem, trial.gradient, direction=move.direction, step=trial.x - before.x
        ),
        gradient=merit.residual(trial),
        step=move.length,
        slope=float(before.gradient @ move.direction),
        shift=method.shift,
    )


def _runaway(merit: Merit, first: Trial, before: Trial, last: Trial) -> Outcome:
    """The evidence that the objective is unbounded, for the verifier to judge."""
    point = merit.point(last)
    way = last.x - first.x
    if last.value > first.value:
        merit.run.note("The steps are too long: the iterates diverge uphill.")
        return Outcome(Stop.STALLED)
    *path, far = diverging_path(merit.form, last.at, last.x - before.x) or [
        first.x + share * way
        for share in (0.01, 0.1, 1.0)  # where running ahead overflows
    ]
    return Outcome(Stop.DIVERGED, point._replace(x=far), [first.x, *path])


def _line_search(
    merit: Merit[SearchOptions], trial: Trial, direction: Floats, length: float
) -> Move | None:
    options = merit.run.options
    match options.line_search:
        case "fixed":
            return searches.fixed(merit, trial, direction, length)
        case "decrease":
            return searches.backtrack(merit, trial, direction, length, 0.0, DECREASE)
        case "exact":
            return searches.exact(merit, trial, direction)
        case "wolfe":
            return searches.bracket(merit, trial, direction, length)
    return searches.backtrack(merit, trial, direction, length, options.armijo, options.backtrack)


class _SteepestDescent(Method[SteepestOptions]):
    _previous: Trial | None = None

    def step(self, trial: Trial) -> Move | None:
        previous, self._previous, options = self._previous, trial, self.merit.run.options
        spectral = options.line_search == "spectral" and previous is not None
        length = spectral_length(self.merit, trial, previous) if spectral else options.step
        return _line_search(self.merit, trial, -trial.gradient, length)


class _Newton(Method[NewtonOptions]):
    def __init__(self, merit: Merit[NewtonOptions]) -> None:
        super().__init__(merit)
        self._newton = ShiftedNewton(merit)

    def _first_shift(self) -> float:
        given, k = self.merit.run.options.shift, self.merit.run.iterations
        if isinstance(given, tuple):
            return given[k] if k < len(given) else 0.0
        shift = given(k) if callable(given) else given
        try:
            return not_negative(shift)
        except ValueError as wanted:
            raise OptionError(
                f"The function 'shift' must give {wanted}, and gave {shift!r} at iteration {k}."
            ) from None

    def step(self, trial: Trial) -> Move | None:
        merit, options = self.merit, self.merit.run.options
        free = np.ones(merit.problem.n, bool)
        d = self._newton.direction(trial, free, self._first_shift(), options.shift_increment)
        self.shift = self._newton.shift
        if d is None or (options.line_search != "fixed" and trial.gradient @ d >= 0):
            merit.run.note("The shifted Hessian gives no direction of descent.")
            return None
        return _line_search(merit, trial, d, options.step)


class Steepest(_Unconstrained):
    """Steepest descent (Penachi 2015, section 1.3)."""

    options = SteepestOptions

    def _method(self, merit: Merit) -> Method:
        return _SteepestDescent(merit)


class Newton(_Unconstrained):
    """Newton's method with a diagonal shift (Penachi 2015, section 1.4)."""

    options = NewtonOptions
    columns: ClassVar[dict[str, str]] = {**_Unconstrained.columns, "shift": ".1e"}

    def _method(self, merit: Merit) -> Method:
        return _Newton(merit)


class ConjugateGradient(_Unconstrained):
    """Memoryless BFGS with restarts (Gomes 1981)."""

    options = ConjugateOptions

    def _method(self, merit: Merit[ConjugateOptions]) -> Method:
        options = merit.run.options
        return MemorylessBFGS(merit, options.tol if options.preset == "gomes" else EXACTNESS)

    def _residual(self, merit: Merit[ConjugateOptions], trial: Trial) -> float:
        published = merit.run.options.stop == "published"
        return relative_residual(merit, trial) if published else merit.residual(trial)
