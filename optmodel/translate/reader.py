"""Read a Pyomo model into a `Problem`. The model is not changed."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from operator import is_
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types, value
from pyomo.core import maximize
from pyomo.core.base.suffix import SuffixFinder
from pyomo.core.expr.relational_expr import EqualityExpression, RangedExpression
from pyomo.core.kernel.block import IBlock

from ..algebra.evaluator import Evaluator
from ..algebra.external import External
from ..algebra.functions import Functions
from ..algebra.graph import Draft, Graph
from ..collector import collector_paused
from ..errors import ModelError, OptmodelWarning
from ..numerics.arrays import Bools, Floats
from ..problem import Names, Point, Problem, SpecialSet, without_far_bounds
from .coefficients import BadExpressionError
from .data import Bounds, catalogues, explain, numbers, variable_data
from .survey import Survey, survey
from .walk import Walk, difference, root_of


def read_model(model: Any) -> Problem:
    """The `Problem` that a Pyomo model states, with its present data."""
    return Reading(model).problem()


def new_evaluator(draft: Draft, prune: bool) -> Evaluator:
    return Evaluator(Graph(draft, prune))


class Reading:
    """The structure of a model: its graph, and the component behind each input and row.

    A `parametric` reading keeps mutable parameters and fixed variables as inputs with equal
    bounds, so it stays true while only data change.
    """

    def __init__(
        self,
        model: Any,
        parametric: bool = False,
        evaluator_of: Callable[[Draft, bool], Evaluator] = new_evaluator,
    ) -> None:
        self.model = model
        self.survey: Survey = survey(model)
        objective, self.constraints = self.survey.objective, self.survey.constraints
        with collector_paused():
            self._objective_expression = 0.0 if objective is None else objective.expr
            if self._objective_expression is None:
                raise ModelError(f"The objective '{objective.name}' has no expression.")
            self._relations, split = _relations(model, self.constraints)
            bodies, self.row_lower, self.row_upper = split(self.constraints, self._relations)
            walk = Walk([self._objective_expression, *bodies], parametric)
            self._members = [*map(_members, self.survey.special_sets)]
            self._special_sets = tuple(
                SpecialSet(sos.name, sos.level, np.array([*map(walk.include, members)], np.intp))
                for sos, members in zip(self.survey.special_sets, self._members, strict=True)
            )
            self.evaluator = self._evaluator(walk, evaluator_of)
        #: The variables, and in a parametric reading the parameters, in the problem's order.
        self.inputs = walk.inputs
        self._named = walk.named
        self._strings = walk.strings
        self._written = walk.written
        self._coefficients = walk.coefficients
        #: Whether the graph can take new data, by `refresh`.
        self.repeatable = walk.repeatable
        self._variable_bounds = Bounds(-math.inf), Bounds(math.inf)
        self._row_bounds = Bounds(-math.inf), Bounds(math.inf)

    def _evaluator(self, walk: Walk, evaluator_of: Callable[[Draft, bool], Evaluator]) -> Evaluator:
        try:
            draft = walk.run()
        except BadExpressionError as fault:
            raise explain(fault, self._output(walk.root_at_fault())) from None
        weight = draft.terms.weight
        if not np.isfinite(weight).all():
            form = int(draft.terms.form[~np.isfinite(weight)][0])
            name = self._output(root_of(draft, form)).name
            raise ModelError(f"'{name}' holds a coefficient that is NaN or infinite.")
        # A term with a weight of 0 is dropped, so that it cannot make a row undefined.
        self._zero_weights = zero = weight == 0
        prune = bool((zero & (draft.terms.source > draft.inputs)).any())
        draft.terms = draft.terms.take(~zero)
        try:
            return evaluator_of(draft, prune)
        except RecursionError:
            raise ModelError("A named Expression of the model contains itself.") from None

    def _output(self, index: int) -> Any:
        return self.constraints[index - 1] if index else self.survey.objective

    def is_current(self) -> bool:
        """Whether the model still has this structure. If so, its suffixes are read anew."""
        now = survey(self.model, self.constraints)
        same = (
            now.objective is self.survey.objective
            and (now.objective is None or now.objective.expr is self._objective_expression)
            and len(now.constraints) == len(self.constraints)
            and all(map(is_, now.constraints, self.constraints))
            and all(map(is_, _relations(self.model, now.constraints)[0], self._relations))
            and all(named.args[0] is held for named, held in self._named)
            and all(value(holder) == held for holder, held in self._strings)
            and [(sos.level, [*map(id, _members(sos))]) for sos in now.special_sets]
            == [
                (sos.level, [*map(id, members)])
                for sos, members in zip(self._special_sets, self._members, strict=True)
            ]
        )
        if same:
            self.survey = now
        return same

    def refresh(self) -> bool:
        """Give the graph the model's present data, if a new reading would differ in no more."""
        coefficients = self._coefficients
        if not (self.repeatable and self.is_current()) or any(v.fixed for v in self.inputs):
            return False
        if (values := coefficients.present_values()) is None:
            return False
        if values:
            weights = coefficients.weights(self._written, values)
            same_zeros = np.array_equal(weights == 0, self._zero_weights)
            if not (same_zeros and np.isfinite(weights).all()):
                return False
            self.evaluator = self.evaluator.reweighted(weights[~self._zero_weights])
        return True

    def problem(self, quiet: bool = False) -> Problem:
        """The problem with the model's present values, bounds and suffixes.

        `quiet` leaves out the warning about a constant objective.
        """
        inputs, constraints, objective = self.inputs, self.constraints, self.survey.objective
        with collector_paused():
            x, lower, upper, discrete = variable_data(inputs, *self._variable_bounds)
            row_lower = self._row_bounds[0].read(self.row_lower, constraints)
            row_upper = self._row_bounds[1].read(self.row_upper, constraints)
            row_lower, row_upper = without_far_bounds(row_lower, row_upper)
            y = self._multipliers("dual", constraints)
            z = self._multipliers("ipopt_zL_in", inputs) + self._multipliers("ipopt_zU_in", inputs)
        root = self.model if isinstance(self.model, IBlock) else self.model.model()
        problem = Problem(
            Functions.of(self.evaluator),
            Point(x, y, z),
            lower,
            upper,
            row_lower,
            row_upper,
            discrete,
            Names(len(inputs), partial(_name, root, inputs)),
            Names(len(constraints), partial(_name, root, constraints)),
            None if objective is None else objective.name,
            sense=-1.0 if objective is not None and objective.sense == maximize else 1.0,
            warm=bool(y.any() or z.any()),
            scaling=self._scaling(),
            catalogues=catalogues(inputs, discrete),
            special_sets=self._special_sets,
        )
        _bound_external_arguments(problem)
        if objective is not None and not quiet and self._objective_is_constant(lower < upper):
            warnings.warn(
                f"The objective '{objective.name}' holds no free variable, "
                "so any feasible point is optimal.",
                OptmodelWarning,
                stacklevel=2,
            )
        return problem

    def _objective_is_constant(self, free: Bools) -> bool:
        graph = self.evaluator.graph
        form = graph.outputs[:1]
        for depth in range(len(graph.levels) + 1):  # one path down nearly always ends at a variable
            source = graph.terms.source[graph.term_start[form[0]] : graph.term_start[form[0] + 1]]
            if free[source[(source > 0) & (source < graph.base)] - 1].any():
                return False
            if not len(source) or source.max() < graph.base:
                if not depth:  # the objective is linear, so there is no other path
                    return True
                break
            form = graph.first_operand[source.max() - graph.base :]
        return not free[graph.inputs_under(graph.outputs[:1])].any()

    def _multipliers(self, name: str, components: Sequence[Any]) -> Floats:
        values = np.zeros(len(components))
        for suffix in self.survey.exported(name)[::-1]:
            given = numbers(map(suffix.get, components), components, name, math.inf)
            values = np.where(np.isfinite(given), given, values)
        return values

    def _scaling(self) -> tuple[Floats, Floats] | None:
        suffixes = self.survey.exported("scaling_factor")
        if not suffixes:
            return None
        find: Callable[[Any], Any]
        if isinstance(self.model, IBlock):

            def find(part: Any) -> Any:
                return next((suffix[part] for suffix in suffixes if part in suffix), 1.0)

        else:
            find = _factor_finder(None if self.model.is_indexed() else self.model)

        def factors(components: Sequence[Any]) -> Floats:
            found = [1.0 if part is None else find(part) for part in components]
            values = abs(numbers(found, components, "scaling_factor", 1.0))
            for k in (~((values > 0) & (values < np.inf))).nonzero()[0].tolist():
                raise ModelError(
                    f"The scaling_factor of '{components[k].name}' is {found[k]}: "
                    "it must be finite and not zero."
                )
            return values

        return factors(self.inputs), factors([self.survey.objective, *self.constraints])


def _factor_finder(context: Any) -> Callable[[Any], Any]:
    """Pyomo's search for a component's scaling factor, made once for all that no suffix names."""
    finder = SuffixFinder("scaling_factor", 1.0, context)
    of_siblings: dict[int, Any] = {}
    named: set[int] = set()
    outermost = {id(part): factor for own in finder.all_suffixes for part, factor in own.items()}
    read = 0

    def find(part: Any) -> Any:
        nonlocal read
        if id(part) in outermost:
            return outermost[id(part)]
        parent = id(part.parent_component())
        if parent in of_siblings and id(part) not in named:
            return of_siblings[parent]
        factor = finder.find(part)  # which meets the suffixes of the blocks around the part
        for suffix in finder.all_suffixes[read:]:
            named.update(map(id, suffix))
        read = len(finder.all_suffixes)
        if id(part) not in named:
            of_siblings[parent] = factor
        return factor

    return find


def _bound_external_arguments(problem: Problem) -> None:
    """Tell each external function the range of its arguments, within the variables' bounds."""
    for operator, _, _, operands, _ in problem.functions.evaluator.graph.groups:
        if isinstance(operator, External):
            ranges = [[end[span][0] for span in operands] for end in problem.box.forms]
            operator.box = np.array(ranges)


def _name(root: Any, components: Sequence[Any], k: int) -> str:
    """`root` is only held: a component loses its name when its model is collected."""
    return components[k].name


def _members(sos: Any) -> list[Any]:
    """The variables of a special ordered set, in the order of their weights."""
    items = sos.get_items() if hasattr(sos, "get_items") else sos.items()
    return [variable for variable, _ in sorted(items, key=lambda item: value(item[1]))]


def _relations(model: Any, constraints: Sequence[Any]) -> tuple[list[Any], Callable[..., Any]]:
    """What the constraints hold, and the function that splits it into bodies and bounds."""
    if not isinstance(model, IBlock):  # a kernel constraint's `expr` freezes its parameters
        with suppress(AttributeError):  # the rows of a MatrixConstraint have none
            return [row.expr for row in constraints], _split
    return [part for row in constraints for part in (row.body, row.lower, row.upper)], _split_parts


def _split_parts(
    constraints: Sequence[Any], parts: list[Any]
) -> tuple[list[Any], list[Any], list[Any]]:
    for constraint, body in zip(constraints, parts[::3], strict=True):
        if body is None:
            raise ModelError(f"The constraint '{constraint.name}' has no expression.")
    return parts[::3], parts[1::3], parts[2::3]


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
