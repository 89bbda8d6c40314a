"""Solve a square system one stage of its block-triangular form at a time.

A model that is discretised in time or space repeats one block many times, and each has nearly the
root of the one before it. So a block starts from the root of its *twin*, the last solved block with
the same pattern. That is how an integrator marches.

Such blocks often have further roots, with a negative concentration or temperature, from which the
next block has none. So a root is first sought at which the variables inside nonlinear terms stay
positive if they start so, even where the user has set no bound.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from optmodel import Problem, Run
from optmodel.algebra.functions import Evaluation
from optmodel.numerics.arrays import Floats, Ints, scatter, total
from optmodel.numerics.libraries import sp
from optmodel.numerics.structure import Part, triangular_stages
from optmodel.problem import TRACE

from .newton import Move, Newton

#: A block is solved when its residuals are this share of their terms.
SOLVED = 1e-8
#: Patterns can agree by chance. So a block keeps its own start if that fits this many times better.
OWN_START_ADVANTAGE = 2.0


def solve_in_order(problem: Problem, run: Run, x: Floats) -> Floats | None:
    """The point after one pass through the stages, or None if there is only one."""
    equal = (problem.row_lower == problem.row_upper).nonzero()[0]
    rows, columns = problem.functions.jacobian_pattern
    pattern = sp.csr_matrix((np.ones(len(rows)), (rows, columns)), (problem.m, problem.n))
    stages = triangular_stages(pattern[equal])
    if stages is None or len(stages) == 1:
        return None
    run.note(f"Newton's method has stalled: solving the {len(stages)} stages in order.")
    march = _March(problem, run, pattern, x)
    for stage in stages:
        march.solve([Part(equal[block.rows], block.columns) for block in stage])
    return march.x


class _March:
    """The pass through the stages.

    Steps on the blocks count as an iteration each time that they add up to the whole system.

    Attributes:
        misses: Each row's relative residual at `x`.
    """

    def __init__(self, problem: Problem, run: Run, pattern: sp.csr_matrix, x: Floats) -> None:
        self.problem, self.run, self.pattern = problem, run, pattern
        self.x, self.misses = x, self._misses_at(x)
        self._twins: dict[bytes, Ints] = {}
        self._nonlinear = np.zeros(problem.n, bool)
        self._nonlinear[np.concatenate(problem.functions.hessian_pattern)] = True
        self._work = 0

    def solve(self, blocks: list[Part]) -> None:
        """Seek the roots from the twins', then from the blocks' own start, then with any sign."""
        # The pattern of a single equation says nothing.
        shaped = [(block, self._shape(block)) for block in blocks if len(block.rows) > 1]
        self._keeping_signs(*self._from_twins(shaped))
        self._keeping_signs(self._unsolved(blocks), self.x)
        if left := self._unsolved(blocks):
            self._move_to(self._newton(self.problem, left, self.x))
        for block, shape in shaped:
            if _holds(self.misses[block.rows]):
                self._twins[shape] = block.columns

    def _unsolved(self, blocks: list[Part]) -> list[Part]:
        return [block for block in blocks if not _holds(self.misses[block.rows])]

    def _move_to(self, x: Floats) -> None:
        self.x, self.misses = x, self._misses_at(x)

    def _misses_at(self, x: Floats) -> Floats:
        return _misses(self.problem, self.problem.functions.again(x))

    def _shape(self, block: Part) -> bytes:
        """Twins' rows and columns correspond by their order, which is that of the components."""
        inner = self.pattern[block.rows][:, block.columns].sorted_indices()
        return inner.indptr.tobytes() + inner.indices.tobytes()

    def _from_twins(self, shaped: list[tuple[Part, bytes]]) -> tuple[list[Part], Floats]:
        """The unsolved blocks that their twin's root suits, and a point with those roots."""
        unit, start, copied = self.problem.functions.column_unit, self.x.copy(), []
        for block, shape in shaped:
            twin = self._twins.get(shape)
            if twin is not None and not _holds(self.misses[block.rows]):
                start[block.columns] = self.x[twin] * unit[twin] / unit[block.columns]
                copied.append(block)
        if not copied:
            return [], start
        start = self.problem.clip(start)
        own, other = OWN_START_ADVANTAGE * self.misses, self._misses_at(start)
        suited = [block for block in copied if total(other[block.rows]) < total(own[block.rows])]
        return suited, start

    def _keeping_signs(self, blocks: list[Part], start: Floats) -> None:
        """Move each block to the root, if any, that is reached from here with no loss of a sign."""
        if not blocks:
            return
        lower = self.problem.lower
        positive = self._nonlinear & (start > 0) & (self.x > 0)
        bounded = replace(self.problem, lower=np.where(positive, np.maximum(lower, 0.0), lower))
        reached = self._newton(bounded, blocks, start)
        misses, x = self._misses_at(reached), self.x.copy()
        for rows, columns in blocks:
            if _holds(misses[rows]):
                x[columns] = reached[columns]
        if np.array_equal(x, reached):
            self.x, self.misses = x, misses
        else:
            self._move_to(x)

    def _newton(self, problem: Problem, blocks: list[Part], x: Floats) -> Floats:
        """x with these blocks at their root, or the nearest that Newton's method came to it."""
        rows, columns = (np.sort(np.concatenate(side)) for side in zip(*blocks, strict=True))
        part = _restricted(problem, Part(rows, columns), x)

        def whole(at: Evaluation) -> Floats:
            moved = x.copy()
            moved[columns] = at.x
            return moved

        def report(move: Move) -> None:
            self._work += len(rows)
            if self._work >= problem.n:
                self._work -= problem.n
                self.run.report(move.at, lambda: problem.point(whole(move.at)), step=move.length)

        start = part.functions.at(part.start.x)
        if not math.isfinite(total(start.rows) + total(start.jacobian())):
            return x
        newton = Newton(part, self.run, start)
        roots = (at for at in newton.candidates(report) if _holds(_misses(part, at)))
        return whole(next(roots, None) or newton.best)


def _misses(problem: Problem, at: Evaluation) -> Floats:
    """Each row's residual as a share of its terms. It is infinite where the row is undefined."""
    rows, columns = problem.functions.jacobian_pattern
    terms = scatter(rows, abs(at.jacobian()) * np.maximum(abs(at.x), TRACE)[columns], problem.m)
    excess = abs(problem.excess(at.rows))
    return np.nan_to_num(np.where(excess == 0, 0.0, excess / terms), nan=np.inf, posinf=np.inf)


def _holds(misses: Floats) -> bool:
    return bool((misses <= SOLVED).all())


def _restricted(problem: Problem, part: Part, x: Floats) -> Problem:
    rows, columns = part
    return replace(
        problem,
        functions=problem.functions.restricted(columns, x).with_rows(rows),
        start=problem.start._replace(x=x[columns]),
        lower=problem.lower[columns],
        upper=problem.upper[columns],
        row_lower=problem.row_lower[rows],
        row_upper=problem.row_upper[rows],
    )
