"""What one policy did in one scenario."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..case.cascade import Array
from ..case.definition import Case
from ..case.energy import stored_energy
from ..case.worth import AMOUNT_ROUNDING
from .course import Course, Miss, unit_of


@dataclass(frozen=True)
class Operation:
    """What one policy did in one scenario, in the units of the case.

    Attributes:
        status: "optimal" if every solve reached a local optimum, and otherwise "feasible".
        objective: The energy or the cost, without `penalty`.
        energy: The hydro energy of the whole horizon.
        penalty: The price of the requirements that were missed, which `misses` names.
        shortfall: The volume by which flows and storages were missed.
        stored: The useful storage of all reservoirs, at the end of each month.
        deficit: The unmet demand in each month. Only a dispatch has any.
        costs: For a dispatch, the discounted cost of each kind.
        stored_energy: By area, at the end of each month.
        marginal_cost: By area and month. It is NaN where a solve ended without prices.
        promised: For the policy "sddp", its objective and penalty if its planes were true.
    """

    status: str
    objective: float
    penalty: float
    shortfall: float
    energy: float
    stored: Array = field(repr=False)
    deficit: Array = field(repr=False)
    costs: dict[str, float] = field(default_factory=dict, repr=False)
    misses: tuple[Miss, ...] = field(default=(), repr=False)
    stored_energy: dict[str, Array] = field(default_factory=dict, repr=False)
    marginal_cost: dict[str, Array] = field(default_factory=dict, repr=False)
    promised: float | None = field(default=None, repr=False)


def operation_of(
    case: Case,
    course: Course,
    status: str,
    objective: float,
    marginal_cost: dict[str, Array],
) -> Operation:
    deficit = np.zeros(len(case.horizon))
    if course.dispatch:
        deficit += sum(course.dispatch["deficit"].values())
        deficit[deficit < AMOUNT_ROUNDING * abs(case.total_load).max()] = 0.0
    return Operation(
        status,
        objective,
        penalty=float(sum(miss.penalty for miss in course.misses)),
        shortfall=float(sum(m.amount for m in course.misses if unit_of(m.limit) == "volume")),
        energy=float(course.power.sum(axis=0) @ case.weights),
        stored=(course.storage - case.limits.bottom).sum(axis=0),
        deficit=deficit,
        costs=course.costs,
        misses=course.misses,
        stored_energy=stored_energy(case, course.storage),
        marginal_cost=marginal_cost,
    )
