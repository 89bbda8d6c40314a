"""Say what a point is. Only this module awards a status."""

from __future__ import annotations

from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from ..algebra.functions import Evaluation
from ..algebra.violation import FEASIBILITY_TOLERANCE
from ..lazy import cached_property
from ..numerics.arrays import Floats, same
from ..problem import Point
from ..reductions import Chain
from ..reductions.reformulate import Epigraph, NormEpigraph
from ..result import Outcome, Status, Stop
from ..stopping import Halt, deadline, seconds_left
from . import conflict, diagnosis, messages, runaway, singular
from .big_m import hidden_by_big_m
from .convexity import proved_convex
from .first_order import FirstOrder
from .nearby import Neighbourhood
from .root import distance_from_root
from .second_order import ActiveSystem
from .structure import with_structure
from .tangents import tangent_bound
from .verdict import Claim, Conclusion, Verdict

#: The relative KKT residual that `optimal` needs, unless the user's `tol` is looser.
KKT_TOLERANCE = 1e-6
#: The residual for a claim of local infeasibility, relative to the largest weighted row.
INFEASIBILITY_TOLERANCE = 1e-5


class Verifier:
    """Judges points of `smooth.reduced` by what they are in `smooth.original`, the user's problem.

    Feasibility and the KKT conditions are checked on the user's problem. Curvature is checked
    on the reformulated one, which has the same units: the user's may have a kink at the point,
    or a Hessian too dense to form.
    """

    def __init__(
        self, smooth: Chain, tol: float, feasibility: float, workspace: dict[str, Any]
    ) -> None:
        self.smooth, self.problem, self.workspace = smooth, smooth.original, workspace
        self.tolerance, self.feasibility = max(tol, KKT_TOLERANCE), feasibility
        self._last: tuple[Point, Verdict] | None = None
        self._stationary: Evaluation | None = None  # the last feasible KKT point
        self._proof: conflict.Conflict | None = None
        self._linear_rows_tried = False

    @cached_property
    def convex(self) -> bool:
        """The proof may take half of the time that is left: a local optimum needs none."""
        try:
            with deadline(perf_counter() + seconds_left() / 2):
                return proved_convex(self.smooth, self._stationary)
        except Halt:
            return False

    def admits(self, at: Evaluation) -> bool:
        """Whether an iterate may be kept as the best point, for all but its rows and objective."""
        return True

    def judge(self, point: Point) -> Verdict:
        if self._last and all(map(same, self._last[0][:2], point[:2])):
            return self._last[1]
        self._last = point, self._judge(point)
        return self._last[1]

    def _judge(self, point: Point) -> Verdict:
        """The four tests of `optimal`, as in the manual's "How an answer is verified"."""
        if not self.problem.has_objective:  # then any feasible point has the multipliers 0
            point = self.smooth.reduced.point(point.x)
        restored = self.smooth.backward(point)
        check = FirstOrder(self.problem, restored, self.tolerance, feasibility=self.feasibility)
        # 1. The point is feasible.
        within = check.residuals.violation <= self.feasibility
        if not within or hidden_by_big_m(self.problem, check.evaluation, self.feasibility):
            return Verdict(check, feasible=False, optimal=False)
        if singular.beyond_pole(check):
            return Verdict(check, feasible=False, optimal=False, beyond_pole=True)
        # 2. It is stationary.
        if not self._meets_kkt(check):
            if (lifted := self._kkt_at_norm_tips(point)) is None:
                return Verdict(check, feasible=True, optimal=False)
            check.take_multipliers(lifted)
        # 3. A square system is at its root.
        if (distance := distance_from_root(check)) is not None:
            return Verdict(check, feasible=True, optimal=False, root_distance=distance)
        # 4. Nothing nearby is better.
        if not self.problem.has_objective:
            return Verdict(check, feasible=True, optimal=True)
        return self._judge_surroundings(point, check)

    def _kkt_at_norm_tips(self, point: Point) -> FirstOrder | None:
        """At the tip of a norm there is no gradient, but its epigraph may have multipliers."""
        if not any(isinstance(step, NormEpigraph) for step in self.smooth.steps):
            return None
        lifted = FirstOrder(self.smooth.reduced, point, self.tolerance)
        return lifted if self._meets_kkt(lifted) else None

    def _judge_surroundings(self, point: Point, check: FirstOrder) -> Verdict:
        """Follow faint slopes. Then test the curvature or, on a convex problem, the tangents."""
        self._stationary = check.evaluation
        smooth = self._smooth_check(point, check)
        around = Neighbourhood(smooth, self.workspace)
        saddle, system, better = None, None, around.along_faint_slopes()
        if better is None and not self.convex:
            system = ActiveSystem(smooth, self.workspace)
            saddle, flat = system.curvature()
            if saddle is None:
                better = around.better_point(flat, system.held)
        tangents = None
        if better is None and self.convex:
            tangents = tangent_bound(smooth, point.y, self.workspace)
            if tangents.way is not None:
                better = around.along(tangents.way)
        optimal = saddle is None and better is None
        return Verdict(check, True, optimal, saddle, system, better=better, tangents=tangents)

    def bound_if(self, convex: bool) -> float:
        """At the last optimum, the bound that is proved; or that holds if it is `convex` after all.

        It is that of a minimisation.
        """
        assert self._last is not None
        point, verdict = self._last
        if verdict.tangents is not None:
            return verdict.tangents.bound
        if not self.problem.has_objective:
            return self.problem.sense * verdict.check.evaluation.objective
        if not convex:
            return -np.inf
        with np.errstate(all="ignore"):
            smooth = self._smooth_check(point, verdict.check)
            return tangent_bound(smooth, point.y, self.workspace).bound

    def _meets_kkt(self, check: FirstOrder) -> bool:
        feasible = check.residuals.violation <= self.feasibility
        return feasible and check.stationary and not singular.hides_descent(check)

    def _smooth_check(self, point: Point, check: FirstOrder) -> FirstOrder:
        if self.smooth.reduced is self.problem:
            return check
        return FirstOrder(self.smooth.reduced, point, self.tolerance)

    def final_system(self, point: Point) -> ActiveSystem:
        """The matrix at an optimum, with the factors of its curvature test if that needed any."""
        verdict = self.judge(point)
        for step in self.smooth.steps:
            if isinstance(step, Epigraph) and step.definitions is not None:
                with np.errstate(all="ignore"):
                    return self._tight_system(self.smooth.backward(point), step)
        if verdict.system is None:
            with np.errstate(all="ignore"):
                system = ActiveSystem(self._smooth_check(point, verdict.check), self.workspace)
            verdict = replace(verdict, system=system)
            self._last = point, verdict
        assert verdict.system is not None
        return verdict.system

    def _tight_system(self, point: Point, epigraph: Epigraph) -> ActiveSystem:
        """With t = |u| held even where it has no multiplier: a user's variable follows t."""
        check = FirstOrder(self.smooth.reduced, self.smooth.forward(point), self.tolerance)
        system = ActiveSystem(check, self.workspace)
        rows = system.active.copy()
        rows[self.problem.m : epigraph.reduced.m] |= epigraph.binding(point)
        system.hold(system.held, rows)
        return system

    def refute(self, point: Point | None, seconds: float) -> bool:
        """Try to prove infeasibility: from bounds, linear rows, and tangents at a point."""
        problem = self.problem
        if self._proof is None and not self._linear_rows_tried:
            end = perf_counter() + seconds
            self._proof = conflict.by_bounds(problem)
            if self._proof is None or len(self._proof.variables) > diagnosis.NAMED:
                near_zero = problem.clip(np.zeros(problem.n))
                self._proof = (
                    conflict.by_farkas(problem, near_zero, seconds, convex_rows=False)
                    or self._proof
                )
            self._linear_rows_tried = perf_counter() < end
        if self._proof is None and point is not None and not problem.linear_rows.all():
            self._proof = conflict.by_farkas(
                problem, point.x[: problem.n], seconds, convex_rows=True
            )
        return self._proof is not None

    def conclude(self, outcome: Outcome, seconds: float) -> Conclusion:
        """The status that an outcome earns, with its diagnosis."""
        found = self._conclude(outcome, seconds)
        x = self._point_of(found.verdict)
        return found._replace(diagnosis=with_structure(self.problem, x, found.diagnosis))

    def _point_of(self, verdict: Verdict | None) -> Floats:
        """Where a failure is diagnosed: at the point that was judged, or else at the start."""
        return self.problem.clip(self.problem.start.x) if verdict is None else verdict.check.x

    def conclude_at_once(self, point: Point | None) -> Conclusion:
        """What one evaluation shows, when there is no time for more: at most `feasible`."""
        verdict = None if point is None else self._glance(point)
        if verdict is None or not verdict.check.residuals.violation < np.inf:
            return Conclusion(Status.UNKNOWN, None, None)
        return Conclusion(Status.FEASIBLE if verdict.feasible else Status.UNKNOWN, verdict, None)

    def _glance(self, point: Point) -> Verdict:
        check = FirstOrder(self.problem, self.smooth.backward(point), self.tolerance)
        feasible = check.residuals.violation <= self.feasibility
        return Verdict(check, feasible and not singular.beyond_pole(check), False)

    def _conclude(self, outcome: Outcome, seconds: float) -> Conclusion:
        stop, point, problem = outcome.stop, outcome.point, self.problem
        verdict = None if point is None else self.judge(point)
        if verdict is not None and verdict.optimal:
            return Conclusion(Status.OPTIMAL, verdict, diagnosis.fragility(verdict.check))
        if unbounded := self.unbounded(outcome):
            return unbounded
        balance = None
        if verdict is None or not verdict.feasible:
            if not stop.limited:
                balance = self._seek_infeasibility(stop, point, seconds)
            if self._proof is not None:
                return Conclusion(
                    Status.INFEASIBLE, verdict, diagnosis.proved_conflict(problem, self._proof)
                )
        if verdict is None or stop is Stop.UNDEFINED or verdict.check.residuals.violation == np.inf:
            found = None if stop.limited else diagnosis.undefined(problem, self._point_of(verdict))
            return Conclusion(
                Status.INFEASIBLE if found and found.proved else Status.UNKNOWN, None, found
            )
        if balance is not None:
            found = diagnosis.local_conflict(balance, self.feasibility)
            return Conclusion(Status.INFEASIBLE, verdict, found)
        found = diagnosis.trouble(verdict, self.feasibility, stop)
        return Conclusion(Status.FEASIBLE if verdict.feasible else Status.UNKNOWN, verdict, found)

    def _seek_infeasibility(
        self, stop: Stop, point: Point | None, seconds: float
    ) -> FirstOrder | None:
        """Keep a proof, if one is found. The result is the weaker, local evidence, if any."""
        if self.refute(point, seconds):
            return None
        if stop is Stop.INFEASIBLE and point is not None and (balance := self._balance(point)):
            return balance
        # With no point, presolve has met a clash, however slight, and nothing was tried.
        margin = conflict.PROOF_MARGIN if point is None else FEASIBILITY_TOLERANCE
        self._proof = conflict.by_propagation(self.problem, margin, seconds)
        return None

    def claim(self, conclusion: Conclusion, stop: Stop, iterations: int) -> Claim:
        convex = conclusion.status is Status.OPTIMAL and self.convex
        bound = self.bound_if(convex) if convex and conclusion.objective is not None else -np.inf
        if convex and conclusion.verdict and conclusion.verdict.tangents:
            convex = conclusion.verdict.tangents.closes
        message = messages.continuous(self.problem, stop, conclusion, iterations, convex)
        return Claim(message, convex, self.problem.sense * bound if bound > -np.inf else None)

    def _balance(self, point: Point) -> FirstOrder | None:
        """The check that the violated rows, weighted by y, pull against each other, if they do."""
        problem, point = self.problem, self.smooth.backward(point)
        total = -problem.sense * point.y @ problem.excess(problem.functions.at(point.x).rows)
        if not total > 0:
            return None
        check = FirstOrder(problem, point._replace(y=point.y / total), INFEASIBILITY_TOLERANCE, 0.0)
        return check if check.stationary else None

    def unbounded(self, outcome: Outcome) -> Conclusion | None:
        """That conclusion, if the outcome claims a divergence and its path shows one."""
        if outcome.stop is not Stop.DIVERGED or outcome.point is None:
            return None
        verdict, path = self.judge(outcome.point), self.smooth.backward_path(outcome.path)
        if not self.diverges([*path, verdict.check.x]):
            return None
        found = diagnosis.runaway(self.problem, path[0], verdict.check.evaluation)
        return Conclusion(Status.UNBOUNDED, verdict, found)

    def diverges(self, path: list[Floats]) -> bool:
        """Whether the path shows the problem to be unbounded."""
        return runaway.diverges(self.problem, path, self.feasibility)
