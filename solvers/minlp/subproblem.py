"""The continuous problems: one for each assignment, and the relaxation. `auglag` solves them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from optmodel import Options, Outcome, Point, Problem, Result, Run, Solver, Status, Stop
from optmodel.algebra.domain import evaluable
from optmodel.algebra.evaluator import Evaluator
from optmodel.algebra.functions import Evaluation, Functions
from optmodel.algebra.graph import Terms
from optmodel.algebra.ranges import Interval
from optmodel.algebra.symbolic import Algebra, write_graph
from optmodel.algebra.tightening import tightened
from optmodel.numerics.arrays import Floats
from optmodel.plugin.pipeline import solve_with
from optmodel.plugin.run import Halt
from optmodel.problem import Names
from optmodel.reductions import Scaling

from ..lagrangian.recovery import STRATEGIES, Recovery

#: The iterations for one subproblem: thorough, and where another assignment may serve as well.
THOROUGH, BRIEF = 1000, 150
#: A range this narrow, relatively, is a fixed value.
PINNED = 1e-10


@dataclass(frozen=True)
class Trial:
    """What is known of one subproblem.

    Attributes:
        at: The user's functions, at the point in the user's units.
        x: The point in the masters' units, which are those of `value` and `multipliers` too.
        value: The objective, as one to minimise.
        excess: The sum of the rows' violations.
        multipliers: Of the rows, as for a minimisation. 0 unless the point is an optimum.
        optimal: Whether it is a checked local optimum.
        settled: Whether the graph alone proves that no feasible point is better.
        path: Feasible points along which the objective falls without end, if it does.
    """

    at: Evaluation
    x: Floats
    value: float
    feasible: bool
    excess: float
    multipliers: Floats
    optimal: bool = False
    settled: bool = False
    path: tuple[Floats, ...] = ()


class _Flagship(Solver):
    """The default `auglag`. Unless it is `patient`, it tries its first strategy alone."""

    def __init__(self, patient: bool) -> None:
        self.strategies = STRATEGIES if patient else STRATEGIES[:1]

    def solve(self, problem: Problem, run: Run) -> Outcome:
        return Recovery(problem, run).solve(self.strategies)


class Subproblems:
    """They take points and boxes in the masters' units, and are solved in the user's."""

    def __init__(self, units: Scaling, run: Run) -> None:
        self.run, self._units, problem = run, units, units.original
        self.problem = replace(
            problem,
            discrete=np.zeros(problem.n, bool),
            catalogues={},
            special_sets=(),
            warm=False,
            start=problem.point(problem.start.x),
        )
        self._outputs = problem.output_bounds
        self._elastic: Functions | None = None
        #: The longest that one has taken.
        self.seconds = 0.0

    def evaluate(self, x: Floats) -> Trial:
        return self._trial(x / self._units.variables)

    def _for_user(self, box: Interval, start: Floats) -> tuple[Interval, Floats]:
        factors, inside = self._units.variables, start[: self.problem.n].clip(*box)
        return Interval(box.low / factors, box.high / factors), inside / factors

    def _trial(self, x: Floats) -> Trial:
        problem, scaled = self.problem, x * self._units.variables
        at = problem.functions.at(x)
        excess = abs(problem.excess(at.rows))
        if not (math.isfinite(at.objective + excess.sum()) and evaluable(at.sweep)):
            return Trial(at, scaled, math.inf, False, math.inf, np.zeros(problem.m))
        feasible = problem.violation(at.rows) <= self.run.options.feas_tol
        feasible = feasible and bool((problem.clip(x) == x).all())
        value = problem.sense * at.objective * self._units.objective
        return Trial(at, scaled, value, feasible, float(excess.sum()), np.zeros(problem.m))

    def solve(self, box: Interval, start: Floats, patient: bool, reduce: bool = True) -> Trial:
        """Minimise within a box. With `reduce`, what the box fixes or makes idle goes first."""
        problem, (box, start) = self.problem, self._for_user(box, start)
        if (box.low >= box.high).all() or (box.low > box.high).any():
            trial = self._trial(start)
            return replace(trial, optimal=trial.feasible, settled=True)
        fixed = replace(
            problem, lower=box.low, upper=box.high, start=problem.start._replace(x=start)
        )
        if reduce:
            reduced = self._reduced(fixed)
            if reduced is None:
                trial = self._trial(start)
                return replace(trial, settled=not trial.feasible)
            fixed = reduced
        result, path = self._call(fixed, patient)
        if result.stop is Stop.UNDEFINED:
            result, path = self._call(_folded(fixed), patient)
        trial = self._trial(start if result.point is None else result.point.x)
        if result.status is Status.OPTIMAL and trial.feasible and result.point is not None:
            y = problem.sense * result.point.y * self._units.objective / self._units.rows
            return replace(trial, multipliers=y, optimal=True, settled=result.proved_convex)
        refuted = result.diagnosis is not None and result.diagnosis.proved
        return replace(trial, settled=refuted and not trial.feasible, path=path)

    def _reduced(self, problem: Problem) -> Problem | None:
        graph, none = problem.functions.evaluator.graph, problem.discrete
        box = tightened(graph, self._outputs, Interval(problem.lower, problem.upper), none, 4)
        if box is None:
            return None
        pinned = box.high - box.low <= PINNED * np.minimum(np.maximum(abs(box.low), 1.0), 1e6)
        lower, upper = np.where(pinned, box.low, (problem.lower, problem.upper))
        low, high = (end[1:] for end in problem.functions.analyse(lower, upper).outputs)
        idle = (problem.row_lower <= low) & (high <= problem.row_upper) & problem.linear_rows
        return replace(
            problem,
            lower=lower,
            upper=upper,
            row_lower=np.where(idle, -np.inf, problem.row_lower),
            row_upper=np.where(idle, np.inf, problem.row_upper),
        )

    def _call(self, problem: Problem, patient: bool) -> tuple[Result, tuple[Floats, ...]]:
        run, began = self.run, perf_counter()
        options = Options(
            tol=run.options.tol,
            feas_tol=run.options.feas_tol,
            max_iter=THOROUGH if patient else BRIEF,
            time_limit=max(run.time_left, 0.0),
            seed=run.options.seed,
            scaling=run.options.scaling,
        )
        solved = solve_with(_Flagship(patient), "auglag", problem, options)
        result = solved.result
        if result.stop is Stop.INTERRUPTED:
            raise Halt(Stop.INTERRUPTED)
        run.counts.update(result.evaluations, subproblems=1)
        run.counts["subproblem iterations"] += result.iterations
        run.spent("subproblems", began)
        self.seconds = max(self.seconds, perf_counter() - began)
        if result.status is not Status.UNBOUNDED or result.point is None:
            return result, ()
        return result, (*solved.verifier.smooth.backward_path(solved.outcome.path), result.point.x)

    def least_violated(self, box: Interval, start: Floats) -> Trial:
        """Minimise the sum of the violations (Fletcher and Leyffer, 1994).

        Each row gains p - q, with p, q >= 0, and the sum of those is the objective.
        """
        problem, (n, m) = self.problem, (self.problem.n, self.problem.m)
        box, start = self._for_user(box, start)
        if self._elastic is None:
            graph = problem.functions.evaluator.graph
            slacks, total = graph.sources + np.arange(2 * m), np.full(2 * m, graph.forms)
            terms = [
                graph.terms,
                Terms(np.tile(graph.outputs[1:], 2), slacks, np.repeat([1.0, -1.0], m)),
                Terms(total, slacks, np.ones(2 * m)),
            ]
            outputs = np.concatenate(([graph.forms], graph.outputs[1:]))
            self._elastic = Functions.of(Evaluator(graph.rebuilt(terms, outputs, 2 * m)))
        needed = np.isfinite(np.concatenate((problem.row_lower, problem.row_upper)))
        x = np.concatenate((start, needed))
        elastic = replace(
            problem,
            functions=self._elastic,
            start=Point(x, np.zeros(m), 0 * x),
            lower=np.concatenate((box.low, np.zeros(2 * m))),
            upper=np.concatenate((box.high, np.where(needed, np.inf, 0.0))),
            discrete=np.zeros(len(x), bool),
            variable_names=Names.extended(problem.variable_names, 2 * m, "slack {}".format),
            objective_name="the violation",
            sense=1.0,
            scaling=None,
        )
        result, _ = self._call(elastic, patient=True)
        trial = self._trial(x[:n] if result.point is None else result.point.x[:n])
        return replace(trial, optimal=result.status is Status.OPTIMAL and not trial.feasible)


def _folded(problem: Problem) -> Problem:
    """With the fixed values written in. Then sqrt(0 * x) is 0, not a function with no slope."""
    graph = problem.functions.evaluator.graph
    outputs = Algebra().read(graph, Interval(problem.lower, problem.upper))
    graph = write_graph(outputs, [None] * len(outputs), problem.n)
    return replace(problem, functions=Functions.of(Evaluator(graph)))
