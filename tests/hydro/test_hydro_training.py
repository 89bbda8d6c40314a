"""How a training runs: in parallel, stopped, and resumed."""

import os
import signal
from dataclasses import replace

import pytest
from hydro_cases import river, run
from hydro_trees import (
    SHARES,
    simulate,
    small,
    train,
)

from optmodel import OptionError, hydro
from optmodel.hydro import CaseError, Opening
from optmodel.hydro.uncertainty import passes


@pytest.fixture(scope="module")
def case():
    return river(objective="dispatch", inflow_year="mean")


@pytest.fixture(scope="module")
def policy(case):
    return train(case, iterations=8, openings=6, series=20)


def numbers(policy):
    arrays = [array.tolist() for cuts in (*policy._cuts, *policy._bound_cuts) for array in cuts]
    return arrays, [step._replace(seconds=0) for step in policy.history], policy.simulated


def test_training_goes_on_from_its_file_as_if_it_had_not_stopped(case, policy, tmp_path):
    file = tmp_path / "policy.json"
    train(case, out=file, iterations=3, openings=6)
    resumed = train(case, resume=hydro.read_policy(file), iterations=5, series=20)
    assert numbers(resumed) == numbers(policy)
    assert numbers(train(case, iterations=8, openings=6, series=20, seed=1)) != numbers(policy)
    with pytest.raises(OptionError, match="trained with risk_weight = 0"):
        train(case, resume=policy, risk_weight=0.5)


def test_ctrl_c_keeps_the_last_whole_iteration(case, tmp_path, monkeypatch):
    forward, calls = passes.Lane.forward, []

    def interrupted(lane, kind):
        calls.append(kind)
        if len(calls) == 10:
            signal.raise_signal(signal.SIGINT)
        return forward(lane, kind)

    expected = train(case, iterations=2, openings=6)
    monkeypatch.setattr(passes.Lane, "forward", interrupted)
    hydro.write_case(case, tmp_path)
    file = tmp_path / "policy.json"
    command = "train", tmp_path, "--out", file, "--openings", 6, "--lanes", 1, "--series", 0
    done = run(*command)
    assert done.exit_code == 130, done.output
    assert numbers(hydro.read_policy(file)) == numbers(expected)
    assert run(*command).exit_code == 2  # it would be lost
    assert run(*command, "--resume", "--iterations", 1).exit_code == 0
    assert hydro.read_policy(file).history[-1].iteration == 3


def test_a_time_limit_leaves_a_usable_policy(case):
    policy = train(case, time_limit=0, series=10)
    assert (policy.stop, policy.simulated, len(policy.history)) == ("time limit", None, 1)
    assert not simulate(replace(case, months=2), policy=policy).failures["sddp"]


def test_processes_and_a_cluster_that_loses_a_worker_give_the_same_policy(case, tmp_path):
    distributed = pytest.importorskip("distributed")
    method = {"iterations": 3, "openings": 4, "lanes": 3, "series": 5}
    expected = numbers(hydro.train(case, workers=1, **method))
    assert numbers(hydro.train(case, workers=2, **method)) == expected

    def doom(mark=tmp_path / "killed"):
        from optmodel.hydro.uncertainty.passes import Lane

        backward, calls = Lane.backward, []

        def dies(*arguments):
            calls.append(1)
            if len(calls) == 4 and not mark.exists():
                mark.touch()
                os._exit(1)
            return backward(*arguments)

        Lane.backward = dies

    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": scheduler}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        client.run(doom)
        assert numbers(hydro.train(case, executor=client, **method)) == expected
    assert (tmp_path / "killed").exists()


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"risk_weight": 2}, "'risk_weight' takes a number, from 0 to 1"),
        ({"opening": 3}, "Did you mean 'openings'"),
        ({"time_limit": -1}, "'time_limit'"),
        ({}, "need 5 years of inflows"),
        ({"extra_years": 1}, "needs 12 months"),
        ({"openings": {"jan": [{"Up": 1, "Dawn": 1, "Side": 1}]}}, "'Down'. Is it 'Dawn'"),
        ({"openings": {"jan": [Opening(SHARES, 0.5)]}}, "add up to 1"),
    ],
)
def test_bad_arguments_are_named(keywords, words):
    with pytest.raises((OptionError, CaseError), match=words):
        train(small(1), **keywords)
