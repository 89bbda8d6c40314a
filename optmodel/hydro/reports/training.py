"""The course of a policy's training: its figures, its display on a terminal, and its charts."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import dropwhile
from typing import Any, NamedTuple

import numpy as np
from rich.console import Console
from rich.live import Live
from rich.text import Text
from scipy.special import stdtrit

from ...output.svg import COLOURS, Series, chart
from ..case.cascade import Array
from ..case.definition import Case
from .page import BLUE, GREY, ORANGE, amount, cards, group, note, page

CONFIDENCE = 0.95
#: Where the display cannot redraw its line, as in a log, it writes one this often, in seconds.
LOG_SECONDS = 10.0
#: The chart of convergence shows at most this many iterations.
DRAWN_ITERATIONS = 200
#: It begins where the cost is within this factor of the last. The first would flatten the others.
DRAWN_RANGE = 2.0
STOPS = {
    "converged": "the bound no longer rises",
    "iterations": "the limit on iterations",
    "time limit": "the time limit",
    "interrupted": "an interruption",
}


class Estimate(NamedTuple):
    """A mean cost over some series. The true mean is within `margin` of it, 95 times in 100."""

    mean: float
    margin: float
    series: int

    @classmethod
    def of(cls, costs: Sequence[float]) -> Estimate | None:
        count = len(costs)
        if count < 2:
            return None
        margin = stdtrit(count - 1, (1 + CONFIDENCE) / 2) * np.std(costs, ddof=1) / np.sqrt(count)
        return cls(float(np.mean(costs)), float(margin), count)

    def gap(self, bound: float) -> float:
        return (self.mean - bound) / abs(self.mean) if self.mean else 0.0


class Progress(NamedTuple):
    """After an iteration: the lower bound, and the mean cost of the recent fair forward passes.

    Both are of the true heads. Where these vary, `promised` is the cost on the policy's planes.
    """

    iteration: int
    seconds: float
    bound: float
    cost: float | None
    margin: float | None
    promised: float | None = None


class Training(NamedTuple):
    """`water_values` has, by area and month, the value of a MWh from empty to full."""

    history: Sequence[Progress]
    simulated: Estimate | None
    gap: float | None
    method: Mapping[str, Any]
    stop: str
    water_values: Mapping[str, Mapping[str, Array]]


@contextmanager
def display(case: Case, wanted: bool | None) -> Iterator[Callable[[Progress], None]]:
    console = Console(stderr=True)
    redraws = console.is_terminal or console.is_jupyter
    shown = -np.inf

    def line(step: Progress) -> Text:
        text = f"Iteration {step.iteration}, {step.seconds:.0f} s: lower bound {step.bound:.6g}"
        if step.cost is not None:
            text += f", simulated cost {step.cost:.4g} +/- {step.margin:.2g}"
        return Text(f"{text} {case.currency}")

    def log(step: Progress) -> None:
        nonlocal shown
        if wanted and step.seconds >= shown + LOG_SECONDS:
            shown = step.seconds
            console.print(line(step), soft_wrap=True)

    if redraws and wanted is not False:
        with Live(Text("Training"), console=console, auto_refresh=False) as live:
            yield lambda step: live.update(line(step), refresh=True)
    else:
        yield log


def training_page(case: Case, training: Training) -> str:
    return page(
        case, "A policy by stochastic dual dynamic programming.", (), section(case, training)
    )


def section(case: Case, training: Training) -> list[str]:
    last = training.history[-1]
    figures = {"Lower bound": f"{amount(last.bound)} {case.currency}"}
    if training.simulated is not None:
        mean, margin, _ = training.simulated
        figures["Simulated cost"] = f"{amount(mean)} ± {amount(margin)} {case.currency}"
    if training.gap is not None:
        figures["Gap"] = f"{100 * training.gap:.2f} %"
    if last.promised is not None:
        figures["Promised by the planes"] = f"{amount(last.promised)} {case.currency}"
    figures["Iterations"] = f"{last.iteration}, in {last.seconds:.0f} s"
    method = ", ".join(f"{name} {value}" for name, value in training.method.items())
    charts = []
    for area, by_month in training.water_values.items():
        lines = [
            Series(t, v.round(2), c) for (t, v), c in zip(by_month.items(), COLOURS, strict=False)
        ]
        shares = [f"{share:.0f} %" for share in np.linspace(0, 100, len(lines[0].values))]
        title = f"{area}: water value, {case.units['price']}, by storage"
        charts.append(chart(title, shares, lines, include=(0,)))
    return [
        "<h2>Training</h2>",
        cards(figures),
        note(f"It ended with {STOPS.get(training.stop, training.stop)}. The method: {method}."),
        group("wide", [*_convergence(case, training.history), *charts]),
        note(
            "A water value is what stored energy saves after the month's end, with all reservoirs "
            "equally full and inflows as expected. Far from the storages that the training met, "
            "it is only a rough guide."
        ),
    ]


def _convergence(case: Case, history: Sequence[Progress]) -> list[str]:
    steps = [step for step in history if step.cost is not None]
    steps = [*dropwhile(lambda s: abs(s.cost or 0) > DRAWN_RANGE * abs(steps[-1].cost or 0), steps)]
    steps = steps[::-1][:: len(steps) // DRAWN_ITERATIONS + 1][::-1]
    if not steps:
        return []
    _, _, bound, cost, margin, promised = np.array(steps, float).T
    lines = [
        Series("95 % interval", cost + margin, ORANGE, cost - margin, 0.25),
        Series("Cost of the recent passes", cost, ORANGE),
        Series("Lower bound", bound, BLUE),
    ]
    if steps[-1].promised is not None:
        lines.append(Series("Promised by the planes", promised, GREY))
    labels = [str(step.iteration) for step in steps]
    return [chart(f"Convergence, {case.currency}, by iteration", labels, lines)]
