"""`auglag`: the method of multipliers with primal-dual Newton steps, and what it tries next."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from optmodel.algebra.functions import Evaluation
from optmodel.arrays import Floats, largest
from optmodel.plugin.run import Run
from optmodel.plugin.solver import Solver
from optmodel.problem import Point, Problem
from optmodel.reductions import Scaling
from optmodel.reductions.scaling import power_of_two
from optmodel.result import Outcome, Stop

from . import primal_dual
from .domain import defined, enter_domain
from .feasibility import Ending, reduce_violation
from .finish import finish
from .form import Iterate, SlackForm
from .primal_dual import Attempt, End, Reason, Settings
from .start import cold_iterate, given_multipliers, gradient_scaling, inside


@dataclass(frozen=True)
class Strategy:
    name: str
    settings: Settings = Settings()
    slope: float = 100.0
    units: bool = False
    origin: str = "start"


STRATEGIES = [
    Strategy("the default"),
    Strategy("a small first penalty", Settings(delta=0.1, guess=False), slope=1.0),
    Strategy(
        "the classical augmented Lagrangian",
        Settings(delta=0.1, monotone=True, guess=False),
        slope=1.0,
        units=True,
    ),
    Strategy("a perturbed start", Settings(delta=1e-3, guess=False), origin="perturbed"),
]
RESUMES = 2


class AugLag(Solver):
    """Any smooth nonlinear program."""

    columns: ClassVar[dict[str, str]] = {
        "dual": ".1e",
        "barrier": ".1e",
        "penalty": ".1e",
        "shift": ".1e",
        "step": ".1e",
    }

    def solve(self, problem: Problem, run: Run) -> Outcome:
        return Recovery(problem, run).solve()


class Recovery:
    def __init__(self, problem: Problem, run: Run) -> None:
        self.problem, self.run = problem, run
        self.anchor: Floats | None = None
        self.least: tuple[float, Point] | None = None

    def enter(self, x: Floats, push: float) -> Evaluation | None:
        problem = self.problem
        x = inside(x, problem.lower, problem.upper, push)
        at = problem.functions.at(x)
        if defined(at):
            return at
        self.run.note("The start is outside the functions' domain: looking for a point inside.")
        return enter_domain(problem, self.run, x)

    def scaled(
        self, at: Evaluation, strategy: Strategy, weight: float = 1.0
    ) -> tuple[Scaling, SlackForm, Evaluation]:
        problem = self.problem
        if self.run.options.scaling in ("auto", "gradient-based"):
            width = problem.upper - problem.lower
            size = np.where(width < 1e-2, width, 1.0)
            if strategy.units:
                size = np.minimum(np.maximum(abs(at.x), 1.0), width)
            scaling = gradient_scaling(problem, at, strategy.slope, power_of_two(1 / size))
        else:
            scaling = Scaling(problem, np.ones(problem.n), np.ones(problem.m + 1))
        form = SlackForm(scaling.reduced, self.run.through(scaling), weight)
        return (
            scaling,
            form,
            Evaluation(scaling.reduced.functions, at.x * scaling.variables, at.sweep),
        )

    def attempt(self, at: Evaluation, strategy: Strategy) -> End:
        scaling, form, at = self.scaled(at, strategy)
        settings = strategy.settings
        if strategy is STRATEGIES[0] and primal_dual.PC and (self.run.convex or primal_dual.PCALL):
            settings = replace(settings, adaptive=True)
        point = cold_iterate(form, at, settings.push)
        assert point is not None
        attempt = Attempt(form, point, settings)
        end = attempt.solve()
        if attempt.divergence.anchor is not None and self.anchor is None:
            self.anchor = attempt.divergence.anchor / scaling.variables
        return end._replace(
            point=scaling.backward(end.point),
            path=end.path and [x / scaling.variables for x in end.path],
        )

    def restore(self, x: Floats, strategy: Strategy) -> tuple[Ending, Floats]:
        at = self.enter(x, 1e-4)
        if at is None:
            return Ending.STUCK, x
        self.run.note("Minimising the violation alone.")
        scaling, form, at = self.scaled(at, strategy, 0.0)
        point = cold_iterate(form, at, 1e-4)
        assert point is not None

        def enough(point: Iterate, measures: dict[str, float]) -> bool:
            return form.report(point, **measures) <= 0.01 * self.run.options.feas_tol

        ending, point = reduce_violation(form, point, enough)
        found = scaling.backward(form.point(point))
        violation = self.run.violation(point.at)
        if violation <= self.run.options.feas_tol:
            self.anchor = found.x if self.anchor is None else self.anchor
            return Ending.REACHED, found.x
        if ending is Ending.STATIONARY and (self.least is None or violation < self.least[0]):
            self.least = violation, found
        return ending, found.x

    def solve(self) -> Outcome:
        problem, run = self.problem, self.run
        start = self.enter(problem.start.x, 1e-2)
        if start is None:
            return Outcome(Stop.UNDEFINED)
        for strategy in STRATEGIES:
            at: Evaluation | None = start
            if strategy.origin == "perturbed":
                noise = np.random.default_rng(run.options.seed).uniform(-1, 1, problem.n)
                at = self.enter(start.x + 0.1 * noise * np.maximum(abs(start.x), 1.0), 1e-2)
            if strategy is not STRATEGIES[0]:
                run.note(f"Trying {strategy.name}.")
            for resume in range(RESUMES + 1):
                if at is None:
                    break
                end = self.attempt(at, strategy)
                if end.reason is Reason.SOLVED:
                    return Outcome(Stop.CONVERGED, end.point)
                run.note(f"Stalled: {end.reason.value}.")
                if self.anchor is None and run.proved_infeasible():
                    return Outcome(Stop.INFEASIBLE)
                x = end.point.x
                if end.reason is Reason.DIVERGED:
                    if self.anchor is None:
                        self.restore(start.x, strategy)
                    if self.anchor is not None and end.path:
                        return Outcome(
                            Stop.DIVERGED,
                            end.point._replace(x=end.path[-1]),
                            [self.anchor, *end.path[:-1]],
                        )
                    break
                if resume == RESUMES:
                    break
                if end.reason is Reason.SADDLE:
                    assert end.path
                    x = x + 1e-2 * max(1.0, largest(x)) * end.path[0] / largest(end.path[0])
                elif not end.feasible:
                    ending, x = self.restore(x, strategy)
                    if ending is not Ending.REACHED:
                        if (
                            self.anchor is None
                            and self.least
                            and run.proved_infeasible(self.least[1])
                        ):
                            return Outcome(Stop.INFEASIBLE, self.least[1])
                        break
                at = self.enter(x, 1e-6)
                strategy = replace(
                    strategy,
                    settings=replace(
                        strategy.settings,
                        push=1e-6,
                        mu=1e-4,
                        delta=1e-8,
                        monotone=False,
                        guess=True,
                    ),
                )
        if self.anchor is None and self.least:
            return Outcome(Stop.INFEASIBLE, self.least[1])
        return Outcome(Stop.STALLED)
