import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from optmodel import ProblemTooLargeError
from optmodel.numerics import fill, ldl
from optmodel.numerics.arrays import total
from optmodel.numerics.lanczos import largest_eigenpair


def triangle(matrix):
    upper = sp.triu(matrix, format="csc").tocoo()
    return upper.row.astype(np.intp), upper.col.astype(np.intp), upper.data


@pytest.mark.parametrize("kind", [ldl.DenseLDL, ldl.SparseLDL])
@settings(max_examples=30)
@given(seed=st.integers(0, 10**6), order=st.integers(1, 25))
def test_inertia_and_solves_match_numpy(kind, seed, order):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(order, order))
    matrix += matrix.T
    rows, columns, values = triangle(matrix)
    factors = kind(rows, columns, order)
    factors.factor(2 * values)
    assert factors.factor(values) == (np.linalg.eigvalsh(matrix) < 0).sum()
    x = random.normal(size=order)
    assert_allclose(factors.product(x), matrix @ x, atol=1e-12)
    assert_allclose(factors.solve(matrix @ x), x, atol=1e-6)


@pytest.mark.parametrize("kind", [ldl.DenseLDL, ldl.SparseLDL])
def test_a_zero_pivot_is_reported(kind):
    rows, columns, values = triangle(np.ones((2, 2)))
    factors = kind(rows, columns, 2)
    assert factors.factor(values) == -1
    assert factors.factor(np.array([2.0, 1.0, 2.0])) == 0
    assert factors.factor(values) == -1


def test_lanczos_finds_the_top_eigenpair():
    spectrum = np.concatenate((np.linspace(-3, 1, 499), [2.0]))
    value, vector = largest_eigenpair(lambda v: spectrum * v, np.ones(500), 30)
    assert value == pytest.approx(2, rel=1e-5)
    assert abs(vector[-1]) == pytest.approx(1, rel=1e-4)


def test_fill_is_refused_only_where_no_order_avoids_it(monkeypatch):
    monkeypatch.setattr(fill, "MAX_FILL", 100_000)
    n, random = 5000, np.random.default_rng(0)
    nodes = np.arange(1, n)
    tree = sp.coo_matrix((np.ones(n - 1), ((nodes - 1) // 2, nodes)), (n, n))  # wide, but no fill
    fill.check_fill(*triangle(tree + sp.identity(n))[:2], n)
    tangle = sp.coo_matrix((np.ones(4 * n), random.integers(0, n, (2, 4 * n))), (n, n))
    with pytest.raises(ProblemTooLargeError, match="too interconnected"):
        fill.check_fill(*triangle(tangle + tangle.T + sp.identity(n))[:2], n)


def test_a_sum_does_not_depend_on_the_address():
    for values in np.random.default_rng(0).normal(size=(10, 1000)):
        shifted = [np.concatenate((np.zeros(k), values))[k:] for k in range(8)]
        assert len({total(copy) for copy in shifted}) == 1
