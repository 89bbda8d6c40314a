"""`GramSystem`, against a dense solve."""

import numpy as np
import pytest
import scipy.sparse as sp

from optmodel.numerics.gram import DENSE_COLUMN, GramSystem


@pytest.mark.parametrize("m", [5, 4 * DENSE_COLUMN])
def test_the_gram_system_with_a_dense_column(m):
    random = np.random.default_rng(m)
    a = random.standard_normal((m, 2 * m)) * (random.random((m, 2 * m)) < 2 / m)
    a[:, 3] = 1.0
    system, rhs = GramSystem(sp.csr_matrix(a)), random.standard_normal(m)
    for _ in range(2):
        d, q = random.random(2 * m).round(1), 0.01 + random.random(m)
        assert system.factor(d, q)
        assert system.solve(rhs) == pytest.approx(np.linalg.solve(a * d @ a.T + np.diag(q), rhs))


def test_a_zero_pivot_of_a_gram_matrix_is_reported_at_any_factorisation():
    n = 400
    system = GramSystem(sp.vstack([sp.eye(n), sp.eye(1, n)]))  # the first row comes twice
    assert system.factor(np.ones(n), np.full(n + 1, 1e-3))
    assert not system.factor(np.ones(n), np.full(n + 1, 1e-20))
