"""A policy in another month, or another state, than that in which its training began."""

from dataclasses import replace

import pytest
from hydro_cases import every_feature, river
from hydro_trees import DEMAND, SHARES, VOLUME, persistent, simulate, small, train, whole_tree
from locations import FILES

from optmodel import hydro
from optmodel.hydro import Cascade, CaseError, Change, Monthly, Thermal

FLOWS = (40, 220)


def holding(case, **storages):
    plants = case.cascade.values()
    moved = (replace(p, storage_start=storages.get(p.name, p.storage_start)) for p in plants)
    return replace(case, cascade=Cascade(moved))


def february(case):
    """With the table of demand cut down to match, as a planner might."""
    demand = Monthly("2024-02", {"a": [DEMAND] * 3})
    return replace(case, start="2024-02", months=3, demand=demand)


def test_training_goes_on_from_a_later_month_and_another_storage(tmp_path):
    each = [{i: s * q for i, s in SHARES.items()} for q in FLOWS]
    case = holding(small(), Up=20 * VOLUME)
    file = tmp_path / "policy.json"
    train(case, out=file, openings=dict.fromkeys(case.labels, each), iterations=3)
    optimum = whole_tree(lambda *_: [(0.5, own.values(), None) for own in each], 3)
    policy = train(february(small()), resume=hydro.read_policy(file), tolerance=1e-9)
    assert (policy.start, policy.months) == ("2024-02", 3)
    assert 0.5 * optimum < policy.history[0].bound <= optimum * (1 + 1e-9)
    assert policy.bound == pytest.approx(optimum, rel=1e-6)
    with pytest.raises(CaseError, match="covers 3 months, from 2024-02"):
        policy.check(case)


def test_a_plan_of_a_later_month_takes_the_cuts_of_its_own_end():
    case = small()
    policy = train(case, openings={t: [dict.fromkeys(SHARES, 100)] for t in case.labels})
    whole = hydro.solve(case)
    later = holding(february(case), **{i: whole.storage[i][0] for i in ("Up", "Side")})
    rest = hydro.solve(later).objective
    assert hydro.solve(replace(later, months=1), policy=policy).objective == pytest.approx(rest)
    operated = simulate(later, {"known": case.inflows}, policy=policy, foresight=False)
    assert operated.operations["sddp"]["known"].objective == pytest.approx(rest, rel=1e-5)


@pytest.fixture(scope="module")
def fitted():
    case = small(inflows=persistent(10), inflow_year="mean")
    return case, train(case, iterations=4, openings=4)


def test_newer_past_inflows_give_the_value_that_a_new_policy_finds(fitted):
    case, policy = fitted
    past = Monthly("2024-01", {i: [30 * s] for i, s in SHARES.items()})
    dry = replace(february(case), past_inflows=past)
    fresh = train(dry, openings=4, tolerance=1e-9)
    assert train(dry, resume=policy, tolerance=1e-9).bound == pytest.approx(fresh.bound, rel=1e-6)
    first = [policy.inflow_series(own, 1)["1"]["Up"][0] for own in (dry, february(case))]
    assert first[0] < 0.6 * first[1]
    some = {"Up": 150 * VOLUME, "Side": 50 * VOLUME}
    assert (
        policy.water_values("2024-02", some, dry)["Up"] > policy.water_values("2024-02", some)["Up"]
    )


def test_the_record_may_grow_but_not_change(fitted):
    case, policy = fitted
    policy.check(
        replace(case, inflows=Monthly("1950-01", {i: [*q, 5] for i, q in case.inflows.items()}))
    )
    with pytest.raises(CaseError, match="differs from it in: inflows"):
        policy.check(
            replace(case, inflows=Monthly("1950-01", {i: 2 * q for i, q in case.inflows.items()}))
        )


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ({"demand": Monthly("2024-02", {"a": [DEMAND, DEMAND, 1]})}, "in: demand"),
        ({"thermals": [Thermal("fuel 100", "a", 60, 100)]}, "in: thermals"),
        ({"changes": [Change("Up", "2024-04", outflow_min=5)]}, "in: changes"),
        ({"discount_rate": 0.0}, "in: discount_rate"),
        ({"months": 4, "demand": Monthly("2024-02", {"a": [DEMAND] * 4})}, "Set 'months' to 3"),
    ],
)
def test_a_system_for_which_the_cuts_do_not_hold_is_refused(fitted, other, words):
    case, policy = fitted
    with pytest.raises(CaseError, match=words):
        policy.check(replace(february(case), **other))


def test_a_short_case_is_refused_for_a_change_after_its_horizon(fitted):
    case, policy = fitted
    policy.check(replace(case, months=1, demand=Monthly("2024-01", {"a": [DEMAND]})))
    with pytest.raises(CaseError, match="in: demand"):
        policy.check(replace(case, months=1, demand=Monthly("2024-01", {"a": [DEMAND, 1]})))


def test_what_changed_only_in_a_month_that_has_gone_by_is_no_matter(fitted):
    case, policy = fitted
    policy.check(replace(february(case), changes=[Change("Up", None, "2024-01", outflow_min=5)]))


def test_a_case_with_every_feature_is_known_in_a_later_month():
    case = every_feature(load_blocks=True)
    openings = {month: [dict.fromkeys(case.cascade, 100)] for month in case.labels}
    policy = train(case, openings=openings, iterations=0)
    policy.check(replace(case, start=case.labels[1], months=len(case.labels) - 1))
    ends = (replace(p, end_value=p.end_value + 1) for p in case.cascade.values())
    with pytest.raises(CaseError, match="in: end targets"):
        policy.check(replace(case, cascade=Cascade(ends)))


def test_an_older_policy_is_lifted_by_resuming_it():
    policy = hydro.read_policy(FILES / "policy_format_2.json")
    case = hydro.read_case(FILES / "case_format_2", months=policy.months)
    later = replace(case, start=case.labels[1], months=policy.months - 1)
    with pytest.raises(CaseError, match="--resume --iterations 0"):
        policy.check(later)
    lifted = train(case, resume=policy, iterations=0)
    lifted.check(later)
    assert lifted.bound == policy.bound


def test_the_bound_of_an_older_policy_becomes_a_promise_where_heads_vary():
    case = river(objective="dispatch", inflow_year="mean", months=2)
    policy = train(case, iterations=2, openings=3)
    history = [step._replace(bound=step.promised, promised=None) for step in policy.history]
    older = replace(
        policy, history=history, _identity=None, _fingerprints=case.fingerprints, _bound_cuts=[]
    )
    lifted = train(case, resume=older, iterations=0)
    assert (lifted.bound, lifted.promised) == (0, policy.promised)
    assert train(case, resume=lifted, iterations=3).bound > 0
