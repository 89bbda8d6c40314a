"""How a policy knows the systems for which its cuts hold.

A cut is a function of the storage and the memory of inflows, so it holds wherever these begin, and
from any later month. It does not hold if anything else in its month, or a later one, has changed.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from ..case.definition import Case
from ..case.energy import reserve_rows
from ..case.fingerprint import digest, monthly_fingerprints


class Identity(NamedTuple):
    """By part of the system, a digest for each month; and one of the record of inflows.

    `record` has the first month, the count of months, and their digest. It is None if the user
    gave the openings. `beginning` is a digest of the month and the storage from which the training
    began: the policy's figures hold only there.
    """

    months: Mapping[str, Sequence[str]]
    record: tuple[int, int, str] | None
    beginning: str

    @classmethod
    def of(cls, case: Case, fitted: bool) -> Identity:
        span = case.inflows.span
        record = span[0], len(span), digest(case.record.ravel())
        storage = np.array([plant.storage_start for plant in case.cascade.values()])
        months = monthly_fingerprints(case, case.horizon) | _derived(case)
        return cls(months, record if fitted else None, digest([case.labels[0], storage]))

    def later(self, skipped: int) -> Identity:
        return self._replace(months={name: own[skipped:] for name, own in self.months.items()})

    def differences(self, case: Case, skipped: int) -> list[str]:
        """The parts in which a case differs that begins `skipped` months later.

        The months past its horizon count too, as far as its tables reach: the cuts are about those.
        """
        ours = self.later(skipped).months
        first = case.horizon[0]
        ends = [own.span.stop for own in (case.demand, case.other_supply) if own is not None]
        known = range(first, min([first + len(ours["plants"]), *ends]))
        theirs = monthly_fingerprints(case, known) | _derived(case)
        found = []
        for name in {**theirs, **ours}:
            pairs = zip(
                ours.get(name, repeat("")), theirs.get(name, [""] * len(case.horizon)), strict=False
            )
            if any(one != other for one, other in pairs):
                found.append(name)
        if self.record is not None:  # the record may have grown
            first, length, expected = self.record
            begin = first - case.inflows.span[0]
            if begin < 0 or digest(case.record[:, begin : begin + length].ravel()) != expected:
                found.append("inflows")
        return found


def _derived(case: Case) -> dict[str, list[str]]:
    """What a month takes from the data of other months: from the record, and the dearest fuel."""
    count = len(case.horizon)
    fuel = max((unit.price for unit in case.thermals), default=0.0)
    found = {"the dearest fuel, which prices a missed storage": [digest(f"{fuel:.10g}")] * count}
    if case.outflow_cut is not None:
        found["outflow_cut"] = [digest(own) for own in case.least_outflows(case.record).T]
    if rows := reserve_rows(case):
        found["the energy of reserves"] = [
            digest(own) if (own := [r for (_, m), (r, _) in rows.items() if m == t]) else ""
            for t in range(count)
        ]
    return found
