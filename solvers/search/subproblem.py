"""The continuous problems: one for each assignment, and the relaxation. `auglag` solves them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from time import perf_counter
from typing import NamedTuple

import numpy as np

from optmodel import (
    Options,
    Outcome,
    Point,
    Preparation,
    Problem,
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
from optmodel.algebra.tightening import Tightener
from optmodel.numerics.arrays import Floats
from optmodel.plugin.pipeline import Solved, solve_with
from optmodel.problem import Names
from optmodel.reductions import Scaling
from optmodel.stopping import Halt

from ..lagrangian import GENTLE, IN_NATURAL_UNITS, STRATEGIES, Recovery, Strategy
from .twins import Twins

#: A range is only the margin that propagation leaves if it is this narrow beside its values.
PROPAGATION_MARGIN = 1e-10
#: The rounds of tightening for one subproblem.
SUBPROBLEM_TIGHTENING_ROUNDS = 4

# A model of a local solve's time, fitted on MINLPLib to a factor of about 3.
#: The fixed part of an iteration.
ITERATION_SECONDS = 5e-4
#: The part for each term of the graph.
TERM_SECONDS = 3e-7
#: The iterations that setting up counts as.
LOCAL_SET_UP_ITERATIONS = 8


class Care(NamedTuple):
    """How hard one subproblem is tried: the strategies of `auglag`, and the most iterations."""

    strategies: Sequence[Strategy]
    iterations: int


#: For a proof.
THOROUGH = Care(STRATEGIES, 1000)
#: Where another assignment or start may serve as well.
BRIEF = Care(STRATEGIES[:1], 150)
#: The same, in another way.
BRIEF_AND_GENTLE = Care((GENTLE,), 150)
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
        floor: A bound on the subproblem that its verifier has checked. Infinity if it is empty.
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
    floor: float = -math.inf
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
        #: In the masters' units, once a formulation has read the rows.
        self.twins: Twins | None = None
        #: Of the solves with all the discrete variables fixed, the one that came nearest.
        self.least_violating: Candidate | None = None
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

    def solve(
        self, box: Interval, start: Floats, care: Care, reduce: bool = True, convex: bool = False
    ) -> Candidate:
        """Minimise within a box. With `reduce`, what the box fixes or makes idle goes first.

        If the caller knows it to be `convex`, its tangents give a floor too.
        """
        problem, given = self.problem, box
        box, start = self._for_user(box, start)
        if (box.low >= box.high).all() or (box.low > box.high).any():
            candidate = self._candidate(start)
            floor = candidate.value if candidate.feasible else math.inf
            return replace(candidate, optimal=candidate.feasible, floor=floor)
        fixed = replace(
            problem, lower=box.low, upper=box.high, start=problem.start._replace(x=start)
        )
        if reduce:
            reduced = self._reduced(fixed, given)
            if reduced is None:
                candidate = self._candidate(start)
                return candidate if candidate.feasible else replace(candidate, floor=math.inf)
            fixed = reduced
        solved = self._call(fixed, care)
        if solved.result.stop is Stop.UNDEFINED:
            solved = self._call(_folded(fixed), care)
        candidate, nearest = self._judged(solved, start, convex), self.least_violating
        whole = given.constant[self._units.original.discrete].all()
        if whole and candidate.excess < (nearest.excess if nearest else math.inf):
            self.least_violating = candidate
        return candidate

    def _judged(self, solved: Solved, start: Floats, convex: bool) -> Candidate:
        """With what the subproblem's own verifier has awarded."""
        result, units = solved.result, self._units
        candidate = self._candidate(start if result.point is None else result.point.x)
        if result.status is Status.OPTIMAL and candidate.feasible and result.point is not None:
            return replace(
                candidate,
                multipliers=self.problem.sense * result.point.y * units.objective / units.rows,
                point=result.point,
                optimal=True,
                floor=units.objective * solved.verifier.bound_if(convex),
            )
        if result.status is Status.UNBOUNDED and result.point is not None:
            path = solved.verifier.smooth.backward_path(solved.outcome.path)
            return replace(candidate, path=(*path, result.point.x))
        proved = result.status is Status.INFEASIBLE and result.diagnosis and result.diagnosis.proved
        if proved and not candidate.feasible:
            return replace(candidate, floor=math.inf)
        return candidate

    @cached_property
    def _tightener(self) -> Tightener:
        scaled = self._units.reduced
        return Tightener(
            scaled.functions.evaluator.graph, scaled.output_bounds, self.problem.discrete
        )

    def _reduced(self, problem: Problem, given: Interval) -> Problem | None:
        """With pinned variables fixed, twin rows merged and idle rows freed. None if infeasible.

        `given` is its box in the masters' units, which the tolerance of propagation suits.
        """
        box = self._tightener.tightened(given, SUBPROBLEM_TIGHTENING_ROUNDS)
        if box is None:
            return None
        pinned = (box.high - box.low <= PROPAGATION_MARGIN * abs(box.low)) & np.isfinite(box.low)
        pinned &= (box.low > given.low) | (box.high < given.high)  # the user's own range is real
        value = np.where(box.high == given.high, box.high, (box.low + box.high) / 2)
        value = np.where(box.low == given.low, box.low, value) / self._units.variables
        lower, upper = np.where(pinned, value, (problem.lower, problem.upper))
        low, high = (end[1:] for end in problem.functions.analyse(lower, upper).outputs)
        sides, rows = problem.row_bounds, self._units.rows
        if self.twins is not None:
            merged = self.twins.merged(Interval(sides.low * rows, sides.high * rows), box)
            sides = Interval(merged.low / rows, merged.high / rows)
        idle = (sides.low <= low) & (high <= sides.high) & problem.linear_rows
        return replace(
            problem,
            lower=lower,
            upper=upper,
            row_lower=np.where(idle, -np.inf, sides.low),
            row_upper=np.where(idle, np.inf, sides.high),
        )

    def _call(self, problem: Problem, care: Care) -> Solved:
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
        self.work += (result.iterations + LOCAL_SET_UP_ITERATIONS) * (
            ITERATION_SECONDS + TERM_SECONDS * size
        )
        self.seconds = max(self.seconds, perf_counter() - began)
        return solved

    @cached_property
    def _elastic(self) -> Functions:
        """Each row gains p - q, with p, q >= 0, and the sum of those is the objective."""
        graph, m = self.problem.functions.evaluator.graph, self.problem.m
        slacks, total = graph.sources + np.arange(2 * m), np.full(2 * m, graph.forms)
        terms = [
            graph.terms,
            Terms(np.tile(graph.outputs[1:], 2), slacks, np.repeat([1.0, -1.0], m)),
            Terms(total, slacks, np.ones(2 * m)),
        ]
        outputs = np.concatenate(([graph.forms], graph.outputs[1:]))
        return Functions.of(Evaluator(graph.rebuilt(terms, outputs, 2 * m)))

    def least_violated(self, box: Interval, start: Floats, convex: bool) -> Candidate:
        """Minimise the sum of the violations (Fletcher and Leyffer, 1994)."""
        problem, n, m = self.problem, self.problem.n, self.problem.m
        box, start = self._for_user(box, start)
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
        solved = self._call(elastic, THOROUGH)
        result = solved.result
        candidate = self._candidate(x[:n] if result.point is None else result.point.x[:n])
        if result.status is not Status.OPTIMAL or candidate.feasible:
            return candidate
        floor = math.inf if solved.verifier.bound_if(convex) > 0 else -math.inf
        return replace(candidate, optimal=True, floor=floor)


def _folded(problem: Problem) -> Problem:
    """With the fixed values written in. Then sqrt(0 * x) is 0, not a function with no slope."""
    graph = problem.functions.evaluator.graph
    outputs = Algebra().read(graph, Interval(problem.lower, problem.upper))
    graph = write_graph(outputs, [None] * len(outputs), problem.n)
    return replace(problem, functions=Functions.of(Evaluator(graph)))
