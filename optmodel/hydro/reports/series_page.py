"""The page of a policy that was simulated alone."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from html import escape

from ...output.svg import chart
from .course import REQUIREMENTS
from .page import BLUE, COSTS, GREEN, GREY, ORANGE, RED, SKY, amount, group, note, page, table
from .simulation_page import FAN_SIZE, MISSES_SHOWN, fan
from .spreads import Key, PolicySimulation
from .training import Training, section


def series_page(done: PolicySimulation, training: Training) -> str:
    case = done.case
    units = case.units
    remarks = ["The simulation was interrupted. These are the series that had ended."]
    body = [
        f"<h2>Discounted costs, {escape(case.currency)}</h2>",
        _costs(done),
        "<h2>Risk of a deficit, by year</h2>",
        _by_year(done, "deficit_risk", lambda share: f"{100 * share:.1f} %"),
        note("The share of the series that have any deficit in that year."),
        f"<h2>Mean deficit, {units['energy']}</h2>",
        _by_year(done, "deficit_energy", lambda energy: amount(round(energy, 1))),
        f"<h2>Mean marginal cost, {escape(units['price'])}</h2>",
        _by_year(done, "marginal_cost", lambda price: f"{price:.2f}"),
        *_fans(done),
        *_misses(done),
        *section(case, training),
    ]
    about = f"A trained policy, on the true heads, through {done.series} series of inflows."
    return page(case, about, remarks if done.interrupted else (), body)


def _costs(done: PolicySimulation) -> str:
    titles = COSTS | {"total": "In all"}
    columns = "mean", "error", "min", "p5", "median", "p95", "max"
    rows = (
        (titles[kind], *(amount(round(own[column])) for column in columns))
        for kind, own in done.costs.items()
    )
    return table(("", "Mean", "Its standard error", "Least", "5 %", "Median", "95 %", "Most"), rows)


def _by_year(done: PolicySimulation, quantity: str, cell: Callable[[float], str]) -> str:
    by_area = done.by_year(quantity)
    years = list(next(iter(by_area.values())))
    return table(("", *years), ((area, *map(cell, own.values())) for area, own in by_area.items()))


def _fans(done: PolicySimulation) -> Iterator[str]:
    case = done.case
    power = case.units["power"]
    for quantity, title, colour in (
        ("marginal_cost", f"Marginal cost, {case.units['price']}", GREEN),
        ("stored_percent", "Stored energy, % of the greatest", BLUE),
        ("hydro", f"Hydro power, {power}", SKY),
        ("thermal", f"Thermal power, {power}", ORANGE),
        ("imports", f"Net imports, {power}", GREY),
        ("deficit", f"Deficit, {power}", RED),
    ):
        extreme, top = ("min", 100) if quantity == "stored_percent" else ("mean", 0)
        charts = []
        for area in case.areas:
            if Key(quantity, area, case.labels[0]) in done.spreads:
                months = [done.spreads[Key(quantity, area, t)] for t in case.labels]
                if any(own["min"] or own["max"] for own in months):
                    lines = fan(months, colour, extreme)
                    charts.append(chart(area, case.labels, lines, FAN_SIZE, (0, top)))
        if charts:
            yield f"<h2>{escape(title)}</h2>{group('fans', charts)}"


def _misses(done: PolicySimulation) -> list[str]:
    rows = [
        (own["name"], REQUIREMENTS[own["limit"]], str(own["series"]), amount(own["mean_penalty"]))
        for own in done.misses[:MISSES_SHOWN]
    ]
    header = ("Plant or region", "Requirement", "Series", "Mean penalty")
    about = note("The dearest ones. series.json has them all.")
    return ["<h2>Missed requirements</h2>", about, table(header, rows)] if rows else []
