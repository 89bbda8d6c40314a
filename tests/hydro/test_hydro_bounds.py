"""The bound and the mean cost of a policy, against whole scenario trees and the plain solve."""

from dataclasses import replace

import numpy as np
import pytest
from hydro_cases import every_feature
from hydro_trees import (
    DEFICIT,
    DEMAND,
    HOURS,
    SHARES,
    VOLUME,
    branches_of,
    persistent,
    simulate,
    small,
    train,
    whole_tree,
)
from hypothesis import example, given, settings
from hypothesis import strategies as st

from optmodel import hydro
from optmodel.hydro import Cascade, CaseError, Monthly, Opening
from optmodel.hydro.uncertainty import passes
from optmodel.hydro.uncertainty.cuts import WHOLE, Risk

LEAST = (170, 0, 75)


@settings(max_examples=5, derandomize=True, deadline=None)
@given(
    st.lists(st.lists(st.integers(0, 260), min_size=3, max_size=3), min_size=4, max_size=4),
    st.sampled_from([(0.0, 1.0), (0.5, 0.25), (1.0, 0.6)]),
    st.booleans(),
)
@example([[0, 0, 21], [0, 0, 108], [0, 0, 180], [0, 0, 37]], (0.0, 1.0), False)
def test_the_bound_meets_the_whole_tree_and_never_passes_it(flows, risk, select):
    chances = (0.2, 0.5, 0.3)
    case = small()
    openings = {
        month: [
            Opening({i: s * q for i, s in SHARES.items()}, p)
            for q, p in zip(own, chances, strict=True)
        ]
        for month, own in zip(case.labels, flows, strict=True)
    }
    optimum = whole_tree(
        lambda t, _: [(o.probability, o.inflows.values(), None) for o in openings[case.labels[t]]],
        4,
        *risk,
    )
    policy = train(
        case,
        openings=openings,
        risk_weight=risk[0],
        risk_tail=risk[1],
        cut_selection=select,
        lanes=2,
    )
    # The stopping rule can come before a rare path of inflows is drawn, as in the example.
    while policy.bound < optimum * (1 - 1e-6) and len(policy.history) < 300:
        policy = hydro.train(case, resume=policy, workers=1, series=0)
    assert policy.stop == "converged"
    assert policy.bound == pytest.approx(optimum, rel=1e-6)
    assert max(step.bound for step in policy.history) <= optimum * (1 + 1e-9)


@pytest.mark.parametrize("weight", [0.0, 0.4])
def test_cuts_in_the_memory_of_inflows_meet_the_whole_tree(weight):
    case = small(inflows=persistent(30), inflow_year="mean")
    policy = train(
        case, order=2, openings=3, risk_weight=weight, lanes=2, series=60, tolerance=1e-8
    )
    optimum = whole_tree(branches_of(policy._inflows), 4, weight, 0.25)
    assert abs(policy._cuts[0].slopes[:, 2:]).max() > 0
    assert policy.bound == pytest.approx(optimum, rel=1e-6)
    assert policy.bound <= optimum * (1 + 1e-9)
    if weight:
        assert policy.gap is None and policy.simulated.mean < optimum
    else:
        assert policy.simulated.mean == pytest.approx(optimum, rel=1e-5)


def thirsty(demand):
    """`small`, with least outflows that both of its rivers often miss."""
    case = small(3, inflows=persistent(30), inflow_year="mean")
    plants = [replace(p, outflow_min=q) for p, q in zip(case.cascade.values(), LEAST, strict=True)]
    load = Monthly("2024-01", {"a": [demand] * 3})
    return replace(case, cascade=Cascade(plants), demand=load, outflow_cut=None)


@pytest.mark.parametrize(("demand", "weight"), [(DEMAND, 0.0), (DEMAND, 0.6), (10, 0.6)])
def test_cuts_on_single_rivers_never_lift_the_bound_past_the_tree(demand, weight):
    policy = train(thirsty(demand), openings=3, risk_weight=weight, lanes=2, tolerance=1e-8)
    optimum = whole_tree(branches_of(policy._inflows), 3, weight, 0.25, demand, LEAST)
    assert set(policy._cuts[0].parts) == {WHOLE, 0, 1, 2}
    assert policy.bound == pytest.approx(optimum, rel=1e-6)
    assert policy.bound <= optimum * (1 + 1e-9)


def test_with_power_to_spare_the_rivers_cuts_alone_are_exact(monkeypatch, tmp_path):
    monkeypatch.setattr(passes.Lane, "backward", passes.Lane.backward_apart)
    case, file = thirsty(10), tmp_path / "policy.json"
    train(case, out=file, openings=3, lanes=2, tolerance=1e-8)
    policy = hydro.read_policy(file)
    assert WHOLE not in policy._cuts[0].parts
    optimum = whole_tree(branches_of(policy._inflows), 3, demand=10, least=LEAST)
    assert policy.bound == pytest.approx(optimum, rel=1e-5)
    # With empty lakes, the last drop of each avoids a miss in the next month, more often than not.
    values = policy.water_values("2024-02", {"Up": 0, "Side": 0})
    for name, fall in ("Up", 1.5), ("Side", 0.8):
        assert 0.5 < values[name] / (2 * DEFICIT * fall * HOURS / VOLUME) <= 1
    # And a plan of one month counts them in its future cost.
    first = replace(case, months=1)
    assert policy.final_cuts(first, first.natural)[1].min(axis=0).max() < 0
    file.write_text(file.read_text().replace('"parts":[0', '"parts":[3', 1))
    with pytest.raises(CaseError, match="damaged cuts"):
        hydro.read_policy(file).check(case)


def test_the_final_estimate_is_the_mean_cost_of_a_poor_policy_too():
    case = replace(small(3), cascade=Cascade([replace(small().cascade["Up"], downstream=None)]))
    flows = (20, 200)
    each = [Opening({i: s * q for i, s in SHARES.items()}) for q in flows]
    policy = train(case, openings=dict.fromkeys(case.labels, each), iterations=0, series=2000)
    paths = {
        str(k): Monthly("2024-01", {i: [s * flows[j] for j in k] for i, s in SHARES.items()})
        for k in np.ndindex(2, 2, 2)
    }
    study = simulate(case, paths, policy=policy)
    exact = np.mean([run.objective for run in study.operations["sddp"].values()])
    assert abs(policy.simulated.mean - exact) < policy.simulated.margin < 0.02 * exact
    assert policy.gap > 0.5


def test_the_weights_of_risk_by_hand():
    weights = Risk(0.5, 0.4).weights(np.array([0.5, 0.3, 0.2]), np.array([1.0, 5.0, 9.0]))
    assert weights == pytest.approx([0.25, 0.15 + 0.25, 0.1 + 0.25])


@pytest.mark.parametrize("blocks", [False, True])
def test_with_one_opening_a_policy_is_the_plain_solve(blocks):
    case = every_feature(load_blocks=blocks)
    plan = hydro.solve(case)
    assert {miss.limit for miss in plan.misses} >= {"reserve", "power_min"}
    openings = {
        month: [Opening({i: plan.inflow[i][t] for i in case.cascade})]
        for t, month in enumerate(case.labels)
    }
    policy = train(case, openings=openings, tolerance=1e-9)
    assert policy.bound == pytest.approx(plan.objective, rel=1e-6)
    study = simulate(case, {"known": plan.inflow}, policy=policy)
    operated = study.operations["sddp"]["known"]
    assert study.total(operated) == pytest.approx(plan.objective, rel=1e-5)
    assert operated.promised == pytest.approx(plan.objective, rel=1e-5)
    assert operated.costs["fuel_cost"] == pytest.approx(plan.costs["fuel_cost"], rel=1e-3)


def test_extra_years_take_the_place_of_end_targets():
    longer = small(24)
    full = (replace(p, storage_end=p.storage_max) for p in longer.cascade.values())
    case = replace(small(12), cascade=Cascade(full))
    openings = {str(month): [dict.fromkeys(SHARES, 100)] for month in range(1, 13)}
    policy = train(case, openings=openings, extra_years=1, tolerance=1e-9)
    optimum = hydro.solve(longer).objective
    assert policy.bound == pytest.approx(optimum, rel=1e-6)
    assert hydro.solve(case, policy=policy).objective == pytest.approx(optimum, rel=1e-6)


def test_every_stage_is_feasible_whatever_the_inflows():
    case = small(2)
    plants = (replace(p, outflow_min=80, spill_max=10, withdrawal=5) for p in case.cascade.values())
    case = replace(case, cascade=Cascade(plants))
    extremes = [dict.fromkeys(SHARES, flow) for flow in (-500, 0, 1e5)]
    policy = train(case, openings=dict.fromkeys(case.labels, extremes), series=6)
    assert policy.stop == "converged" and np.isfinite(policy.bound)
