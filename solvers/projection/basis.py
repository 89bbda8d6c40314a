"""A choice of one variable for each independent row, which the other variables then determine."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr
from scipy.sparse.csgraph import connected_components, min_weight_full_bipartite_matching
from scipy.sparse.linalg import splu

from optmodel.errors import OptionError, ProblemTooLargeError, UnsupportedModelError
from optmodel.numerics.arrays import Bools, Floats, Ints
from optmodel.numerics.cholesky import sparse_factors

from .form import StandardForm

#: Added to the diagonal of A A', for rows of norm 1, so that dependent rows leave it factors.
GRAM_SHIFT = 1e-14
#: A row is dependent if its pivot there is below this, which is well above that shift.
DEPENDENT_PIVOT = 1e-10
#: A basis is singular if its pivots span more than this ratio, which leaves about three digits.
MAX_PIVOT_RATIO = 1e13
#: The most entries of a matrix that is factored densely: 80 MB.
MAX_DENSE_ENTRIES = 10_000_000


def independent_rows(form: StandardForm) -> Ints:
    """The rows whose pivot in the Cholesky factor of A A' is not zero (Ferreira's test)."""
    keep = np.zeros(form.m, bool)
    keep[form.rows] = True
    equal = np.setdiff1d(keep.nonzero()[0], form.slack_rows)  # a slack makes a row independent
    if len(equal) > 1:
        rows = form.matrix().tocsr()[equal]
        rows = sp.diags(1 / sp.linalg.norm(rows, axis=1)) @ rows
        factors = sparse_factors(rows @ rows.T + GRAM_SHIFT * sp.identity(len(equal)))
        if factors is not None:
            keep[equal[factors.order[factors.pivots < DEPENDENT_PIVOT]]] = False
    return keep.nonzero()[0]


class Basis:
    """`A = [B N]` with B factored. Raises `numpy.linalg.LinAlgError` if B is singular."""

    def __init__(self, form: StandardForm, rows: Ints, basic: Ints) -> None:
        self.form = form
        self.rows = rows
        self.basic = basic
        if not len(rows):
            return
        try:
            self._factors = splu(form.matrix()[:, basic][rows].tocsc())
        except RuntimeError as error:
            raise np.linalg.LinAlgError from error
        pivots = abs(self._factors.U.diagonal())
        if pivots.max() > MAX_PIVOT_RATIO * pivots.min():
            raise np.linalg.LinAlgError
        form.run.counts["factorisations"] += 1

    def reduce(self, g: Floats) -> tuple[Floats, Floats]:
        """The reduced gradient `g - A'y`, and the y with `B'y = g_B`."""
        y = np.zeros(self.form.m)
        if len(self.rows):
            y[self.rows] = self._factors.solve(g[self.basic], "T")
        reduced = g - self.form.transposed(y)
        reduced[self.basic] = 0.0
        return reduced, y

    def complete(self, w: Floats, rhs: Floats | float = 0.0) -> Floats:
        """w, with the basic entries that make `A w = rhs`."""
        w = w.copy()
        if len(self.rows):
            w[self.basic] -= self._factors.solve((self.form.times(w) - rhs)[self.rows])
        return w


def weighted_basis(form: StandardForm, weights: Floats) -> Basis:
    """A well-conditioned basis that prefers the entries of large weight, by pivoted QR."""
    if form.m * len(weights) > MAX_DENSE_ENTRIES:
        raise ProblemTooLargeError(
            f"The preset 'reduced_gradient' takes up to {MAX_DENSE_ENTRIES:.0e} constraints times "
            f"variables, and this model has {form.m} by {len(weights)}. Use the default preset."
        )
    rows = independent_rows(form)
    if not len(rows):
        return Basis(form, rows, rows)
    dense = form.matrix().tocsr()[rows].toarray()
    dense *= weights / abs(dense).max(axis=1, keepdims=True)
    return Basis(form, rows, qr(dense, mode="r", pivoting=True)[1][: len(rows)].astype(np.intp))


def state_basis(form: StandardForm) -> Basis:
    """The basis of the states: those that the option names, then those that look most like one.

    A state is linked by the rows to a long chain of variables of its own name, x[t + 1] to x[t].
    Each row gets one state, by a matching of the greatest weight. A slack is its row's state.
    """
    names = list(form.problem.variable_names)
    rows = independent_rows(form)
    families = [name.rpartition("[")[0] or name.rstrip("0123456789") for name in names]
    declared = _declared(names, form.run.options.states)
    # Slacks rank first, then declared states, and then the others by the length of their chain.
    top = form.n * (form.m + 1.0)
    rank = np.concatenate((_chain_lengths(form, families), np.full(len(form.slack_rows), 2 * top)))
    rank[: form.n][declared] = top
    links = form.matrix().tocsr()[rows]
    links.data = 2 * top + 1 - rank[links.indices]  # positive, and least for the first rank
    try:
        basic = min_weight_full_bipartite_matching(links)[1] if len(rows) else rows
        basis = Basis(form, rows, basic.astype(np.intp))
    except ValueError:  # no full matching, or a singular basis: LinAlgError is a ValueError
        raise UnsupportedModelError(
            "The preset 'ferreira_dynamic' found no variables that equalities determine from the "
            "others. Name them in the option 'states', or use the preset 'ferreira'."
        ) from None
    if len(spare := np.setdiff1d(declared.nonzero()[0], basic)):
        raise OptionError(
            f"The option 'states' names '{names[spare[0]]}', but no equality is left to determine "
            "it. Each state needs one of its own; fix the initial states."
        )
    return basis


def _declared(names: list[str], states: tuple[str, ...]) -> Bools:
    declared = np.zeros(len(names), bool)
    for state in states:
        found = np.array([name == state or name.startswith(f"{state}[") for name in names])
        if not found.any():
            raise OptionError(f"The option 'states' names '{state}', which is no free variable.")
        declared |= found
    return declared


def _chain_lengths(form: StandardForm, families: list[str]) -> Floats:
    """For each variable, how many of its family the equalities link to it."""
    family = np.unique(families, return_inverse=True)[1]
    used = (form.columns < form.n) & ~np.isin(form.rows, form.slack_rows)
    rows, columns = form.rows[used], form.columns[used]
    # A graph that joins each variable to one node for each pair of a row and its family.
    meeting = np.unique(rows * form.n + family[columns], return_inverse=True)[1]
    order = form.n + len(columns)
    links = sp.coo_matrix((np.ones(len(columns)), (columns, form.n + meeting)), (order, order))
    chain = connected_components(links, directed=False)[1][: form.n]
    return 1.0 * np.bincount(chain)[chain]
