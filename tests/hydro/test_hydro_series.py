"""A policy that is simulated alone, and the tables of each thermal plant, link and load block."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hydro_cases import Page, every_feature, river, run
from hydro_trees import SHARES, small, train

from optmodel import OptionError, hydro
from optmodel.hydro.reports import series as series_files
from optmodel.hydro.uncertainty import many_series

pd = pytest.importorskip("pandas")


def long_table(file):
    return pd.read_csv(file, keep_default_na=False)


@pytest.fixture(scope="module")
def trained():
    demand = hydro.Monthly("2024-11", {"Sul": [900] * 3, "Norte": [300] * 3})
    horizon = {"start": "2024-11", "months": 3, "demand": demand, "other_supply": None}
    case = river(objective="dispatch", inflow_year="mean", **horizon)
    return case, train(case, iterations=2, openings=5)


def test_the_risk_of_a_deficit_is_that_of_the_openings(tmp_path):
    """With empty lakes, the dry opening leaves 330 - 110 MW unmet, and the wet one nothing."""
    case = small(1)
    empty = hydro.Cascade(replace(p, storage_start=0) for p in case.cascade.values())
    case = replace(case, cascade=empty)
    openings = [hydro.Opening(dict.fromkeys(SHARES, q), p) for q, p in ((0, 0.2), (300, 0.8))]
    policy = train(case, openings={"jan": openings})
    done = hydro.simulate_policy(case, policy, tmp_path, 400, workers=1)
    risk = done.by_year("deficit_risk")["a"]["2024"]
    assert risk == pytest.approx(0.2, abs=0.05)
    assert done.by_year("deficit_energy")["a"]["2024"] == pytest.approx(220 * risk)
    assert done.by_year("marginal_cost")["a"]["2024"] == pytest.approx(2000 * risk)
    assert abs(done.costs["total"]["mean"] - policy.bound) < 2.5 * done.costs["total"]["error"]
    assert f"{100 * risk:.1f} %" in Page(tmp_path / "series.html").text


def test_the_long_table_balances_and_gives_the_spreads(trained, tmp_path, monkeypatch):
    monkeypatch.setattr(series_files, "NUMBERS_AT_A_TIME", 100)
    monkeypatch.setattr(many_series, "BATCH", 3)
    case, policy = trained
    done = hydro.simulate_policy(case, policy, tmp_path, 8, workers=1)
    assert sorted(tmp_path.iterdir()) == sorted(done.files)
    table = long_table(tmp_path / "series.csv.gz")
    wide = table.pivot(index=["series", "month"], columns=["quantity", "name"], values="value")
    supply = sum(wide[kind].sum(axis=1) for kind in ("hydro", "thermal", "deficit"))
    assert (supply.unstack() >= case.total_load * (1 - 1e-6)).all(axis=None)
    for name, plant in case.cascade.items():  # each plant has the power of its true head
        level = plant.storage_start
        if plant.useful_storage:
            storage = wide["storage", name].unstack()
            level = ((storage + storage.shift(axis=1, fill_value=level)) / 2).stack()
        flow, spill = wide["turbined", name], wide["spill", name]
        power = plant.productivity * flow * plant.head(level, flow, spill)
        assert wide["hydro", name].tolist() == pytest.approx(power.tolist(), rel=1e-5, abs=1e-4)
    for (area, month), prices in wide["marginal_cost"].unstack().items():
        own = done.spreads["marginal_cost", area, month]
        assert own["mean"] == pytest.approx(prices.mean(), rel=1e-6)
        assert own["p25"] == pytest.approx(prices.quantile(0.25), rel=1e-6)
    assert list(done.by_year("deficit_risk")["all areas"]) == ["2024", "2025"]
    fifth = case.as_natural(policy.inflow_series(case, 5)["5"])
    assert pytest.approx(fifth, rel=1e-6) == wide["natural_flow"].loc[5].to_numpy().T


def test_processes_and_a_cluster_write_the_same_files(trained, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(many_series, "BATCH", 2)

    def written(folder, **where):
        done = hydro.simulate_policy(*trained, tmp_path / folder, 5, **where)
        return [file.read_bytes() for file in done.files]

    expected = written("here", workers=1)
    assert written("processes", workers=2) == expected
    local = {"processes": False, "protocol": "inproc", "dashboard_address": None}
    with distributed.Client(n_workers=2, threads_per_worker=1, **local) as client:
        assert written("cluster", executor=client) == expected


def test_ctrl_c_keeps_the_series_that_have_ended(trained, tmp_path, monkeypatch):
    simulate = many_series._simulate

    def interrupted(*arguments):
        if "3" in arguments[-1]:
            raise KeyboardInterrupt
        return simulate(*arguments)

    monkeypatch.setattr(many_series, "BATCH", 2)
    monkeypatch.setattr(many_series, "_simulate", interrupted)
    done = hydro.simulate_policy(*trained, tmp_path, 6, workers=1)
    assert done.interrupted and long_table(tmp_path / "series_costs.csv").series.tolist() == [1, 2]


def test_a_plan_and_a_policy_list_each_thermal_plant_link_and_block(tmp_path):
    case = every_feature(load_blocks=True)
    plan = hydro.solve(case)
    plan.write(tmp_path)
    openings = {
        month: [{i: plan.inflow[i][t] for i in case.cascade}] for t, month in enumerate(case.labels)
    }
    policy = train(case, openings=openings, tolerance=1e-9)
    hydro.simulate_policy(case, policy, tmp_path, {"=5 %": plan.inflow}, workers=1)
    fuel = {(u.name, t): u.price for u, t in hydro.case.grid.by_month(case.thermals, case.horizon)}
    money = dict(zip(case.labels, case.discounts * case.megawatt_hours, strict=True))
    for name in "dispatch_detail.csv", "series.csv.gz":
        table = long_table(tmp_path / name)
        assert {"interchange", "block_hydro", "deficit", "marginal_cost"} < set(table.quantity)
        burnt = sum(
            row.value * case.block_shares[t][row.block] * money[t] * fuel[row.name, t]
            for t, rows in table[table.quantity == "thermal"].groupby("month")
            for row in rows.itertuples()
        )
        assert burnt == pytest.approx(plan.costs["fuel_cost"], rel=1e-3)
    assert set(table.series) == {"'=5 %"}
    assert sum(plan.thermal.values()) == pytest.approx(sum(plan.dispatch["thermal"].values()))
    assert set(plan.interchange) == {f"{link.source} -> {link.target}" for link in case.links}
    month, area = case.labels[0], next(iter(case.load))
    shares = case.block_shares[month].items()
    price = sum(share * plan.detail[month, "marginal_cost", area, block] for block, share in shares)
    assert price == pytest.approx(plan.dispatch["marginal_cost"][area][0])


def test_the_command_runs_the_policy_alone_unless_asked(trained, tmp_path):
    case, policy = trained
    hydro.write_case(case, tmp_path / "case")
    policy.write(tmp_path / "policy.json")
    out = tmp_path / "out"
    command = "simulate", tmp_path / "case", "--out", out, "--workers", 1
    assert run(*command, "--series", 2).exit_code == 2
    command += "--policy", tmp_path / "policy.json"
    done = run(*command, "--series", 2, "--quantities", "storage, deficit")
    assert done.exit_code == 0 and "Risk of a deficit" in done.output, done.output
    assert set(long_table(out / "series.csv.gz").quantity) == {"storage", "deficit"}
    assert not (out / "simulation.json").exists()
    assert run(*command, "--series", 2, "--foresight").exit_code == 0
    compared = json.loads((out / "simulation.json").read_text())["policies"]["sddp"]["total"]
    assert np.mean(long_table(out / "series_costs.csv").total) == pytest.approx(
        compared["mean"], rel=1e-5
    )
    assert run(*command, "--no-foresight", "--years", "2003").exit_code == 0
    assert set(long_table(out / "series.csv.gz").series) == {2003}


def test_bad_arguments_are_named(trained, tmp_path):
    with pytest.raises(OptionError, match="Did you mean 'storage'"):
        hydro.simulate_policy(*trained, tmp_path, quantities=["storages"])
    with pytest.raises(hydro.CaseError, match="'series' must be a whole number"):
        hydro.simulate_policy(*trained, tmp_path, 0)
    assert not list(tmp_path.iterdir())
