"""The linear program that is solved thousands of times."""

import numpy as np
import pytest

from optmodel import OptmodelError
from optmodel.numerics.highs import Entries
from optmodel.numerics.warm import WarmProgram


def held_apart_by(program, miss):
    """The value of min x + y with x == y, when both are held: at 1, and at 1 + miss."""
    held = np.array([1.0, 1.0 + miss])
    row = Entries(np.array([0, 0]), np.array([0, 1]), np.array([1.0, -1.0]))
    program.load(np.ones(2), row, (np.zeros(1), np.zeros(1)), (held, held))
    with program.running():
        return program.solve()[0]


@pytest.mark.parametrize("miss", [0, 3e-6, 5e-5])
def test_columns_held_at_a_rounded_solution_still_have_an_optimum(miss):
    assert held_apart_by(WarmProgram(), miss) == pytest.approx(2 + miss, abs=1e-12)


def test_a_real_miss_is_an_error():
    with pytest.raises(OptmodelError, match="infeasible"):
        held_apart_by(WarmProgram(), 1e-3)


def test_the_next_solve_is_exact_again():
    program = WarmProgram()
    held_apart_by(program, 5e-5)
    at_least = Entries(np.array([0]), np.array([0]), np.array([1.0]))
    rows, bounds = (np.full(1, 5e-6), np.full(1, np.inf)), (np.zeros(1), np.ones(1))
    program.load(np.ones(1), at_least, rows, bounds)
    with program.running():
        assert program.solve()[0] == pytest.approx(5e-6)
