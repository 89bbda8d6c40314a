"""What a solve returns: why the run stopped, what the point is, and what happened on the way."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .algebra.units import Sizes
from .numerics.arrays import Floats
from .problem import Point, Problem
from .stopping import Stop, Word

Tables = dict[str, dict[str, float]]


class Status(Word):
    """What the verifier found: `optimal`, `feasible`, `infeasible`, `unbounded` or `unknown`."""

    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    UNKNOWN = "unknown"


class Outcome(NamedTuple):
    """An algorithm's last word, in terms of the problem that it was given.

    With no point, the best one reported is taken. With `Stop.INFEASIBLE`, y holds the weights
    that make the violations stationary. With `Stop.DIVERGED`, `path` holds feasible points
    that lead to the final one; if the verifier refuses them, the best point is taken.
    """

    stop: Stop
    point: Point | None = None
    path: Sequence[Floats] = ()


class Residuals(NamedTuple):
    """The verifier's relative measures of the KKT conditions."""

    violation: float
    stationarity: float
    complementarity: float


class NaturalSizes(NamedTuple):
    """The sizes that a model's components are expected to have, in the model's own units.

    Attributes:
        variables: The size of each variable, by name.
        constraints: The size of each constraint's largest term, by name.
        objective: The size of the objective's typical term.
    """

    variables: dict[str, float]
    constraints: dict[str, float]
    objective: float

    @classmethod
    def of(cls, problem: Problem) -> NaturalSizes:
        return cls.named(problem.sizes, problem.variable_names, problem.row_names)

    @classmethod
    def named(cls, sizes: Sizes, variables: Sequence[str], rows: Sequence[str]) -> NaturalSizes:
        return cls(by_name(variables, sizes.variables), by_name(rows, sizes.rows), sizes.objective)


class Finding(NamedTuple):
    """A component that a diagnosis points at, and by how much."""

    name: str
    amount: float


@dataclass(frozen=True)
class Diagnosis:
    """Why there is no optimum to report, or why an optimum is fragile.

    Attributes:
        cause: A short label; docs/reference/results.md lists them.
        explanation: The cause, in the model's own names.
        advice: What to try.
        proved: For an infeasible model, whether that is proved or only local.
        rows: The constraints at fault, as pairs of a name and an amount such as the violation.
        bounds: The variables whose bounds take part in a conflict, each with that bound.
        variables: The variables that run away or are not stationary, each with its value.
    """

    cause: str
    explanation: str
    advice: str = ""
    proved: bool = False
    rows: tuple[Finding, ...] = ()
    bounds: tuple[Finding, ...] = ()
    variables: tuple[Finding, ...] = ()


@dataclass(frozen=True)
class Step:
    """One iterate, by component name. A callback gets one, and the history keeps them.

    Attributes:
        iteration, objective, violation: The first three columns of the log.
        values, duals: The variables' values, and the constraints' multipliers.
        measures: The solver's own numbers and words, such as its columns of the log.
        tables: Its further numbers for each variable or constraint, such as the penalties.
    """

    iteration: int
    objective: float
    violation: float
    values: dict[str, float]
    duals: dict[str, float]
    measures: dict[str, Any]
    tables: Tables


class _OnDemand:
    """A field that may be given a function, which is called when the field is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, instance: object, given: Sizes | Callable[[], Sizes] | None) -> None:
        vars(instance)[self._name] = None if given is self else given

    def __get__(self, instance: object, owner: type | None = None) -> Sizes | None:
        held = None if instance is None else vars(instance).get(self._name)
        if callable(held):
            held = vars(instance)[self._name] = held()
        return held


@dataclass(frozen=True)
class Result:
    """All that is known about a solve. It is `results.details`, and it can be pickled.

    Attributes:
        status: A `Status`: what the verifier found. It compares equal to its string.
        stop: A `Stop`: why the algorithm stopped.
        message: The same sentence as `results.solver.message`.
        objective: The objective at the point, or None.
        point: The values and multipliers as arrays, or None if there is no point.
        variable_names, row_names: The variables and the constraints, in the order of those arrays.
        residuals: The largest `violation` of a constraint, divided by its bound if that is larger
            than 1; and the relative errors of `stationarity` and `complementarity`.
        diagnosis: A `Diagnosis`. It is None for a sound optimum, and for a run that ended before
            its first point.
        proved_convex: Whether the model is proved convex, and its optimum is thereby global.
        bound: A proved limit on how good the objective can be, or None.
        figures: The solver's own final numbers, by name.
        iterations: The iterations of all attempts together.
        evaluations: How many times values, first derivatives, Hessians and factors were computed.
        seconds: Wall time in all ("total"), and in reading, derivatives, factorisation, verifying.
        history: With the option `history`, a `Step` for each iterate.
        continuous: Whether the model has no discrete variable and no special ordered set.
        sizes: The `natural_sizes`, as arrays.
    """

    status: Status
    stop: Stop
    message: str
    objective: float | None
    point: Point | None = field(repr=False)
    residuals: Residuals | None
    diagnosis: Diagnosis | None
    proved_convex: bool
    bound: float | None
    figures: dict[str, float]
    iterations: int
    evaluations: dict[str, int]
    seconds: dict[str, float]
    variable_names: Sequence[str] = field(repr=False)
    row_names: Sequence[str] = field(repr=False)
    history: list[Step] = field(repr=False)
    continuous: bool = field(default=True, repr=False)
    sizes: _OnDemand = field(default=_OnDemand(), repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"sizes": self.sizes}

    @property
    def natural_sizes(self) -> NaturalSizes | None:
        """The sizes by which a solve is scaled and judged, by name."""
        if self.sizes is None:
            return None
        return NaturalSizes.named(self.sizes, self.variable_names, self.row_names)

    @property
    def values(self) -> dict[str, float]:
        """The variables' values, by name."""
        return {} if self.point is None else by_name(self.variable_names, self.point.x)

    @property
    def duals(self) -> dict[str, float]:
        """The constraints' multipliers, by name. A model with discrete variables has none."""
        return by_name(self.row_names, self.point.y) if self.point and self.continuous else {}


def by_name(names: Sequence[str], values: Floats) -> dict[str, float]:
    return dict(zip(names, values.tolist(), strict=True))
