"""The report pages. Each is one file, with no script and nothing to fetch."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from ..output.svg import COLOURS, INK, SMALL, Series, chart, stack
from .cascade import Array
from .case import Case
from .diagram import diagram, rivers

if TYPE_CHECKING:
    from .schedule import Schedule
    from .simulation import Simulation

BLUE, ORANGE, GREEN, _, SKY, RED, _, GREY = COLOURS
GOALS = {"energy": "most energy", "thermal": "least thermal complement", "dispatch": "least cost"}
POLICIES = {"foresight": ("Perfect foresight", BLUE), "rolling": ("Rolling policy", ORANGE)}
#: A chart of the whole system names this many plants, and the plants' charts start open up to this.
NAMED, OPEN = 7, 12
#: A water value below this share of the case's largest is rounding.
NOISE = 1e-6


def _page(case: Case, subtitle: str, remarks: Iterable[str], body: Iterable[str]) -> str:
    style = files("optmodel.output").joinpath("page.css").read_text("utf-8")
    about = (
        f"{len(case.cascade)} plants, {case.labels[0]} to {case.labels[-1]}, "
        f"{GOALS[case.objective]}. {subtitle}"
    )
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(case.name)}</title><style>\n{style}</style></head><body>",
            f"<h1>{escape(case.name)}</h1>{_note(about)}",
            *(f'<p class="remark">{escape(remark)}</p>' for remark in remarks),
            *body,
            "</body></html>\n",
        ]
    )


def _note(text: str) -> str:
    return f'<p class="quiet">{escape(text)}</p>'


def _group(kind: str, parts: Iterable[str]) -> str:
    return f'<div class="{kind}">{"".join(parts)}</div>'


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["".join(f"<th>{escape(cell)}</th>" for cell in header)]
    lines += ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows]
    return _group("scroll", ["<table>", *(f"<tr>{line}</tr>" for line in lines), "</table>"])


def amount(value: float) -> str:
    """Four digits or all the whole ones, with thousands apart by a space, as any locale reads."""
    return f"{value:,.0f}".replace(",", "\u00a0") if abs(value) >= 1000 else f"{value + 0.0:.4g}"


def _total(table: Mapping[str, Array]) -> Array:
    return np.sum(list(table.values()), axis=0)


def schedule_page(plan: Schedule) -> str:
    case, units, summary = plan.case, plan.case.units, plan.summary()
    figures = {
        "Objective": f"{amount(plan.objective)} {units['objective']}",
        "Mean hydro power": f"{amount(plan.energy / case.weights.sum())} {units['power']}",
        "Spilled": f"{amount(round(summary['spilled'], 4))} {units['volume']}",
    }
    if plan.dispatch:
        figures["Deficit"] = f"{amount(round(summary['deficit_energy'], 3))} {units['energy']}"
    figures["Status"] = plan.status
    cards = "".join(f"<div><dt>{k}</dt><dd>{escape(v)}</dd></div>" for k, v in figures.items())
    year = case.inflow_year
    inflows = "Mean inflows. " if year == "mean" else f"Inflows from {year}. " if year else ""
    anchors = {name: f"plant-{k}" for k, name in enumerate(case.cascade)}
    courses = rivers(case.cascade)
    body = [
        f'<dl class="figures">{cards}</dl>',
        _group("wide", _system_charts(plan)),
        f"<h2>{'Rivers' if len(courses) > 1 else 'River'}</h2>",
        _note(
            "Water flows to the right. A triangle is a reservoir, a circle a run-of-river plant, "
            "and a hollow one has no turbines. Click a plant for its charts."
        ),
        _group("rivers", (diagram(case.cascade, r, anchors, units["power"]) for r in courses)),
        "<h2>Plants</h2>",
        _note(
            "Storage is at the end of each month, between its dashed limits. The water value is "
            f"what one more {units['volume']} arriving in that month would gain."
        ),
    ]
    values = plan.water_value.values() if plan.water_value else ()
    noise = NOISE * max((abs(series).max() for series in values), default=0.0)
    for river in courses:
        count = f"{len(river)} plants down to " if len(river) > 1 else ""
        body.append(f"<details{' open' * (len(case.cascade) <= OPEN)}>")
        body.append(f"<summary>{count}{escape(river[-1])}</summary>")
        body += [_plant_section(plan, name, anchors[name], noise) for name in river]
        body.append("</details>")
    body.append(_note(f"Water balances close to {plan.balance_error:.1e} {units['volume']}."))
    return _page(case, f"{inflows}Solved by {plan.solver}.", plan.remarks, body)


def _water_value(plan: Schedule, name: str) -> Array:
    assert plan.water_value is not None
    return plan.water_value[name] * (not plan.water_is_free)


def _system_charts(plan: Schedule) -> list[str]:
    case, units, plants = plan.case, plan.case.units, plan.case.cascade
    by_size = sorted(plants, key=lambda i: -plants[i].useful_storage)
    reservoirs = [i for i in by_size if plants[i].useful_storage]
    largest = (reservoirs or by_size)[: NAMED if len(plants) <= NAMED else NAMED - 2]
    colour = dict(zip(plants if len(plants) <= NAMED else largest, COLOURS, strict=False))
    which = ": the largest reservoirs" if len(largest) < len(reservoirs) else ""

    def share(names: Sequence[str]) -> Array:
        held = sum(plan.storage[i] - plants[i].storage_min for i in names)
        return 100 * np.asarray(held) / sum(plants[i].useful_storage for i in names)

    charts = []
    if reservoirs:
        lines = [Series(i, share([i]), colour[i]) for i in largest]
        lines += [Series("All reservoirs", share(reservoirs), INK, dashed=True)] * (len(lines) > 1)
        title = f"Storage, % of the useful volume{which}"
        charts.append(chart(title, case.labels, lines, include=(0, 100)))
    charts.append(chart(f"Power, {units['power']}", case.labels, _supply(plan)))
    if plan.water_value:
        lines = [Series(i, _water_value(plan, i), colour[i]) for i in largest]
        title = f"Water value, {units['water_value']}{which}"
        charts.append(chart(title, case.labels, lines, include=(0,)))
    if "marginal_cost" in plan.dispatch:
        costs = zip(plan.dispatch["marginal_cost"].items(), cycle(COLOURS))
        lines = [Series(area, values.round(2), c) for (area, values), c in costs]
        charts.append(chart(f"Marginal cost, {units['price']}", case.labels, lines, include=(0,)))
    else:
        volumes = [
            Series("All inflows", _total(plan.inflow), SKY),
            Series("Leaving the last plants", _leaving(plan), INK),
        ]
        charts.append(chart(f"Flow, {units['flow']}", case.labels, volumes, include=(0,)))
    return charts


def _leaving(plan: Schedule) -> Array:
    outlets = [i for i, plant in plan.case.cascade.items() if plant.downstream is None]
    return _total({i: plan.turbined[i] + plan.spill[i] for i in outlets})


def _supply(plan: Schedule) -> list[Series]:
    """Power by source for a dispatch; otherwise by plant or, if they are many, by river."""
    case = plan.case
    if plan.dispatch:
        sources = (("thermal", ORANGE), ("hydro", BLUE), ("deficit", RED))
        parts = [(name.title(), _total(plan.dispatch[name]), c) for name, c in sources]
    else:
        courses = rivers(case.cascade)
        groups = {i: [i] for i in case.cascade}
        if len(groups) > NAMED and len(courses) > 2:
            groups = {f"Down to {r[-1]}" if r[1:] else r[0]: r for r in courses}
        elif len(groups) > NAMED:
            groups = {i: [i] for i in sorted(groups, key=lambda i: -plan.power[i].sum())}
        powers = [(k, _total({i: plan.power[i] for i in names})) for k, names in groups.items()]
        parts = [(*pair, c) for pair, c in zip(powers[:NAMED], COLOURS, strict=False)]
        if powers[NAMED:]:
            parts.append(("Others", _total(dict(powers[NAMED:])), GREY))
    if case.objective == "energy":
        return stack(parts)
    name = "Net demand" if plan.dispatch else case.complement_of.title()
    return [*stack(parts), Series(name, case.total_load, INK, dashed=True)]


def _plant_section(plan: Schedule, name: str, anchor: str, noise: float) -> str:
    case, units, plant = plan.case, plan.case.units, plan.case.cascade[name]

    def small(title: str, *series: Series, include: Sequence[float] = ()) -> str:
        return chart(title, case.labels, series, SMALL, include)

    def level(value: float) -> Series:
        return Series("", np.full(len(case.labels), value), GREY, dashed=True)

    if plant.useful_storage:
        limits = level(plant.storage_min), level(plant.storage_max)
        first = small(f"Storage, {units['volume']}", *limits, Series("", plan.storage[name], BLUE))
    else:
        first = small("Head, m", Series("", plan.head[name], BLUE))
    flows = stack([("Turbined", plan.turbined[name], BLUE), ("Spill", plan.spill[name], SKY)])
    charts = [
        first,
        small(f"Outflow, {units['flow']}", *flows),
        small(f"Power, {units['power']}", Series("", plan.power[name], GREEN), include=(0,)),
    ]
    if plan.water_value:
        values = Series("", _water_value(plan, name), ORANGE)
        charts.append(small(f"Water value, {units['water_value']}", values, include=(0, noise)))
    mean = plan.power[name] @ case.weights / case.weights.sum()
    facts = [
        "reservoir" if plant.useful_storage else "run-of-river",
        f"mean power {amount(mean)} {units['power']}" if plant.turbine_max else "no turbines",
        f"mean head {plan.head[name].mean():.1f} m" if plant.turbine_max else "",
        f"flows into {plant.downstream}" if plant.downstream else "",
    ]
    about = escape(", ".join(filter(None, facts)))
    return f'<h3 id="{anchor}">{escape(name)} <small>{about}</small></h3>{_group("small", charts)}'


def simulation_page(study: Simulation) -> str:
    case, units, summary = study.case, study.case.units, study.summary()
    solved = {policy: list(runs.values()) for policy, runs in study.operations.items() if runs}
    remarks = [
        f"{POLICIES[policy][0]}, scenario {name}, is left out. {message}"
        for policy, failures in study.failures.items()
        for name, message in list(failures.items())[:3]
    ]
    risks = [
        (
            POLICIES[policy][0],
            *map(str, (f["scenarios"], f["optimal"], len(f["failures"]))),
            *(f"{100 * f[k]:.1f} %" if k in f else "-" for k in ("deficit_risk", "shortfall_risk")),
        )
        for policy, f in summary["policies"].items()
    ]
    measures = {
        "objective": f"Objective, {units['objective']}",
        "penalty": f"Penalty, {units['objective']}",
        "deficit_energy": f"Deficit, {units['energy']}",
        "least_stored": f"Least useful storage, {units['volume']}",
        "end_stored": f"Useful storage at the end, {units['volume']}",
    }
    spreads = {
        f"{title}: {policy}": figures[key]
        for key, title in measures.items()
        for policy, figures in summary["policies"].items()
        if key in figures and (key != "penalty" or figures["shortfall_risk"])
    }
    if "regret" in summary:
        spreads[f"Loss from not knowing the future, {units['objective']}"] = summary["regret"]
    columns = ("mean", "min", "p5", "median", "p95", "max")

    shares = np.linspace(0, 100, 61)
    curves = [
        Series(name, np.percentile([study.total(run) for run in solved[policy]], shares), colour)
        for policy, (name, colour) in POLICIES.items()
        if policy in solved
    ]
    title = f"Objective with penalty, {units['objective']}, by share of scenarios"
    charts = [chart(title, [f"{share:.0f} %" for share in shares], curves)]
    if case.objective == "dispatch":
        lines = [
            Series(name, 100 * np.mean([run.deficit > 0 for run in solved[policy]], 0), colour)
            for policy, (name, colour) in POLICIES.items()
            if policy in solved
        ]
        charts.append(chart("Risk of a deficit, %", case.labels, lines, include=(0,)))
    for policy, runs in solved.items() if summary["useful_storage"] else ():
        name, colour = POLICIES[policy]
        held = 100 * np.array([run.stored for run in runs]) / summary["useful_storage"]
        least, p5, p25, median, p75, p95 = np.percentile(held, [0, 5, 25, 50, 75, 95], axis=0)
        fan = [
            Series("5 % to 95 %", p95, colour, p5, 0.2),
            Series("25 % to 75 %", p75, colour, p25, 0.4),
            Series("Median", median, colour),
            Series("Least", least, INK, dashed=True),
        ]
        title = f"{name}: storage, % of the useful volume"
        charts.append(chart(title, case.labels, fan, include=(0, 100)))
    body = [
        _table(
            ("Policy", "Scenarios", "Optimal", "Failed", "Deficit risk", "Shortfall risk"), risks
        ),
        _note(
            "A risk is the share of scenarios in which it happens at all. A shortfall is a missed "
            "least outflow or end target, and the penalty is its price."
        ),
        _group("wide", charts),
        "<h2>Spread over the scenarios</h2>",
        _table(
            ("", "Mean", "Least", "5 %", "Median", "95 %", "Most"),
            ((name, *(amount(round(s[c], 3)) for c in columns)) for name, s in spreads.items()),
        ),
    ]
    return _page(case, f"Inflow scenarios, solved by {study.solver}.", remarks, body)
