"""Policies where heads vary: the planes, the bound, and operation on the true curves."""

from dataclasses import replace

import numpy as np
import pytest
from hydro_cases import river
from hydro_trees import (
    DEFICIT,
    HOURS,
    simulate,
    small,
    train,
)
from hypothesis import given, settings
from hypothesis import strategies as st

from optmodel import hydro
from optmodel.hydro import Cascade, Case, Monthly, Plant, Thermal
from optmodel.hydro.uncertainty import production


def true_power(case, storage, outflow):
    powers = []
    for plant, v, o in zip(case.cascade.values(), storage, outflow, strict=True):
        turbined = min(o, plant.turbine_max)
        powers.append(plant.productivity * turbined * plant.head(v, turbined, o - turbined))
    return np.array(powers)


def by_planes(planes, storage, outflow):
    heights = planes.constant + planes.per_storage * storage[planes.plant]
    power = planes.most.copy()
    np.minimum.at(power, planes.plant, heights + planes.per_outflow * outflow[planes.plant])
    return power


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.floats(0, 1), st.floats(0, 2))
def test_planes_follow_the_true_curves(fill, share):
    case = river(years=2)
    storage = np.array([p.storage_min + fill * p.useful_storage for p in case.cascade.values()])
    outflow = np.array([share * p.turbine_max for p in case.cascade.values()])
    ratings = np.array([p.rating for p in case.cascade.values()])
    concave = production.planes_of(case, 0)
    error = by_planes(concave, storage, outflow) - true_power(case, storage, outflow)
    assert (abs(error) < 0.1 * ratings).all()
    assert by_planes(concave, storage, 0 * outflow) == pytest.approx(0, abs=1e-9)
    tangent = production.Curves(case, 0).tangents(storage, outflow, 0 * outflow)
    for step in (0, 0), (0.1, 0), (0, 0.1):  # right to the first order
        near = storage + step[0], outflow + step[1]
        assert by_planes(tangent, *near) == pytest.approx(true_power(case, *near), abs=2e-6)


def test_a_month_is_operated_on_the_true_head():
    """With no future, the month's best is that of the nonlinear solver."""
    case = river(objective="dispatch", inflow_year="mean")
    plants = (replace(p, storage_end=None, end_value=3e4) for p in case.cascade.values())
    month = replace(case, months=1, cascade=Cascade(plants))
    windows = dict(list(hydro.historical_windows(month).items())[:4])
    study = simulate(month, windows, policy=train(month, iterations=1))
    for year, operated in study.operations["sddp"].items():
        best = study.operations["foresight"][year]
        assert operated.status == "optimal"
        assert operated.objective == pytest.approx(best.objective, rel=1e-5)
        assert operated.energy == pytest.approx(best.energy, rel=1e-3)
        assert operated.marginal_cost["Sul"] == pytest.approx(best.marginal_cost["Sul"], rel=1e-2)
        assert operated.promised != pytest.approx(best.objective, rel=1e-3)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.floats(0, 1), st.floats(0, 1), st.floats(0, 1), st.floats(-1, 1), st.booleans())
def test_no_true_power_passes_the_outer_planes(fill, turbined, spill, bend, spill_counts):
    """The tailrace may even dip, so that spill gains head."""
    forebay, tailrace = (40, 0.02, -2e-6), (5, 0.01 * bend, 6e-6)
    plant = Plant(
        "Lake", 600, 0.009, forebay, None, 1000, 5000, 3000, spill_max=900, tailrace=tailrace
    )
    plant = replace(plant, spill_raises_tailrace=spill_counts)
    planes = production.planes_of(
        Case(Cascade([plant]), Monthly("2024-01", {"Lake": [1]})), 0, True
    )
    storage, flow, spilled = 1000 + 4000 * fill, 600 * turbined, 900 * spill
    power = 0.009 * flow * plant.head(storage, flow, spilled)
    assert by_planes(planes, np.array([storage]), np.array([flow + spilled]))[0] >= power - 1e-9
    assert planes.least_rate[0] * flow <= power + 1e-9


def lake(load, inflow, months, **fields):
    """One plant beside gas at 100 a MWh, and its policy for inflows that are known."""
    sloping = {
        "productivity": 0.009,
        "forebay": (50, 0.01),
        "storage_min": 1000,
        "storage_max": 5000,
    }
    case = Case(
        Cascade([Plant("Lake", area="a", **sloping | fields)]),
        Monthly("2026-01", {"Lake": [inflow] * months}),
        objective="dispatch",
        month_length=30,
        requirements="soft",
        demand=Monthly("2026-01", {"a": [load] * months}),
        areas={"a": 3000},
        thermals=[Thermal("Gas", "a", 400, 100)],
    )
    openings = {month: [{"Lake": inflow}] for month in case.labels}
    policy = train(case, openings=openings, series=2)
    study = simulate(case, {"known": case.inflows}, policy=policy)
    return policy, {name: study.total(runs["known"]) for name, runs in study.operations.items()}


def test_the_bound_is_not_above_a_plan_that_keeps_the_lake_full():
    policy, costs = lake(400, 400, 3, turbine_max=400, storage_start=5000, storage_end=5000)
    gas = (400 - 0.009 * 400 * 100) * 3 * 720 * 100
    assert policy.bound == pytest.approx(gas, rel=1e-9)
    assert policy.promised > 1.2 * gas
    assert costs["sddp"] == pytest.approx(gas, rel=1e-6)


def test_the_mean_cost_and_the_gap_are_those_of_the_true_heads():
    policy, costs = lake(240, 250, 6, turbine_max=600, storage_start=3000, storage_end=3000)
    assert policy.simulated.mean == pytest.approx(costs["sddp"], rel=1e-5)
    assert policy.history[-1].cost == pytest.approx(costs["sddp"], rel=1e-2)
    assert policy.bound <= costs["foresight"] <= costs["sddp"]
    assert policy.promised < 0.6 * costs["foresight"]


@pytest.mark.parametrize("requirement", [{"turbine_min": 150}, {"spill_max": 50}])
def test_water_that_gives_no_power_is_spill(requirement):
    """100 MW allow 100 of the 200 m3/s through the turbines, so either is missed by 50."""
    flat = {"productivity": 0.01, "forebay": (100,), "storage_min": 0, "storage_max": 0}
    case = replace(
        small(1), cascade=Cascade([Plant("Up", 300, area="a", power_max=100, **flat | requirement)])
    )
    case = replace(case, demand=Monthly("2024-01", {"a": [100]}))
    policy = train(case, openings={"jan": [{"Up": 200}]})
    flows = {"known": Monthly("2024-01", {"Up": [200]})}
    operated = simulate(case, flows, policy=policy, foresight=False).operations["sddp"]["known"]
    assert operated.penalty == pytest.approx(50 * 2 * DEFICIT * HOURS)
    assert policy.bound == pytest.approx(operated.penalty)
