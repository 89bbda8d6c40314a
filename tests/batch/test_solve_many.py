"""`solve_many`: many models, a sweep over values, and a multistart."""

import os
import pickle
import signal
from functools import partial

import pyomo.environ as pyo
import pytest
from locations import FILES
from models import HS71_OBJECTIVE, HS71_POINT, build, hs71, optimum, rosenbrock, values

from optmodel import (
    OptionError,
    OptmodelError,
    read_model,
    solve_many,
)


def consumer(budget=6.0):
    """Half of the budget goes to each good."""
    m = pyo.ConcreteModel()
    m.budget = pyo.Param(mutable=True, initialize=budget)
    m.price = pyo.Param([1, 2], mutable=True, initialize={1: 1.0, 2: 2.0}, domain=pyo.PositiveReals)
    m.x = pyo.Var([1, 2], initialize=1)
    m.spend = pyo.Constraint(expr=sum(m.price[i] * m.x[i] for i in m.x) <= m.budget)
    m.goal = pyo.Objective(expr=sum(pyo.log(m.x[i]) for i in m.x), sense=pyo.maximize)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def test_many_models_of_every_sort(threads):
    first, broken, empty = hs71(), rosenbrock(), build([0], None, lambda x: [x >= 1, x <= 0])
    broken.second = pyo.Objective(expr=broken.x[0])
    blend = FILES / "blend.nl"
    models = [first, broken, empty, read_model(hs71()), hs71, blend, "absent.nl"]
    batch = solve_many(models, executor=threads)
    assert values(first) == pytest.approx(HS71_POINT) and len(first.dual) == 2
    assert "2 active objectives" in batch[1].message and batch[2].status == "infeasible"
    assert [batch[k].objective for k in (0, 3, 4)] == pytest.approx([HS71_OBJECTIVE] * 3)
    assert batch[5].values["v0"] == pytest.approx(4) and "absent.nl" in batch[6].message
    with pytest.raises(OptmodelError, match="Solve 4 cannot be loaded"):
        batch.load(4)
    assert pickle.loads(pickle.dumps(batch))[0].values == batch[0].values


def test_a_sweep_leaves_the_model_until_a_result_is_loaded():
    m = consumer()
    sweep = [{"budget": 8}, {"price[2]": 3}, {"price": {1: -1}}, {"price": 4, "budget": 16}, {}]
    batch = solve_many(m, values=sweep, workers=2)
    assert "price[1]" in batch[2].message
    found = [batch[k].values[name] for k in (0, 1, 3, 4) for name in ("x[1]", "x[2]")]
    assert found == pytest.approx([4, 2, 3, 1, 2, 2, 3, 1.5])
    assert (m.budget.value, m.price[1].value, m.price[2].value, values(m)) == (6, 1, 2, [1, 1])
    batch.load(batch.best)
    assert [m.budget.value, *values(m), m.dual[m.spend]] == pytest.approx([8, 4, 2, 0.25])


def test_a_worker_that_builds_models_has_the_solvers():
    def initialised():
        m = hs71()
        optimum(m)
        return m

    (result,) = solve_many([initialised], workers=1)
    assert result.objective == pytest.approx(HS71_OBJECTIVE)


def test_a_multistart_is_seeded_finds_the_global_optimum_and_resumes(threads, tmp_path):
    def run(starts, **keywords):
        # Styblinski and Tang's function: each variable has a local and a global minimum.
        m = build(
            [3, 3], lambda *x: sum(v**4 - 16 * v**2 + 5 * v for v in x) / 2, None, [(-5, 5)] * 2
        )
        return m, solve_many(m, starts=starts, executor=threads, **keywords)

    m, batch = run(16, resume=tmp_path / "starts.db")
    assert batch[0].values["x[0]"] > 0 and values(m) == pytest.approx([-2.903534] * 2)
    assert [r.values for r in run(16)[1]] == [r.values for r in batch]
    assert [r.values for r in run(16, seed=1)[1]] != [r.values for r in batch]
    longer = run(18, resume=tmp_path / "starts.db")[1]
    assert [r.seconds for r in longer[:16]] == [r.seconds for r in batch]


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({}, "either 'values' or 'starts'"),
        ({"values": [], "starts": 2}, "either 'values' or 'starts'"),
        ({"starts": 0}, "'starts' takes"),
        ({"values": {"budget": [1, 2]}}, "one mapping for each solve"),
        ({"values": [{}, {"bugdet": 1}]}, "'bugdet' is not a variable or a mutable"),
        ({"values": [{"price": {3: 1}}]}, "'price' has no index 3"),
        ({"starts": 2, "options": {"toll": 1}}, "The nearest is 'tol'"),
        ({"starts": 2, "solver": "ipopt"}, "no solver 'ipopt'"),
        ({"starts": 2, "workers": 0}, "'workers' takes"),
        ({"starts": 2, "executor": 4}, "'executor' takes"),
    ],
)
def test_a_mistake_stops_a_batch_before_it_starts(keywords, cause):
    with pytest.raises(OptionError, match=cause):
        solve_many(consumer(), **keywords)


def test_a_dask_cluster_survives_the_death_of_a_worker(tmp_path):
    from distributed import Client, LocalCluster

    def model(budget):
        if budget == 7 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        return consumer(budget)

    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}  # its health check only
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": scheduler}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        batch = solve_many([partial(model, budget) for budget in range(1, 21)], executor=client)
        assert client.status == "running"
    assert (tmp_path / "killed").exists()
    assert [r.values["x[1]"] for r in batch] == pytest.approx([k / 2 for k in range(1, 21)])
