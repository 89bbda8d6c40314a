"""Among plans of equal cost, choose one that keeps its water and generates no more than is needed.

A first solve finds the cost and the prices. If its plan wastes water, a second adds "thrift": a
faint reward for stored energy and a faint charge on generation. That plan is kept only if it costs
the same.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo

from ..case.cascade import Array
from ..case.definition import Case
from ..case.worth import usual_sizes, usual_water_values, usual_worth
from ..reports.course import Course
from .water import set_start

#: A spill or a surplus below this share of its usual size is not worth a second solve.
LEAST_WASTE = 1e-4
#: What is tried in turn: the thrift, as a share of the usual worth of power, and whether to start
#: afresh. The first plan is the better start, unless it lies on very many bounds.
ATTEMPTS = ((2e-4, False), (2e-4, True), (2e-6, False))
#: For our own solvers: the second solve needs only a feasible plan, and must not take long.
TIE_OPTIONS = {"max_iter": 100}
#: The charge on the square of each turbined flow, as a share of that on generation. It leaves no
#: tie, so the Brazilian system takes 31 iterations where it took 1,800.
SQUARE_SHARE = 0.1
#: Interchange is charged this share of generation, so that no power goes round in a circle.
LINK_SHARE = 0.1
#: The second plan may cost this share more than the first.
COST_TOLERANCE = 1e-6
#: It may be cheaper by this many tolerances, since the first solve was inexact. One that is
#: cheaper still is another local optimum, to which the first solve's prices do not belong.
TOLERANCES_CHEAPER = 10


def add_thrift(m: Any, case: Case, ours: bool = True) -> None:
    """Add `reward` to the objective, with the mutable weight `thrift`, which is at first 0.

    Another package's solver may take only linear models. So unless the solver is one of `ours`,
    there are no squares, and no parameter: Pyomo misreads one that multiplies a named expression.
    """
    m.thrift = pyo.Param(mutable=True, initialize=0.0) if ours else pyo.Expression(expr=0.0)
    worth = usual_worth(case)
    values = dict(zip(m.plants, usual_water_values(case).tolist(), strict=True))
    terms = [values[i] * storage for (i, _), storage in m.storage.items()]
    for i, plant in case.cascade.items():
        if ours and plant.turbine_max:
            charge = SQUARE_SHARE * worth * plant.rating / plant.turbine_max**2
            terms += [-charge * m.turbined[i, t] ** 2 for t in m.months]
    if case.objective == "dispatch":
        terms += [-worth * power for power in m.hydro.values()]
        terms += [-LINK_SHARE * worth * flow for flow in m.interchange.values()]
    m.reward = pyo.Expression(expr=m.thrift * sum(terms))
    m.objective.expr = m.objective.expr - int(m.objective.sense) * m.reward / m.objective_unit


@contextmanager
def with_thrift(m: Any, case: Case, ours: bool) -> Iterator[None]:
    """`add_thrift` for a while: the model may be the user's."""
    plain = m.objective.expr
    add_thrift(m, case, ours)
    try:
        yield
    finally:
        m.objective.expr = plain
        m.del_component(m.reward)
        m.del_component(m.thrift)


def wastes(case: Case, course: Course) -> bool:
    """Whether a plan has a surplus, or spills while some reservoir has room."""
    sizes = usual_sizes(case)
    room = course.storage < case.limits.storage_max - LEAST_WASTE * sizes["volume"]
    spills = course.spill > LEAST_WASTE * sizes["flow"]
    surplus = course.dispatch.get("surplus", {}).values()
    overproduces = any(series.max() > LEAST_WASTE * sizes["power"] for series in surplus)
    return overproduces or bool((room.any(axis=0) & spills.any(axis=0)).any())


def break_tie(m: Any, case: Case, solve: Callable[[], str], natural: Array | None = None) -> bool:
    """Move a solved model that has thrift to its thriftiest plan. Returns whether it did.

    `solve` solves the model again and gives the status. The duals stay those of the first solve.
    `natural` has the model's flows, if they are not the case's.
    """
    values = [(variable, variable.value) for variable in m.component_data_objects(pyo.Var)]
    duals = list(m.dual.items())
    cost = int(m.objective.sense) * pyo.value(m.objective)
    plant_month = usual_worth(case) * usual_sizes(case)["power"] / m.objective_unit.value
    tolerance = COST_TOLERANCE * max(abs(cost), LEAST_WASTE * plant_month)  # the cost may be 0
    done = False

    def restore() -> None:
        for variable, value in values:
            variable.set_value(value, skip_validation=True)

    try:
        for weight, afresh in ATTEMPTS:
            m.thrift = weight
            restore()
            if afresh:
                set_start(m, case, case.natural if natural is None else natural)
            status = solve()
            m.thrift = 0.0
            rise = int(m.objective.sense) * pyo.value(m.objective) - cost
            same_cost = -TOLERANCES_CHEAPER * tolerance <= rise <= tolerance
            if done := same_cost and status in ("optimal", "feasible"):
                break
    finally:
        m.thrift = 0.0
        if not done:
            restore()
        m.dual.clear()
        m.dual.update(duals)
    return done
