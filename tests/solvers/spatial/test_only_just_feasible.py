"""A relaxation that is empty in exact arithmetic proves nothing about a point within tolerance."""

import pyomo.environ as pyo
from models import build
from optmodel_solvers.spatial.attempts import Attempts
from optmodel_solvers.spatial.relaxation import Relaxation
from pytest import approx


def test_a_root_that_proves_empty_only_when_it_is_narrowed(monkeypatch):
    """The corner (1, 1) is a local optimum with the value -3. The global one is -6, at (-2, -2)."""
    narrow, calls = Relaxation.narrowed_by_programs, []

    def empty_at_first(relaxation, *given):
        calls.append(given)
        return narrow(relaxation, *given) if calls[1:] else None

    def from_the_start_alone(attempts, restarts):
        attempts.record.offer_point(attempts.record.problem.start.x)

    monkeypatch.setattr(Relaxation, "narrowed_by_programs", empty_at_first)
    monkeypatch.setattr(Attempts, "first", from_the_start_alone)
    m = build([1, 1], lambda x, y: -2 * x * y - (x + y) / 2, lambda x, y: [x == y], [(-2, 1)] * 2)
    found = pyo.SolverFactory("spatial_bb").solve(m).details
    assert calls
    assert (found.status, found.objective) == ("optimal", approx(-6, abs=1e-3))
