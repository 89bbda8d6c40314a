"""Performance profiles (Dolan and Moré, Mathematical Programming 91, 2002).

    r(p, s) = cost(p, s) / min over s of cost(p, s),     infinite if s did not solve p

The profile of a solver s at tau is the share of all the problems p with r(p, s) <= tau.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .. import style

#: What a profile can be taken by, and the word for the best of it.
MEASURES = {"time": "fastest", "evaluations": "fewest"}


@dataclass(frozen=True)
class Profile:
    """For each solver, its `ratios` on all the models, ascending."""

    by: str
    ratios: dict[str, list[float]]

    @classmethod
    def of(cls, by: str, costs: Mapping[str, Sequence[float]]) -> Profile:
        """From each solver's positive cost on each model, which is infinite if it failed."""
        least = [min(row) for row in zip(*costs.values(), strict=True)]
        ratios = {
            solver: sorted(c / b if c < math.inf else c for c, b in zip(own, least, strict=True))
            for solver, own in costs.items()
        }
        return cls(by, ratios)

    def count(self, solver: str, tau: float = math.inf) -> int:
        """How many models it solved within `tau` times the least cost. Ties count for all."""
        ratios = self.ratios[solver]
        return min(bisect_right(ratios, tau), len(ratios) - ratios.count(math.inf))

    def share(self, solver: str, tau: float = math.inf) -> float:
        """`count`, over the number of models."""
        return self.count(solver, tau) / len(self.ratios[solver])

    def plot(self, axes: Any = None) -> Any:
        """Draw it, on new axes unless some are given, and return them."""
        axes = style.axes_or_new(axes)
        finite = {name: [r for r in own if r < math.inf] for name, own in self.ratios.items()}
        end = max(2.0, *(max(own, default=1.0) for own in finite.values())) ** 1.08
        lines = []
        for k, (name, own) in enumerate(finite.items()):
            taus = sorted({1.0, *own, end})
            shares = [100 * self.share(name, tau) for tau in taus]
            look = style.line_style(k) | {"markevery": [0, -1], "fillstyle": "none"}
            lines += axes.step(taus, shares, where="post", clip_on=False, **look)
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set(
            xlim=(1, end),
            ylim=(0, 102),
            xlabel=f"τ: {self.by}, as a multiple of the {MEASURES[self.by]}",
            ylabel=f"% of the {len(next(iter(self.ratios.values())))} models solved within τ",
            title=f"Performance profile by {self.by}",
        )
        axes.grid(alpha=0.3)
        # A leading space keeps a name that starts with "_", and a backslash keeps "$" as text.
        names = [" " + style.plain(name) for name in finite]
        axes.legend(lines, names, loc="lower right", handlelength=3)
        return axes
