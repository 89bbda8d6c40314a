"""Say at which plant, and in which month, a case runs out of water or of room."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo

from .case import Case
from .model import set_start, water_model
from .names import CaseError

#: Less than this share of a plant's largest volume is rounding.
NEGLIGIBLE = 1e-8
SHOWN = 5
_CAUSES = {
    "outflow_min": "lacks {} to meet its least outflow",
    "storage_end": "ends {} below its end target",
    "storage_min": "loses {} more than it holds",
    "spill_max": "gets {} more than it can store, turbine and spill",
}


class Shortfall(NamedTuple):
    """A limit that cannot be kept, by the name of the plant's field, and by what volume."""

    plant: str
    month: str
    limit: str
    volume: float


class InfeasibleCaseError(CaseError):
    """No schedule meets the case.

    Attributes:
        shortfalls: A least set of misses that would allow one, earliest first. It is empty if the
            fault is not in the water, but in an area or in a row that the user added.
    """

    def __init__(self, message: str, shortfalls: tuple[Shortfall, ...] = ()) -> None:
        super().__init__(message)
        self.shortfalls = shortfalls


def find_shortfalls(case: Case) -> tuple[Shortfall, ...]:
    """Solve the linear program that misses the water's limits by the least volume.

    Among equal misses it takes the latest and the furthest downstream, which is where they show.
    """
    m, plants = water_model(case, soft=True), case.cascade
    m.lacking = pyo.Var(m.plants, m.months, bounds=(0, None))
    m.excess = pyo.Var(m.plants, m.months, bounds=(0, None))
    for key, row in m.balance.items():
        row.set_value(row.body + m.excess[key] - m.lacking[key] == 0)
    depth: dict[str | None, int] = {None: 0}
    for i in reversed(plants.upstream_first()):
        depth[i] = depth[plants[i].downstream] + 1
    deepest, last = max(depth.values()), case.labels[-1]
    volume = dict(zip(case.labels, case.volume_per_flow.tolist(), strict=True))
    early = {t: 2 - k / len(volume) for k, t in enumerate(volume)}

    misses: list[tuple[str, str, str, Any, float]] = [
        *((i, t, "outflow_min", volume[t] * v, early[t]) for (i, t), v in m.outflow_short.items()),
        *((i, last, "storage_end", v, 0.5) for i, v in m.end_short.items()),
    ]
    for limit, water in ("storage_min", m.lacking), ("spill_max", m.excess):
        # Water from nowhere serves every plant below it, so it must cost more than they all do.
        misses += [
            (i, t, limit, v, early[t] * (3 * deepest + depth[i])) for (i, t), v in water.items()
        ]
    m.missed = pyo.Objective(expr=sum(weight * amount for *_, amount, weight in misses))
    set_start(m, case, case.natural)
    pyo.SolverFactory("highs").solve(m)
    size = {i: max(p.storage_max, p.turbine_max * volume[last], 1.0) for i, p in plants.items()}
    found = (Shortfall(i, t, limit, pyo.value(amount)) for i, t, limit, amount, _ in misses)
    real = [miss for miss in found if miss.volume > NEGLIGIBLE * size[miss.plant]]
    return tuple(sorted(real, key=lambda miss: (miss.month, -depth[miss.plant])))


def describe(case: Case, shortfalls: Sequence[Shortfall]) -> str:
    lines = [
        f"  In {month}, plant '{plant}' "
        + _CAUSES[limit].format(f"{volume:.6g} {case.volume_unit}")
        + f" ({limit})."
        for plant, month, limit, volume in shortfalls[:SHOWN]
    ]
    if len(shortfalls) > SHOWN:
        lines.append(f"  And {len(shortfalls) - SHOWN} more.")
    return "\n".join(["The case is infeasible. With the water used as well as it can be:", *lines])
