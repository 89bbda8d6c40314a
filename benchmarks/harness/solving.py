"""One timed solve through Pyomo, by one of our solvers or by a peer, and its verdict."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from subprocess import TimeoutExpired
from typing import Any

import pyomo.environ as pyo

from . import judge, residuals
from .pairs import pairs_of
from .units import Restated

#: Each peer's name in Pyomo, and the module that it needs. Ipopt needs its executable instead.
PEERS = {
    "ipopt": "pyomo",
    "scip_direct": "pyscipopt",
    "pounce": "pyomo_pounce",
    "mindtpy": "pyomo_pounce",
}


@dataclass(frozen=True)
class Job:
    name: str
    build: Callable[[], Any]
    truth: judge.Truth
    solver: str
    time_limit: float
    max_iter: int | None = None
    decades: int = 0  # if not 0, the solver sees the model in random units


@dataclass(frozen=True)
class Outcome:
    verdict: str
    seconds: float
    evidence: str


def attempt(job: Job, model: Any, announce: Callable[[str], None]) -> Outcome:
    """Solve the job's model and judge the answer, announcing the start of either."""
    local = not judge.claims_global(residuals.variables_of(model), job.truth)
    if local and job.solver != "scip_direct":
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    restated = Restated(model, job.decades, f"{job.name} 0") if job.decades else None
    announce("solving")
    began = time.perf_counter()
    try:
        claim, bound = _solve(restated.twin if restated else model, job)
    except Exception as error:
        # Results are published, and a time-out's text is a command line with this machine's paths.
        cause = "TimeoutExpired" if isinstance(error, TimeoutExpired) else repr(error)[:160]
        return Outcome("CRASH", time.perf_counter() - began, cause)
    finally:
        seconds = time.perf_counter() - began
        announce("judging")
    if restated:
        restated.carry_back()
        bound = None if bound is None else bound / restated.objective_factor
    verdict, evidence = judge.verdict(model, claim, bound, job.truth)
    return Outcome(verdict, seconds, evidence)


def warm_up(job: Job) -> None:
    """Solve a tiny model, so that no timed solve pays for the solver's imports."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 2), initialize=0.5)
    model.objective = pyo.Objective(expr=(model.x - 1) ** 4 + model.x)
    with contextlib.suppress(Exception):  # not this solver's kind of model; it is loaded anyway
        _solve(model, replace(job, time_limit=60.0))


def _solve(model: Any, job: Job) -> tuple[str, float | None]:
    """The solver's claim and its bound on the objective. The point is left in the model."""
    import_module(PEERS.get(job.solver, "optmodel"))
    options = {"max_iter": job.max_iter} if job.max_iter else {}
    if job.solver == "mindtpy":
        results = _by_mindtpy(model, job.time_limit)
    elif job.solver in PEERS:
        results = _by_peer(model, job, options)
    else:
        solver = pyo.SolverFactory(job.solver)
        results = solver.solve(model, options=options, timelimit=job.time_limit)
    maximising = residuals.sign_of(model) < 0
    bound = results.problem.upper_bound if maximising else results.problem.lower_bound
    known = isinstance(bound, int | float) and math.isfinite(bound)
    claim = str(results.solver.termination_condition)
    diagnosis = getattr(getattr(results, "details", None), "diagnosis", None)
    if claim == "infeasible" and getattr(diagnosis, "proved", False):
        claim = judge.PROVED_INFEASIBLE
    return claim, bound if known else None


def _by_peer(model: Any, job: Job, options: dict[str, Any]) -> Any:
    if pairs_of(model):  # no peer takes them as they are
        pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(model)
    if job.solver == "scip_direct":
        arguments: dict[str, Any] = {"timelimit": job.time_limit + 1}
    else:
        # By default Ipopt and POUNCE relax every bound a little, which the judge would count.
        options = options | {"max_wall_time": job.time_limit, "bound_relax_factor": 0.0}
        if model.component("scaling_factor") is not None:
            options["nlp_scaling_method"] = "user-scaling"
        # With a `timelimit`, Python would poll the executable, and notice its end up to 50 ms late.
        arguments = {"options": options}
    results = pyo.SolverFactory(job.solver).solve(model, load_solutions=False, **arguments)
    if len(results.solution) and str(results.solver.status) != "error":
        model.solutions.load_from(results)
    return results


def _by_mindtpy(model: Any, time_limit: float) -> Any:
    # MindtPy accepts only the solver names on its list, so POUNCE takes Ipopt's.
    pyo.SolverFactory.register("ipopt")(pyo.SolverFactory.get_class("pounce"))
    return pyo.SolverFactory("mindtpy").solve(
        model, mip_solver="appsi_highs", time_limit=math.ceil(time_limit), iteration_limit=10**4
    )
