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
from ..parts.runaway import STRIDE
from .options import ConjugateOptions, NewtonOptions, SearchOptions, SteepestOptions

#: The line search `decrease` divides the step by this (Penachi 2015, section 1.3).
DECREASE_DIVISOR = 10.0
#: The default `cg` accepts a first trial that leaves this share of the slope. It is the c2 that
#: Nocedal and Wright, section 3.1, give for conjugate gradients.
CG_WOLFE = 0.1


class _Unconstrained(Solver):
    """The loop of the three solvers. Each supplies the `Method` that takes a step."""

    columns: ClassVar[dict[str, str]] = {"gradient": ".1e", "step": ".1e", "slope": " .1e"}

    def check(self, problem: Problem, name: str) -> None:
        super().check(problem, name)
        rows = problem.pressure[1:].nonzero()[0]  # those with a finite bound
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
        previous = first
        move = Move(first, np.zeros(problem.n), 0.0)
        while True:
            trial = move.trial
            _report(merit, previous, move, method)
            if trial.diverged:
                return _diverged(merit, first, previous, trial)
            # 1. Stop if the gradient is small and, unless `stop` is "published", x is verified.
            residual = self._residual(merit, trial)
            small = residual <= options.tol
            if small and options.stop == "published":
                return Outcome(Stop.CONVERGED, merit.point(trial))
            check = run.verify(merit.point(trial)) if small else None
            stationary = check is not None and (check.optimal or check.saddle is not None)
            # 2. Choose a direction d and a step length t.
            following = None if stationary else method.advance(trial, residual)
            # 3. With no step to take, end the run, or leave a saddle along negative curvature.
            if following is None:
                check = check or run.verify(merit.point(trial))
                if check.optimal or check.saddle is None or not options.second_order:
                    stop = Stop.CONVERGED if check.optimal or small else Stop.STALLED
                    return Outcome(stop, merit.point(trial))
                run.note("Following negative curvature.")
                following = searches.follow_curvature(merit, trial, check.saddle)
                method.forget()
            if following is None:
                return Outcome(Stop.STALLED, merit.point(trial))
            previous, move = trial, following


def _report(merit: Merit, previous: Trial, move: Move, method: Method) -> None:
    trial = move.trial
    merit.run.report(
        trial.at,
        lambda: merit.point(trial),
        lambda: variable_tables(
            merit.problem, trial.gradient, direction=move.direction, step=trial.x - previous.x
        ),
        gradient=merit.residual(trial),
        step=move.length,
        slope=float(previous.gradient @ move.direction),
        shift=method.shift,
    )


def _diverged(merit: Merit, first: Trial, previous: Trial, last: Trial) -> Outcome:
    """The evidence that the objective is unbounded, for the verifier to judge."""
    if last.value > first.value:
        merit.run.note("The steps are too long: the iterates diverge uphill.")
        return Outcome(Stop.STALLED)
    path = diverging_path(merit.form, last.at, last.x - previous.x)
    if not path:  # the functions overflow further out, so show the way that the iterates came
        path = [first.x + (last.x - first.x) / STRIDE**k for k in (2, 1, 0)]
    return Outcome(Stop.DIVERGED, merit.point(last)._replace(x=path[-1]), [first.x, *path[:-1]])


def _line_search(
    merit: Merit[SearchOptions], trial: Trial, direction: Floats, length: float
) -> Move | None:
    options = merit.run.options
    match options.line_search:
        case "fixed":
            return searches.fixed(merit, trial, direction, length)
        case "decrease":
            return searches.backtrack(merit, trial, direction, length, 0.0, DECREASE_DIVISOR)
        case "exact":
            return searches.exact(merit, trial, direction)
        case "wolfe":
            return searches.bracket(merit, trial, direction, length)
    return searches.backtrack(merit, trial, direction, length, options.armijo, options.backtrack)


class _SteepestDescent(Method[SteepestOptions]):
    _previous: Trial | None = None

    def step(self, trial: Trial) -> Move | None:
        options = self.merit.run.options
        previous, self._previous = self._previous, trial
        spectral = options.line_search == "spectral" and previous is not None
        length = spectral_length(self.merit, trial, previous) if spectral else options.step
        return _line_search(self.merit, trial, -trial.gradient, length)


class _Newton(Method[NewtonOptions]):
    def __init__(self, merit: Merit[NewtonOptions]) -> None:
        super().__init__(merit)
        self._newton = ShiftedNewton(merit)

    def _first_shift(self) -> float:
        given = self.merit.run.options.shift
        k = self.merit.run.iterations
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
        merit = self.merit
        options = merit.run.options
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
        return MemorylessBFGS(merit, options.tol if options.preset == "gomes" else CG_WOLFE)

    def _residual(self, merit: Merit[ConjugateOptions], trial: Trial) -> float:
        published = merit.run.options.stop == "published"
        return relative_residual(merit, trial) if published else merit.residual(trial)
