"""Inflow scenarios, and the policies that are run through them."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hydro_cases import FOUR_PLANTS, river
from typer.testing import CliRunner

from optmodel import OptmodelError, hydro
from optmodel.cli.hydro import app
from optmodel.hydro import Cascade, Case, CaseError, Monthly, Plant


def simulate(case, scenarios=None, threads=1, **keywords):
    with ThreadPoolExecutor(threads) as pool:
        return hydro.simulate(case, scenarios, executor=pool, **keywords)


def test_windows_begin_in_the_case_s_calendar_month():
    case = river(years=3, start="2024-10", months=15, inflow_year=2000)
    windows = hydro.historical_windows(case)
    assert list(windows) == ["2000", "2001"]
    assert windows["2001"]["Foz"] == pytest.approx(case.inflows["Foz"][21:36])


def test_synthetic_series_keep_seasons_persistence_and_correlation():
    random, length = np.random.default_rng(0), 12 * 80
    z = np.zeros((3, length))
    mixing = np.linalg.cholesky([[1, 0.8, -0.4], [0.8, 1, -0.3], [-0.4, -0.3, 1]])
    for t in range(1, length):
        z[:, t] = 0.6 * z[:, t - 1] + 0.8 * mixing @ random.standard_normal(3)
    season = 100 + 60 * np.cos(np.arange(length) * np.pi / 6)
    flows = dict(zip("ABC", season * np.exp(0.3 * z), strict=True)) | {"dry": np.zeros(length)}
    cascade = Cascade(Plant(name, 1, 1, (1,)) for name in flows)
    case = Case(cascade, Monthly("1940-01", flows), start="1950-04", months=24)
    drawn = np.array([list(s.values()) for s in hydro.synthetic_inflows(case, 150, 3).values()])
    assert not drawn[:, 3].any()
    assert drawn[:, 0].mean(axis=0) == pytest.approx(1.046 * season[3:27], rel=0.15)
    logs = np.log(drawn[:, :3] / season[3:27]).transpose(1, 0, 2)
    assert logs.std() == pytest.approx(0.3, rel=0.1)
    assert np.corrcoef(logs.reshape(3, -1)) == pytest.approx(mixing @ mixing.T, abs=0.08)
    lagged = np.corrcoef(logs[:, :, 1:].ravel(), logs[:, :, :-1].ravel())[0, 1]
    assert lagged == pytest.approx(0.6, abs=0.06)


def test_synthetic_series_follow_the_seed_alone():
    case = river()
    few, more = hydro.synthetic_inflows(case, 2, seed=5), hydro.synthetic_inflows(case, 3, seed=5)
    assert list(few.values()) == list(more.values())[:2]
    assert few["series 1"] != few["series 2"] != hydro.synthetic_inflows(case, 2)["series 2"]
    with pytest.raises(CaseError, match="need 6 years of inflows, and the case has 1"):
        hydro.synthetic_inflows(hydro.read_case(FOUR_PLANTS), 2)


@pytest.mark.parametrize("objective", ["energy", "thermal", "dispatch"])
def test_foresight_is_the_plain_solve_and_rolling_does_no_better(objective):
    case = river(years=3, objective=objective, months=4)
    study = simulate(case, rolling=True, threads=2)
    assert study.failures == {"foresight": {}, "rolling": {}}
    for year, run in study.operations["foresight"].items():
        plan = hydro.solve(replace(case, inflow_year=int(year)))
        assert (run.objective, run.shortfall) == (pytest.approx(plan.objective, rel=1e-6), 0)
        assert study.regrets[year] >= -1e-6 * plan.objective
    assert max(study.regrets.values()) > 1e-5 * plan.objective


def test_the_rolling_policy_does_not_know_the_future():
    case = river(objective="thermal", outflow_cut=0.9)
    wet = hydro.historical_windows(case)["2003"]
    dry = Monthly(wet.first, {i: q * [1, 1, 1, 0.1, 0.1, 0.1] for i, q in wet.items()})
    runs = simulate(case, {"wet": wet, "dry": dry}, rolling=True).operations
    rolling, foresight = runs["rolling"], runs["foresight"]
    assert rolling["dry"].stored[:3].tolist() == rolling["wet"].stored[:3].tolist()
    assert foresight["dry"].stored[2] > foresight["wet"].stored[2] + 100


def one_reservoir():
    """1 m3/s gives 1 MW. The mean inflow meets the demand, and the store holds one month of it."""
    plant = Plant("A", 500, 0.01, (100,), None, 0, 259.2, 0, area="a")
    return Case(
        Cascade([plant]),
        Monthly("2000-01", {"A": [100] * 12}),
        objective="dispatch",
        months=2,
        month_length=30,
        demand=Monthly("2000-01", {"a": [100, 100]}),
        areas={"a": 1000},
        thermals=[hydro.Thermal("oil", "a", 50, 100)],
    )


def test_the_price_of_not_knowing_by_hand():
    flows = {"dry": [100, 0], "usual": [100, 100], "early": [200, 0]}
    scenarios = {name: Monthly("2000-01", {"A": q}) for name, q in flows.items()}
    study = simulate(one_reservoir(), scenarios, rolling=True)
    # Foresight burns oil in both months. The policy expects rain, and then sheds 50 MW.
    assert study.operations["foresight"]["dry"].objective == pytest.approx(720 * 100 * 100)
    assert study.operations["rolling"]["dry"].deficit == pytest.approx([0, 50], abs=1e-4)
    assert study.regrets["dry"] == pytest.approx(720 * 50 * 900)
    assert study.regrets["early"] == pytest.approx(0, abs=10)  # water with no value is kept
    policies = study.summary()["policies"]
    assert [policies[p]["deficit_risk"] for p in ("foresight", "rolling")] == [0, 1 / 3]


def test_a_missed_target_is_reported_but_sheds_no_load():
    case = one_reservoir()
    case = replace(case, cascade=Cascade([replace(case.cascade["A"], storage_end=259.2)]))
    run = simulate(case, {"dry": Monthly("2000-01", {"A": [70, 70]})}).operations["foresight"][
        "dry"
    ]
    assert not run.deficit.any()
    assert run.shortfall == pytest.approx(2.592 * 60)
    assert run.objective == pytest.approx(720 * 100 * 100)
    assert run.penalty == pytest.approx(720 * 60 * (1000 + 100) / 2)


def test_a_failed_scenario_is_named_and_spoils_no_other(tmp_path):
    flows = {"<leak>": [50, -200], "usual": [100, 100]}
    scenarios = {name: Monthly("2000-01", {"A": q}) for name, q in flows.items()}
    study = simulate(one_reservoir(), scenarios, rolling=True)
    for policy in "foresight", "rolling":
        assert "In 2000-02, plant 'A' loses" in study.failures[policy]["<leak>"]
        assert study.operations[policy]["usual"].objective == pytest.approx(0, abs=10)
    study.write(tmp_path)
    assert "&lt;leak&gt;" in (tmp_path / "simulation.html").read_text("utf-8")
    assert "<leak>,rolling,failed" in (tmp_path / "scenarios.csv").read_text()
    with pytest.raises(OptmodelError, match="No scenario could be solved"):
        simulate(one_reservoir(), {"<leak>": scenarios["<leak>"]})
    with pytest.raises(CaseError, match="Scenario 'short': Month 2000-02 is missing"):
        simulate(one_reservoir(), {"short": Monthly("2000-01", {"A": [1]})})


def test_the_command_runs_in_processes_and_gives_what_threads_give(tmp_path):
    case = river(objective="dispatch", months=3)
    hydro.write_case(case, tmp_path)
    command = ["simulate", tmp_path, "--out", tmp_path, "--synthetic", 3, "--seed", 4, "--rolling"]
    done = CliRunner().invoke(app, [*map(str, command), "--workers", "1"])
    assert done.exit_code == 0, done.output
    expected = simulate(case, hydro.synthetic_inflows(case, 3, seed=4), threads=3, rolling=True)
    assert json.loads((tmp_path / "simulation.json").read_text()) == expected.summary()
    assert len((tmp_path / "scenario_months.csv").read_text().splitlines()) == 1 + 2 * 3 * 3
