"""A model seen in the plane of two variables: its functions on a grid, and their backdrop."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ... import OptionError, Problem, Result, UnsupportedModelError, read_model
from ...numerics.arrays import Floats
from ..style import BLACK, SKY, matplotlib, plain

#: The low and the high end of each axis.
Window = Sequence[Sequence[float]]
#: The points along each side of the grid. Odd, so that the window's middle lines are on it.
GRID_POINTS = 101
#: The points of a curve over one variable, which can afford to be finer.
CURVE_POINTS = 4 * GRID_POINTS
#: The number of contours, chosen by eye.
CONTOUR_LEVELS = 14
#: More constraints than this are drawn without their names, which would hide each other.
NAMED_ROWS = 8
#: A window shows this share of its size around its points.
WINDOW_MARGIN = 0.2
#: A window that is longer than this many times its width has unequal scales.
OBLONG = 3.0
#: An iterate this far out has diverged, and does not widen the window.
FARTHEST_SHOWN = 1e8
#: Above and below a curve, this share of the objective's range is left free.
HEADROOM = 0.3
#: As many as fit across a page.
PANELS_IN_A_ROW = 3
CONTOUR_GREY = "0.72"


class Plane:
    """The problem as a function of two variables, or of its only one. Others stay at `anchor`."""

    def __init__(self, model: Any, variables: Sequence[Any] | None = None) -> None:
        self.problem: Problem = read_model(model)
        self.all_names = list(self.problem.variable_names)
        self.anchor = self.problem.clip(self.problem.start.x)
        self.names = _chosen(model, self.all_names, variables)
        self.columns = [self.all_names.index(name) for name in self.names]
        self.lower, self.upper = self.problem.lower[self.columns], self.problem.upper[self.columns]

    @classmethod
    def whole(cls, model: Any, picture: str, sizes: Sequence[int] = (2,)) -> Plane:
        """For a picture that would mislead if it hid a variable."""
        if (n := read_model(model).n) not in sizes:
            allowed = " or ".join(map(str, sizes))
            raise UnsupportedModelError(
                f"'{picture}' draws models of {allowed} free variables, and this one has {n}."
            )
        return cls(model)

    def at(self, point: Any) -> Any:
        x = self.anchor.copy()
        x[self.columns] = point
        with np.errstate(all="ignore"):
            return self.problem.functions.at(x)

    def values(self, points: Floats) -> Floats:
        """The objective and then the rows, along a new first axis. Undefined values are NaN."""
        found = map(self.at, points.reshape(-1, len(self.columns)))
        table = np.array([(at.objective, *at.rows) for at in found]).T
        return np.where(np.isfinite(table), table, np.nan).reshape(-1, *points.shape[:-1])

    def slopes(self, point: Any) -> Floats:
        """The gradients of the objective and then of the rows."""
        at, problem = self.at(point), self.problem
        slopes, (i, j) = np.zeros((problem.m + 1, problem.n)), problem.functions.jacobian_pattern
        with np.errstate(all="ignore"):
            slopes[0], slopes[i + 1, j] = at.gradient(), at.jacobian()
        return slopes[:, self.columns]

    def track(self, run: Any, label: str = "the run") -> Floats:
        """The points of a result's history, or those that were given, one to a row."""
        try:
            if isinstance(run, Result):
                run = [[step.values[name] for name in self.names] for step in run.history]
            points = np.array(run, float)
        except KeyError as error:
            raise OptionError(f"'{label}' is a run on another model: it has no {error}.") from None
        except (TypeError, ValueError):
            points = np.zeros(0)
        if points.ndim != 2 or points.shape[1] != len(self.names) or not len(points):
            raise OptionError(
                f"'{label}' is not a solver's name, a result, or a list of points "
                f"({', '.join(self.names)})."
            )
        return points

    def window(self, given: Window | None, *tracks: Floats) -> Floats:
        """The given window, or one around the tracks and any bounds that are near them."""
        if given is not None:
            return _checked(given, self.names)
        points = np.vstack(tracks or [self.anchor[self.columns]])
        points = points[(abs(points) < FARTHEST_SHOWN).all(axis=1)]
        points = points if len(points) else self.anchor[None, self.columns]
        low, high = points.min(axis=0), points.max(axis=0)
        reach = float((high - low).max())
        if reach <= 1e-6:  # a single point has only its own size to go by
            reach = 4 * max(1.0, float(abs(points).max()))
        low = np.where(low - self.lower <= reach, np.minimum(low, self.lower), low)
        high = np.where(self.upper - high <= reach, np.maximum(high, self.upper), high)
        # A variable with two bounds has shown its own scale. Others share the largest.
        least = np.minimum(0.6 * reach, self.upper - self.lower)
        half = np.maximum(np.maximum(high - low, least), 1e-9 * reach) * (0.5 + WINDOW_MARGIN)
        return np.column_stack(((low + high) / 2 - half, (low + high) / 2 + half))

    def excess(self, points: Floats, rows: Floats) -> Floats:
        """The worst excess over an inequality or a bound: negative inside, NaN if undefined."""
        problem, wide = self.problem, self.problem.row_lower < self.problem.row_upper
        values = np.concatenate((np.moveaxis(rows[wide], 0, -1), points), axis=-1)
        lower = np.concatenate((problem.row_lower[wide], self.lower))
        upper = np.concatenate((problem.row_upper[wide], self.upper))
        return np.maximum(lower - values, values - upper).max(axis=-1)


class Backdrop:
    """A plane's functions on the grid of a window. Many panels may share one."""

    def __init__(self, plane: Plane, window: Floats) -> None:
        self.plane, self.window = plane, window
        self.points = grid_of(window, GRID_POINTS)
        self.values = plane.values(self.points)
        self.xy = self.points[..., 0], self.points[..., 1]

    def draw(self, axes: Any, objective: Floats | None = None, labels: bool = True) -> None:
        """The feasible set, and the contours of the objective or of another function."""
        self._region(axes)
        self.contours(axes, self.values[0] if objective is None else objective, labels)
        self._rows(axes, labels)
        (left, right), (bottom, top) = self.window
        across, up = map(plain, self.plane.names)
        axes.set(xlim=(left, right), ylim=(bottom, top), xlabel=across, ylabel=up)
        if 1 / OBLONG <= (right - left) / (top - bottom) <= OBLONG:
            axes.set_aspect("equal")

    def contours(self, axes: Any, values: Floats, labels: bool) -> None:
        known = values[np.isfinite(values)]
        if not len(known) or known.min() == known.max():
            return
        # Quantiles spread the lines over the picture, however steep the function is. The power
        # crowds them towards the best values.
        shares = np.linspace(0, 1, CONTOUR_LEVELS + 2)[1:-1] ** 1.7
        levels = np.quantile(known, shares if self.plane.problem.sense > 0 else 1 - shares)
        lines = axes.contour(
            *self.xy, values, _rounded(levels), colors=CONTOUR_GREY, linewidths=0.7, linestyles="-"
        )
        lines.set_zorder(1)
        if labels:
            for text in axes.clabel(lines, lines.levels[::2], fmt="%g", fontsize=8, colors="0.4"):
                text.set_zorder(1)

    def level(self, axes: Any, values: Floats, level: float, **style: Any) -> Any:
        """The curve where a function has a value, or None if that is outside the window."""
        if not ((values < level).any() and (values > level).any()):
            return None
        return axes.contour(*self.xy, values, [level], **{"linestyles": "-"} | style)

    def _region(self, axes: Any) -> None:
        excess, problem = self.plane.excess(self.points, self.values[1:]), self.plane.problem
        if np.isneginf(excess).all() or not (excess < 0).any():
            return
        axes.contourf(*self.xy, excess, [np.nanmin(excess) - 1, 0], colors=[SKY], alpha=0.25)
        equalities = (problem.row_lower == problem.row_upper).any()
        label = "inequalities hold" if equalities else "feasible set"
        axes.fill([], [], color=SKY, alpha=0.25, label=label)
        for line, low, high in zip(
            (axes.axvline, axes.axhline), self.plane.lower, self.plane.upper, strict=True
        ):
            for bound in filter(math.isfinite, (low, high)):
                line(bound, color="0.3", linewidth=0.8, zorder=1.5)

    def _rows(self, axes: Any, labels: bool) -> None:
        problem, drawn = self.plane.problem, []
        for i, values in enumerate(self.values[1:]):
            ends = {problem.row_lower[i], problem.row_upper[i]}
            for end in filter(math.isfinite, ends):
                width = 2.0 if len(ends) == 1 else 1.0
                if curve := self.level(axes, values, end, colors=BLACK, linewidths=width):
                    drawn.append((curve, i))
                    if len(ends) == 1:
                        axes.plot([], [], color=BLACK, linewidth=width, label="equality")
        if not labels or len(drawn) > NAMED_ROWS:
            return
        taken: list[Floats] = []
        for curve, i in drawn:
            taken.append(self._place(curve, taken))
            paper = {"facecolor": "white", "edgecolor": "none", "pad": 1.2}
            style = {"fontsize": 9, "ha": "center", "va": "center", "zorder": 2.5}
            axes.text(*taken[-1], plain(problem.row_names[i]), bbox=paper, **style)

    def _place(self, curve: Any, taken: list[Floats]) -> Floats:
        """A point of a curve for its name: clear of other names, and of the paths in the middle."""
        points = np.vstack([path.vertices for path in curve.get_paths()])
        size = np.ptp(self.window, axis=1)
        from_middle = (abs(points - self.window.mean(axis=1)) / size).max(axis=1)
        cost = abs(from_middle - 0.42)  # just inside the edge, which is at 0.5
        for other in taken:
            cost += (abs(points - other) < 0.15 * size).all(axis=1)
        return points[cost.argmin()]


def grid_of(window: Floats, count: int) -> Floats:
    """Points over a window, with the coordinates along the last axis."""
    return np.stack(np.meshgrid(*(np.linspace(low, high, count) for low, high in window)), axis=-1)


def panels(count: int, axes: Any, window: Floats) -> Any:
    """A flat array of `count` axes: those given, or new ones in rows."""
    if axes is not None:
        if len(axes := np.ravel(axes)) < count:
            raise OptionError(f"The picture needs {count} axes, and {len(axes)} were given.")
        return axes[:count]
    columns = 2 if count == 4 else min(count, PANELS_IN_A_ROW)
    rows, sides = math.ceil(count / columns), np.ptp(window, axis=1)
    shape = sides[1] / sides[0] if len(sides) == 2 else 0.0
    height = 3.3 * (min(shape, 1.3) if 1 / OBLONG <= shape <= OBLONG else 0.8) + 1.2
    size = max(3.9 * columns, 7.0), height * rows + 0.6
    figure, made = matplotlib().subplots(rows, columns, figsize=size, layout="compressed")
    figure.get_layout_engine().set(h_pad=0.15, w_pad=0.08)  # it underrates axes of a fixed aspect
    for spare in np.ravel(made)[count:]:
        spare.remove()
    return np.ravel(made)[:count]


def legend(*panels: Any, own_figure: bool = False) -> None:
    """One entry for each label, outside the axes, where it hides nothing."""
    entries: dict[str, Any] = {}
    for axes in panels:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    if not entries:
        return
    if "start" in entries:  # all paths share it, so it goes after them
        entries["start"] = entries.pop("start")
    content = list(entries.values()), list(entries)
    if own_figure:
        figure = panels[0].figure
        columns = min(len(entries), int(figure.get_figwidth() / 2.3))
        figure.legend(*content, loc="outside lower center", ncols=columns, frameon=False)
    else:
        panels[-1].legend(*content, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)


def chosen_iterations(wanted: Sequence[int] | None, there: Mapping[int, Any], most: int) -> list:
    """The entries for the iterations that were asked for, or the first few."""
    if not there:
        raise OptionError("The run ended at its start, so there is no iteration to draw.")
    numbers = list(there)[:most] if wanted is None else list(wanted)
    if not numbers or any(number not in there for number in numbers):
        raise OptionError(f"'iterations' takes some of {list(there)}, not {numbers}.")
    return [there[number] for number in numbers]


def _chosen(model: Any, names: list[str], variables: Sequence[Any] | None) -> list[str]:
    if variables is None:
        if len(names) > 2:
            raise UnsupportedModelError(
                f"The model has {len(names)} free variables. Choose two to draw, as in "
                f"variables={tuple(names[:2])}."
            )
        from pyomo.environ import Var

        declared = [variable.name for variable in model.component_data_objects(Var)]
        return sorted(names, key=[*declared, *names].index)
    chosen = [getattr(variable, "name", variable) for variable in variables]
    if len(chosen) != 2 or chosen[0] == chosen[1]:
        raise OptionError(f"'variables' takes two different variables, not {chosen}.")
    for name in chosen:
        if name not in names:
            raise OptionError(f"'{name}' is not a free variable that the model uses.")
    return chosen


def _checked(given: Window, names: Sequence[str]) -> Floats:
    try:
        window = np.array(given, float).reshape(len(names), 2)
        if np.isfinite(window).all() and (window[:, 0] < window[:, 1]).all():
            return window
    except (TypeError, ValueError):
        pass
    raise OptionError(f"'window' takes (low, high) for {' and for '.join(names)}, not {given!r}.")


def _rounded(levels: Floats) -> Floats:
    """Ascending levels, each with no more digits than tell it from its neighbours."""
    levels = np.unique(levels)
    if len(levels) == 1:
        return levels
    units = 10 ** np.floor(np.log10(np.gradient(levels) / 2))
    return np.unique(np.round(levels / units) * units) + 0.0
