"""The classical presets of `auglag`."""

from __future__ import annotations

from optmodel import Outcome, Problem, Run

from .attempts import solve_classically
from .rules import Algencan, GomesMultipliers, Rule, Shifted

_RULES: dict[str, type[Rule]] = {"gomes": GomesMultipliers, "shifted": Shifted}


def solve_preset(problem: Problem, run: Run) -> Outcome:
    """The presets `a0` to `a5` are settings of ALGENCAN."""
    return solve_classically(problem, run, _RULES.get(run.options.preset, Algencan))
