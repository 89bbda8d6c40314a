"""Run a solver for smooth problems on one with kinks, conditions or switches.

1. Without conditions, try the model as written: its optimum may lie at no kink.
2. Guess a branch, by a penalty on the pairs, or by Newton's method if there is no objective.
3. Solve that branch, so that its conditions hold exactly.
4. Ask the verifier about the branches that meet there. If one leads down, go on from step 3.

A *region* gives each switch a value. A *branch* also holds one side of each pair p, q at 0, and is
a smooth problem. docs/methods/kinks.md explains them.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator

import numpy as np

from ..errors import UnsupportedModelError
from ..numerics.arrays import Bools, Floats, largest
from ..problem import Point, Problem
from ..reductions import Chain, reformulate
from ..reductions.branches import Lifting, halves, has_branches
from ..reductions.pairs import condition_rows
from ..reductions.regions import Region, Switches
from ..result import Outcome, Stop
from ..stopping import Halt
from ..verify.branches import (
    MOST_BRANCHES,
    SWITCH_TIE,
    BranchVerifier,
    Lead,
    Meeting,
    Piece,
    Solution,
    lies_on_jump,
    tied_switches,
    value_of,
    worth,
)
from ..verify.first_order import FirstOrder
from ..verify.verifier import Verifier
from .options import Options
from .run import Run
from .solver import Solver
from .stages import Stage, Watch, keep, lifted
from .watches import SlowNewton, Zigzagging, is_simulation

#: The penalties on p'q, in natural sizes. A small first one lets the objective choose the sides.
PENALTIES = (1.0, 10.0, 100.0, 1e4, 1e6)
#: A side of a pair counts as 0 below this share of its size.
ZERO_SIDE_SHARE = 1e-5
#: The most iterations on a problem that guesses a branch.
GUESS_ITERATIONS = 500
#: The most on a branch. They are fewer, since it starts near its optimum.
BRANCH_ITERATIONS = 100
#: The most regions that are tried in the search for a feasible one.
MOST_REGIONS = 8
#: A point keeps this share of its size away from a jump, so that rounding cannot take it across.
JUMP_MARGIN = 1e-7
#: A point is clearly better if it gains this many times the tolerance. One that is only just
#: feasible may owe a smaller gain to its violation.
CLEAR_GAIN_TOLERANCES = 100.0


def takes_branches(solver: Solver, name: str, options: Options, smooth: Chain) -> bool:
    """Whether there are branches, and the solver may be given the rows that they need."""
    if not has_branches(smooth.reduced):
        return False
    if options.modern and solver.preparation(options).reformulate:
        return True
    for row in condition_rows(smooth.original)[:1].tolist():
        title = name if options.modern else f"{name}:{options.preset}"
        raise UnsupportedModelError(
            f"'{title}' cannot obey the complementarity condition "
            f"'{smooth.original.row_names[row]}'. Use 'auglag' with its default preset."
        )
    return False


def iterate_piecewise(solver: Solver, verifier: Verifier, run: Run) -> Outcome:
    """The outcome, in terms of the reformulated problem."""
    assert isinstance(verifier, BranchVerifier)
    return _BranchSearch(solver, verifier, run).outcome()


class _BranchSearch:
    """Throughout, `written` is the result of step 1, or None if there was no such step."""

    def __init__(self, solver: Solver, verifier: BranchVerifier, run: Run) -> None:
        self.solver = solver
        self.verifier = verifier
        self.run = run
        self.problem = verifier.problem
        self.switches = Switches(self.problem)
        self._start = self.problem.clip(self.problem.start.x)
        self._lifting: Lifting | None = None  # of the region that was used last
        self._divergence: Outcome | None = None  # of a branch that shows the model unbounded

    def outcome(self) -> Outcome:
        if len(condition_rows(self.problem)):
            return self._by_branches(None)
        watch = Zigzagging(self.verifier.smooth.reduced, self.verifier.feasibility)
        written = self._as_written(self.run.options.max_iter, watch)
        if self._is_final(written):
            return written.outcome
        self.run.note("Going on with each kink and switch as a choice of branches.")
        try:
            return self._by_branches(written)
        except Halt:  # at a limit, the optimum of step 1 stands unless it was clearly beaten
            _, best_value = self.run.progress.rank
            if not written.optimal or best_value < _clear_gain_below(written.check):
                raise
            return written.outcome

    def _by_branches(self, written: Solution | None) -> Outcome:
        """Steps 2 to 4, and then the choice between their point and that of step 1."""
        meeting = self._best_meeting(written)
        if self._divergence is not None:
            return self._divergence
        if meeting is not None and not _is_beaten(meeting.piece, written):
            self.verifier.rest_on(meeting)
            point = self.verifier.smooth.forward(_user_point(meeting.piece))
            if meeting.optimal:
                return Outcome(Stop.CONVERGED, point)
            if written is None or (meeting.jump and not _is_unbeaten_optimum(written, meeting)):
                return Outcome(Stop.STALLED, point)
        return Outcome(Stop.STALLED) if written is None else self._fall_back(written, meeting)

    def _best_meeting(self, written: Solution | None) -> Meeting | None:
        """Search from where step 1 ended. If that loses a variable, try the start too."""
        x = written.check.x if written and written.verdict else self._start
        meeting = self._search_from(x, written)
        if meeting is None or not len(self.switches) or not self._has_lost_variable(meeting.x):
            return meeting
        self.run.note("A variable has lost its effect: going from the start, region by region.")
        other = self._search_from(self._start, None)
        return other if other and _is_better(other.piece.check, meeting.piece.check) else meeting

    def _search_from(self, x: Floats, written: Solution | None) -> Meeting | None:
        """The branches that meet at the last point, or None if no branch was feasible."""
        piece = self._first_piece(x, written)
        return None if piece is None else self._descend(piece)

    # Step 1: the model as written.

    def _as_written(self, iterations: int, watch: Watch | None = None) -> Solution:
        return Stage(self.run, self.verifier, iterations, watch).solve(self.solver)

    def _is_final(self, written: Solution) -> bool:
        """Whether no branch can change the answer."""
        if written.optimal:
            values = self.switches.values(written.check.x)
            if not len(values) or is_simulation(self.problem):
                return True
            tied = tied_switches(self.switches, values, written.check)
            return not (tied.any() or self._has_lost_variable(written.check.x))
        if self.verifier.unbounded(written.outcome):
            return True
        return written.outcome.stop is Stop.INFEASIBLE and self.run.proved_infeasible()

    def _fall_back(self, written: Solution, meeting: Meeting | None) -> Outcome:
        """The branches gave no optimum. If step 1 stalled and may yet succeed, run it unwatched."""
        jumps = written.verdict is not None and lies_on_jump(self.switches, written.check)
        if written.outcome.stop is Stop.STALLED and not (jumps or self.switches.rounding.any()):
            self.run.note("Going back to the model as written.")
            iterations = self.run.options.max_iter if meeting is None else GUESS_ITERATIONS
            written = self._as_written(iterations)
        final = meeting is None or _is_unbeaten_optimum(written, meeting)
        return written.outcome if final else Outcome(Stop.STALLED)

    def _has_lost_variable(self, x: Floats) -> bool:
        """Whether a variable that mattered at the start is now only in branches that are not taken.

        A long step that puts a bend beyond all the data does that, and ends at a useless optimum.
        """
        before, now = (self.switches.in_use(self.switches.values(at)) for at in (self._start, x))
        return len(np.setdiff1d(before, now)) > 0

    # What the other steps share.

    def _solve(
        self, problem: Problem, iterations: int = BRANCH_ITERATIONS, watch: Watch | None = None
    ) -> Solution:
        own = self.verifier
        verifier = Verifier(reformulate(problem), own.tolerance, own.feasibility, own.workspace)
        self.run.counts["smooth problems"] += 1
        return Stage(self.run, verifier, iterations, watch).solve(self.solver)

    def _lifted(self, values: Floats) -> Lifting:
        """The smooth problem, with its pairs, in which the switches have these values."""
        known = self._lifting
        if known is None or not np.array_equal(known.region.values, values):
            known = self._lifting = Lifting(Region(self.switches, values))
        return known

    # Step 2: guess a branch.

    def _first_piece(self, x: Floats, written: Solution | None) -> Piece | None:
        """A feasible branch: the first that is no worse than the point at hand, or the best."""
        best = None
        for lead in self._guesses(x, written is not None and written.feasible):
            piece = self._solve_branch(lead)
            if self._divergence is not None:
                return None
            if piece is not None and (best is None or value_of(piece.check) < value_of(best.check)):
                best = piece
            if best is not None and not _is_beaten(best, written):
                break
        return best

    def _guesses(self, x: Floats, feasible: bool) -> Iterator[Lead]:
        """Each is worked out only if those before it have led nowhere."""
        values = self.switches.values(x)
        lifting = self._lifted(values)
        if feasible and not lifting.pairs.pairs.size:
            yield Lead(values, x)
            return
        yield from self._as_equations(lifting, x)
        yield from self._by_penalty(values, x)
        if self.verifier.relaxation is None:  # else no branch is feasible
            yield Lead(values, x)
            yield from self._by_splitting(lifting, x)

    def _as_equations(self, lifting: Lifting, x: Floats) -> Iterator[Lead]:
        """With no objective, the root that Newton's method finds from x, if it finds one."""
        if self.problem.has_objective or not len(condition_rows(self.problem)):
            return
        self.run.note("Solving the conditions as equations.")
        equations = lifting.pairs.as_equations(lifting.lifted(x))
        found = self._solve(equations, GUESS_ITERATIONS, SlowNewton())
        if found.verdict is not None and found.check.residuals.violation <= ZERO_SIDE_SHARE:
            yield Lead(lifting.region.values, found.check.x[: self.problem.n])

    def _by_penalty(self, values: Floats, x: Floats) -> Iterator[Lead]:
        """The branches that rising penalties choose, in the first region that is feasible."""
        for _ in range(MOST_REGIONS):
            lifting = self._lifted(values)
            infeasible = yield from self._raise_penalty(lifting, x)
            if infeasible is None:
                return
            if not len(self.switches):  # the only region holds every branch
                self.verifier.relaxation = infeasible
                return
            if infeasible.verdict is None:
                return
            x = infeasible.check.x[: self.problem.n]
            values = _next_region(lifting.region, infeasible.check)

    def _raise_penalty(self, lifting: Lifting, x: Floats) -> Generator[Lead, None, Solution | None]:
        """Yield the branches that one region suggests. Return the run that found it infeasible."""
        point, any_feasible = lifting.lifted(x), False
        for penalty in PENALTIES:
            self.run.note(f"Choosing the branches by a penalty of {penalty:g}.")
            problem = lifting.region.with_free_rounding(lifting.pairs.penalised(penalty))
            found = self._solve(lifting.starting(problem, point, any_feasible), GUESS_ITERATIONS)
            if found.outcome.stop is Stop.DIVERGED:  # the penalty is too small
                continue
            if not found.feasible:
                break
            point, any_feasible = found.check.point, True
            parted = largest(lifting.sides(point).min(axis=0)) <= ZERO_SIDE_SHARE
            if parted or penalty == PENALTIES[-1]:
                yield self._lead(lifting, point)
                if not lifting.pairs.pairs.size:
                    break
            elif penalty == PENALTIES[0]:
                yield from self._as_equations(lifting, lifting.backward(point).x)
        return found if found.outcome.stop is Stop.INFEASIBLE and not any_feasible else None

    def _by_splitting(self, lifting: Lifting, x: Floats) -> Iterator[Lead]:
        """Where no penalty parts the sides of a pair, hold each at 0 in turn, depth first."""
        pairs = lifting.pairs
        penalised = pairs.penalised(PENALTIES[0])
        waiting = (
            [(np.zeros(pairs.pairs.shape, bool), lifting.lifted(x))] if pairs.pairs.size else []
        )
        split_names: dict[str, None] = {}
        all_infeasible = not len(self.switches)  # with switches, other regions remain
        for _ in range(MOST_BRANCHES):
            if not waiting:
                break
            zero, start = waiting.pop()
            self.run.note("Choosing the branches one pair at a time.")
            found = self._solve(lifting.starting(pairs.held(zero, penalised), start, warm=False))
            if not found.feasible:
                all_infeasible &= found.outcome.stop is Stop.INFEASIBLE
                continue
            point = found.check.point
            smaller_sides = lifting.sides(point).min(axis=0)
            k = int(smaller_sides.argmax())
            if smaller_sides[k] <= ZERO_SIDE_SHARE:
                all_infeasible = False
                yield self._lead(lifting, point)
                continue
            split_names[pairs.owner_name(k)] = None
            children = halves(zero, np.array([k]))
            if lifting.smaller(point)[0, k]:  # the last is taken first: it holds the smaller side
                children.reverse()
            waiting += [(child, point) for child in children]
        if all_infeasible and not waiting:
            self.verifier.undecidable = [*split_names]

    def _lead(self, lifting: Lifting, point: Point) -> Lead:
        x, values = lifting.backward(point).x, lifting.region.rounded(point)
        same = np.array_equal(values, lifting.region.values)
        return Lead(values, x, lifting.smaller(point) if same else None)

    # Step 3: solve that branch.

    def _solve_branch(self, lead: Lead) -> Piece | None:
        """The optimum of one branch, if the model as written allows that point."""
        lifting = self._lifted(lead.values)
        point = lifting.lifted(lead.x)
        zero = lifting.smaller(point) if lead.zero is None else lead.zero
        self.run.note("Solving one branch.")
        branch = lifting.pairs.held(zero)
        piece = self._piece(lifting, zero, lifting.starting(branch, point))
        if piece is not None and len(self.switches) and not self._holds_as_written(piece):
            # On the region's edge, the model as written may take the other side of a jump.
            inner = lifting.region.with_margin(branch, JUMP_MARGIN * piece.solution.check.row_sizes)
            start = piece.solution.check.point
            piece = self._piece(lifting, zero, lifting.starting(inner, start)) or piece
        return piece if piece is not None and self._is_feasible(piece) else None

    def _is_feasible(self, piece: Piece) -> bool:
        return piece.check.residuals.violation <= self.verifier.feasibility

    def _holds_as_written(self, piece: Piece) -> bool:
        return piece.agrees and self._is_feasible(piece)

    def _piece(self, lifting: Lifting, zero: Bools, branch: Problem) -> Piece | None:
        found, verifier = self._solve(branch), self.verifier
        if found.outcome.stop is Stop.DIVERGED and found.outcome.point is not None:
            ends = found.verifier.smooth.backward_path([*found.outcome.path, found.outcome.point.x])
            *path, last = (lifted(self.run, x) for x in lifting.backward_path(ends))
            outcome = Outcome(Stop.DIVERGED, last, [point.x for point in path])
            self._divergence = outcome if verifier.unbounded(outcome) else None
        if not found.feasible:
            return None
        point = self.problem.point(lifting.backward(found.check.point).x)
        keep(self.run, verifier.smooth.forward(point))
        return Piece(lifting, zero, found, FirstOrder(self.problem, point, verifier.tolerance))

    # Step 4: test the branches that meet at the point.

    def _descend(self, piece: Piece) -> Meeting:
        """Go from branch to branch while the objective falls."""
        while True:
            meeting = Meeting(piece, self._solve)
            if meeting.optimal and not self.problem.has_objective:
                return meeting
            pieces = filter(None, map(self._solve_branch, meeting.leads()))
            better = next((other for other in pieces if _supersedes(other, piece)), None)
            if better is None or self._divergence is not None:
                return meeting
            piece = better


def _user_point(piece: Piece) -> Point:
    return piece.lifting.backward(piece.solution.check.point)._replace(x=piece.check.x)


def _next_region(region: Region, check: FirstOrder) -> Floats:
    """The values of the switches, with those flipped whose rows are in conflict at this point."""
    switches, values = region.switches, region.values
    operands = switches.forms_with(check.x[: switches.problem.n], values)[switches.forms]
    other, distance = switches.across(values, operands)
    sizes = np.zeros(len(values))
    sizes[region.live] = check.row_sizes[region.original.m : region.reduced.m]
    return np.where(distance <= SWITCH_TIE * sizes, other, values)


def _is_better(new: FirstOrder, old: FirstOrder) -> bool:
    return value_of(new) < value_of(old) - worth(old)


def _supersedes(new: Piece, old: Piece) -> bool:
    """Whether it is better, or as good and the first that is an optimum of its branch."""
    if _is_better(new.check, old.check):
        return True
    new_optimal, old_optimal = (piece.solution.optimal and piece.agrees for piece in (new, old))
    return new_optimal and not old_optimal and not _is_better(old.check, new.check)


def _clear_gain_below(check: FirstOrder) -> float:
    """The objective below which a point is clearly better than this one."""
    return value_of(check) - CLEAR_GAIN_TOLERANCES * worth(check)


def _is_beaten(piece: Piece, written: Solution | None) -> bool:
    """Whether the run on the model as written met a point that is clearly better."""
    if written is None or not written.feasible:
        return False
    return value_of(written.check) < _clear_gain_below(piece.check)


def _is_unbeaten_optimum(written: Solution, meeting: Meeting) -> bool:
    return written.optimal and not _is_better(meeting.piece.check, written.check)
