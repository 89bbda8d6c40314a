"""A trained policy: its file, the cases that it serves, and its use in a plan."""

import json
from dataclasses import replace

import pytest
from hydro_cases import TWO_RIVERS, Page, river, run
from hydro_trees import (
    SHARES,
    simulate,
    small,
    train,
)
from locations import FILES

from optmodel import OptmodelWarning, hydro
from optmodel.hydro import CaseError, Monthly


@pytest.fixture(scope="module")
def case():
    return river(objective="dispatch", inflow_year="mean")


@pytest.fixture(scope="module")
def policy(case):
    return train(case, iterations=8, openings=6, series=20)


def test_the_policy_does_not_know_the_future_and_foresight_does_better(case, policy):
    wet = hydro.historical_windows(case)["2003"]
    dry = Monthly(wet.first, {i: q * [1, 1, 1, 0.1, 0.1, 0.1] for i, q in wet.items()})
    study = simulate(case, {"wet": wet, "dry": dry}, policy=policy)
    runs = study.operations["sddp"]
    assert runs["dry"].stored[:3].tolist() == runs["wet"].stored[:3].tolist()
    for name, operated in runs.items():
        assert study.total(operated) >= study.total(study.operations["foresight"][name])


def test_the_commands_on_the_example(tmp_path):
    file, out = tmp_path / "policy.json", tmp_path / "out"
    shorter = "--set", "months=4", "--workers", 1
    done = run("train", TWO_RIVERS, "--out", file, "--iterations", 4, "--series", 8, *shorter)
    assert done.exit_code == 0 and "Lower bound" in done.output, done.output
    windows = "--years", "2001-2002", "--rolling", "--policy", file
    done = run("simulate", TWO_RIVERS, "--out", out, *windows, *shorter)
    assert done.exit_code == 0 and "SDDP policy: 2 of 2" in done.output, done.output
    figures = json.loads((out / "simulation.json").read_text())["policies"]
    foresight, sddp, rolling = (
        figures[p]["total"]["mean"] for p in ("foresight", "sddp", "rolling")
    )
    assert foresight < min(sddp, rolling) * (1 + 1e-5)
    text = Page(out / "simulation.html").text
    for words in "Convergence", "water value", "Stored energy", "Marginal cost", "true heads":
        assert words in text


def test_a_shorter_plan_values_its_final_storage_by_the_cuts():
    case = small()
    openings = {month: [dict.fromkeys(SHARES, 100)] for month in case.labels}
    policy = train(case, openings=openings, tolerance=1e-9)
    whole, short = hydro.solve(case), replace(case, months=2)
    plan = hydro.solve(short, policy=policy)
    assert plan.objective == pytest.approx(whole.objective, rel=1e-6)
    assert plan.costs["future_cost"] > 0
    with pytest.warns(OptmodelWarning, match="knows nothing after the last month"):
        hydro.solve(case, policy=policy)
    assert hydro.solve(short).storage["Up"][-1] < plan.storage["Up"][-1] - 10
    ends = {i: plan.storage[i][-1] for i in ("Up", "Side")}
    value = policy.water_values("2024-02", ends)["Up"]  # at a kink, of one month's discount
    assert value == pytest.approx(whole.water_value["Up"][1], rel=1e-2)
    study = simulate(short, {"known": plan.inflow}, policy=policy)
    for runs in study.operations.values():
        assert runs["known"].objective == pytest.approx(whole.objective, rel=1e-5)


def test_a_policy_knows_its_case(case, policy, tmp_path):
    hydro.write_case(case, tmp_path / "copy.xlsx")
    policy.check(hydro.read_case(tmp_path / "copy.xlsx", name="Copy", months=3, inflow_year=2002))
    other = replace(case, name="Dearer", thermals=case.thermals[:2])
    for use in hydro.solve, simulate:
        with pytest.raises(CaseError, match=r"case 'River'. The case 'Dearer' .* in: thermals"):
            use(other, policy=policy)
    with pytest.raises(CaseError, match="covers 6 months"):
        policy.check(replace(case, months=7))


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: text[:-40], "not a policy, or it is cut short"),
        (lambda text: "[]", "not a policy"),
        (lambda text: text.replace('"format": 3', '"format": 4'), "in format 4"),
        (lambda text: text.replace('"intercepts":[', '"intercepts":[1,', 1), "damaged"),
        (lambda text: text.replace('"months": 6', '"months": 7'), "damaged"),
    ],
)
def test_a_damaged_policy_is_refused(policy, tmp_path, damage, words):
    file = tmp_path / "policy.json"
    policy.write(file)
    file.write_text(damage(file.read_text()))
    with pytest.raises(CaseError, match=words):
        hydro.read_policy(file)


def test_a_stored_policy_for_heads_that_vary_keeps_its_bound_and_its_promise():
    policy = hydro.read_policy(FILES / "policy_format_3_heads.json")
    case = hydro.read_case(FILES / "case_of_heads")
    resumed = train(case, resume=policy, iterations=1)
    assert 0 < policy.bound <= resumed.bound < resumed.promised
    assert resumed.promised == pytest.approx(policy.promised, rel=1e-3)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_stored_policy_still_serves_its_case(version):
    """The files must never be edited: they stand for what users have stored."""
    policy = hydro.read_policy(FILES / f"policy_format_{version}.json")
    case = hydro.read_case(FILES / "case_format_2", months=2)
    assert hydro.solve(case, policy=policy).objective == pytest.approx(policy.bound, rel=1e-6)
