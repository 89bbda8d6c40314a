"""Results as the few lines that the commands print."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from .course import name_misses
from .page import COSTS, amount
from .simulation_page import POLICIES
from .spreads import SYSTEM, PolicySimulation
from .training import STOPS, Training


def _amount(value: float) -> str:
    return amount(round(value, 2)).replace("\u00a0", " ")


def costs_line(costs: Mapping[str, float]) -> str:
    """Fuel, deficit and penalties always, and other costs if there are any."""
    usual = ("fuel_cost", "deficit_cost", "penalty")
    shown = [key for key in COSTS if key in costs and (key in usual or round(costs[key]))]
    return ", ".join(f"{COSTS[key].lower()} {_amount(round(costs[key]))}" for key in shown)


def energy_lines(summary: Mapping[str, Any]) -> Iterator[str]:
    for area, energy in summary["stored_energy"].items():
        if energy["greatest"] and energy["final_greatest"]:
            unit = summary["units"]["energy"]
            first, last = (
                f"{_amount(energy[key])} {unit} ({100 * energy[key] / energy[most]:.1f} %)"
                for key, most in (("initial", "greatest"), ("final", "final_greatest"))
            )
            yield f"Stored energy of {area}: {first} at the start, {last} at the end."


def policy_lines(
    policy: str, figures: Mapping[str, Any], units: Mapping[str, str]
) -> Iterator[str]:
    count = figures["scenarios"]
    line = f"{POLICIES[policy][0]}: {count} of {count + len(figures['failures'])} scenarios solved"
    line += f", {figures['optimal']} to a local optimum"
    if count:
        mean, low, high = (_amount(figures["objective"][k]) for k in ("mean", "min", "max"))
        line += f"; objective {mean} {units['objective']}, from {low} to {high}"
    if "deficit_risk" in figures:
        line += f"; deficit risk {100 * figures['deficit_risk']:.1f} %"
    yield line + "."
    if count:
        means = {key: figures[key]["mean"] for key in COSTS if key in figures}
        yield f"  On average: {costs_line(means)}; in all {_amount(figures['total']['mean'])}."
    if figures.get("misses"):
        yield f"  Missed: {name_misses([(m['name'], m['limit']) for m in figures['misses']])}."


def series_lines(done: PolicySimulation) -> Iterator[str]:
    currency, price = done.case.currency, done.case.units["price"]
    ending = ", before the interruption" if done.interrupted else ""
    yield f"The policy went through {done.series} series{ending}."
    means = {kind: own["mean"] for kind, own in done.costs.items()}
    yield f"On average: {costs_line(means)}; in all {_amount(round(means['total']))} {currency}."
    for area, prices in done.by_year("marginal_cost").items():
        by_year = ", ".join(f"{value:.2f} in {year}" for year, value in prices.items())
        yield f"Marginal cost of {area}, {price}: {by_year}."
    risks = done.by_year("deficit_risk")[SYSTEM].items()
    yield f"Risk of a deficit: {', '.join(f'{100 * risk:.1f} % in {y}' for y, risk in risks)}."


def training_lines(training: Training, currency: str) -> Iterator[str]:
    last = training.history[-1]
    stop = STOPS[training.stop]
    yield f"Stopped after {last.iteration} iterations and {last.seconds:.0f} s: {stop}."
    yield f"Lower bound {last.bound:.10g} {currency}."
    if training.simulated is not None:
        mean, margin, count = training.simulated
        gap = "" if training.gap is None else f" Gap {100 * training.gap:.2f} %."
        yield f"Mean cost {mean:.6g} +/- {margin:.2g} (95 %), from {count} series.{gap}"
    if last.promised is not None:
        yield (
            f"Heads vary, and the figures above are of the true ones. The planes that the policy "
            f"decides by promise {last.promised:.6g}."
        )
