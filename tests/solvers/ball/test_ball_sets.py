"""Algorithms I and II on plain functions, and on a set that a user writes."""

from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from optmodel_solvers.ball import Ball, ClosedSet, Outside, Solution, Space, Sphere, minimise
from scipy.optimize import rosen, rosen_der, rosen_hess
from scipy.sparse.linalg import aslinearoperator

from optmodel import ModelError, OptionError, ProblemTooLargeError

BANANA = rosen, rosen_der, rosen_hess


class Box(ClosedSet):
    """With a box for a trust region, whose faces are tried one by one."""

    def __init__(self, lower, upper):
        self.lower, self.upper = np.array(lower, float), np.array(upper, float)

    def project(self, x):
        return x.clip(self.lower, self.upper)

    def step(self, model, x, radius):
        low, high = np.maximum(self.lower - x, -radius), np.minimum(self.upper - x, radius)
        steps = []
        for face in product(*zip(low, high, np.nan * x, strict=True)):
            s, free = np.nan_to_num(face), np.isnan(face)
            block = model.hessian[np.ix_(free, free)]
            s[free] = -np.linalg.pinv(block) @ (model.gradient + model.hessian @ s)[free]
            steps.append(s.clip(low, high))
        best = min(steps, key=model.value)
        return Solution(best, model.value(best), "face")


def test_a_set_of_the_users():
    found = minimise(*BANANA, [-3, 1], Box([-2, -1], [0.5, 2]), history=True)
    assert found.stop == "converged" and found.x == pytest.approx([0.5, 0.25])
    assert found.history[0].x.tolist() == [-2, 1]
    assert found.evaluations == 1 + sum(len(iterate.trials) for iterate in found.history)


def test_a_saddle_is_left_on_a_set_of_the_users():
    saddle = np.diag([2.0, -2.0])
    functions = (lambda x: x @ saddle @ x / 2), (lambda x: saddle @ x), (lambda x: saddle)
    assert minimise(*functions, [0, 0], Box([-1, 0], [1, 3])).value == -9


@pytest.mark.parametrize(
    ("region", "start", "best"),
    [
        (None, [-1.2, 1], 0),
        (Space(), [-1.2, 1], 0),
        (Ball(0.36), [0, 0], 0.4342701344),
        (Ball(0.5, [-1, 1]), [2, 2], 3.062970513),
        (Sphere(2), [2, 0], 0.06225348173),
        (Outside(2), [3, 3], 0.06225348173),
    ],
)
def test_the_sets_that_ship(region, start, best):
    found = minimise(*BANANA, start, region)
    assert found.stop == "converged" and found.value == pytest.approx(best, rel=1e-9, abs=1e-15)


@pytest.mark.parametrize("form", [lambda b: b, aslinearoperator])
def test_a_large_problem_from_a_maximum(form):
    """On the sphere the sum of fourth powers is least where all are the same size."""
    n, points = 2000, []
    found = minimise(
        lambda x: points.append(norm(x)) or np.sum(x**4),
        lambda x: 4 * x**3,
        lambda x: form(sp.diags(12 * x**2)),
        np.eye(n)[0],
        Sphere(n**0.5),
    )
    assert found.stop == "converged" and found.value == pytest.approx(n)
    assert points == pytest.approx([n**0.5] * found.evaluations, rel=1e-14)


def test_an_undefined_value_is_a_rejection():
    functions = (lambda x: x[0] - np.log(x[0])), (lambda x: 1 - 1 / x), (lambda x: [x**-2])
    found = minimise(*functions, [5], first_radius=100, history=True)
    assert found.x == pytest.approx([1]) and np.isnan(found.history[1].trials[0].ratio)


def test_differences_stand_in_for_the_hessian():
    assert minimise(rosen, rosen_der, None, [0, 0], differences=True).x == pytest.approx([1, 1])
    with pytest.raises(ProblemTooLargeError, match="'differences'"):
        minimise(rosen, rosen_der, None, np.zeros(2001), differences=True)


def test_each_way_to_be_stopped():
    def interrupt(iterate):
        if iterate.trials:
            raise KeyboardInterrupt

    for options, stop, iterations in [
        ({"max_iter": 3}, "iteration_limit", 3),
        ({"time_limit": 0}, "time_limit", 0),
        ({"callback": lambda iterate: iterate.trials}, "interrupted", 1),
        ({"callback": interrupt}, "interrupted", 1),
    ]:
        found = minimise(*BANANA, [-1.2, 1], **options)
        assert (found.stop, found.iterations, found.value) == (stop, iterations, rosen(found.x))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((*BANANA, [0, np.nan]), "'start' holds NaN"),
        ((*BANANA, [0, 0], 1.0), "'region' must be a ClosedSet"),
        ((*BANANA, [0, 0], Ball(1, [0, 0, 0])), "'centre' must be a vector of 2"),
        ((rosen, rosen, rosen_hess, [0, 0]), "'gradient' must be a vector of 2"),
        ((rosen, rosen_der, rosen_der, [0, 0]), "'hessian' must have the shape"),
        ((rosen, rosen_der, None, [0, 0]), "differences=True"),
        ((lambda x: np.nan, rosen_der, rosen_hess, [0, 0]), "undefined at 'start'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ModelError, match=message):
        minimise(*arguments)


def test_an_unknown_option():
    with pytest.raises(OptionError, match="first_radius"):
        minimise(*BANANA, [0, 0], frist_radius=1)
