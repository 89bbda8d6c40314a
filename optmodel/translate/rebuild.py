"""A Pyomo model from a `Problem`, so that any Pyomo solver can be given an `.nl` file."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements
from pyomo.repn import generate_standard_repn

from ..algebra import operators as op
from ..algebra.external import External
from ..algebra.graph import Graph
from ..errors import UnsupportedModelError
from ..problem import Problem

#: Each takes the node's parameter, then its operands. The rest have their name in Pyomo.
_RULES: dict[op.Operator, Callable[..., Any]] = {
    op.IDENTITY: lambda p, u: u,
    op.SQUARE: lambda p, u: u**2,
    op.CUBE: lambda p, u: u**3,
    op.FOURTH: lambda p, u: u**4,
    **dict.fromkeys((op.WHOLE_POWER, op.NEGATIVE_POWER, op.FRACTIONAL_POWER), lambda p, u: u**p),
    op.ABS: lambda p, u: abs(u),
    op.MAXIMUM: lambda p, a, b: pyo.Expr_if(a >= b, a, b),
    op.CONDITION: lambda p, a, b: complements(a >= 0, b >= 0),
    op.BOX_CONDITION: lambda p, above, f, below: _between(above, f, below),
    op.NEGATIVE_TEST: lambda p, u: pyo.Expr_if(u < 0, 1, 0),
    op.NONPOSITIVE_TEST: lambda p, u: pyo.Expr_if(u <= 0, 1, 0),
    op.ZERO_TEST: lambda p, u: pyo.Expr_if(u == 0, 1, 0),
    op.BRANCH: lambda p, test, a, b: pyo.Expr_if(test == 0, b, a),
    op.PRODUCT: lambda p, a, b: a * b,
    op.QUOTIENT: lambda p, a, b: a / b,
    op.GENERAL_POWER: lambda p, a, b: a**b,
}


def to_pyomo(problem: Problem) -> pyo.ConcreteModel:
    """A new model with variables `x` and constraints `rows`, indexed by name, and `objective`.

    Complementarity conditions, if there are any, are in `conditions`.
    It starts at the problem's start. Multipliers and scaling factors are left behind.
    """
    m = pyo.ConcreteModel()
    x = _add_variables(m, problem)
    objective, *bodies = _outputs(problem.functions.evaluator.graph, m, x)
    if problem.objective_name is not None:
        sense = pyo.minimize if problem.sense > 0 else pyo.maximize
        m.objective = pyo.Objective(expr=objective, sense=sense)
    _add_constraints(m, problem, bodies)
    for k, special in enumerate(problem.special_sets):
        members = [x[j] for j in special.variables]
        ordered = members, list(range(1, len(members) + 1))
        sos = pyo.SOSConstraint(rule=lambda m, ordered=ordered: ordered, sos=special.level)
        m.add_component(f"sos_{k}", sos)
    return m


def _add_variables(m: Any, problem: Problem) -> list[Any]:
    m.x = pyo.Var(_keys(problem.variable_names), dense=True)
    x = list(m.x.values())
    for j, variable in enumerate(x):
        variable.bounds = bounds = _finite(problem.lower[j]), _finite(problem.upper[j])
        if j in problem.catalogues:
            m.add_component(f"values_{j}", pyo.Set(initialize=problem.catalogues[j].tolist()))
            variable.domain = m.component(f"values_{j}")
        elif problem.discrete[j]:
            variable.domain = pyo.Binary if bounds == (0, 1) else pyo.Integers
        variable.set_value(float(problem.start.x[j]), skip_validation=True)
    return x


def _add_constraints(m: Any, problem: Problem, bodies: Sequence[Any]) -> None:
    """A body that is a tuple is a complementarity condition."""
    keys = _keys(problem.row_names)
    m.rows = pyo.Constraint(keys)
    conditions = [key for key, body in zip(keys, bodies, strict=True) if isinstance(body, tuple)]
    if conditions:
        m.conditions = Complementarity(conditions)
    for i, (key, body) in enumerate(zip(keys, bodies, strict=True)):
        low, high = _finite(problem.row_lower[i]), _finite(problem.row_upper[i])
        if isinstance(body, tuple):
            m.conditions[key] = body
        elif low is not None or high is not None:
            m.rows[key] = (body, low) if low == high else (low, body, high)


def _between(above: Any, f: Any, below: Any) -> Any:
    """The condition of x - l, f and u - x."""
    width = generate_standard_repn(above + below).constant
    return complements(pyo.inequality(0, above, width), f)


def _keys(names: Sequence[str]) -> list[Any]:
    return list(names) if len(set(names)) == len(names) else list(range(len(names)))


def _finite(bound: float) -> float | None:
    return float(bound) if np.isfinite(bound) else None


def _outputs(graph: Graph, m: Any, x: Sequence[Any]) -> list[Any]:
    """The objective and the rows' bodies. The graph is layered, so operands come first."""
    sources: list[Any] = [1.0, *x]
    source, weight, start = (
        part.tolist() for part in (graph.terms.source, graph.terms.weight, graph.term_start)
    )

    def form(f: int) -> Any:
        terms = [
            sources[source[t]] if weight[t] == 1 else weight[t] * sources[source[t]]
            for t in range(start[f], start[f + 1])
        ]
        return terms[0] if len(terms) == 1 else pyo.quicksum(terms)

    # A node that is used twice gets a name: writers would otherwise copy it at each use.
    uses = np.bincount(graph.terms.source, minlength=graph.sources)[graph.base :]
    m.shared = pyo.Expression((uses > 1).nonzero()[0].tolist())
    for k, first in enumerate(graph.first_operand.tolist()):
        operator = graph.operators[graph.code[k]]
        operands = [form(first + i) for i in range(operator.arity)]
        if isinstance(operator, External) or operator.name in op.IMPORTED:
            raise UnsupportedModelError(f"The external function {operator.name} cannot be rebuilt.")
        if operator in _RULES:
            node = _RULES[operator](float(graph.parameter[k]), *operands)
        else:
            node = getattr(pyo, operator.name)(*operands)
        if uses[k] > 1:
            m.shared[k] = node
            node = m.shared[k]
        sources.append(node)
    return [form(f) for f in graph.outputs.tolist()]
