"""The roots of a cubic and the cube root, against roots that are known beforehand."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pytest import approx

from optmodel.algebra.operators import IMPORTED

LOW, HIGH, CBRT = (IMPORTED[name] for name in ("cubic_root_l", "cubic_root_h", "cbrt"))
#: Of either sign, and of any size from 1e-12 to 1000.
numbers = st.builds(
    lambda sign, power: sign * 10**power, st.sampled_from((-1, 1)), st.floats(-12, 3)
)


@pytest.fixture(autouse=True, scope="module")
def _as_in_a_solve():
    with np.errstate(all="ignore"):
        yield


def outer_roots(roots):
    coefficients = np.poly(roots).real[1:, None]
    return LOW.value(0, *coefficients)[0], HIGH.value(0, *coefficients)[0]


@given(numbers, numbers, numbers)
def test_three_real_roots_keep_their_digits_whatever_their_sizes(u, v, w):
    assume(all(abs(a - b) > 0.01 * abs(a) for a, b in ((u, v), (v, w), (w, u))))
    assert outer_roots([u, v, w]) == approx((min(u, v, w), max(u, v, w)), rel=1e-9, abs=0)


@given(numbers, numbers, numbers)
def test_a_single_real_root_is_both_the_lowest_and_the_highest(root, real, imaginary):
    assume(abs(imaginary) > 0.01 * abs(real))
    found = outer_roots([root, complex(real, imaginary), complex(real, -imaginary)])
    assert found == approx((root, root), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "roots", [(0, 0, 0), (1, 1, 1), (0, 0, 1), (-2, 0, 0), (-1, 0, 1), (1, 1, 4)]
)
def test_roots_that_meet_or_are_zero(roots):
    assert outer_roots(roots) == approx((roots[0], roots[2]), abs=1e-7)


def test_an_undefined_coefficient_gives_no_root():
    assert np.isnan(LOW.value(0, *np.array([[np.nan], [1.0], [1.0]]))).all()


@pytest.mark.parametrize(
    ("operator", "at"),
    [(LOW, (-3, 0.5, 1)), (HIGH, (-3, 0.5, 1)), (LOW, (1, 0.5, 2)), (CBRT, (-8,)), (CBRT, (0.3,))],
)
def test_derivatives_agree_with_differences(operator, at):
    def partials(point):
        value = operator.value(0, *point)
        return np.array([value, *operator.derivatives(0, value, *point)])

    n, exact = operator.arity, partials(np.array(at, float))
    slopes = [(partials(at + h) - partials(at - h)) / 2e-6 for h in 1e-6 * np.eye(n)]
    assert exact[1 : n + 1] == approx([slope[0] for slope in slopes], rel=1e-6)
    assert exact[n + 1 :] == approx([slopes[i][1 + j] for i, j in operator.curved], rel=1e-6)
