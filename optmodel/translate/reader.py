"""Read a Pyomo model into a `Problem`. The model is not changed."""

from __future__ import annotations

import gc
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core import maximize
from pyomo.core.base.suffix import SuffixFinder
from pyomo.core.expr.relational_expr import EqualityExpression, RangedExpression
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables

from ..algebra.evaluator import Evaluator
from ..algebra.external import External
from ..algebra.functions import Functions
from ..algebra.graph import Graph
from ..arrays import Bools, Floats
from ..errors import ModelError, OptmodelWarning, UnsupportedModelError
from ..problem import INFINITE, Names, Point, Problem
from .survey import Survey, survey
from .walk import BadExpressionError, Walk, difference, number, root_of

_PLAIN = frozenset((float, int, type(None)))


def read_model(model: Any) -> Problem:
    """The `Problem` that a Pyomo model states, with its present data."""
    return Reading(model).problem()


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the garbage collector, which would scan the whole model again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Reading:
    """The structure of a model: its graph, and the component behind each input and row.

    A `parametric` reading keeps mutable parameters and fixed variables as inputs with equal
    bounds, so it stays true while only data change.
    """

    def __init__(self, model: Any, parametric: bool = False) -> None:
        self.model = model
        self.survey: Survey = survey(model)
        objective, self.constraints = self.survey.objective, self.survey.constraints
        with collector_paused():
            self._goal = None if objective is None else objective.expr
            if objective is not None and self._goal is None:
                raise ModelError(f"The objective '{objective.name}' has no expression.")
            self._relations = [constraint.expr for constraint in self.constraints]
            bodies, self.row_lower, self.row_upper = _split(self.constraints, self._relations)
            walk = Walk([0.0 if self._goal is None else self._goal, *bodies], parametric)
            self.evaluator = Evaluator(self._graph(walk))
        #: The variables, and in a parametric reading the parameters, in the problem's order.
        self.inputs = walk.inputs
        self._named = walk.named

    def _graph(self, walk: Walk) -> Graph:
        try:
            draft = walk.run()
        except BadExpressionError as fault:
            raise _explain(fault, self._output(walk.root_at_fault())) from None
        weight = draft.terms.weight
        if not np.isfinite(weight).all():
            form = int(draft.terms.form[~np.isfinite(weight)][0])
            name = self._output(root_of(draft, form)).name
            raise ModelError(f"'{name}' holds a coefficient that is NaN or infinite.")
        annulled = weight == 0  # what has no weight must not make a row undefined
        prune = bool((annulled & (draft.terms.source > draft.inputs)).any())
        draft.terms = draft.terms.take(~annulled)
        try:
            return Graph(draft, prune)
        except RecursionError:
            raise ModelError("A named Expression of the model contains itself.") from None

    def _output(self, index: int) -> Any:
        return self.constraints[index - 1] if index else self.survey.objective

    def is_current(self) -> bool:
        """Whether the model still has this structure. If so, its suffixes are read anew."""
        now = survey(self.model)
        same = (
            now.objective is self.survey.objective
            and (now.objective is None or now.objective.expr is self._goal)
            and len(now.constraints) == len(self.constraints)
            and all(
                new is old and new.expr is relation
                for new, old, relation in zip(
                    now.constraints, self.constraints, self._relations, strict=True
                )
            )
            and all(named.args[0] is held for named, held in self._named)
        )
        if same:
            self.survey = now
        return same

    def problem(self) -> Problem:
        """The problem with the model's present values, bounds and suffixes."""
        inputs, constraints, objective = self.inputs, self.constraints, self.survey.objective
        with collector_paused():
            x, lower, upper, discrete = _variable_data(inputs)
            row_lower = _bounds(self.row_lower, constraints, -math.inf)
            row_upper = _bounds(self.row_upper, constraints, math.inf)
            y = self._multipliers("dual", constraints)
            z = self._multipliers("ipopt_zL_in", inputs) + self._multipliers("ipopt_zU_in", inputs)
        problem = Problem(
            Functions.of(self.evaluator),
            Point(x, y, z),
            lower,
            upper,
            row_lower,
            row_upper,
            discrete,
            Names(len(inputs), lambda j: inputs[j].name),
            Names(len(constraints), lambda i: constraints[i].name),
            None if objective is None else objective.name,
            sense=-1.0 if objective is not None and objective.sense == maximize else 1.0,
            warm=bool(y.any() or z.any()),
            scaling=self._scaling(),
        )
        for operator, _, _, operands, _ in self.evaluator.graph.groups:
            if isinstance(operator, External):
                operator.box = np.array(
                    [[end[span][0] for span in operands] for end in problem.box.forms]
                )
        if objective is not None and self._goal_is_constant(lower < upper):
            warnings.warn(
                f"The objective '{objective.name}' holds no free variable, "
                "so any feasible point is optimal.",
                OptmodelWarning,
                stacklevel=2,
            )
        return problem

    def _goal_is_constant(self, free: Bools) -> bool:
        graph = self.evaluator.graph
        form = graph.outputs[:1]
        for _ in range(len(graph.levels) + 1):  # one path down nearly always ends at a variable
            source = graph.terms.source[graph.term_start[form[0]] : graph.term_start[form[0] + 1]]
            if free[source[(source > 0) & (source < graph.base)] - 1].any():
                return False
            if not len(source) or source.max() < graph.base:
                break
            form = graph.first_operand[source.max() - graph.base :]
        return not free[graph.inputs_under(graph.outputs[:1])].any()

    def _multipliers(self, name: str, components: Sequence[Any]) -> Floats:
        values = np.zeros(len(components))
        for suffix in self.survey.exported(name)[::-1]:
            given = _numbers([suffix.get(component) for component in components], components, name)
            values = np.where(np.isfinite(given), given, values)
        return values

    def _scaling(self) -> tuple[Floats, Floats] | None:
        if not self.survey.exported("scaling_factor"):
            return None
        finder = SuffixFinder(
            "scaling_factor", 1.0, None if self.model.is_indexed() else self.model
        )

        def factors(components: Sequence[Any]) -> Floats:
            found = [1.0 if part is None else finder.find(part) for part in components]
            values = abs(_numbers(found, components, "scaling_factor"))
            for k in (~((values > 0) & (values < np.inf))).nonzero()[0].tolist():
                raise ModelError(
                    f"The scaling_factor of '{components[k].name}' is {found[k]}: "
                    "it must be finite and not zero."
                )
            return values

        return factors(self.inputs), factors([self.survey.objective, *self.constraints])


def _split(
    constraints: Sequence[Any], relations: Sequence[Any]
) -> tuple[list[Any], list[Any], list[Any]]:
    """The bodies and the bounds, as `to_bounded_expression` gives them, but building nothing."""
    bodies, lower, upper = [], [], []
    for constraint, relation in zip(constraints, relations, strict=True):
        if relation is None:
            raise ModelError(f"The constraint '{constraint.name}' has no expression.")
        if relation.__class__ is RangedExpression:
            low, body, high = relation.args
        else:
            body, high = relation.args
            if high.__class__ in native_types or not high.is_potentially_variable():
                low = None
            elif body.__class__ in native_types or not body.is_potentially_variable():
                low, body, high = body, high, None
            else:
                low, body, high = None, difference(body, high), 0
            if relation.__class__ is EqualityExpression:
                low = high = low if high is None else high
        bodies.append(body)
        lower.append(low)
        upper.append(high)
    return bodies, lower, upper


def _numbers(items: Sequence[Any], owners: Sequence[Any], what: str) -> Floats:
    """The values of constant expressions, with NaN for None."""
    if not _PLAIN.issuperset(map(type, items)):
        items = list(items)
        for k, item in enumerate(items):
            if item.__class__ in _PLAIN:
                continue
            if hasattr(item, "is_fixed") and item.is_potentially_variable() and not item.is_fixed():
                raise UnsupportedModelError(
                    f"The {what} of '{owners[k].name}' holds a variable: "
                    "write it as a constraint of its own."
                )
            try:
                items[k] = number(item)
            except BadExpressionError as fault:
                raise _explain(fault, owners[k], f"The {what} of ") from None
    values = np.array(items, float)
    if np.count_nonzero(np.isnan(values)) > items.count(None):
        k = next(k for k, item in enumerate(items) if item is not None and math.isnan(item))
        raise ModelError(f"The {what} of '{owners[k].name}' is NaN.")
    return values


def _bounds(items: Sequence[Any], owners: Sequence[Any], absent: float) -> Floats:
    what = "lower bound" if absent < 0 else "upper bound"
    values = _numbers(items, owners, what)
    for k in (values == -absent).nonzero()[0]:
        raise ModelError(f"The {what} of '{owners[k].name}' is {-absent}.")
    return np.where(np.sign(absent) * values < INFINITE, values, absent)


def _variable_data(inputs: Sequence[Any]) -> tuple[Floats, Floats, Floats, Bools]:
    """Values (0 if there is none), bounds and discreteness. Parameters count as fixed."""
    held = [k for k, item in enumerate(inputs) if getattr(item, "fixed", True)]
    loose = np.ones(len(inputs), bool)
    loose[held] = False
    x, lower, upper = np.empty((3, len(inputs)))
    for k in held:
        try:
            x[k] = lower[k] = upper[k] = number(inputs[k])
        except BadExpressionError:
            x[k] = math.nan
        if not math.isfinite(x[k]):
            raise ModelError(f"The model cannot be evaluated: {_describe(inputs[k])}.")
    variables = [inputs[k] for k in loose.nonzero()[0].tolist()] if held else inputs
    start = _numbers([variable.value for variable in variables], variables, "value")
    for k in np.isinf(start).nonzero()[0].tolist():
        raise ModelError(f"The value of '{variables[k].name}' is infinite.")
    x[loose] = np.where(np.isnan(start), 0.0, start)
    # `bounds` asks the domain for its own bounds each time, which is ten times as slow.
    domains = [variable.domain for variable in variables]
    distinct = {id(domain): domain for domain in domains}
    rank = {key: k for k, key in enumerate(distinct)}
    facts = np.array([_domain_data(domain) for domain in distinct.values()]).reshape(-1, 3)
    floor, ceiling, stepped = facts[[rank[id(domain)] for domain in domains]].T
    lower[loose] = np.fmax(_bounds([v._lb for v in variables], variables, -math.inf), floor)
    upper[loose] = np.fmin(_bounds([v._ub for v in variables], variables, math.inf), ceiling)
    discrete = np.zeros(len(inputs), bool)
    discrete[loose] = stepped != 0
    return x, lower, upper, discrete


def _domain_data(domain: Any) -> tuple[float, float, float]:
    """A domain's bounds (NaN if absent), and 0 if it is a whole interval."""
    low, high = (math.nan if end is None else float(end) for end in domain.bounds())
    step = (domain.get_interval() or (0, 0, None))[2]
    return low, high, float(step != 0 and low != high)


def _describe(leaf: Any) -> str:
    kind = "fixed variable" if leaf.is_variable_type() else "parameter"
    held = leaf(exception=False)
    return f"the {kind} '{leaf.name}' " + ("has no value" if held is None else f"is {held!r}")


def _explain(fault: BadExpressionError, owner: Any, part: str = "") -> Exception:
    """The user's error for an expression that the walk could not take."""
    e, where = fault.expression, f"{part}'{owner.name}'"
    if fault.unsupported:
        name = e.getname() if hasattr(e, "getname") else ""
        return UnsupportedModelError(
            f"{where} holds '{name}', a {type(e).__name__}, which is not supported."
        )
    if not hasattr(e, "is_expression_type"):
        return ModelError(f"{where} holds {e!r}, which is not a number.")
    if e.is_named_expression_type() and e.args[0] is None:
        return ModelError(f"{where} uses the Expression '{e.name}', which is empty.")
    leaves = [*identify_mutable_parameters(e), *(v for v in identify_variables(e) if v.fixed)]
    for leaf in leaves:
        try:
            number(leaf)
        except BadExpressionError:
            return ModelError(f"{where} cannot be evaluated: {_describe(leaf)}.")
    return ModelError(f"{where} cannot be evaluated: {str(e)[:200]} is undefined.")
