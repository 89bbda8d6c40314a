"""`ball_tr`: trust regions on a ball, a sphere or an ellipsoid, with every iterate feasible."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, ClassVar

import numpy as np
from scipy.linalg.blas import dnrm2

from optmodel import Outcome, Point, Preparation, Problem, Run, Solver, Stop
from optmodel.algebra.functions import Evaluation
from optmodel.numerics.arrays import Floats
from optmodel.reductions import ClashError, presolve
from optmodel.result import Tables, by_name

from .objective import Objective
from .options import BallOptions
from .quadratic import Quadratic
from .recognise import Geometry, recognise
from .rules import Iterate, TriedStep
from .sets import Space
from .spectrum import INSIDE, Solution
from .trust_region import TrustRegion

#: Algorithm III on a large model is asked for these shares of `tol` in turn, until the verifier
#: agrees. The second is near rounding.
TOLERANCE_SHARES = (0.1, 1e-6)


class BallTR(Solver):
    """Any smooth objective on a ball, a sphere, an ellipsoid, the outside of one, or no set."""

    options = BallOptions
    columns: ClassVar[dict[str, str]] = {
        "residual": ".1e",
        "radius": ".1e",
        "step": ".1e",
        "ratio": "8.2g",
        "rejected": "d",
        "case": ">12s",
    }

    def check(self, problem: Problem, name: str) -> None:
        super().check(problem, name)
        with np.errstate(all="ignore"), suppress(ClashError):  # the verifier explains a clash
            reduced = presolve(problem, user_scaling=False, rows_to_bounds=False).reduced
            if reduced.n:
                recognise(reduced)

    def preparation(self, options: BallOptions) -> Preparation:
        return Preparation(reformulate=False, rows_to_bounds=False)  # they would hide the set

    def solve(self, problem: Problem, run: Run[BallOptions]) -> Outcome:
        geometry = recognise(problem)
        solve = _Solve(problem, geometry, run)
        try:
            if geometry.point is not None:
                return solve.at_single_point(geometry.point, geometry.weights)
            return solve.on_two_balls() if len(geometry.walls) == 2 else solve.by_trust_regions()
        finally:
            solve.objective.count_factorisations()


class _Solve:
    """One solve. It works in the coordinates y of the metric, and reports in the problem's x."""

    def __init__(self, problem: Problem, geometry: Geometry, run: Run[BallOptions]) -> None:
        self.problem = problem
        self.run = run
        self.walls = geometry.walls
        self.metric = geometry.metric
        self.objective = Objective(problem, geometry, run)
        self.quadratic = geometry.quadratic
        self.start = self.metric.to_ball(problem.start.x)

    def point(self, x: Floats, multipliers: Sequence[float] = ()) -> Point:
        """With the rows' duals, from the mu in g + mu (y - centre) = 0."""
        duals = np.zeros(self.problem.m)
        for wall, mu in zip(self.walls, multipliers, strict=False):
            duals[wall.row] = -mu / wall.slope
        return Point(x, duals, np.zeros(len(x)))

    def at_single_point(self, x: Floats, weights: Floats | None) -> Outcome:
        if weights is not None:
            return Outcome(Stop.INFEASIBLE, self.point(x)._replace(y=weights))
        self.run.note("The set is a single point, where the constraint has no multiplier.")
        return Outcome(Stop.STALLED, self.point(self.problem.clip(x)))

    def by_trust_regions(self) -> Outcome:
        run = self.run
        objective = self.objective
        region = self.walls[0].region if self.walls else Space()

        def multipliers(iterate: Iterate) -> list[float]:
            return [wall.region.multiplier(iterate.x, iterate.gradient) for wall in self.walls]

        def confirm(iterate: Iterate) -> bool:
            return run.verify(self.point(objective.at.x, multipliers(iterate))).optimal

        method = TrustRegion(
            objective, region, self.start, run.options, self.quadratic, confirm, self.tick
        )
        for iterate in method:
            if not iterate.trials and (violated := self.violated_constant(objective.at)):
                return violated
            self.report(
                objective.at, iterate.trials, multipliers(iterate), residual=iterate.residual
            )
        assert method.stop is not None
        if not method.recent:
            start = self.metric.from_ball(region.project(self.start))
            return Outcome(method.stop, self.point(start))
        *before, last = method.recent
        path = [self.metric.from_ball(iterate.x) for iterate in before]
        point = self.point(objective.at.x, multipliers(last))
        return Outcome(method.stop, point, path if method.stop is Stop.DIVERGED else ())

    def on_two_balls(self) -> Outcome:
        """One call of Algorithm III, with the first ball as its trust region."""
        run = self.run
        objective = self.objective
        trust, ball = (wall.region for wall in self.walls)
        origin = -trust.offset(np.zeros(self.problem.n))
        apart = ball.offset(origin)
        distance = dnrm2(apart)
        # On the line between the centres, the middle of what the balls share or of their gap.
        near = max(distance - ball.radius, -trust.radius)
        along = (near + min(distance + ball.radius, trust.radius)) / 2
        middle = origin - apart * (along / distance) if distance else origin
        if distance > trust.radius + ball.radius:
            weights = 1 / along, 1 / (distance - along)
            return Outcome(Stop.INFEASIBLE, self.point(self.metric.from_ball(middle), weights))
        inside = all(dnrm2(each.offset(self.start)) <= each.radius for each in (trust, ball))
        y = self.start if inside else middle
        value, derive = objective(y)
        if not math.isfinite(value) or (derivatives := derive()) is None:
            return Outcome(Stop.UNDEFINED, self.point(self.metric.from_ball(y)))
        if violated := self.violated_constant(objective.at):
            return violated
        self.report(objective.at, (), ())
        g, matrix = derivatives
        g = g + matrix.product(origin - y)  # the gradient at the first ball's centre
        model = Quadratic(matrix, g, 0.0, seed=run.options.seed, tick=self.tick)
        for share in TOLERANCE_SHARES:
            model.tol = share * run.options.tol / max(1.0, dnrm2(g))
            found = model.on_two(apart, ball.radius, trust.radius, INSIDE)
            found = found or Solution(middle - origin, 0.0, "rim")  # they touch
            at = objective.evaluate(trust.project(ball.project(origin + found.step)))
            multipliers = found.trust_multiplier, found.ball_multiplier
            self.report(at, (TriedStep(trust.radius, found, 1.0),), multipliers)
            if run.verify(point := self.point(at.x, multipliers)).optimal:
                return Outcome(Stop.CONVERGED, point)
        return Outcome(Stop.STALLED, point)

    def violated_constant(self, at: Evaluation) -> Outcome | None:
        """The outcome if a row with no variable is violated."""
        violations = self.problem.violations(at.rows)
        violations[[wall.row for wall in self.walls]] = 0.0
        if (violations > self.run.options.feas_tol).any():
            return Outcome(Stop.INFEASIBLE, self.point(at.x))
        return None

    def tick(self) -> None:
        if self.run.progress.best is not None:
            self.run.check_limits()

    def report(
        self,
        at: Evaluation,
        trials: Sequence[TriedStep],
        multipliers: Sequence[float],
        **measures: Any,
    ) -> None:
        def tables() -> Tables:
            view = self.problem.functions
            names = self.problem.variable_names
            goal = np.zeros(self.problem.m + 1)
            goal[0] = 1 / view.output_scale[0]
            found = {"gradient": at.weighted_gradient(goal) / view.column_unit}
            for k, trial in enumerate(trials, 1):
                key = "step" if k == len(trials) else f"rejected {k}"
                found[key] = self.metric.step(trial.solution.step) * view.column_unit
            return {key: by_name(names, values) for key, values in found.items()}

        measures["evaluations"] = self.run.counts["values"]
        if trials:
            radius, found, ratio = trials[-1]
            measures |= {
                "radius": radius,
                "step": dnrm2(found.step),
                "ratio": ratio,
                "rejected": len(trials) - 1,
                "case": found.case,
                "predicted": found.value,
                "trust multiplier": found.trust_multiplier,
                "ball multiplier": found.ball_multiplier,
            }
            for k, trial in enumerate(trials[:-1], 1):
                measures |= {f"radius {k}": trial.radius, f"case {k}": trial.solution.case}
        self.run.report(at, lambda: self.point(at.x, multipliers), tables, **measures)
