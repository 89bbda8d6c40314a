"""The options of `spatial_bb`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from optmodel import option
from optmodel.plugin.parsers import count, not_negative

from ..search.options import GapOptions


def _at_least_one(given: Any) -> int:
    if (value := count(given)) < 1:
        raise ValueError("a whole number from 1 on")
    return value


@dataclass(frozen=True)
class SpatialOptions(GapOptions):
    rel_gap: float = option(
        1e-4, not_negative, "The gap that counts as closed, over the objective."
    )
    max_nodes: int = option(1_000_000, count, "The most boxes that are relaxed.")
    log_every: int = option(
        100, _at_least_one, "The nodes in one iteration, which is a line of the log."
    )
    restarts: int = option(
        300, count, "Stop the search for better points after this many in a row that gain nothing."
    )
