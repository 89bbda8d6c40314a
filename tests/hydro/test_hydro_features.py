"""Limits by month, losses of water, tiers, blocks and groups; and plans that make sense."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from hydro_cases import every_feature, river

from optmodel import hydro
from optmodel.hydro import (
    Block,
    Cascade,
    Case,
    CaseError,
    Change,
    DeficitTier,
    GroupLimit,
    InfeasibleCaseError,
    Link,
    Member,
    Monthly,
    Plant,
    Reserve,
    Thermal,
)

#: The hm3 of 1 m3/s, and the MWh of 1 MW, in a month of 30 days.
VOLUME, HOURS = 2.592, 720


def lake(inflows, demand, plant=(), **settings):
    """1 m3/s gives 1 MW. Oil gives up to 100 MW at 200, and a deficit costs 1000."""
    own = {"turbine_max": 500, "productivity": 0.01, "forebay": (100,), "area": "a"} | dict(plant)
    given = {
        "objective": "dispatch",
        "month_length": 30,
        "demand": Monthly("2024-01", {"a": demand}),
        "areas": {"a": 1000},
        "thermals": [Thermal("oil", "a", 100, 200)],
    }
    return Case(
        Cascade([Plant("A", **own)]), Monthly("2024-01", {"A": inflows}), **given | settings
    )


STORE = {"storage_max": 200 * VOLUME, "storage_start": 100 * VOLUME}


def test_availability_and_the_limit_on_power():
    changes = [Change("A", "2024-02", availability=0.5), Change("A", "2024-03", power_max=700)]
    plan = hydro.solve(lake([600] * 3, [450] * 3, {"power_max": 400}, changes=changes))
    assert plan.power["A"] == pytest.approx([400, 200, 250])


def test_a_limit_on_power_by_flow_is_linear_and_exact_at_a_full_reservoir():
    plant = {"power_max": 270, "tailrace": (0, 1 / 30), "spill_raises_tailrace": False}
    case = lake([600], [0], plant, objective="energy")
    for solver, kind in ("auglag", "exact"), ("grad_proj", "by_flow"):
        plan = hydro.solve(replace(case, power_limits=kind), solver)
        assert (plan.turbined["A"], plan.power["A"]) == pytest.approx((300, 270))


def test_flood_control_least_storage_and_least_outflow_by_month():
    changes = [
        Change("A", "2024-01", "2024-01", storage_max=30 * VOLUME),
        Change("A", every=2, storage_min=20 * VOLUME, outflow_min=55),
    ]
    plan = hydro.solve(lake([50, 50, 0], [0, 0, 100], STORE, changes=changes))
    assert plan.storage["A"] / VOLUME == pytest.approx([30, 25, 0], abs=1e-5)
    higher = [*changes, Change("A", "2024-02", "2024-02", storage_min=60 * VOLUME)]
    with pytest.raises(InfeasibleCaseError, match="In 2024-02, plant 'A'") as caught:
        hydro.solve(lake([50, 50, 0], [0, 0, 100], STORE, changes=higher))
    assert sum(miss.volume for miss in caught.value.shortfalls) == pytest.approx(35 * VOLUME)


def test_withdrawal_and_evaporation():
    plant = STORE | {"surface_min": 100, "surface_max": 300, "evaporation": 100, "withdrawal": 10}
    plan = hydro.solve(lake([40], [0], plant | {"end_value": 1}))
    # v = v0 + 30 VOLUME - 0.1 m * (100 km2 + 200 km2 * (v0 + v) / 2 / full)
    rate = 10 / (200 * VOLUME)
    kept = (100 * VOLUME * (1 - rate) + 30 * VOLUME - 10) / (1 + rate)
    assert plan.storage["A"] == pytest.approx([kept])


def test_levels_take_the_place_of_curves():
    changes = [Change("A", "2024-02", forebay_level=90, tailrace_level=15)]
    plan = hydro.solve(lake([100] * 2, [300] * 2, {"tailrace": (5, 0.01)}, changes=changes))
    assert plan.head["A"] == pytest.approx([94, 75])


def test_deficit_tiers_and_discounting():
    tiers = [DeficitTier("a", 0.1, 300), DeficitTier("a", 0.2, 600)]
    plan = hydro.solve(lake([180, 130, 10], [300] * 3, deficit_tiers=tiers, discount_rate=0.12))
    shed = [20 * 300, 30 * 300 + 40 * 600, 30 * 300 + 60 * 600 + 100 * 1000]
    worth = HOURS * 1.12 ** (-np.arange(3) / 12)
    assert plan.costs["deficit_cost"] == pytest.approx(worth @ shed)
    assert plan.objective == pytest.approx(worth @ shed + worth.sum() * 100 * 200)
    assert plan.dispatch["deficit"]["a"] == pytest.approx([20, 70, 190])
    assert plan.dispatch["marginal_cost"]["a"] == pytest.approx([300, 600, 1000])
    assert plan.water_value["A"] == pytest.approx(np.array([300, 600, 1000]) * HOURS / VOLUME)


def test_load_blocks_are_an_option():
    blocks = [Block("peak", "a", 0.25, demand=1.6), Block("rest", "a", 0.75, demand=0.8)]
    case = lake([400], [350], blocks=blocks)
    plan = hydro.solve(case)  # the peak of 560 MW is 60 more than the turbines give
    assert plan.objective == pytest.approx(0.25 * 60 * 200 * HOURS)
    assert plan.dispatch["thermal"]["a"] == pytest.approx([15])
    assert plan.dispatch["marginal_cost"]["a"] == pytest.approx([50])
    assert hydro.solve(replace(case, load_blocks=False)).objective == pytest.approx(0, abs=1)


def test_links_lose_and_cost_and_groups_limit():
    case = lake([500] * 3, [0] * 3, thermals=[])
    case = replace(
        case,
        demand=Monthly("2024-01", {"a": [0] * 3, "b": [400] * 3}),
        areas={"a": 1000, "b": 1000},
        links=[Link("a", "b", 300, price=2, loss=0.1)],
        groups=[Member("line", None, "a", "b", 2), Member("dam", "A")],
        group_limits=[GroupLimit("line", 400, "2024-02"), GroupLimit("dam", 100, "2024-03")],
    )
    plan = hydro.solve(case)
    assert plan.dispatch["imports"]["b"] == pytest.approx([270, 180, 90])
    assert plan.costs["interchange_cost"] == pytest.approx(2 * 600 * HOURS)


def test_a_soft_case_prices_and_names_what_it_misses():
    plant = {"outflow_min": 80, "power_min": 70}
    case = lake([100, 50], [0, 0], plant, requirements="soft", shortfall_price=400)
    plan = hydro.solve(case)
    assert plan.misses == (
        ("A", "outflow_min", 1, pytest.approx(30 * VOLUME), pytest.approx(30 * 400 * HOURS)),
        ("A", "power_min", 1, pytest.approx(20), pytest.approx(20 * 400 * HOURS)),
    )
    assert plan.objective == pytest.approx(plan.penalty)
    assert "marginal cost is zero" in plan.remarks[0]
    assert "'A' (least outflow)" in plan.remarks[1]
    with pytest.raises(InfeasibleCaseError, match="least outflow"):
        hydro.solve(replace(case, requirements="hard"))


def test_a_reserve_holds_water_back():
    plan = hydro.solve(lake([0, 0], [100, 100], STORE, reserves=[Reserve("a", 0.3)]))
    assert plan.stored_energy["a"][-1] == pytest.approx(60)


def test_stored_energy_by_hand():
    """The mean level of the upper lake's first half is 105 m, and of all of it 110 m."""
    plants = [
        Plant("Top", 10, 0.01, (100, 0.02), "Mid", 0, 1000, 500, 500, area="a", storage_shared=800),
        Plant("Mid", 10, 0.01, (50,), "Low", tailrace=(5, 1), tailrace_mean=10, area="a"),
        Plant("Low", 10, 0.01, (30,), area="b"),
    ]
    inflows = Monthly("2024-01", {plant.name: [0] for plant in plants})
    figures = hydro.solve(Case(Cascade(plants), inflows, month_length=30)).summary()[
        "stored_energy"
    ]
    assert figures["a"]["initial"] == pytest.approx(500 * (1.05 + 0.4) / VOLUME)
    assert figures["a"]["greatest"] == pytest.approx(1000 * (1.1 + 0.4) / VOLUME)
    assert figures["b"]["initial"] == pytest.approx(500 * 0.3 / VOLUME)
    assert figures["b"]["greatest"] == pytest.approx(800 * 0.3 / VOLUME)


@pytest.mark.parametrize("solver", ["auglag", "highs"])
def test_among_equal_plans_water_is_kept_and_the_prices_do_not_show_it(solver):
    case = lake([100, 150, 150], [60] * 3, STORE, thermals=[Thermal("oil", "a", 100, 200, 10)])
    model = hydro.build_model(case)
    before = str(model.objective.expr), len(list(model.component_objects()))
    plan = hydro.solve(case, solver, model)
    assert plan.storage["A"] / VOLUME == pytest.approx([150, 200, 200], abs=1e-3)
    assert plan.spill["A"] == pytest.approx([0, 50, 100], abs=1e-3)
    assert plan.dispatch["surplus"]["a"] == pytest.approx([0] * 3, abs=1e-3)
    assert plan.objective == pytest.approx(3 * 10 * 200 * HOURS, rel=1e-7)
    assert plan.dispatch["marginal_cost"]["a"] == pytest.approx([0] * 3, abs=1e-5)
    assert plan.water_is_free
    assert (str(model.objective.expr), len(list(model.component_objects()))) == before


def test_the_tie_break_never_buys_water_with_fuel():
    """Fuel at 0.01 is below the first reward for keeping water, but is still not free."""
    thermals = [Thermal(str(price), "a", 100, price) for price in (0.01, 900, 950)]
    plan = hydro.solve(lake([0, 0], [50, 20], STORE, thermals=thermals))
    assert plan.dispatch["thermal"]["a"] == pytest.approx([0, 0], abs=1e-2)


def test_a_water_value_with_no_bound_is_left_empty(tmp_path):
    """In the second month the lower plant can pass no more water, and in the third no less."""
    plants = [
        Plant("Up", 100, 0.009, (50,), "Down", spill_max=200, area="a"),
        Plant("Down", 100, 0.009, (50,), spill_max=200, area="a"),
    ]
    inflows = Monthly("2024-01", {"Up": [80, 250, 20], "Down": [10, 50, -20]})
    plan = hydro.solve(replace(lake([1] * 3, [5, 5, 0]), cascade=Cascade(plants), inflows=inflows))
    values = np.array(list(plan.water_value.values()))
    assert not np.isnan(values[:, 0]).any()
    assert np.nanmax(abs(values)) < 1
    assert "free" in plan.remarks[0]
    plan.write(tmp_path)
    assert "nan" not in "".join(
        path.read_text("utf-8") for path in tmp_path.glob("*.*")
    ).lower().split(",")


def test_water_values_of_every_feature_match_a_perturbation():
    case = every_feature()
    plan, model = hydro.solve(case), hydro.build_model(case)
    assert plan.balance_error < 1e-6
    inflow, ends = model.inflow["Três Rios", case.labels[1]], []
    for step in 0.1, -0.1:
        inflow.value = plan.inflow["Três Rios"][1] + step
        pyo.SolverFactory("highs").solve(model)
        ends.append(pyo.value(model.objective * model.objective_unit))
    slope = (ends[1] - ends[0]) / (0.2 * case.hours[1] * 3600 / 1e6) * 1.12 ** (1 / 12)
    assert plan.water_value["Três Rios"][1] == pytest.approx(slope, rel=1e-3)
    assert pyo.value(model.penalty) > 0


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"changes": [Change("Fos")]}, "'Fos' is unknown. Did you mean 'Foz'"),
        ({"changes": [Change("Foz", storage_max=9000)]}, "outside the reservoir"),
        ({"changes": [Change("Foz", storage_min=900, storage_max=800)]}, "in 2024-01, storage_min"),
        ({"reserves": [Reserve("Sol", 0.2)]}, "unknown region 'Sol'"),
        ({"blocks": [Block("peak", "Sul", 0.3)]}, "add up to 0.3"),
        ({"deficit_tiers": [DeficitTier("Hub", 0.1, 5)]}, "has no demand"),
        ({"group_limits": [GroupLimit("g", 1)]}, "unknown group 'g'"),
        ({"groups": [Member("g", "Foz"), Member("g", None, "Sul", "Hub")]}, "plants and links"),
        ({"discount_rate": 12}, "a share a year, such as 0.12"),
    ],
)
def test_bad_records_are_named(settings, words):
    with pytest.raises(CaseError, match=words):
        river(objective="dispatch", **settings)
