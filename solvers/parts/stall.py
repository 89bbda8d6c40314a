"""The test for a stall: too many iterations in which no measure beats its own record."""

from __future__ import annotations

import math


class StallWatch:
    """Call `count` once at each iteration, and then `note` each measure that should fall.

    Attributes:
        waited: The iterations since the last progress.
    """

    def __init__(self, patience: int) -> None:
        self.patience = patience
        self.waited = 0
        self._records: dict[str, float] = {}

    @property
    def stalled(self) -> bool:
        return self.waited >= self.patience

    def count(self) -> None:
        self.waited += 1

    def record(self, measure: str) -> float:
        """The value at which a measure last made progress."""
        return self._records.get(measure, math.inf)

    def note(self, measure: str, value: float, share: float = 1.0, margin: float = 0.0) -> None:
        """It is progress if the value is `margin` below this share of the record."""
        if value < share * self.record(measure) - margin:
            self._records[measure] = value
            self.progressed()

    def progressed(self) -> None:
        """For progress that the method has seen by a test of its own."""
        self.waited = 0

    def forget(self) -> None:
        """Drop the records, as after a step off a saddle, which raises the residuals."""
        self._records.clear()
