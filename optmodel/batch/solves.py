"""Solve many models, or one model over many values or starts."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..algebra.external import External
from ..algebra.functions import Functions
from ..errors import OptionError, OptmodelError
from ..plugin import choice, registry
from ..plugin.options import Options
from ..problem import Point, Problem
from ..result import Result, Status
from ..translate.answer import Answer
from ..translate.assignment import Assignment
from ..translate.reader import Reading
from .processes import LocalProcesses
from .runner import Failure, run_many
from .worker import File, solve_item

#: Where a bound is absent, a random start lies within this distance of the model's value, or
#: within that value's own size if it is larger.
START_RADIUS = 10.0
#: A point that is only feasible must beat an optimum by this share to be the best. A smaller gain
#: may come from the violation that `feas_tol` allows.
UNVERIFIED_HANDICAP = 1e-6


class Batch(list["Result | Failure"]):
    """A list of each solve's `Result` or `Failure`.

    Attributes:
        best: For one model, the position of the best feasible result; otherwise None.
    """

    best: int | None = None
    _loaders: Sequence[Callable[[Point], None] | None] = ()

    def load(self, position: int) -> None:
        """Put one solve's point and multipliers, and its `values` if any, into the model."""
        if not self._loadable(position):
            result = self[position]
            why = "there is no model" if _point(result) else getattr(result, "message", "")
            raise OptmodelError(f"Solve {position} cannot be loaded: {why}")
        self._loaders[position](_point(self[position]))  # type: ignore[misc, arg-type]

    def _loadable(self, position: int) -> bool:
        known = len(self._loaders) == len(self) and self._loaders[position] is not None
        return known and _point(self[position]) is not None

    def __getstate__(self) -> dict[str, Any]:
        return {"best": self.best}  # the models stay behind


def _point(result: Result | Failure) -> Point | None:
    usable = isinstance(result, Result) and result.status is not Status.UNBOUNDED
    return result.point if usable else None  # type: ignore[union-attr]


def solve_many(
    models: Any,
    *,
    values: Iterable[Mapping[Any, Any]] | None = None,
    starts: int | None = None,
    seed: int = 0,
    solver: str = registry.AUTOMATIC,
    options: Mapping[str, Any] | None = None,
    load_solutions: bool = True,
    executor: Any = None,
    workers: int | None = None,
    resume: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Batch:
    """Solve in parallel. The last four arguments are those of `run_many`.

    Args:
        models: Many Pyomo models, `Problem`s, paths of `.nl` files or functions that build a
            model. With `values` or `starts`, one Pyomo model.
        values: For each solve, a mapping from names to the values of mutable parameters and of
            variables. What it does not name is as in the model.
        starts: The number of solves: the first from the model's values, the rest from random ones.
        load_solutions: Whether each of many models gets its solution, and a multistart its best.
    """
    one_model = _check_arguments(models, values, starts)
    settings = _settings(solver, options or {})
    plan = _Variants(models, values, starts, seed) if one_model else _Models(models)
    if executor is None:
        executor = LocalProcesses(workers, register=plan.needs_pyomo)
        workers = None
    results = run_many(
        partial(solve_item, solver, settings, plan.shared),
        plan,
        executor=executor,
        workers=workers,
        resume=resume,
        progress=progress,
        label="Solving",
    )
    batch = plan.batch(results)
    batch._loaders = plan.loaders
    if load_solutions:
        for position in filter(batch._loadable, plan.to_load(batch)):
            batch.load(position)
    return batch


def _check_arguments(models: Any, values: Any, starts: Any) -> bool:
    """Whether `models` is one model, which `values` or `starts` then vary."""
    one_model = hasattr(models, "component_objects") or hasattr(models, "ctype")
    variations = (values is not None) + (starts is not None)
    if variations != (1 if one_model else 0):
        raise OptionError("Give many models, or one model with either 'values' or 'starts'.")
    if isinstance(models, str | os.PathLike):
        raise OptionError(f"Give a list of paths, not the one path '{models}'.")
    if starts is not None and (not isinstance(starts, int | np.integer) or starts < 1):
        raise OptionError(f"'starts' takes a whole number, 1 or more, not {starts!r}.")
    return one_model


def _settings(name: str, options: Mapping[str, Any]) -> dict[str, Options | OptionError]:
    """The options of each solver that may run. They are checked once, before any work."""
    found: dict[str, Any] = {}
    for solver in choice.candidates(name):
        try:
            found[solver] = choice.options_of(name, solver, [options])
        except OptionError as error:
            found[solver] = error
    if all(isinstance(settings, OptionError) for settings in found.values()):
        raise next(iter(found.values()))
    return found


def _best(batch: Batch, sense: float) -> int | None:
    ranks = {}
    for position, result in enumerate(batch):
        if isinstance(result, Result) and result.status in (Status.OPTIMAL, Status.FEASIBLE):
            value = sense * (result.objective or 0.0)
            if result.status is Status.FEASIBLE:
                value += UNVERIFIED_HANDICAP * max(1.0, abs(value))
            ranks[position] = value
    return min(ranks, key=ranks.__getitem__, default=None)


def _load(reading: Reading, assignment: Assignment | None, point: Point) -> None:
    if assignment is not None:
        assignment.apply()
    answer = Answer(reading, reading.problem(), point)
    answer.load_values()
    answer.load_suffixes()


def _is_builder(model: Any) -> bool:
    return callable(model) and not hasattr(model, "ctype")


class _Models:
    """Each model is read when its turn comes. A `Problem` travels far faster than a model."""

    def __init__(self, models: Iterable[Any]) -> None:
        self.models = list(models)
        self.needs_pyomo = any(map(_is_builder, self.models))
        self.shared: dict[str, Any] = {}
        self.loaders: list[Callable[[Point], None] | None] = [None] * len(self.models)

    def __len__(self) -> int:
        return len(self.models)

    def __iter__(self) -> Iterator[Any]:
        for position, model in enumerate(self.models):
            try:
                item = self._item(position, model)
            except Exception as error:
                item = Failure.of(error)
            yield item

    def _item(self, position: int, model: Any) -> Any:
        if isinstance(model, str | os.PathLike):
            facts = Path(model).stat()
            return File(os.path.abspath(model), facts.st_size, facts.st_mtime_ns)
        if isinstance(model, Problem) or _is_builder(model):
            return model
        reading = Reading(model)
        problem = reading.problem()
        self.loaders[position] = partial(_load, reading, None)
        return problem

    def batch(self, results: list[Result | Failure]) -> Batch:
        return Batch(results)

    def to_load(self, batch: Batch) -> Iterable[int]:
        return range(len(batch))


class _Variants:
    """One model, read once, with other numbers for each solve."""

    needs_pyomo = False

    def __init__(self, model: Any, values: Any, starts: int | None, seed: int) -> None:
        if isinstance(values, Mapping):
            raise OptionError("'values' takes a list, with one mapping for each solve.")
        self._reading = reading = Reading(model, parametric=values is not None)
        self._seed = np.random.SeedSequence(seed).entropy
        self._assignments: list[Any] = (
            [None] * starts if starts else [Assignment(model, given) for given in values]
        )
        self.loaders = [partial(_load, reading, given) for given in self._assignments]
        self._names: dict[str, Any] = {
            "variable_names": [str(part.name) for part in reading.inputs],
            "row_names": [str(row.name) for row in reading.constraints],
        }
        objective = reading.survey.objective
        self._sense = 1.0 if objective is None or objective.is_minimizing() else -1.0
        self._base = reading.problem() if starts else None
        #: What travels to a worker only once. An external function holds bounds, which may change.
        self.shared = dict(self._names)
        if not any(isinstance(part, External) for part in reading.evaluator.graph.operators):
            self.shared["functions"] = Functions.of(reading.evaluator)

    def __len__(self) -> int:
        return len(self._assignments)

    def __iter__(self) -> Iterator[dict[str, Any] | Failure]:
        own = [field.name for field in fields(Problem) if field.name not in self.shared]
        for position in range(len(self)):
            try:
                problem = self._problem(position)
            except (OptmodelError, TypeError, ValueError) as error:
                yield Failure.of(error)
            else:
                yield {name: getattr(problem, name) for name in own}

    def _problem(self, position: int) -> Problem:
        if self._base is not None:
            return _restarted(self._base, self._seed, position) if position else self._base
        with self._assignments[position].applied():
            return self._reading.problem()

    def batch(self, results: list[Result | Failure]) -> Batch:
        """With the names, which the workers did not send back, and the best result."""
        batch = Batch(r if isinstance(r, Failure) else replace(r, **self._names) for r in results)
        batch.best = _best(batch, self._sense)
        return batch

    def to_load(self, batch: Batch) -> Iterable[int]:
        """A multistart leaves its best point in the model. A sweep leaves the model alone."""
        return [] if self._base is None or batch.best is None else [batch.best]


def _restarted(problem: Problem, seed: Any, position: int) -> Problem:
    """A uniform start. It depends on its position alone, so more starts extend a resumed batch."""
    x = problem.clip(problem.start.x)
    radius = np.maximum(START_RADIUS, abs(x))
    low = np.where(np.isfinite(problem.lower), problem.lower, x - radius)
    high = np.where(np.isfinite(problem.upper), problem.upper, x + radius)
    x = low + (high - low) * np.random.default_rng([seed, position]).random(problem.n)
    x = problem.clip(np.where(problem.discrete, x.round(), x))
    return replace(problem, start=problem.point(x), warm=False)
