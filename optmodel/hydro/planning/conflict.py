"""Say at which plant, and in which month, a case runs out of water or of room."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.repn import generate_standard_repn

from ...numerics.highs import solve_linear
from ..case.definition import Case
from ..case.names import CaseError
from .water import is_soft, shortages, water_model

#: A shortfall below this share of a plant's largest volume is rounding in the linear program.
SHORTFALL_ROUNDING = 1e-8
#: A message names at most this many.
SHORTFALLS_SHOWN = 5
#: The blame falls on an end target first, and on a withdrawal last. The other weights are 1.
MISS_WEIGHTS = {"storage_end": 0.4, "withdrawal": 1.5}
_CAUSES = {
    "outflow_min": "lacks {} to meet its least outflow",
    "storage_end": "ends {} below its end target",
    "storage_min": "loses {} more than it holds above its least storage",
    "turbine_min": "lacks {} to meet its least turbined flow",
    "withdrawal": "lacks {} for its withdrawal and evaporation",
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
            fault is not in the water, but in an area or in a constraint that the user added.
    """

    def __init__(self, message: str, shortfalls: tuple[Shortfall, ...] = ()) -> None:
        super().__init__(message)
        self.shortfalls = shortfalls


def find_shortfalls(case: Case, model: Any) -> tuple[Shortfall, ...]:
    """Solve the linear program that misses the water's limits by the least volume.

    Among equal misses it takes the latest and the furthest downstream, which is where they show.
    A miss that the `model` at fault allows is no shortfall.
    """
    plants = case.cascade
    m = water_model(case, soft=True, targets=len(model.end_target) > 0)
    m.lacking = pyo.Var(m.plants, m.months, bounds=(0, None))
    m.excess = pyo.Var(m.plants, m.months, bounds=(0, None))
    for key, row in m.balance.items():
        row.set_value(row.body + m.excess[key] - m.lacking[key] == 0)
    depth: dict[str | None, int] = {None: 0}  # the plants from each one down to the sea
    for i in reversed(plants.upstream_first()):
        depth[i] = depth[plants[i].downstream] + 1
    misses = _weighted_misses(case, m, depth, is_soft(model))
    if not _minimise(m, sum(weight * amount for *_, amount, weight in misses)):
        return ()
    month = float(case.volume_per_flow[-1])
    size = {i: max(p.storage_max, p.turbine_max * month, 1.0) for i, p in plants.items()}
    found = (Shortfall(i, t, limit, pyo.value(amount)) for i, t, limit, amount, _ in misses)
    real = [miss for miss in found if miss.volume > SHORTFALL_ROUNDING * size[miss.plant]]
    return tuple(sorted(real, key=lambda miss: (miss.month, -depth[miss.plant])))


def _weighted_misses(
    case: Case, m: Any, depth: dict[str | None, int], soft: bool
) -> list[tuple[str, str, str, Any, float]]:
    """The plant, month, limit, volume and weight of each miss that is a shortfall."""
    volume = dict(zip(case.labels, case.volume_per_flow.tolist(), strict=True))
    early = {t: 2 - k / len(volume) for k, t in enumerate(volume)}  # falls from 2 towards 1
    misses = [
        (
            i,
            t,
            kind,
            v if "storage" in kind else volume[t] * v,
            MISS_WEIGHTS.get(kind, 1) * early[t],
        )
        for kind, i, t, v in (() if soft else shortages(m))
    ]
    # Water from nowhere serves every plant below it, so it must cost more than they all do.
    whole_river = 2 * max(MISS_WEIGHTS.values()) * max(depth.values())
    for limit, water in ("storage_min", m.lacking), ("spill_max", m.excess):
        misses += [
            (i, t, limit, v, early[t] * (whole_river + depth[i])) for (i, t), v in water.items()
        ]
    return misses


def _minimise(m: Any, objective: Any) -> bool:
    """Solve a linear model, and load its values. Returns whether it has an optimum."""
    variables = list(m.component_data_objects(pyo.Var))
    column = {id(variable): k for k, variable in enumerate(variables)}
    rows = list(m.component_data_objects(pyo.Constraint))
    forms = [generate_standard_repn(e) for e in (objective, *(row.body for row in rows))]
    places = [(k, column[id(v)]) for k, form in enumerate(forms) for v in form.linear_vars]
    values = [value for form in forms for value in form.linear_coefs]
    matrix = sp.csr_matrix((values, np.transpose(places)), (len(forms), len(variables)))

    def limits(parts: Sequence[Any], shift: Any) -> Any:
        low, high = np.array([(part.lb, part.ub) for part in parts], float).T - shift
        return np.nan_to_num(low, nan=-np.inf), np.nan_to_num(high, nan=np.inf)

    ends = limits(rows, np.array([form.constant for form in forms[1:]]))
    x = solve_linear(matrix[0].toarray()[0], matrix[1:], ends, limits(variables, 0.0), np.inf).x
    if x is None:
        return False
    for variable, value in zip(variables, x.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
    return True


def describe(case: Case, shortfalls: Sequence[Shortfall]) -> str:
    lines = [
        f"  In {month}, plant '{plant}' "
        + _CAUSES[limit].format(f"{volume:.6g} {case.volume_unit}")
        + f" ({limit})."
        for plant, month, limit, volume in shortfalls[:SHORTFALLS_SHOWN]
    ]
    if len(shortfalls) > SHORTFALLS_SHOWN:
        lines.append(f"  And {len(shortfalls) - SHORTFALLS_SHOWN} more.")
    return "\n".join(["The case is infeasible. With the water used as well as it can be:", *lines])
