"""The inflow model of a policy, and openings that the user gives."""

from dataclasses import replace

import numpy as np
import pytest
from hydro_trees import (
    SHARES,
    persistent,
    simulate,
    small,
    train,
)

from optmodel import OptionError, hydro
from optmodel.hydro import Cascade, Case, CaseError, Monthly, Opening, Plant
from optmodel.hydro.uncertainty import autoregression


def test_the_inflow_model_keeps_means_persistence_and_correlation_and_no_flow_is_negative():
    case = small(inflows=persistent(70), inflow_year="mean", inflow_kind="natural")
    count = 12 * 400
    model = autoregression.fit(case, count, order=1, openings=20, seed=0)
    random, memory, drawn = np.random.default_rng(0), 0 * model.memory, []
    for t in range(count):
        season = model.season(t)
        drawn.append(season.noise[random.integers(20)] * season.forecast(memory))
        memory = season.remember(memory, drawn[-1])
    assert np.min(drawn) > 0

    def statistics(flows):
        means = flows.reshape(3, -1, 12).mean(axis=1)
        ratios = flows / np.tile(means, flows.shape[1] // 12)
        lagged = [np.corrcoef(own[1:], own[:-1])[0, 1] for own in ratios]
        return means, ratios.std(axis=1), np.corrcoef(ratios), lagged

    ours, record = statistics(np.transpose(drawn)), statistics(case.record)
    assert ours[0] == pytest.approx(record[0], rel=0.08)
    assert ours[1] == pytest.approx(record[1], rel=0.15)
    assert ours[2] == pytest.approx(record[2], abs=0.1)
    assert ours[3] == pytest.approx(record[3], abs=0.06)


def test_a_dry_past_raises_the_cost():
    case = small(inflows=persistent(10), inflow_year="mean")
    dry = replace(case, past_inflows=Monthly("2023-12", {i: [20 * s] for i, s in SHARES.items()}))
    assert train(dry, iterations=4).bound > 1.5 * train(case, iterations=4).bound
    with pytest.raises(CaseError, match="must reach 2023-12"):
        train(replace(case, past_inflows=Monthly("2023-10", dict.fromkeys(SHARES, (1,)))))


def test_a_conditional_forecast_saves_water_in_a_drought():
    case = small(inflows=persistent(12), inflow_year="mean")
    drought = {"dry": Monthly("2024-01", {i: [70 * s] * 4 for i, s in SHARES.items()})}
    on_means, conditional = (
        simulate(case, drought, rolling=True, forecast=forecast).operations["rolling"]["dry"]
        for forecast in ("mean", "conditional")
    )
    assert conditional.stored[0] > on_means.stored[0] + 10
    assert conditional.objective < on_means.objective
    with pytest.raises(OptionError, match="mean, conditional"):
        simulate(case, drought, rolling=True, forecast="best")


def test_openings_from_a_file(tmp_path):
    case, file = small(2), tmp_path / "openings.csv"
    rows = ["01/2024;;100;25;50", "fev;0,25;20;5;10", "Feb;0,75;200;50;100,5"]
    file.write_text("\n".join(["Month;Probability;up;Down;Side", *rows]))
    assert hydro.read_openings(file, case) == {
        "2024-01": [Opening({"Up": 100, "Down": 25, "Side": 50})],
        "2": [
            Opening({"Up": 20, "Down": 5, "Side": 10}, 0.25),
            Opening({"Up": 200, "Down": 50, "Side": 100.5}, 0.75),
        ],
    }
    with pytest.raises(CaseError, match="no openings for 2024-03"):
        train(small(3), openings=hydro.read_openings(file, case))


def test_each_month_has_its_own_order():
    """Only July depends on the flow of three months before."""
    flows = np.exp(0.2 * np.random.default_rng(5).standard_normal(12 * 29))
    flows[6::12] *= flows[3::12] ** 2
    case = Case(Cascade([Plant("Up", 1, 0.01, (100,))]), Monthly("1990-01", {"Up": flows}))
    lags = np.array([s.gain[0] for s in autoregression.fit(case, 12, 4, 5, 0).seasons])
    assert lags[6, 2] > 0.9 and not lags[6, 3]
    assert np.delete(lags, 6, axis=0)[:, 1:].any(axis=1).sum() <= 2  # by chance, at 95 %


def test_synthetic_series_go_on_from_the_past_inflows():
    case = small(inflows=persistent(30), inflow_year="mean")
    means = []
    for flow in 60, 250:
        past = Monthly("2023-10", {i: [flow * s] * 3 for i, s in SHARES.items()})
        series = hydro.synthetic_inflows(replace(case, past_inflows=past), 40).values()
        means.append(np.mean([own["Up"] for own in series], axis=0))
    usual = case.mean_natural[0, 0]
    assert means[0][0] < 0.75 * usual and means[1][0] > 1.25 * usual
    assert means[1][3] / means[0][3] < means[1][0] / means[0][0]


def test_the_model_s_dry_years_are_as_dry_as_the_record_s():
    """Each plant follows the other's last month, which no memory of its own can know."""
    random = np.random.default_rng(2)
    z = np.zeros((2, 12 * 60))
    for t in range(1, z.shape[1]):
        z[:, t] = 0.6 * z[::-1, t - 1] + 0.15 * random.standard_normal(2)
    plants = [Plant(name, 1, 0.01, (100,)) for name in "AB"]
    case = Case(Cascade(plants), Monthly("1950-01", dict(zip("AB", np.exp(z), strict=True))))
    model = autoregression.fit(case, 12 * 600, order=1, openings=12, seed=0)

    def shortfall(flows):
        years = flows.sum(axis=0).reshape(-1, 12).mean(axis=1)
        return np.sqrt(np.mean((years - years.mean()).clip(max=0) ** 2))

    drawn = shortfall(model.sample(12 * 600, 0, 0))
    assert drawn == pytest.approx(shortfall(case.record), rel=0.12)
