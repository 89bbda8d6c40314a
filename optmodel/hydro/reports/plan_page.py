"""The page of a plan."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape
from itertools import cycle

import numpy as np

from ...output.svg import COLOURS, INK, SMALL, Series, chart, stack
from ..case.cascade import Array
from ..case.energy import greatest_energy, initial_energy
from ..case.worth import PRICE_ROUNDING, usual_water_values
from .course import REQUIREMENTS, unit_of
from .diagram import diagram, rivers
from .files import per_cent
from .page import (
    BLUE,
    COSTS,
    GREEN,
    GREY,
    ORANGE,
    RED,
    SKY,
    amount,
    cards,
    group,
    note,
    page,
    table,
)
from .plan import Plan

#: A chart of the whole system names this many plants: one for each colour but grey.
PLANTS_NAMED = 7
#: The charts of single plants start open for up to this many.
PLANTS_OPEN = 12


def _total(table: Mapping[str, Array]) -> Array:
    return np.sum(list(table.values()), axis=0)


def plan_page(plan: Plan) -> str:
    case, units, summary = plan.case, plan.case.units, plan.summary()
    figures = {
        "Objective": f"{amount(plan.objective)} {units['objective']}",
        "Mean hydro power": f"{amount(plan.energy / case.weights.sum())} {units['power']}",
        "Spilled": f"{amount(round(summary['spilled'], 4))} {units['volume']}",
    }
    if plan.dispatch:
        figures["Deficit"] = f"{amount(round(summary['deficit_energy'], 3))} {units['energy']}"
    figures["Status"] = plan.status
    year = case.inflow_year
    inflows = "Mean inflows. " if year == "mean" else f"Inflows from {year}. " if year else ""
    anchors = {name: f"plant-{k}" for k, name in enumerate(case.cascade)}
    courses = rivers(case.cascade)
    body = [
        cards(figures),
        group("wide", _system_charts(plan)),
        *_accounts(plan),
        f"<h2>{'Rivers' if len(courses) > 1 else 'River'}</h2>",
        note(
            "Water flows to the right. A triangle is a reservoir, a circle a run-of-river plant, "
            "and a hollow one has no turbines. Click a plant for its charts."
        ),
        group("rivers", (diagram(case.cascade, r, anchors, units["power"]) for r in courses)),
        "<h2>Plants</h2>",
        note(
            "Storage is at the end of each month, between its dashed limits. The water value is "
            f"what one more {units['volume']} arriving in that month would gain."
        ),
    ]
    values = _water_values(plan)
    for river in courses:
        count = f"{len(river)} plants down to " if len(river) > 1 else ""
        body.append("<details open>" if len(case.cascade) <= PLANTS_OPEN else "<details>")
        body.append(f"<summary>{count}{escape(river[-1])}</summary>")
        body += [_plant_section(plan, name, anchors[name], values.get(name)) for name in river]
        body.append("</details>")
    body.append(note(f"Water balances close to {plan.balance_error:.1e} {units['volume']}."))
    return page(case, f"{inflows}Solved by {plan.solver}.", plan.remarks, body)


def _accounts(plan: Plan) -> list[str]:
    case, units = plan.case, plan.case.units
    initial = initial_energy(case)
    rows = [
        (
            area,
            amount(most[0]),
            *(
                f"{amount(round(energy, 3))} ({100 * energy / whole:.1f} %)"
                for energy, whole in (
                    (initial[area], most[0]),
                    (plan.stored_energy[area][-1], most[-1]),
                )
            ),
        )
        for area, most in greatest_energy(case).items()
        if most[0] and most[-1]
    ]
    parts = []
    if rows:
        parts.append(f"<h2>Stored energy, {units['energy']}</h2>")
        parts.append(table(("Area", "Greatest", "At the start", "At the end"), rows))
    if plan.costs:
        costs = plan.costs | {"penalty": plan.penalty}
        shown = [key for key in COSTS if round(costs.get(key, 0.0)) or key == "fuel_cost"]
        parts.append(f"<h2>Costs, {escape(units['objective'])}</h2>")
        parts.append(
            table([COSTS[k] for k in shown], [[amount(round(costs[k], 2)) for k in shown]])
        )
    if plan.misses:
        missed = (
            (
                miss.name,
                REQUIREMENTS[miss.limit],
                str(miss.months),
                f"{amount(miss.amount)} {units[unit_of(miss.limit)]}",
                amount(miss.penalty),
            )
            for miss in plan.misses
        )
        parts.append("<h2>Missed requirements</h2>")
        parts.append(table(("Plant or region", "Requirement", "Months", "By", "Penalty"), missed))
    return parts


def _water_values(plan: Plan) -> dict[str, Array]:
    """As they are drawn: what is unknown, or mere rounding, is 0."""
    least = PRICE_ROUNDING * usual_water_values(plan.case)
    return {
        name: np.where(abs(values) >= floor, values, 0.0)
        for (name, values), floor in zip((plan.water_value or {}).items(), least, strict=False)
    }


def _system_charts(plan: Plan) -> list[str]:
    case, units, plants = plan.case, plan.case.units, plan.case.cascade
    by_size = sorted(plants, key=lambda i: -plants[i].useful_storage)
    reservoirs = [i for i in by_size if plants[i].useful_storage]
    few = len(plants) <= PLANTS_NAMED  # then a plant has one colour in all the charts
    largest = (reservoirs or by_size)[: PLANTS_NAMED if few else PLANTS_NAMED - 2]
    colour = dict(zip(plants if few else largest, COLOURS, strict=False))
    which = ": the largest reservoirs" if len(largest) < len(reservoirs) else ""

    def share(names: Sequence[str]) -> Array:
        held = sum(plan.storage[i] - plants[i].storage_min for i in names)
        return 100 * np.asarray(held) / sum(plants[i].useful_storage for i in names)

    charts = []
    if reservoirs:
        lines = [Series(i, share([i]), colour[i]) for i in largest]
        if len(lines) > 1:
            lines.append(Series("All reservoirs", share(reservoirs), INK, dashed=True))
        title = f"Storage, % of the useful volume{which}"
        charts.append(chart(title, case.labels, lines, include=(0, 100)))
    greatest = {area: most for area, most in greatest_energy(case).items() if most.any()}
    if len(greatest) > 1:
        lines = [
            Series(area, np.nan_to_num(per_cent(plan.stored_energy[area], most)), c)
            for (area, most), c in zip(greatest.items(), cycle(COLOURS))
        ]
        charts.append(
            chart("Stored energy, % of the greatest", case.labels, lines, include=(0, 100))
        )
    charts.append(chart(f"Power, {units['power']}", case.labels, _supply(plan)))
    if worth := _water_values(plan):
        lines = [Series(i, worth[i], colour[i]) for i in largest]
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


def _leaving(plan: Plan) -> Array:
    outlets = [i for i, plant in plan.case.cascade.items() if plant.downstream is None]
    return _total({i: plan.turbined[i] + plan.spill[i] for i in outlets})


def _supply(plan: Plan) -> list[Series]:
    """Power by source for a dispatch; otherwise by plant or, if they are many, by river."""
    case = plan.case
    if plan.dispatch:
        sources = (("thermal", ORANGE), ("hydro", BLUE), ("deficit", RED))
        parts = [(name.title(), _total(plan.dispatch[name]), c) for name, c in sources]
    else:
        courses = rivers(case.cascade)
        groups = {i: [i] for i in case.cascade}
        if len(groups) > PLANTS_NAMED and len(courses) > 2:
            groups = {f"Down to {r[-1]}" if r[1:] else r[0]: r for r in courses}
        elif len(groups) > PLANTS_NAMED:
            groups = {i: [i] for i in sorted(groups, key=lambda i: -plan.power[i].sum())}
        powers = [(k, _total({i: plan.power[i] for i in names})) for k, names in groups.items()]
        parts = [(*pair, c) for pair, c in zip(powers[:PLANTS_NAMED], COLOURS, strict=False)]
        if powers[PLANTS_NAMED:]:
            parts.append(("Others", _total(dict(powers[PLANTS_NAMED:])), GREY))
    if case.objective == "energy":
        return stack(parts)
    name = "Net demand" if plan.dispatch else case.complement_of.title()
    return [*stack(parts), Series(name, case.total_load, INK, dashed=True)]


def _plant_section(plan: Plan, name: str, anchor: str, worth: Array | None) -> str:
    case, units, plant = plan.case, plan.case.units, plan.case.cascade[name]

    def small(title: str, *series: Series, include: Sequence[float] = ()) -> str:
        return chart(title, case.labels, series, SMALL, include)

    if plant.useful_storage:
        k = case.plant_index[name]
        ends = case.limits.storage_min[k], case.limits.storage_max[k]
        limits = [Series("", end, GREY, dashed=True) for end in ends]
        first = small(f"Storage, {units['volume']}", *limits, Series("", plan.storage[name], BLUE))
    else:
        first = small("Head, m", Series("", plan.head[name], BLUE))
    flows = stack([("Turbined", plan.turbined[name], BLUE), ("Spill", plan.spill[name], SKY)])
    charts = [
        first,
        small(f"Outflow, {units['flow']}", *flows),
        small(f"Power, {units['power']}", Series("", plan.power[name], GREEN), include=(0,)),
    ]
    if worth is not None:
        values = Series("", worth, ORANGE)
        charts.append(small(f"Water value, {units['water_value']}", values, include=(0,)))
    mean = plan.power[name] @ case.weights / case.weights.sum()
    facts = [
        "reservoir" if plant.useful_storage else "run-of-river",
        f"mean power {amount(mean)} {units['power']}" if plant.turbine_max else "no turbines",
        f"mean head {plan.head[name].mean():.1f} m" if plant.turbine_max else "",
        f"flows into {plant.downstream}" if plant.downstream else "",
    ]
    about = escape(", ".join(filter(None, facts)))
    return f'<h3 id="{anchor}">{escape(name)} <small>{about}</small></h3>{group("small", charts)}'
