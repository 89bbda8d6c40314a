"""How a policy knows the systems for which its cuts hold.

A cut is a function of the storage and the memory of inflows, so it holds wherever these begin, and
from any later month. It does not hold if anything else in its month, or a later one, has changed.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..case.definition import Case
from ..case.energy import reserve_rows
from ..case.fingerprint import digest, monthly_fingerprints
from .inflows import known_past


class Identity(NamedTuple):
    """By part of the system, a digest for each month; and one of the record of inflows.

    `record` has the first month, the count of months, and their digest. It is None if the user
    gave the openings. `beginning` is a digest of where the training began: the policy's figures
    hold only there.
    """

    months: Mapping[str, Sequence[str]]
    record: tuple[int, int, str] | None
    beginning: str

    @classmethod
    def of(cls, case: Case, fitted: bool) -> Identity:
        span = case.inflows.span
        record = span[0], len(span), digest(case.record.ravel())
        storage = np.array([plant.storage_start for plant in case.cascade.values()])
        past = known_past(case).ravel() if fitted else None
        beginning = digest([case.labels[0], storage, past])
        return cls(_by_month(case), record if fitted else None, beginning)

    def later(self, skipped: int) -> Identity:
        return self._replace(months={name: own[skipped:] for name, own in self.months.items()})

    def differences(self, case: Case, skipped: int) -> list[str]:
        """The parts in which a case differs that begins `skipped` months later."""
        count = len(case.horizon)
        ours, theirs = self.later(skipped).months, _by_month(case)
        none = [""] * count
        found = [
            name
            for name in {**theirs, **ours}
            if list(ours.get(name, none)[:count]) != theirs.get(name, none)
        ]
        if self.record is not None:  # the record may have grown
            first, length, expected = self.record
            begin = first - case.inflows.span[0]
            if begin < 0 or digest(case.record[:, begin : begin + length].ravel()) != expected:
                found.append("inflows")
        return found


def _by_month(case: Case) -> dict[str, list[str]]:
    """With the two limits that follow from the record, which may change when it grows."""
    found = monthly_fingerprints(case)
    if case.outflow_cut is not None:
        found["outflow_cut"] = [digest(own) for own in case.least_outflows(case.record).T]
    if rows := reserve_rows(case):
        found["the energy of reserves"] = [
            digest(own) if (own := [r for (_, m), (r, _) in rows.items() if m == t]) else ""
            for t in range(len(case.horizon))
        ]
    return found
