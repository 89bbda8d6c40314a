"""The filter, the barrier's rules and the multiplier updates, each by itself."""

from types import SimpleNamespace

import numpy as np
import pytest
from optmodel_solvers.lagrangian.barrier import Barrier
from optmodel_solvers.lagrangian.updates import MultiplierUpdates, Update
from optmodel_solvers.parts.interior.acceptance import Filter, Progress
from optmodel_solvers.parts.interior.form import Errors
from optmodel_solvers.parts.interior.search import Move
from optmodel_solvers.parts.interior.step import Subproblem, lowered
from pytest import approx


class TestFilter:
    @pytest.fixture
    def test(self):
        return Filter(SimpleNamespace(h=np.array([2.0])), growth=10)

    def test_a_step_must_gain_in_one_measure(self, test):
        test.begin(Progress(5.0, 2.0), slope=1.0)
        assert test.accepts(Progress(9.0, 1.0), 1.0)
        assert test.accepts(Progress(4.0, 3.0), 1.0)
        assert not test.accepts(Progress(5.5, 2.5), 1.0)
        assert not test.accepts(Progress(np.nan, 0.0), 1.0)

    def test_the_infeasibility_has_a_ceiling(self, test):
        test.begin(Progress(5.0, 2.0), slope=-1.0)
        assert test.accepts(Progress(-1e9, 19.0), 1.0)
        assert not test.accepts(Progress(-1e9, 21.0), 1.0)

    def test_two_points_cannot_take_turns(self, test):
        test.begin(Progress(5.0, 2.0), slope=1.0)
        test.taken(1.0)
        test.begin(Progress(9.0, 1.0), slope=-1.0)
        assert not test.accepts(Progress(5.0, 2.0), 1.0)
        test.forget()
        assert test.accepts(Progress(5.0, 2.0), 1.0)

    def test_a_feasible_descent_must_lower_the_objective(self, test):
        test.begin(Progress(5.0, 1e-9), slope=-1.0)
        assert not test.accepts(Progress(5.1, 0.0), 1.0)
        assert test.accepts(Progress(4.9, 1e-8), 1.0)


class TestBarrier:
    @pytest.fixture
    def barrier(self):
        run = SimpleNamespace(options=SimpleNamespace(tol=1e-8))
        newton = SimpleNamespace(form=SimpleNamespace(bounds=3, run=run))
        return Barrier(newton, Subproblem(0.1, 1e-8, np.zeros(0)), adaptive=False)

    def test_mu_falls_linearly_and_then_faster(self):
        """Wächter and Biegler (2006), equation 7."""
        assert [lowered(mu, 1e-9) for mu in (1.0, 1e-4, 1e-8)] == approx([0.2, 1e-6, 1e-9])

    def test_a_held_mu_falls_until_its_subproblem_is_unsolved(self, barrier):
        """An error of 0.05 solves the subproblems of 0.1 and 0.02, but not that of 0.02^1.5."""
        errors = Errors(np.zeros(1), np.zeros(0), 1.0, 0.0, 0.05, 0.0, 0.05)
        assert barrier.lower_if_solved(errors, 0.0, at_rest=False)
        assert barrier.sub.mu == approx(0.02**1.5)
        assert not barrier.lower_if_solved(errors, 0.0, at_rest=False)

    def test_a_lingering_subproblem_is_left_until_mu_is_least(self, barrier):
        barrier.least = 0.05
        assert barrier.lower_anyway()
        assert barrier.sub.mu == 0.05
        assert not barrier.lower_anyway()

    def test_a_refusal_lowers_mu_at_once_beneath_its_floor(self, barrier):
        floor = barrier.least
        barrier.tighten()
        assert barrier.sub.mu == barrier.least < floor


class TestUpdates:
    def update(self, updates, y, violation, dual=0.0):
        point = SimpleNamespace(y=np.array([y]), h=np.array([violation]))
        errors = Errors(np.zeros(1), np.zeros(0), 1.0, violation, dual, 0.0, max(violation, dual))
        move = Move(point, 1.0, 1.0, negligible=False)
        return updates.update(move, errors, dual, False, 1e-9) is not Update.NONE

    @pytest.fixture
    def updates(self):
        return MultiplierUpdates(Subproblem(1e-9, 0.1, np.zeros(1)))

    def test_a_solved_subproblem_moves_the_estimate_and_raises_the_penalty(self, updates):
        """Hestenes's step: at its solution, y = e + h / delta."""
        assert self.update(updates, y=20.0, violation=2.0)
        assert updates.sub.estimate == [20.0]
        assert updates.sub.delta <= 0.1

    def test_an_unsolved_one_with_no_gain_changes_nothing(self, updates):
        self.update(updates, y=1.0, violation=2.0, dual=5.0)
        self.update(updates, y=1.0, violation=2.0, dual=5.0)
        before = updates.sub.estimate.copy(), updates.sub.delta
        assert not self.update(updates, y=7.0, violation=2.0, dual=50.0)
        assert (updates.sub.estimate, updates.sub.delta) == before

    def test_a_violation_that_stays_is_counted(self, updates):
        for _ in range(6):
            self.update(updates, updates.sub.estimate[0] + 2.0 / updates.sub.delta, 2.0)
        assert updates.raises >= 3
        assert updates.sub.delta < 1e-4

    def test_softening_leaves_the_subproblem_feasible(self, updates):
        point = SimpleNamespace(y=np.array([0.0]), h=np.array([3.0]))
        updates.soften(point)
        assert updates.sub.delta >= 1.0
        assert updates.sub.relaxation(point.y) == approx(point.h)
