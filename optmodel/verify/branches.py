"""Whether a point is a local optimum of a model with kinks, conditions or switches.

It is if it is one on every smooth branch that meets there: B-stationarity, in the terms of Scheel
and Scholtes (2000). Each branch is judged by the ordinary verifier. Most often one test serves
for all, with both sides of each tied pair left free to be positive: strong stationarity. Where
that fails, the pairs are split until each part passes, or one leads to a better point.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..algebra.violation import ROW_ROUNDING
from ..numerics.arrays import Bools, Floats, Ints
from ..numerics.libraries import sp
from ..problem import Point, Problem
from ..reductions import reformulate
from ..reductions.branches import Lifting, halves
from ..reductions.pairs import condition_rows
from ..reductions.regions import Region, Switches
from ..result import Diagnosis, Outcome, Status, Stop
from . import diagnosis
from .black_boxes import BlackBoxVerifier
from .first_order import NEAR, FirstOrder
from .second_order import ActiveSystem
from .singular import operand_sizes
from .verdict import Conclusion, Verdict
from .verifier import Verifier

#: A switch is tied if its operand is within this share of its size of the point where it flips.
#: An interior-point method ends about this far from a bound that has no multiplier.
SWITCH_TIE = 1e-4
#: A branch is searched within this share of each variable's size. A slope of 3e-5 then gains the
#: tolerance of 1e-6, and another valley is seldom so near.
BRANCH_RADIUS = 0.03
#: The most branches that are solved at one point: all those of six ties.
MOST_BRANCHES = 64
#: Across a tied switch, a function that changes by this share of its size jumps.
JUMP_SHARE = 10 * SWITCH_TIE
#: To see whether an `Expr_if` is a maximum, it is sampled both ways along this many directions.
SAMPLED_DIRECTIONS = 4
#: How far, as a share of the sizes: well beyond a tie, and within the radius of a branch.
SAMPLED_DISTANCE = 1e-2


class Solution(NamedTuple):
    """What a solver made of one smooth problem, with the verdict on its point, if it has one."""

    verifier: Verifier
    outcome: Outcome
    verdict: Verdict | None

    @property
    def optimal(self) -> bool:
        return self.verdict is not None and self.verdict.optimal

    @property
    def feasible(self) -> bool:
        return self.verdict is not None and self.verdict.feasible

    @property
    def check(self) -> FirstOrder:
        assert self.verdict is not None
        return self.verdict.check


def value_of(check: FirstOrder) -> float:
    """The objective, as one to minimise."""
    return check.problem.sense * check.evaluation.objective


def worth(check: FirstOrder) -> float:
    """The least gain on this point that counts."""
    rounding = ROW_ROUNDING * abs(value_of(check))
    return check.tolerance * min(check.value_scale, check.variation) + rounding


class Piece(NamedTuple):
    """The solution of one branch, and the check of its point on the model as written."""

    lifting: Lifting
    zero: Bools
    solution: Solution
    check: FirstOrder

    @property
    def agrees(self) -> bool:
        """Whether the model as written has the branch's objective there."""
        return abs(value_of(self.check) - value_of(self.solution.check)) <= worth(self.check)


class Lead(NamedTuple):
    """A branch that may hold a better point: the values of its switches, and where to begin.

    With no `zero`, the smaller side of each pair is the one that is 0.
    """

    values: Floats
    x: Floats
    zero: Bools | None = None


def tied_switches(switches: Switches, values: Floats, check: FirstOrder) -> Bools:
    operands = switches.forms_with(check.x, values)[switches.forms]
    reach = np.nan_to_num(operand_sizes(check)[switches.forms], posinf=0.0)
    return switches.across(values, operands)[1] <= SWITCH_TIE * reach


def _differ(switches: Switches, check: FirstOrder, values: Floats, others: Floats) -> bool:
    """Whether the model jumps at this point, between two sets of values of its switches."""
    here, there = (
        switches.forms_with(check.x, v)[switches.graph.outputs] for v in (values, others)
    )
    sizes = np.append(check.variation, check.row_sizes)
    return bool((abs(there - here) > JUMP_SHARE * sizes).any())


def lies_on_jump(switches: Switches, check: FirstOrder) -> bool:
    if not len(switches):
        return False
    values = switches.values(check.x)
    other = switches.across(values, check.sweep.forms[switches.forms])[0]
    others = np.where(tied_switches(switches, values, check), other, values)
    return _differ(switches, check, values, others)


class Meeting:
    """The branches that meet at the optimum of one of them.

    Attributes:
        optimal: Once `leads` has ended, whether every branch has passed.
        jump: The name of a switch across which the model jumps here, if there is one.
    """

    def __init__(self, piece: Piece, solve: Callable[[Problem], Solution]) -> None:
        self.piece, self.x, self._solve = piece, piece.check.x, solve
        self.switches = piece.lifting.region.switches
        self.optimal = piece.solution.optimal and piece.agrees
        self.jump: str | None = None
        self.solved = 0

    def leads(self) -> Iterator[Lead]:
        """Where a better point may be. The caller stops asking when it has found one."""
        lifting = self.piece.lifting
        values = lifting.region.values
        if not self.optimal:
            yield Lead(self.switches.values(self.x), self.x)
        if len(self.switches) and (tied := self._tied()).any():
            yield from self._across_switches(values, tied)
        else:
            yield from self._across_pairs(lifting)

    def _tied(self) -> Bools:
        """Those whose own row is reached count too, however flat their operand is."""
        piece, region = self.piece, self.piece.lifting.region
        tied = tied_switches(self.switches, region.values, piece.check)
        _, _, at_lower, at_upper = piece.solution.check.reached(SWITCH_TIE)
        tied[region.live] |= (at_lower | at_upper)[region.original.m : region.reduced.m]
        return tied

    def _across_switches(self, values: Floats, tied: Bools) -> Iterator[Lead]:
        """Every region that meets here, those with the fewest flipped switches first."""
        switches, own, check = self.switches, self.piece.lifting, self.piece.check
        other = switches.across(values, switches.forms_with(self.x, values)[switches.forms])[0]
        extremes = self._extremes()
        # A region's values, the ties that it may still flip, and the switch that it flipped last.
        waiting: deque[tuple[Floats, Bools, int | None]] = deque([(values, tied, None)])
        while waiting:
            now, undecided, last = waiting.popleft()
            if last is not None and _differ(switches, check, values, now):
                self.jump, self.optimal = self.jump or switches.name(last), False
                yield Lead(now, self.x)
                continue
            if self.solved >= MOST_BRANCHES:
                self.optimal = False
                return
            same = last is None and not len(extremes[0])
            lifting = own if same else Lifting(Region(switches, now, extremes))
            yield from self._across_pairs(lifting)
            live = lifting.region.live
            flips = live[undecided[live]].tolist()
            if last is None and len(flips) > 1:
                yield Lead(np.where(tied, other, values), self.x)  # all flipped at once
            for k in flips if last is None or self.jump is None else ():
                undecided, flipped = undecided.copy(), now.copy()
                undecided[k], flipped[k] = False, other[k]
                waiting.append((flipped, undecided, k))

    def _extremes(self) -> tuple[Ints, Floats]:
        check, problem = self.piece.check, self.switches.problem
        random = np.random.default_rng(0)
        moves = random.uniform(-1, 1, (SAMPLED_DIRECTIONS, problem.n)) * check.sizes
        points = (self.x + side * SAMPLED_DISTANCE * move for move in moves for side in (1, -1))
        around = np.array([problem.functions.at(problem.clip(x)).sweep.forms for x in points])
        return self.switches.extremes(check.sweep.forms, around, 4 * SWITCH_TIE / SAMPLED_DISTANCE)

    def _across_pairs(self, lifting: Lifting) -> Iterator[Lead]:
        """Branch and bound on the tied pairs of one region."""
        piece, point = self.piece, lifting.lifted(self.x)
        tied = (lifting.sides(point) <= NEAR).all(axis=0)
        waiting = [lifting.smaller(point) & ~tied]
        if lifting is piece.lifting:
            if np.array_equal(waiting[0], piece.zero):
                return
            point = point._replace(y=piece.solution.check.y * lifting.original.sense)
        first = True
        while waiting:
            zero = waiting.pop()
            branch = self._near(lifting, zero, point)
            if self._passes(branch):
                continue
            if self.solved >= MOST_BRANCHES:
                self.optimal = False
                return
            self.solved += 1
            found = self._solve(branch)
            if self._is_no_better(found, branch):
                continue
            end = found.check.point if found.feasible else point
            # How far each pair is from having a side at 0, or -1 if this branch holds one there.
            overlap = np.where(zero.any(axis=0), -1.0, lifting.sides(end).min(axis=0))
            leaf = (overlap < 0).all()
            if found.feasible and (first or (overlap <= SWITCH_TIE * NEAR).all()):
                yield self._lead(lifting, end)
            if leaf:
                self.optimal = False
            else:
                waiting += halves(zero, _one_of_each_part(overlap, lifting))
            first = False

    def _near(self, lifting: Lifting, zero: Bools, point: Point) -> Problem:
        problem, n = lifting.pairs.held(zero), len(self.x)
        reach = np.full(problem.n, np.inf)
        reach[:n] = BRANCH_RADIUS * np.maximum(abs(self.x), lifting.reduced.sizes.variables[:n])
        lower = np.maximum(problem.lower, point.x - reach)
        upper = np.minimum(problem.upper, point.x + reach)
        return lifting.starting(replace(problem, lower=lower, upper=upper), point)

    def _passes(self, branch: Problem) -> bool:
        """Whether the multipliers at hand show that the point is an optimum of this branch too."""
        own, smooth = self.piece.solution.verifier, reformulate(branch)
        verifier = Verifier(smooth, own.tolerance, own.feasibility, {})
        return verifier.judge(smooth.forward(branch.start)).optimal

    def _is_no_better(self, found: Solution, branch: Problem) -> bool:
        check = self.piece.check
        if found.optimal:
            return value_of(found.check) >= value_of(check) - worth(check)
        # A tie is generous, so the branch may have no point nearby.
        missed = branch.strict_violation(branch.functions.at(branch.start.x))
        return found.outcome.stop is Stop.INFEASIBLE and missed > found.verifier.feasibility

    def _lead(self, lifting: Lifting, end: Point) -> Lead:
        x, region = lifting.backward(end).x, lifting.region
        if lifting is self.piece.lifting:
            return Lead(region.values, x, lifting.smaller(end))
        values = self.switches.values(x)  # for those that became maxima
        values[region.live] = region.values[region.live]
        return Lead(values, x)


def _one_of_each_part(overlap: Floats, lifting: Lifting) -> Ints:
    """The open pair whose smaller side is largest, in each part of the model.

    Parts that share no constraint gain independently, to first order. So they are split at once,
    and k of them need 2 branches and not 2^k.
    """
    from scipy.sparse.csgraph import connected_components

    problem = lifting.reduced
    rows, columns = problem.functions.jacobian_pattern
    moving = (problem.lower < problem.upper)[columns]
    p, q = lifting.pairs.pairs
    ends = np.append(columns[moving], p), np.append(problem.n + rows[moving], q)
    links = sp.csr_matrix((np.ones(len(ends[0])), ends), (problem.n + problem.m,) * 2)
    part = connected_components(links, directed=False)[1][p]
    ranked = (-overlap).argsort(kind="stable")[: np.count_nonzero(overlap >= 0)]
    return ranked[np.unique(part[ranked], return_index=True)[1]]


class BranchVerifier(BlackBoxVerifier):
    """Judges the model as written. Where its own derivatives fail, it rests on a `Meeting`.

    Attributes:
        meeting: The branches at the best point, once they have all been looked at.
        relaxation: A smooth problem that holds every branch, if its solver found it infeasible.
        undecidable: Where pairs stand for which every choice of sides was found infeasible.
    """

    meeting: Meeting | None = None
    relaxation: Solution | None = None
    undecidable: Sequence[str] = ()

    def rest_on(self, meeting: Meeting) -> None:
        self.meeting, self._last = meeting, None  # its point may have been judged without it

    def _meeting_at(self, point: Point) -> Meeting | None:
        meeting = self.meeting
        here = meeting is not None and np.array_equal(meeting.x, point.x[: self.problem.n])
        return meeting if here else None

    def _judge(self, point: Point) -> Verdict:
        meeting = self._meeting_at(point)
        if meeting is not None and meeting.optimal:
            check = FirstOrder(self.problem, self.smooth.backward(point), self.tolerance)
            check.take_multipliers(meeting.piece.solution.check)
            if check.residuals.violation <= self.feasibility:
                return self._checked(Verdict(check, True, True))
        verdict = super()._judge(point)
        # The residual of a condition mixes the units of its sides. Only a branch has them apart.
        return replace(verdict, optimal=False) if len(condition_rows(self.problem)) else verdict

    def final_system(self, point: Point) -> ActiveSystem:
        meeting = self._meeting_at(point)
        if meeting is None or not meeting.optimal:
            return super().final_system(point)
        verifier, outcome, _ = meeting.piece.solution
        assert outcome.point is not None
        return verifier.final_system(outcome.point)

    def conclude(self, outcome: Outcome, seconds: float) -> Conclusion:
        found = super().conclude(outcome, seconds)
        if found.status is Status.UNKNOWN and self.relaxation is not None:
            relaxed = self.relaxation.verifier.conclude(self.relaxation.outcome, seconds)
            if relaxed.status is Status.INFEASIBLE:
                return found._replace(status=relaxed.status, diagnosis=relaxed.diagnosis)
        if found.status is Status.UNKNOWN and found.verdict and self.undecidable:
            return found._replace(
                status=Status.INFEASIBLE, diagnosis=self._no_choice(found.verdict)
            )
        meeting = outcome.point and self._meeting_at(outcome.point)
        if found.status is Status.FEASIBLE and meeting:
            return found._replace(diagnosis=_obstacle(meeting) or found.diagnosis)
        if found.status in (Status.UNKNOWN, Status.INFEASIBLE) and found.verdict:
            return found._replace(diagnosis=_with_step(found.diagnosis, found.verdict.check))
        return found

    def _no_choice(self, verdict: Verdict) -> Diagnosis:
        rows = diagnosis.most_violated(verdict.check, self.feasibility)
        return Diagnosis(
            "conflict",
            "Infeasible (local: each branch was searched from one start): no choice of sides in "
            f"{diagnosis.listed(map(repr, self.undecidable))} meets the constraints. "
            f"Most violated: {diagnosis.amounts_of(rows)}.",
            "Check these, or use 'spatial_bb' for a proof.",
            rows=rows,
        )


def _obstacle(meeting: Meeting) -> Diagnosis | None:
    if meeting.jump is not None:
        return Diagnosis(
            "kink",
            f"The point lies where {meeting.jump} jumps, and nothing better was found on either "
            "side. No gradient can show that it is optimal.",
            "Use 'spatial_bb' for a proof, or model the jump with a binary variable.",
        )
    if meeting.solved >= MOST_BRANCHES:
        return Diagnosis(
            "kink",
            f"More branches meet at the point than the {MOST_BRANCHES} that were searched, none "
            "of which has a better point.",
            "Use 'spatial_bb' for a proof.",
        )
    return None


def _with_step(found: Diagnosis | None, check: FirstOrder) -> Diagnosis | None:
    """A diagnosis of violated rows, with a switch that one of them holds."""
    switches = Switches(check.problem)
    if found is None or found.proved or found.cause == "kink" or not len(switches):
        return found
    graph = switches.graph
    under = graph.reachable(graph.outputs[1:][check.violations > check.tolerance])
    held = under[switches.nodes - graph.base].nonzero()[0].tolist()
    note = f" No gradient leads across {switches.name(held[0])}: try 'spatial_bb'." if held else ""
    return replace(found, advice=f"{found.advice}{note}".strip())
