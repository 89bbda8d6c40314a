"""The continuous problems: one for each assignment, and the relaxation. `auglag` solves them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from time import perf_counter
from typing import NamedTuple

import numpy as np

from optmodel import (
    Options,
    Outcome,
    Point,
    Preparation,
    Problem,
    Result,
    Run,
    Solver,
    Status,
    Stop,
)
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

from ..lagrangian import GENTLE, IN_NATURAL_UNITS, STRATEGIES, Recovery, Strategy

#: A range is only rounding if it is this narrow beside its values, or beside the variable's size.
PINNED, PINNED_AT_ZERO = 1e-10, 1e-15
#: The rounds of tightening for one subproblem.
ROUNDS = 4
#: A model of an iteration's time: a fixed part, and one for each term. Setting up counts as some
#: iterations. Fitted on MINLPLib, to a factor of about 3.
ITERATION_SECONDS, TERM_SECONDS, SET_UP = 5e-4, 3e-7, 8


class Care(NamedTuple):
    """How hard one subproblem is tried: the strategies of `auglag`, and the most iterations."""

    strategies: Sequence[Strategy]
    iterations: int


#: For a proof; where another assignment or start may serve as well; and the same in another way.
THOROUGH = Care(STRATEGIES, 1000)
BRIEF, BRIEF_AND_GENTLE = Care(STRATEGIES[:1], 150), Care((GENTLE,), 150)
#: For the user's own start, which on a large model may be the only one that leads anywhere.
FROM_THE_START = Care(STRATEGIES[:1], 400)


@dataclass(frozen=True)
class Candidate:
    """What is known of one subproblem.

    Attributes:
        at: The user's functions, at the point in the user's units.
        x: The point in the masters' units, which are those of `value` and `multipliers` too.
        value: The objective, as one to minimise.
        excess: The sum of the rows' violations.
        multipliers: Of the rows, as for a minimisation. 0 unless the point is an optimum.
        point: The user's point, with the multipliers that are known.
        optimal: Whether it is a checked local optimum.
        settled: Whether the graph alone proves that no feasible point is better.
        gap: If it is, how much better one may still be.
        path: Feasible points along which the objective falls without end, if it does.
    """

    at: Evaluation
    x: Floats
    value: float
    feasible: bool
    excess: float
    multipliers: Floats
    point: Point
    optimal: bool = False
    settled: bool = False
    gap: float = 0.0
    path: tuple[Floats, ...] = ()


class _LocalSolver(Solver):
    """The default `auglag`, with some of its strategies."""

    def __init__(self, strategies: Sequence[Strategy]) -> None:
        self.strategies = strategies

    def preparation(self, options: Options) -> Preparation:
        return IN_NATURAL_UNITS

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
        self._elastic: Functions | None = None
        #: The longest that one has taken.
        self.seconds = 0.0
        #: The seconds that all should have taken, from their sizes and iterations.
        self.work = 0.0

    def evaluate(self, x: Floats) -> Candidate:
        return self._candidate(x / self._units.variables)

    def _for_user(self, box: Interval, start: Floats) -> tuple[Interval, Floats]:
        factors, inside = self._units.variables, start[: self.problem.n].clip(*box)
        return Interval(box.low / factors, box.high / factors), inside / factors

    def _candidate(self, x: Floats) -> Candidate:
        problem, scaled = self.problem, x * self._units.variables
        at = problem.functions.at(x)
        excess = abs(problem.excess(at.rows))
        none = np.zeros(problem.m), problem.point(x)
        if not (math.isfinite(at.objective + excess.sum()) and evaluable(at.sweep)):
            return Candidate(at, scaled, math.inf, False, math.inf, *none)
        value = problem.sense * at.objective * self._units.objective
        return Candidate(at, scaled, value, self.run.holds(at), float(excess.sum()), *none)

    def solve(self, box: Interval, start: Floats, care: Care, reduce: bool = True) -> Candidate:
        """Minimise within a box. With `reduce`, what the box fixes or makes idle goes first."""
        problem, given = self.problem, box
        box, start = self._for_user(box, start)
        if (box.low >= box.high).all() or (box.low > box.high).any():
            candidate = self._candidate(start)
            return replace(candidate, optimal=candidate.feasible, settled=True)
        fixed = replace(
            problem, lower=box.low, upper=box.high, start=problem.start._replace(x=start)
        )
        if reduce:
            reduced = self._reduced(fixed, given)
            if reduced is None:
                candidate = self._candidate(start)
                return replace(candidate, settled=not candidate.feasible)
            fixed = reduced
        result, path = self._call(fixed, care)
        if result.stop is Stop.UNDEFINED:
            result, path = self._call(_folded(fixed), care)
        candidate = self._candidate(start if result.point is None else result.point.x)
        if result.status is Status.OPTIMAL and candidate.feasible and result.point is not None:
            y = problem.sense * result.point.y * self._units.objective / self._units.rows
            gap = 0.0 if result.bound is None else abs(result.bound - candidate.at.objective)
            return replace(
                candidate,
                multipliers=y,
                point=result.point,
                optimal=True,
                settled=result.proved_convex and result.bound is not None,
                gap=gap * self._units.objective,
            )
        refuted = result.diagnosis is not None and result.diagnosis.proved
        return replace(candidate, settled=refuted and not candidate.feasible, path=path)

    def _reduced(self, problem: Problem, given: Interval) -> Problem | None:
        """`given` is its box in the masters' units, which the margins of `tightened` suit."""
        scaled, factors = self._units.reduced, self._units.variables
        graph, none = scaled.functions.evaluator.graph, problem.discrete
        box = tightened(graph, scaled.output_bounds, given, none, ROUNDS)
        if box is None:
            return None
        rounding = PINNED * abs(box.low) + PINNED_AT_ZERO * scaled.sizes.variables
        pinned = (box.high - box.low <= rounding) & np.isfinite(box.low)
        pinned &= (box.low > given.low) | (box.high < given.high)  # the user's own range is real
        lower, upper = np.where(pinned, box.low / factors, (problem.lower, problem.upper))
        low, high = (end[1:] for end in problem.functions.analyse(lower, upper).outputs)
        idle = (problem.row_lower <= low) & (high <= problem.row_upper) & problem.linear_rows
        return replace(
            problem,
            lower=lower,
            upper=upper,
            row_lower=np.where(idle, -np.inf, problem.row_lower),
            row_upper=np.where(idle, np.inf, problem.row_upper),
        )

    def _call(self, problem: Problem, care: Care) -> tuple[Result, tuple[Floats, ...]]:
        run, began = self.run, perf_counter()
        options = Options(
            tol=run.options.tol,
            feas_tol=run.options.feas_tol,
            max_iter=care.iterations,
            time_limit=max(run.time_left, 0.0),
            seed=run.options.seed,
            scaling=run.options.scaling,
        )
        solved = solve_with(_LocalSolver(care.strategies), "auglag", problem, options)
        result = solved.result
        if result.stop is Stop.INTERRUPTED:
            raise Halt(Stop.INTERRUPTED)
        run.counts.update(result.evaluations, subproblems=1)
        run.counts["subproblem iterations"] += result.iterations
        run.spent("subproblems", began)
        size = len(problem.functions.evaluator.graph.terms.form) + 4 * (problem.n + problem.m)
        self.work += (result.iterations + SET_UP) * (ITERATION_SECONDS + TERM_SECONDS * size)
        self.seconds = max(self.seconds, perf_counter() - began)
        if result.status is not Status.UNBOUNDED or result.point is None:
            return result, ()
        return result, (*solved.verifier.smooth.backward_path(solved.outcome.path), result.point.x)

    def least_violated(self, box: Interval, start: Floats) -> Candidate:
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
        result, _ = self._call(elastic, THOROUGH)
        candidate = self._candidate(x[:n] if result.point is None else result.point.x[:n])
        return replace(
            candidate, optimal=result.status is Status.OPTIMAL and not candidate.feasible
        )


def _folded(problem: Problem) -> Problem:
    """With the fixed values written in. Then sqrt(0 * x) is 0, not a function with no slope."""
    graph = problem.functions.evaluator.graph
    outputs = Algebra().read(graph, Interval(problem.lower, problem.upper))
    graph = write_graph(outputs, [None] * len(outputs), problem.n)
    return replace(problem, functions=Functions.of(Evaluator(graph)))
