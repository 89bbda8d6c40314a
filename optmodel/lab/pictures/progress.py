"""Numbers against the iteration: convergence, and the bounds of a mixed-integer run."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ... import Result, UnsupportedModelError
from ...numerics.arrays import Floats
from ..style import axes_or_new, line_style, matplotlib, plain
from .plane import legend, panels
from .runs import results

#: A logarithmic axis shows anything smaller, and zero, at this value.
LEAST_SHOWN = 1e-16
#: A series has about this many markers, however long it is.
MARKERS_PER_LINE = 25


def convergence(
    source: Any, runs: Any = None, *, optimum: float | None = None, axes: Any = None
) -> Any:
    """Draw the objective, the violation and the penalty of each run. Returns the panels.

    `source` is a model, or the results themselves. Given the `optimum`, the first panel shows the
    distance from it. A panel that no run has anything for is left out.
    """
    matplotlib()
    found = results(source, runs)
    steps = [run.history for run in found.values()]
    objectives = [np.array([step.objective for step in run]) for run in steps]
    series = {"objective": objectives}
    if optimum is not None:
        series = {"|objective - optimum|": [abs(values - optimum) for values in objectives]}
    if any(run.row_names for run in found.values()):
        series["violation"] = [np.array([step.violation for step in run]) for run in steps]
    penalties = [_measure(run, "penalty") for run in found.values()]
    if any(np.isfinite(values).any() for values in penalties):
        series["penalty"] = penalties
    drawn = panels(len(series), axes, np.zeros((1, 2)))
    for panel, (title, lines) in zip(drawn, series.items(), strict=True):
        for index, (label, values) in enumerate(zip(found, lines, strict=True)):
            shown = values if title == "objective" else np.maximum(values, LEAST_SHOWN)
            marks = {"markersize": 4, "markevery": 1 + len(values) // MARKERS_PER_LINE}
            panel.plot(shown, label=plain(label), **line_style(index), **marks)
        panel.set_yscale("linear" if title == "objective" else "log")
        _finish(panel, title)
    legend(*drawn, own_figure=axes is None)
    return drawn


def bounds(source: Any, runs: Any = None, *, axes: Any = None) -> Any:
    """Draw the incumbent and the proved bound of mixed-integer runs. Returns the axes."""
    matplotlib()
    found = results(source, runs)
    for label, run in found.items():
        if run.continuous:
            raise UnsupportedModelError(
                f"'{label}' had no discrete variable, so it has no bounds. Use 'convergence'."
            )
    axes = axes_or_new(axes, (8.5, 4.5))
    for index, (label, run) in enumerate(found.items()):
        incumbent, bound = _measure(run, "incumbent"), _measure(run, "bound")
        style = line_style(index) | {"drawstyle": "steps-post"}
        axes.plot(incumbent, label=f"{plain(label)}, incumbent", **style | {"linestyle": "-"})
        if np.isfinite(bound).any():
            hollow = {"linestyle": "--", "markerfacecolor": "white"}
            axes.plot(bound, label=f"{plain(label)}, bound", **style | hollow)
        gap = {"step": "post", "color": style["color"], "alpha": 0.08, "linewidth": 0}
        axes.fill_between(range(len(bound)), bound, incumbent, **gap)
    _finish(axes, "objective")
    legend(axes)
    return axes


def _measure(run: Result, name: str) -> Floats:
    return np.array([step.measures.get(name, math.nan) for step in run.history], float)


def _finish(axes: Any, title: str) -> None:
    axes.set(xlabel="iteration", ylabel=title)
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.grid(color="0.92")
