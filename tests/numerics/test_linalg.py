import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from optmodel import OptmodelWarning, ProblemTooLargeError
from optmodel.numerics import accelerator, fill, ldl, seeded
from optmodel.numerics.arrays import LinearMap, Pattern, largest, total
from optmodel.numerics.condensed import CondensedLDL
from optmodel.numerics.lanczos import largest_eigenpair
from optmodel.numerics.saddle import SaddleSystem


def triangle(matrix):
    upper = sp.triu(matrix, format="csc").tocoo()
    return upper.row.astype(np.intp), upper.col.astype(np.intp), upper.data


@pytest.mark.parametrize("kind", [ldl.DenseLDL, ldl.SparseLDL, ldl.PivotingLDL])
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


@pytest.mark.parametrize("kind", [ldl.DenseLDL, ldl.SparseLDL, ldl.PivotingLDL])
def test_a_zero_pivot_is_reported(kind):
    rows, columns, values = triangle(np.ones((2, 2)))
    factors = kind(rows, columns, 2)
    assert factors.factor(values) == -1
    assert factors.factor(np.array([2.0, 1.0, 2.0])) == 0
    assert factors.factor(values) == -1


@settings(max_examples=30)
@given(seed=st.integers(0, 10**6), n=st.integers(1, 8), binding=st.floats(0, 1))
def test_condensed_factors_match_numpy_with_binding_rows(seed, n, binding):
    random, m = np.random.default_rng(seed), 60
    hessian, slopes = random.normal(size=(n, n)), random.normal(size=(m, n))
    give = 10 ** random.uniform(1, 3, m)
    give[random.permutation(m)[: int(binding * n)]] = 1e-14
    matrix = np.block([[hessian + hessian.T, slopes.T], [slopes, -np.diag(give)]])
    rows, columns, values = triangle(matrix)
    factors = CondensedLDL(rows, columns, n, m)
    assert factors.factor(np.nan * values) == -1
    assert factors.factor(values) == (np.linalg.eigvalsh(matrix) < 0).sum()
    x = random.normal(size=n + m)
    assert_allclose(factors.product(x), matrix @ x, atol=1e-10)
    assert_allclose(factors.solve(matrix @ x), x, atol=1e-7)


@pytest.mark.parametrize("entries", [40, 5000])
@pytest.mark.parametrize("layout", ["one per row", "sorted", "shuffled"])
def test_a_linear_map_sums_its_triplets(layout, entries):
    random = np.random.default_rng(0)
    rows = np.arange(entries) if layout == "one per row" else random.integers(0, 30, entries)
    rows = np.sort(rows) if layout == "sorted" else rows
    columns, weights = random.integers(0, 20, entries), random.normal(size=entries)
    matrix, x = np.zeros((entries, 20)), random.normal(size=20)
    np.add.at(matrix, (rows, columns), weights)
    assert_allclose(LinearMap(rows, columns, weights, matrix.shape)(x), matrix @ x, atol=1e-10)


def test_the_pivoting_factors_serve_any_thread():
    rows, columns, values = triangle(np.array([[1e-20, 2.0], [2.0, 1e-20]]))
    factors = ldl.PivotingLDL(rows, columns, 2)
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(factors.factor, values).result() == 1
    assert_allclose(factors.solve(np.array([2.0, 6.0])), [3, 1])


class Panic(BaseException):
    """What a Rust library raises is no `Exception`."""


def broken_rslab(stage):
    """The library, but for one stage at which it panics."""

    def proxy(real):
        class Proxy:
            def __getattr__(self, name):
                if name == stage:
                    raise Panic(name)
                found = getattr(real, name)
                if name in ("analyze", "factor"):
                    return lambda *given, **named: proxy(found(*given, **named))
                return found

        return Proxy()

    return None if stage == "import" else proxy(pytest.importorskip("rslab"))


@pytest.mark.parametrize("stage", ["import", "set_threads", "analyze", "factor", "solve"])
def test_a_costly_factor_needs_no_rslab(monkeypatch, stage):
    monkeypatch.setattr(accelerator, "_failures", [])
    monkeypatch.setitem(sys.modules, "rslab", broken_rslab(stage))
    with pytest.warns(OptmodelWarning, match="rslab failed") as caught:
        for _ in range(2):
            test_a_costly_factor_is_supernodal_and_right(monkeypatch)
        test_fill_is_refused_only_where_no_order_avoids_it(monkeypatch)
    assert len(caught) == 1


def test_a_costly_factor_is_supernodal_and_right(monkeypatch):
    """The Laplacian of a cube, shifted so that its closed-form spectrum has 4 negative values."""
    monkeypatch.setattr(fill, "SUPERNODAL_OPERATIONS", 1e6)
    side = 12
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side))
    modes = 2 - 2 * np.cos(np.pi * np.arange(1, 4) / (side + 1))
    shift = (3 * modes[0] + 3 * modes[1]) / 2  # between the second and the third eigenvalue
    matrix = sp.kronsum(sp.kronsum(line, line), line) - shift * sp.identity(side**3)
    rows, columns, values = triangle(sp.csr_matrix(matrix))
    factors = ldl.choose(rows, columns, side**3)
    assert isinstance(factors, ldl.SupernodalLDL)
    assert factors.factor(values) == 4
    x = np.cos(np.arange(side**3))
    assert_allclose(factors.solve(matrix @ x), x, atol=1e-8)


@pytest.mark.parametrize("diagonal", [0.0, 1e-18])
def test_no_solve_rests_on_factors_that_broke_down(diagonal):
    """With J square and H about 0, every order of elimination begins at a vanishing pivot."""
    n = 200
    jacobian = sp.coo_matrix(sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n), "csr"))
    rows, columns = jacobian.row.astype(np.intp), jacobian.col.astype(np.intp)
    system = SaddleSystem(n, n, Pattern(rows[:0], rows[:0]), Pattern(rows, columns))
    system.load(0.0, jacobian.data)
    assert system.factor(np.repeat([diagonal, -diagonal], n), np.zeros(2 * n))
    x = np.cos(np.arange(2 * n) / 50)
    matrix = sp.bmat([[None, jacobian.T], [jacobian, None]])
    assert_allclose(system.solve(matrix @ x), x, atol=1e-7)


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


@pytest.mark.parametrize("length", [1, 2, 7, 64, 1000])
def test_the_max_norm_sees_a_nan_or_an_infinity_anywhere(length):
    values = np.random.default_rng(length).standard_normal(length)
    assert largest(values) == abs(values).max()
    assert largest(values[::2]) == abs(values[::2]).max()
    for place in range(0, length, 1 + length // 50):
        spoilt = values.copy()
        spoilt[place] = -np.inf
        assert largest(spoilt) == np.inf
        spoilt[place] = np.nan
        assert np.isnan(largest(spoilt))


@pytest.mark.parametrize("count", [0, 3, seeded.KEPT_NUMBERS, seeded.KEPT_NUMBERS + 1])
def test_seeded_numbers_are_the_generators_and_stay_so(count):
    for _ in range(2):
        normal, uniform = seeded.normal_numbers(count, 2), seeded.uniform_numbers(count)
        assert (normal == np.random.default_rng(2).standard_normal(count)).all()
        assert (uniform == np.random.default_rng(0).random(count)).all()
        normal[:] = uniform[:] = 0.0
