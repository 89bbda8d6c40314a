"""The page of a simulation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from ...output.svg import INK, Series, chart
from ..case.cascade import Array
from ..case.definition import Case
from ..case.energy import greatest_energy
from .course import REQUIREMENTS, unit_of
from .files import per_cent
from .operation import Operation
from .outcomes import Outcomes, spread
from .page import BLUE, COSTS, GREEN, ORANGE, amount, group, note, page, table
from .training import section

POLICIES = {
    "foresight": ("Perfect foresight", BLUE),
    "rolling": ("Rolling policy", ORANGE),
    "sddp": ("SDDP policy", GREEN),
}
#: The size of a fan, so that three policies stand side by side.
FAN_SIZE = (370, 190)
#: The page names this many missed requirements of each policy.
MISSES_SHOWN = 8
#: The page and the command name this many failed scenarios of each policy.
FAILURES_SHOWN = 3

Runs = Mapping[str, Sequence[Operation]]


def simulation_page(study: Outcomes) -> str:
    case = study.case
    summary = study.summary()
    solved = {policy: list(runs.values()) for policy, runs in study.operations.items() if runs}
    figures = {policy: summary["policies"][policy] for policy in solved}
    remarks = [
        f"{POLICIES[policy][0]}, scenario {name}, is left out. {message}"
        for policy, failures in study.failures.items()
        for name, message in list(failures.items())[:FAILURES_SHOWN]
    ]
    body = [
        _side_by_side(case, figures),
        note(
            "Amounts are means over the scenarios. A risk is the share of scenarios in which it "
            "happens at all. A shortfall is a missed requirement, and a penalty is its price."
        ),
        *_simplification(case, figures.get("sddp")),
        group("wide", _overview(study, solved)),
        *_misses(case, figures),
        *_fans(case, solved),
        *(section(case, study._training) if study._training else ()),
        "<h2>Spread over the scenarios</h2>",
        _spreads(case, figures),
    ]
    return page(case, f"Inflow scenarios, solved by {study.solver}.", remarks, body)


def _side_by_side(case: Case, figures: Mapping[str, Any]) -> str:
    unit = case.units["objective"]
    own = list(figures.values())
    rows = [
        ["Scenarios solved", *(str(f["scenarios"]) for f in own)],
        ["To a local optimum", *(str(f["optimal"]) for f in own)],
        ["Failed", *(str(len(f["failures"])) for f in own)],
    ]
    for key, title in (COSTS | {"total": "Objective with penalties"}).items():
        means = [round(f[key]["mean"], 2) for f in own if key in f]
        if means and (any(map(round, means)) or key not in ("interchange_cost", "future_cost")):
            rows.append([f"{title}, {unit}", *map(amount, means)])
    for key, title in (
        ("deficit_risk", "Risk of a deficit"),
        ("shortfall_risk", "Risk of a shortfall"),
    ):
        if key in own[0]:
            rows.append([title, *(f"{100 * f[key]:.1f} %" for f in own)])
    return table(["", *(POLICIES[policy][0] for policy in figures)], rows)


def _simplification(case: Case, figures: Mapping[str, Any] | None) -> list[str]:
    if figures is None or not (promised := figures["promised"]["mean"]):
        return []
    excess = figures["total"]["mean"] / promised - 1
    return [
        note(
            f"On the planes of its training, the SDDP policy would cost {amount(promised)} "
            f"{case.currency}. With true heads it costs {100 * abs(excess):.2f} % "
            f"{'more' if excess >= 0 else 'less'}."
        )
    ]


def _overview(study: Outcomes, solved: Runs) -> list[str]:
    case = study.case
    shares = np.linspace(0, 100, 61)
    curves, risks = [], []
    for policy, runs in solved.items():
        name, colour = POLICIES[policy]
        curves.append(Series(name, np.percentile([*map(study.total, runs)], shares), colour))
        risks.append(Series(name, 100 * np.mean([run.deficit > 0 for run in runs], 0), colour))
    title = f"Objective with penalties, {case.units['objective']}, by share of scenarios"
    charts = [chart(title, [f"{share:.0f} %" for share in shares], curves)]
    if case.objective == "dispatch":
        charts.append(chart("Risk of a deficit, %", case.labels, risks, include=(0,)))
    return charts


def _misses(case: Case, figures: Mapping[str, Any]) -> list[str]:
    rows = [
        (
            POLICIES[policy][0],
            miss["name"],
            REQUIREMENTS[miss["limit"]],
            str(miss["scenarios"]),
            f"{amount(miss['largest'])} {case.units[unit_of(miss['limit'])]}",
            amount(miss["mean_penalty"]),
        )
        for policy, own in figures.items()
        for miss in own["misses"][:MISSES_SHOWN]
    ]
    header = ("Policy", "Plant or region", "Requirement", "Scenarios", "At most by", "Mean penalty")
    about = note("The dearest of each policy. scenario_misses.csv has them all.")
    return ["<h2>Missed requirements</h2>", about, table(header, rows)] if rows else []


def _fans(case: Case, solved: Runs) -> list[str]:
    greatest = {area: most for area, most in greatest_energy(case).items() if most.any()}
    stored = {
        area: {
            p: per_cent(np.array([r.stored_energy[area] for r in runs]), most)
            for p, runs in solved.items()
        }
        for area, most in greatest.items()
    }
    prices = {
        area: {
            p: np.array([r.marginal_cost[area] for r in runs]).round(2)
            for p, runs in solved.items()
        }
        for area in (case.load if case.objective == "dispatch" else ())
    }
    parts = []
    for title, by_area, extreme in (
        ("Stored energy, % of the greatest", stored, "min"),
        (f"Marginal cost, {case.units['price']}", prices, "mean"),
    ):
        if by_area:
            parts.append(f"<h2>{escape(title)}</h2>")
        for area, by_policy in by_area.items():
            fans = {
                p: fan([*map(spread, values.T)], POLICIES[p][1], extreme)
                for p, values in by_policy.items()
            }
            highest = (line.values.max() for lines in fans.values() for line in lines)
            top = max(100 if by_area is stored else 0, *highest)
            charts = (
                chart(f"{area}: {POLICIES[p][0]}", case.labels, lines, FAN_SIZE, (0, top))
                for p, lines in fans.items()
            )
            parts.append(group("fans", charts))
    return parts


def fan(months: Sequence[Mapping[str, float]], colour: str, extreme: str) -> list[Series]:
    """Of each month's spread. A month that no scenario knows is drawn at 0."""

    def line(key: str) -> Array:
        return np.array([own.get(key, 0.0) for own in months])

    return [
        Series("5 to 95 %", line("p95"), colour, line("p5"), 0.2),
        Series("25 to 75 %", line("p75"), colour, line("p25"), 0.4),
        Series("Median", line("median"), colour),
        Series("Least" if extreme == "min" else "Mean", line(extreme), INK, dashed=True),
    ]


def _spreads(case: Case, figures: Mapping[str, Any]) -> str:
    units = case.units
    measures = {
        "objective": f"Objective, {units['objective']}",
        "penalty": f"Penalty, {units['objective']}",
        "regret": f"Loss from not knowing the future, {units['objective']}",
        "deficit_energy": f"Deficit, {units['energy']}",
        "least_stored": f"Least useful storage, {units['volume']}",
        "end_stored": f"Useful storage at the end, {units['volume']}",
    }
    columns = ("mean", "min", "p5", "median", "p95", "max")
    rows = (
        (f"{title}: {policy}", *(amount(round(own[key][c], 3)) for c in columns))
        for key, title in measures.items()
        for policy, own in figures.items()
        if key in own and (key != "penalty" or own["shortfall_risk"])
    )
    return table(("", "Mean", "Least", "5 %", "Median", "95 %", "Most"), rows)
