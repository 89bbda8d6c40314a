"""Series by name, with one number a month."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from . import months as calendar
from .cascade import Array
from .names import CaseError


class Monthly(Mapping[str, Array]):
    """Series of equal length by name, one number a month from the month `first` on.

    With `gaps`, NaN may stand for a number that is not known.
    """

    def __init__(self, first: str, series: Mapping[str, Any], gaps: bool = False) -> None:
        self._series = {}
        begin = calendar.parse(first)
        for name, numbers in series.items():
            try:
                values = np.array(numbers, float)
            except (TypeError, ValueError):
                values = np.array([])
            if values.ndim != 1 or not values.size:
                raise CaseError(f"The series of '{name}' must be a list of numbers.")
            if not gaps and not np.isfinite(values).all():
                month = calendar.label(begin + int(np.isfinite(values).argmin()))
                raise CaseError(f"The series of '{name}' has no finite number for {month}.")
            self._series[name] = values
        lengths = {len(values): name for name, values in self._series.items()}
        if len(lengths) != 1:
            found = ", ".join(f"'{name}' has {n}" for n, name in lengths.items()) or "there is none"
            raise CaseError(f"The series must all have the same number of months: {found}.")
        self.first, self.span = calendar.label(begin), range(begin, begin + min(lengths))

    def __getitem__(self, name: str) -> Array:
        return self._series[name]

    def __iter__(self) -> Any:
        return iter(self._series)

    def __len__(self) -> int:
        return len(self._series)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Monthly) or (self.span, set(self)) != (other.span, set(other)):
            return False
        return all(np.array_equal(self[name], other[name], equal_nan=True) for name in self)

    def __repr__(self) -> str:
        return f"<Monthly: {len(self)} series of {len(self.span)} months from {self.first}>"

    def _place(self, wanted: range, table: str) -> slice:
        if wanted[0] not in self.span or wanted[-1] not in self.span:
            missing = next(month for month in wanted if month not in self.span)
            raise CaseError(
                f"Month {calendar.label(missing)} is missing from the {table}, which run from "
                f"{self.first} to {calendar.label(self.span[-1])}.",
                self,
            )
        return slice(wanted[0] - self.span[0], wanted[-1] - self.span[0] + 1)
