"""LDL' factorisations of a symmetric matrix with a fixed pattern, behind one interface.

LAPACK takes small and dense matrices. qdldl takes sparse ones, and is the quickest while the
factor is light. rslab takes those with a costly factor. Neither of those two can put off a tiny
pivot, so feral takes over where they prove inaccurate, and wherever rslab fails. Each runs on one
thread, and gives the same result every time.
"""

from __future__ import annotations

import itertools
import math
import threading
import weakref
from typing import Any, Protocol

import numpy as np

from ..lazy import cached_property
from . import accelerator
from .arrays import SMALL_PRODUCT_ENTRIES, Floats, Ints, compressed, scatter, total
from .fill import Analysis, Triangle, check_fill
from .libraries import blas, lapack, sp

#: Up to this order LAPACK is quicker than the mere call of a sparse code.
DENSE_ORDER = 150
#: LAPACK does about this many operations in the time that qdldl does one.
DENSE_ADVANTAGE = 8
#: The same for rslab.
SUPERNODAL_ADVANTAGE = 6
#: Up to this order, feral takes a few milliseconds.
CHEAP_ORDER = 3000
#: feral takes about this many times as long as qdldl on power flow: 5 to factor, and 9 to solve.
PIVOTING_COST = 9
#: The largest order of a dense matrix: two copies take 2.3 GB.
MAX_DENSE_ORDER = 12_000


class Factorisation(Protocol):
    #: The cost of one factorisation, in qdldl's multiplications. It may be 0 before the first.
    operations: float
    #: Whether it stays accurate when a diagonal entry is tiny.
    pivots: bool

    def factor(self, values: Floats, count: bool = True) -> int:
        """Factor the matrix with this upper triangle. The number of negative pivots, or -1 if
        one is zero or undefined. Without `count`, which is for a matrix that is known to have
        factors, the answer may be 0 in any case."""

    def solve(self, rhs: Floats) -> Floats: ...

    def product(self, vector: Floats) -> Floats:
        """The matrix last factored, times a vector."""


def negative_pivots(factors: Floats, swaps: Ints) -> int:
    """Those of LAPACK's `dsytrf`, or -1 if one is undefined."""
    diagonal = factors.diagonal()
    if not math.isfinite(total(diagonal)):
        return -1
    if swaps.item(swaps.argmin()) >= 0:
        return int(np.count_nonzero(diagonal < 0))
    paired = swaps < 0
    # Each 2 x 2 pivot has one eigenvalue of each sign, so each of its two rows counts a half.
    return int(np.count_nonzero(paired | (diagonal < 0)) - np.count_nonzero(paired) // 2)


class DenseLDL:
    """Bunch-Kaufman pivoting, by LAPACK."""

    pivots = True

    def __init__(self, rows: Ints, columns: Ints, order: int) -> None:
        self._places = rows * order + columns  # the lower triangle, in Fortran order
        self._flat = np.zeros(order * order)
        self._matrix = self._flat.reshape(order, order).T
        self.operations = order**3 / 3 / DENSE_ADVANTAGE
        self._work = max(int(lapack.dsytrf_lwork(order)[0]), 1)

    def factor(self, values: Floats, count: bool = True) -> int:
        self._flat[self._places] = values
        self._factors, self._swaps, failed = lapack.dsytrf(self._matrix, 1, self._work)
        return -1 if failed else negative_pivots(self._factors, self._swaps)

    def solve(self, rhs: Floats) -> Floats:
        return lapack.dsytrs(self._factors, self._swaps, rhs, 1)[0]

    def product(self, vector: Floats) -> Floats:
        return blas.dsymv(1.0, self._matrix, vector, lower=1)


class _Sparse:
    """Holds the matrix, for its products."""

    operations = 0.0

    def __init__(self, rows: Ints, columns: Ints, order: int) -> None:
        starts = columns.searchsorted(np.arange(order + 1))
        self._upper = compressed(sp.csc_matrix, np.zeros(len(rows)), rows, starts, order)
        self._rows, self._columns, self._diagonal = rows, columns, starts[1:] - 1

    @cached_property
    def _lower(self) -> sp.csr_matrix:
        return self._upper.T  # shares the values

    def _hold(self, values: Floats) -> None:
        self._upper.data[:] = values
        self._middle = values[self._diagonal]

    def product(self, vector: Floats) -> Floats:
        values, rows, columns = self._upper.data, self._rows, self._columns
        if len(values) > SMALL_PRODUCT_ENTRIES:
            upper, lower = self._upper @ vector, self._lower @ vector
        else:
            upper = scatter(rows, values * vector[columns], len(vector))
            lower = scatter(columns, values * vector[rows], len(vector))
        return upper + lower - self._middle * vector


class SparseLDL(_Sparse):
    """qdldl: a fixed fill-reducing order and no pivoting, which suits a quasidefinite matrix."""

    pivots = False
    _solver: Any = None
    _factored = False

    def factor(self, values: Floats, count: bool = True) -> int:
        import qdldl

        self._hold(values)
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(self._upper, upper=True)
            else:
                self._solver.update(self._upper, upper=True)  # silent on a zero pivot
        except RuntimeError:
            return -1
        self._factored = True
        if not count:
            return 0
        lower, pivots, _ = self._solver.factors()  # copies L, a sixth of the whole cost
        negative = np.count_nonzero(pivots < 0)
        if negative + np.count_nonzero(pivots > 0) < len(pivots):
            self._factored = False
            return -1
        if not self.operations:
            self.operations = float(np.square(np.diff(lower.indptr), dtype=float).sum()) + 1
        return int(negative)

    def solve(self, rhs: Floats) -> Floats:
        return self._solver.solve(rhs) if self._factored else np.full(len(rhs), np.nan)

    def forget(self) -> None:
        """From now on, behave as a new one would. Only the order of elimination stays."""
        self.operations, self._factored = 0.0, False


class _PerThread(threading.local):
    """feral's solvers by owner. One may be neither used nor freed by another thread."""

    def __init__(self) -> None:
        self.solvers: dict[int, Any] = {}


_FERAL = _PerThread()
_OWNERS = itertools.count()


def _release(owner: int) -> None:
    _FERAL.solvers.pop(owner, None)  # another thread's goes when that thread ends


class PivotingLDL(_Sparse):
    """feral: multifrontal, with threshold pivoting and delayed pivots (Duff and Reid 1983)."""

    pivots = True

    def __init__(self, rows: Ints, columns: Ints, order: int, operations: float = 0.0) -> None:
        super().__init__(rows, columns, order)
        self._triangle = Triangle.of(rows, columns, order)
        self._owner = next(_OWNERS)
        self._factored_by: threading.Thread | None = None
        weakref.finalize(self, _release, self._owner)
        self.operations = operations

    def factor(self, values: Floats, count: bool = True) -> int:
        import feral

        self._hold(values)
        self._factored_by = None
        if not math.isfinite(total(values)):
            return -1
        starts, rows, source = self._triangle
        if self._owner not in _FERAL.solvers:
            # Its own scaling may be a matching (MC64), which can triple the cost. With a cheaper
            # one, delayed pivots made one factorisation of an optimal control problem take 40 s.
            _FERAL.solvers[self._owner] = feral.Solver(parallel=False)
        matrix = feral.CscMatrix(len(starts) - 1, starts, rows, values[source])
        try:
            status, inertia = _FERAL.solvers[self._owner].factor(matrix)
        except feral.FeralError:
            return -1
        if status != feral.FactorStatus.SUCCESS:
            return -1
        self._factored_by = threading.current_thread()
        return -1 if inertia.n_zero else int(inertia.n_neg)

    def solve(self, rhs: Floats) -> Floats:
        if self._factored_by not in (None, threading.current_thread()):
            self.factor(self._upper.data.copy())
        if self._factored_by is None:
            return np.full(len(rhs), np.nan)
        return _FERAL.solvers[self._owner].solve(rhs)


class SupernodalLDL(_Sparse):
    """rslab: dense kernels on blocks of columns, with pivoting inside each block only.

    From the moment that rslab fails, feral stands in for it.
    """

    def __init__(self, rows: Ints, columns: Ints, order: int, analysis: Analysis) -> None:
        super().__init__(rows, columns, order)
        self._pattern = rows, columns, order
        self._analysis = analysis
        self._factors: accelerator.Numeric | None = None
        self._stand_in = None if analysis.symbolic else PivotingLDL(*self._pattern)
        self.pivots = self._stand_in is not None
        self.operations = analysis.operations / SUPERNODAL_ADVANTAGE

    def factor(self, values: Floats, count: bool = True) -> int:
        self._hold(values)
        self._factors = None  # frees it before the next is made
        triangle, symbolic, _ = self._analysis
        if self._stand_in is None and symbolic is not None:
            if not math.isfinite(total(values)):
                return -1
            self._factors = accelerator.factor(symbolic, values[triangle.source])
        if self._factors is None:
            return self._by_feral().factor(values)
        return -1 if self._factors.zero else self._factors.negative

    def solve(self, rhs: Floats) -> Floats:
        if self._factors is not None:
            if (solution := accelerator.solve(self._factors, rhs)) is not None:
                return solution
            self._factors = None
            self._by_feral().factor(self._upper.data.copy())
        return np.full(len(rhs), np.nan) if self._stand_in is None else self._stand_in.solve(rhs)

    def _by_feral(self) -> PivotingLDL:
        if self._stand_in is None:
            self._stand_in, self.pivots = PivotingLDL(*self._pattern), True
        return self._stand_in


def dense_is_quicker(order: int, sparse_operations: float) -> bool:
    return order <= MAX_DENSE_ORDER and order**3 / 3 < DENSE_ADVANTAGE * sparse_operations


def choose(rows: Ints, columns: Ints, order: int) -> Factorisation:
    """The factorisation for an upper triangle sorted by column, with all of its diagonal."""
    least_operations = len(rows) ** 2 / order  # if nothing fills in
    if order <= DENSE_ORDER or dense_is_quicker(order, least_operations):
        return DenseLDL(rows, columns, order)
    analysis = check_fill(rows, columns, order)
    if analysis is None:
        return SparseLDL(rows, columns, order)
    if dense_is_quicker(order, analysis.operations / SUPERNODAL_ADVANTAGE):
        return DenseLDL(rows, columns, order)
    return SupernodalLDL(rows, columns, order, analysis)
