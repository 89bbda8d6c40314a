"""One pass over Pyomo expressions that writes their graph, without recursion.

Sums, negations and constant factors dissolve into the form being written. Any other operation
becomes a node, whose operands join the queue of forms. This is most of the time of a large, easy
solve, so the common cases are written out in one loop.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.numeric_types import check_if_numeric_type, native_types, value
from pyomo.core.expr import numeric_expr, relational_expr

from ..algebra import operators as op
from ..algebra.external import External
from ..algebra.graph import Draft, Terms
from .callbacks import PyomoCallback

#: A linear expression of up to this many terms is copied at each use instead of being shared.
SHORT_SUM = 8

# Kinds of expression. The first two are constants.
NUMBER, DATA, VARIABLE, MONOMIAL, LINEAR, SUM, NEGATION, PRODUCT, POWER = range(9)
DIVISION, FUNCTION, NAMED, COMBINATION, OTHER = range(9, 14)

_BASES = (
    (numeric_expr.LinearExpression, LINEAR),
    (numeric_expr.SumExpression, SUM),
    (numeric_expr.MonomialTermExpression, MONOMIAL),
    (numeric_expr.ProductExpression, PRODUCT),
    (numeric_expr.PowExpression, POWER),
    (numeric_expr.DivisionExpression, DIVISION),
    (numeric_expr.NegationExpression, NEGATION),
    (numeric_expr.UnaryFunctionExpression, FUNCTION),
)


class Combination(NamedTuple):
    """A weighted sum of expressions, made without building a Pyomo expression."""

    terms: Sequence[tuple[Any, float]]


class _Call(NamedTuple):
    """An operation that has no Pyomo expression of its own."""

    operator: op.Operator
    operands: Sequence[Any]


def difference(a: Any, b: Any) -> Combination:
    return Combination(((b, -1.0), (a, 1.0)))


class BadExpressionError(Exception):
    """Raised with the expression at fault; the reader says which component holds it."""

    def __init__(self, expression: Any, unsupported: bool = False) -> None:
        self.expression, self.unsupported = expression, unsupported


class Walk:
    """Writes the graph of some root expressions.

    Fixed variables and mutable parameters are replaced by their values, unless `parametric`
    makes them inputs.
    """

    def __init__(self, roots: Sequence[Any], parametric: bool = False) -> None:
        self.parametric = parametric
        self.roots = len(roots)
        #: The variables (and parameters) that became inputs, in order.
        self.inputs: list[Any] = []
        #: Each named expression met, with what it held.
        self.named: list[tuple[Any, Any]] = []
        self._queue = list(roots)
        self._kinds: dict[type, int] = {
            float: NUMBER,
            int: NUMBER,
            Combination: COMBINATION,
            _Call: OTHER,
        }
        self._codes: dict[op.Operator, int] = {}
        # Until the inputs are counted, node k is source ~k. `_known` maps ids to sources.
        self._known: dict[int, int] = {}
        self._nodes: list[int] = []
        self._exponents: dict[int, float] = {}
        self._sources: list[int] = []
        self._weights: list[float] = []
        self._ends: list[int] = []

    def _classify(self, e: Any) -> int:
        if e.__class__ in native_types or not hasattr(e, "is_potentially_variable"):
            if not isinstance(e, bool | np.bool_) and not check_if_numeric_type(e):
                raise BadExpressionError(e)
            kind = DATA
        elif e.is_variable_type():
            kind = VARIABLE
        elif e.is_named_expression_type():
            kind = NAMED
        elif self.parametric and e.is_parameter_type():
            kind = VARIABLE
        elif not e.is_expression_type() and e.is_potentially_variable():
            raise BadExpressionError(e, unsupported=True)
        elif not e.is_expression_type() or not (self.parametric or _may_vary(e)):
            kind = DATA
        else:
            kind = next((kind for base, kind in _BASES if isinstance(e, base)), OTHER)
        self._kinds[e.__class__] = kind
        return kind

    def _constant(self, e: Any) -> float | None:
        """The value of an operand that is plainly constant, or None."""
        kind = self._kinds.get(e.__class__)
        if kind is None:
            kind = self._classify(e)
        if kind == NUMBER:
            return e
        if kind == DATA or (kind == VARIABLE and not self.parametric and e.fixed):
            return number(e)
        return None

    def _node(self, operator: op.Operator, operands: Sequence[Any]) -> int:
        code = self._codes.get(operator)
        if code is None:
            code = self._codes[operator] = len(self._codes)
        self._queue.extend(operands)
        self._nodes.append(code)
        return -len(self._nodes)

    def _input(self, e: Any) -> int:
        self.inputs.append(e)
        source = self._known[id(e)] = len(self.inputs)
        return source

    def run(self) -> Draft:
        kinds, known, node, constant = self._kinds, self._known, self._node, self._constant
        sources, weights, end = self._sources, self._weights, self._ends.append
        add_source, add_weight, source_of = sources.append, weights.append, known.get
        fold = not self.parametric
        stack: list[tuple[Any, float]] = []
        push, pop = stack.append, stack.pop
        copied: set[int] = set()  # sums written out once; a second use makes each a node
        for e in self._queue:  # grows as nodes are made
            k = 1.0
            while True:
                try:
                    kind = kinds[e.__class__]
                except KeyError:
                    kind = self._classify(e)
                source: Any = None
                if kind == VARIABLE:
                    source = source_of(id(e))
                    if source is None:
                        if fold and e.fixed:
                            source, k = 0, k * number(e)
                        else:
                            source = self._input(e)
                elif kind == MONOMIAL and (fold or e.args[0].__class__ in (float, int)):
                    a, e = e.args
                    k *= a if a.__class__ is float or a.__class__ is int else number(a)
                    continue
                elif kind <= DATA:
                    source, k = 0, k * (e if kind == NUMBER else number(e))
                elif kind == NEGATION:
                    e, k = e.args[0], -k
                    continue
                elif kind == COMBINATION:
                    stack += [(term, k * weight) for term, weight in e.terms]
                elif (source := source_of(key := id(e))) is not None:
                    pass
                elif kind in (LINEAR, SUM, NAMED):
                    terms = e.args
                    if kind != LINEAR or len(terms) > SHORT_SUM:
                        if key in copied:
                            shared = Combination([(term, 1.0) for term in terms])
                            source = known[key] = node(op.IDENTITY, (shared,))
                            terms = ()
                        elif kind == NAMED:
                            if terms[0] is None:
                                raise BadExpressionError(e)
                            self.named.append((e, terms[0]))
                        copied.add(key)
                    for term in reversed(terms):
                        direct = source_of(id(term))
                        if direct is None:
                            push((term, k))
                        else:
                            add_source(direct)
                            add_weight(k)
                elif kind in (PRODUCT, MONOMIAL):
                    a, b = e.args
                    if (factor := constant(a)) is not None:
                        e, k = b, k * factor
                        continue
                    if (factor := constant(b)) is not None:
                        e, k = a, k * factor
                        continue
                    source = known[key] = (
                        node(op.SQUARE, (a,)) if a is b else node(op.PRODUCT, (a, b))
                    )
                elif kind == POWER:
                    a, b = e.args
                    if b.__class__ is int and b == 2:
                        source = known[key] = node(op.SQUARE, (a,))
                    else:
                        source = known[key] = self._power(e)
                elif kind == FUNCTION:
                    operator = op.TABLE.get(e.getname())
                    if operator is None:
                        raise BadExpressionError(e, unsupported=True)
                    source = known[key] = node(operator, e.args)
                elif kind == DIVISION:
                    a, b = e.args
                    if (factor := constant(b)) is None:
                        source = known[key] = node(op.QUOTIENT, (a, b))
                    elif factor:
                        e, k = a, k / factor
                        continue
                    else:
                        raise BadExpressionError(e)
                else:
                    source = known[key] = self._other(e)
                if source is not None:
                    add_source(source)
                    add_weight(k)
                if not stack:
                    break
                e, k = pop()
            end(len(sources))
        return self._draft()

    def _power(self, e: Any) -> int:
        a, b = e.args
        exponent = self._constant(b)
        if exponent is None:
            base = self._constant(a)
            if base is not None and base > 0:
                return self._node(op.EXP, (Combination(((b, math.log(base)),)),))
            return self._node(op.GENERAL_POWER, (a, b))
        if not math.isfinite(exponent):
            raise BadExpressionError(e)
        if exponent in (0, 1):
            return self._node(op.IDENTITY, (Combination(((a, exponent), (1, 1 - exponent))),))
        self._exponents[len(self._nodes)] = exponent
        return self._node(op.power(exponent), (a,))

    def _other(self, e: Any) -> int:
        """The rare operations: branches, their conditions, and external functions."""
        if isinstance(e, _Call):
            return self._node(*e)
        if isinstance(e, numeric_expr.Expr_ifExpression):
            return self._node(op.BRANCH, e.args)
        if isinstance(e, relational_expr.InequalityExpression):
            return self._node(*_less(e.args[0], e.args[1], e.strict))
        if isinstance(e, relational_expr.RangedExpression):
            low, body, high = e.args
            return self._node(
                op.PRODUCT, (_less(low, body, e.strict[0]), _less(body, high, e.strict[1]))
            )
        if isinstance(e, relational_expr.EqualityExpression):
            return self._node(op.ZERO_TEST, (difference(*e.args),))
        if isinstance(e, relational_expr.NotEqualExpression):
            return self._node(op.ZERO_TEST, (_Call(op.ZERO_TEST, (difference(*e.args),)),))
        if isinstance(e, numeric_expr.MaxExpression | numeric_expr.MinExpression):
            best, *others = e.args
            for other in others:
                order = (
                    (other, best) if isinstance(e, numeric_expr.MaxExpression) else (best, other)
                )
                best = _Call(op.BRANCH, (_less(*order, strict=False), best, other))
            return self._node(op.IDENTITY, (best,))
        if isinstance(e, numeric_expr.ExternalFunctionExpression):
            return self._external(e)
        raise BadExpressionError(e, unsupported=True)

    def _external(self, e: Any) -> int:
        def varies(argument: Any) -> bool:
            if argument.__class__ in native_types or not argument.is_numeric_type():
                return False
            return not argument.is_constant() and self._constant(argument) is None

        places = [i for i, argument in enumerate(e.args) if varies(argument)]
        if not places:
            return self._node(op.IDENTITY, (number(e),))
        constants = [None if i in places else value(argument) for i, argument in enumerate(e.args)]
        operator = External(e.getname(), PyomoCallback(e._fcn, constants, places), len(places))
        return self._node(operator, [e.args[i] for i in places])

    def _draft(self) -> Draft:
        source = np.array(self._sources, np.intp)
        source = np.where(source < 0, len(self.inputs) - source, source)
        sizes = np.diff(np.array([0, *self._ends], np.intp))
        terms = Terms(np.arange(len(sizes)).repeat(sizes), source, np.array(self._weights, float))
        code = np.array(self._nodes, np.intp)
        parameter = np.zeros(len(code))
        parameter[list(self._exponents)] = list(self._exponents.values())
        arity = np.array([operator.arity for operator in self._codes], np.intp)[code]
        first = self.roots + arity.cumsum() - arity
        outputs = np.arange(self.roots)
        return Draft(
            len(self.inputs), list(self._codes), code, parameter, first, len(sizes), outputs, terms
        )

    def root_at_fault(self) -> int:
        """After a `BadExpressionError`: the root that the walk was under."""
        form = len(self._ends)
        self._ends.append(len(self._sources))
        self._ends += self._ends[-1:] * (len(self._queue) - len(self._ends))
        return root_of(self._draft(), form)


def root_of(draft: Draft, form: int) -> int:
    """A root, of a draft that a walk wrote, that depends on the form."""
    parents = draft.parents()
    while parents[form] >= 0:
        form = int(draft.terms.form[draft.terms.source == draft.inputs + 1 + parents[form]][0])
    return form


def _may_vary(e: Any) -> bool:
    """Whether an expression of this class can hold variables. Relations decide by instance."""
    return isinstance(e, relational_expr.RelationalExpression) or e.is_potentially_variable()


def _less(a: Any, b: Any, strict: bool) -> _Call:
    return _Call(op.NEGATIVE_TEST if strict else op.NONPOSITIVE_TEST, (difference(a, b),))


def number(e: Any) -> float:
    """The value of a constant expression, which must be a number. It may be infinite."""
    try:
        result = float(e(exception=False) if callable(e) else e)
    except (ArithmeticError, TypeError, ValueError):
        raise BadExpressionError(e) from None
    if math.isnan(result):
        raise BadExpressionError(e)
    return result
