"""Read a solved model: how the solve ended, the course of the water, and its value."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ... import Options
from ...numerics.arrays import Bools
from ..case.cascade import Array
from ..case.definition import Case
from ..case.market import periods, settle
from ..case.worth import AMOUNT_ROUNDING, PRICE_ROUNDING, usual_sizes, usual_water_values
from ..reports.course import Course, misses_of
from .dispatch import read_amounts
from .water import is_soft, shortages

#: A dual with no bound is out of line if it is over this many times the largest bounded one.
OUTLIER_FACTOR = 2.0


def verdict(model: Any, results: Any) -> tuple[str, str]:
    """One of optimal, feasible, infeasible, stopped (by a limit) and unknown, and a sentence."""
    condition = str(results.solver.termination_condition)
    message = str(getattr(results.solver, "message", None) or condition)
    if (details := getattr(results, "details", None)) is not None:
        status = details.status.value
    elif _is_feasible(model):
        status = "optimal" if pyo.check_optimal_termination(results) else "feasible"
    else:
        status = "infeasible" if condition == "infeasible" else "unknown"
    if status == "unknown" and condition in ("maxTimeLimit", "maxIterations", "userInterrupt"):
        status = "stopped"
    return status, message


def _is_feasible(model: Any) -> bool:
    """For another package's solver, whose answer the verifier has not seen."""
    for part in model.component_data_objects((pyo.Var, pyo.Constraint), active=True):
        value = part(exception=False)
        if value is not None:
            miss = max(
                value - part.ub if part.has_ub() else 0, part.lb - value if part.has_lb() else 0
            )
            if not miss <= Options.feas_tol * max(1.0, abs(value)):
                return False
    return True


def table(case: Case, component: Any, read: Any = pyo.value) -> Array:
    """A component that has every plant and month, as an array."""
    return np.array([[read(component[i, t]) for t in case.labels] for i in case.cascade], float)


def read_course(case: Case, m: Any) -> Course:
    storage = np.array(
        [
            [m.storage[i, t].value if p.useful_storage else p.storage_start for t in case.labels]
            for i, p in case.cascade.items()
        ]
    )
    turbined = table(case, m.turbined)
    spill = table(case, m.spill)
    _, power = heads_and_powers(case, storage, turbined, spill)
    short = [(kind, name, case.month_index[t], v.value) for kind, name, t, v in shortages(m)]
    course = Course(storage, turbined, spill, power, misses_of(case, short), {}, {})
    if case.objective != "dispatch":
        return course
    months = periods(case)
    dispatch, costs = settle(case, months, read_amounts(m, case, months), power)
    if m.component("future") is not None:
        costs["future_cost"] = float(case.discounts[-1] * pyo.value(m.future_unit * m.future))
    return course._replace(dispatch=dispatch, costs=costs)


def heads_and_powers(
    case: Case, storage: Array, turbined: Array, spill: Array
) -> tuple[Array, Array]:
    """What a plan yields by the curves of this case. All arrays are [plant, month]."""
    start = [plant.storage_start for plant in case.cascade.values()]
    level = np.column_stack((start, storage[:, :-1]))
    if case.head_storage == "mean":
        level = (level + storage) / 2
    heads = case.limits.head(level, turbined, spill)
    return heads, case.limits.productivity * turbined * heads


def water_values(case: Case, m: Any, course: Course) -> Array:
    """The duals of the balances, in each month's money. One that means nothing is NaN.

    Where every flow and storage of a plant is at a limit, more or less water has no plan at all.
    The dual then has no bound on one side, and a solver may return any number from that side.
    """
    gain = m.objective_unit.value * (1 if case.objective == "energy" else -1)
    values = gain * table(case, m.balance, lambda row: m.dual.get(row, 0.0)) / case.discounts + 0.0
    size = abs(values) / usual_water_values(case)[:, None]
    bounded = _reach_the_sea(case, *_off_their_limits(case, m, course))
    in_line = size <= OUTLIER_FACTOR * size[bounded].max(initial=PRICE_ROUNDING)
    return np.where(bounded | in_line, values, np.nan)


def _off_their_limits(case: Case, m: Any, course: Course) -> tuple[Bools, Bools]:
    """Where the outflow can both rise and fall, and where the storage can."""
    limits = case.limits
    sizes = usual_sizes(case)
    flow, power, volume = (AMOUNT_ROUNDING * sizes[k] for k in ("flow", "power", "volume"))
    hard = not is_soft(m)  # a requirement that may be missed has a price, which bounds its dual

    def inside(values: Array, low: Any, high: Any, margin: float) -> Bools:
        return (values > low + margin) & (values < high - margin)

    turbines = inside(course.turbined, hard * limits.turbine_min, limits.turbine_max, flow)
    turbines &= inside(course.power, hard * limits.power_min, limits.power_max, power)
    flows = turbines | inside(course.spill, 0.0, limits.spill_max, flow)
    flows &= course.turbined + course.spill > hard * case.least_outflows(case.natural) + flow
    least = np.where(hard, limits.storage_min, limits.bottom)
    if hard and len(m.end_target):
        least[:, -1] = np.fmax(least[:, -1], limits.storage_end)
    return flows, inside(course.storage, least, limits.storage_max, volume)


def _reach_the_sea(case: Case, flows: Bools, stores: Bools) -> Bools:
    """The plants and months that these outflows and storages join to the sea or the horizon's end.

    A little more or less water there still has a plan, so their duals are bounded.
    """
    sea = flows.size
    nodes = np.arange(sea).reshape(flows.shape)
    outlet = np.full(len(case.horizon), sea)
    downstream = (plant.downstream for plant in case.cascade.values())
    below = np.array([nodes[case.plant_index[i]] if i else outlet for i in downstream])
    later = np.column_stack((nodes[:, 1:], np.full(len(nodes), sea)))
    ends = np.r_[nodes[flows], nodes[stores]], np.r_[below[flows], later[stores]]
    graph = sp.coo_matrix((np.ones(len(ends[0])), ends), shape=(sea + 1, sea + 1))
    _, part = connected_components(graph, directed=False)
    return part[nodes] == part[sea]
