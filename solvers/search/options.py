"""The options that every global solver has."""

from __future__ import annotations

from dataclasses import dataclass

from optmodel import Options, option
from optmodel.plugin.parsers import not_negative


@dataclass(frozen=True)
class GapOptions(Options):
    rel_gap: float = option(
        1e-5, not_negative, "The gap that counts as closed, over the objective."
    )
    abs_gap: float | None = option(
        None,
        not_negative,
        "The absolute gap that counts as closed. If not given, 1e-5 times the size of the "
        "objective's terms, and at most 1e-6.",
    )
