"""Solve a case, and give its schedule."""

from __future__ import annotations

from time import perf_counter
from typing import Any

import pyomo.environ as pyo

from ...errors import OptionError, OptmodelError
from ..case.cascade import Array
from ..case.definition import Case
from ..case.market import periods
from ..case.monthly import Monthly
from ..case.names import warn
from ..reports.course import Course
from ..reports.detail import Detail, Item
from ..reports.schedule import Schedule
from .conflict import InfeasibleCaseError, describe, find_shortfalls
from .dispatch import marginal_costs, read_market
from .model import FutureCost, build_model
from .solution import heads_and_powers, read_course, table, verdict, water_values
from .ties import TIE_OPTIONS, break_tie, wastes, with_thrift

DEFAULT_SOLVER = "auglag"


def solve(
    case: Case,
    solver: Any = None,
    model: Any = None,
    policy: FutureCost | None = None,
    **keywords: Any,
) -> Schedule:
    """The best schedule of a case.

    Args:
        solver: A Pyomo solver, or its name. `keywords`, such as `timelimit`, go to its `solve`.
        model: One from `build_model(case)`, which you may have extended.
        policy: A trained `Policy`, whose cost of the future values the final storage.

    Raises:
        InfeasibleCaseError: With the plant and month at fault.
        OptmodelError: If the solver stopped before it had any usable plan.
    """
    solver, name = _solver_and_name(DEFAULT_SOLVER if solver is None else solver)
    if model is not None and policy is not None:
        raise OptionError("With a model of your own, give the policy to build_model.")
    model = build_model(case, policy=policy) if model is None else model
    if policy is not None and model.component("cut") is None:
        warn(
            "The policy knows nothing after the last month, so the end targets stand. Plan fewer "
            "months, or train it with extra years."
        )
    model.dual.clear()
    began = perf_counter()
    results = solver.solve(model, **keywords)
    status, message = verdict(model, results)
    if status not in ("optimal", "feasible"):
        raise _failure(case, model, name, status, message)

    ours = hasattr(results, "details")  # only optmodel's own solvers give these

    def solve_again() -> str:
        again = dict(keywords)
        if keywords.get("timelimit") is not None:
            again["timelimit"] = max(keywords["timelimit"] - (perf_counter() - began), 0.0)
        if ours and not set(TIE_OPTIONS) & set(keywords):
            again["options"] = TIE_OPTIONS | dict(keywords.get("options") or {})
        return verdict(model, solver.solve(model, **again))[0]

    course = read_course(case, model)
    priced = status == "optimal" and len(model.dual) > 0
    values = water_values(case, model, course) if priced else None
    if status == "optimal" and model.objective.active and wastes(case, course):
        with with_thrift(model, case, ours):
            break_tie(model, case, solve_again)
        course = read_course(case, model)
    return _schedule(case, model, course, values, solver=name, status=status, message=message)


def _solver_and_name(given: Any) -> tuple[Any, str]:
    if not isinstance(given, str):
        return given, getattr(given, "name", type(given).__name__)
    known = given.partition(":")[0] in pyo.SolverFactory  # a preset may follow the colon
    solver = pyo.SolverFactory(given) if known else None
    if solver is None or not solver.available(exception_flag=False):
        raise OptionError(f"There is no solver '{given}' here. Try {DEFAULT_SOLVER}.")
    return solver, given


def _failure(case: Case, model: Any, name: str, status: str, message: str) -> OptmodelError:
    """Why there is no schedule, with the plant and month at fault if they can be found."""
    if status != "stopped" and (shortfalls := find_shortfalls(case, model)):
        return InfeasibleCaseError(describe(case, shortfalls), shortfalls)
    if status == "infeasible":
        return InfeasibleCaseError(message)
    return OptmodelError(f"{name} found no usable schedule. {message}")


def _schedule(case: Case, m: Any, course: Course, values: Array | None, **ending: Any) -> Schedule:
    def by_plant(series: Array) -> Monthly:
        return Monthly(case.labels[0], dict(zip(case.cascade, series, strict=True)), gaps=True)

    priced = values is not None
    dispatch = dict(course.dispatch)
    if dispatch and priced:
        dispatch["marginal_cost"] = marginal_costs(m, case)
    objective = next(m.component_data_objects(pyo.Objective, active=True))
    unit = m.objective_unit.value if objective is m.objective else 1.0
    return Schedule(
        case,
        objective=pyo.value(objective) * unit,
        balance_error=max(abs(row.slack()) for row in m.balance.values()),
        inflow=by_plant(table(case, m.inflow)),
        storage=by_plant(course.storage),
        turbined=by_plant(course.turbined),
        spill=by_plant(course.spill),
        head=by_plant(heads_and_powers(case, course.storage, course.turbined, course.spill)[0]),
        power=by_plant(course.power),
        water_value=None if values is None else by_plant(values),
        dispatch={name: Monthly(case.labels[0], by_area) for name, by_area in dispatch.items()},
        costs=course.costs,
        misses=course.misses,
        detail=_detail(case, m, priced) if dispatch else {},
        **ending,
    )


def _detail(case: Case, m: Any, priced: bool) -> dict[Item, float]:
    months = periods(case)
    layout = Detail(case, months)
    figures = zip(layout.items, layout.values(read_market(m, case, months)).tolist(), strict=True)
    return {item: x for item, x in figures if priced or item.quantity != "marginal_cost"}
