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
from pyomo.common.numeric_types import native_types, value
from pyomo.core.expr import numeric_expr, relational_expr
from pyomo.core.expr.base import ExpressionBase, NPV_Mixin
from pyomo.core.kernel.parameter import IParameter

from ..algebra import operators as op
from ..algebra.external import External
from ..algebra.graph import Draft, Terms
from .callbacks import callback_of

#: A linear expression of up to this many terms is copied at each use instead of being shared.
SHORT_SUM = 8
#: How far a variable may be fixed outside its bounds, as in Pyomo's own NL writer.
FIXING_TOLERANCE = 1e-8

# Kinds of expression. Those up to VARIABLE are leaves, those up to FUNCTION may be constants, and
# those from LINEAR on are sums.
NUMBER, DATA, VARIABLE, PRODUCT, NEGATION, POWER, DIVISION, FUNCTION = range(8)
COMBINATION, OTHER, LINEAR, SUM, NAMED = range(8, 13)

_BASES = (
    (numeric_expr.LinearExpression, LINEAR),
    (numeric_expr.SumExpression, SUM),
    (numeric_expr.ProductExpression, PRODUCT),
    (numeric_expr.PowExpression, POWER),
    (numeric_expr.DivisionExpression, DIVISION),
    (numeric_expr.NegationExpression, NEGATION),
    (numeric_expr.UnaryFunctionExpression, FUNCTION),
)
_PLAIN = frozenset((float, int))
_VARYING = object()
_CODES = {name: code for code, name in enumerate(op.TABLE)}
_SQUARE, _PRODUCT = _CODES[op.SQUARE.name], _CODES[op.PRODUCT.name]
_SPECIAL_POWERS = {exponent: _CODES[rule.name] for exponent, rule in op.SPECIAL_POWERS.items()}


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


class _Kinds(dict[type, int]):
    """The kind of each class of expression, worked out when the class is first met."""

    def __init__(self, parametric: bool) -> None:
        super().__init__({float: NUMBER, int: NUMBER, Combination: COMBINATION, _Call: OTHER})
        self.parametric = parametric

    def __missing__(self, cls: Any) -> int:
        # Pyomo's predicates of type are methods, but none of them reads its instance.
        def is_(predicate: str) -> bool:
            return bool(getattr(cls, f"is_{predicate}")(None))

        if not hasattr(cls, "is_potentially_variable"):
            kind = DATA  # NumPy's numbers and the like
        elif is_("variable_type") or (
            self.parametric and (is_("parameter_type") or issubclass(cls, IParameter))
        ):
            kind = VARIABLE
        elif is_("named_expression_type"):
            kind = NAMED
        elif issubclass(cls, ExpressionBase) and (
            self.parametric or not issubclass(cls, NPV_Mixin)
        ):
            kind = next((kind for base, kind in _BASES if issubclass(cls, base)), OTHER)
        else:
            kind = OTHER if is_("potentially_variable") else DATA
        self[cls] = kind
        return kind


_KINDS = _Kinds(parametric=False), _Kinds(parametric=True)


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
        #: Each expression that gave an external function a string, with that string.
        self.strings: list[tuple[Any, str | bytes]] = []
        self._fixed: dict[int, float] = {}
        self._queue = list(roots)
        self._kinds = _KINDS[parametric]
        self._operators = list(op.TABLE.values())
        # Until the inputs are counted, node k is source ~k. `_known` maps ids to sources.
        self._known: dict[int, int] = {}
        self._nodes: list[int] = []
        self._exponents: dict[int, float] = {}
        self._sources: list[int] = []
        self._weights: list[float] = []
        self._ends: list[int] = []

    def include(self, variable: Any) -> int:
        """Make a variable an input, fixed or not, and return its position."""
        if id(variable) not in self._known:
            self.inputs.append(variable)
            self._known[id(variable)] = len(self.inputs)
        return self._known[id(variable)] - 1

    def _constant(self, e: Any) -> float | None:
        """The value of an operand that is plainly constant, or None."""
        kind = self._kinds[type(e)]
        if kind == VARIABLE:
            return self._fixed_value(e) if not self.parametric and e.fixed else None
        return e if kind == NUMBER else number(e) if kind == DATA else None

    def _of_constants(self, e: Any) -> float | None:
        """The value of one operation on constants, such as the root of a fixed temperature.

        As a factor it then gives the same graph as a parameter would.
        """
        kinds = self._kinds
        for operand in e.args:
            kind = kinds[type(operand)]
            if kind > VARIABLE or (kind == VARIABLE and not operand.fixed):
                return None
        try:
            found = number(e)
        except BadExpressionError:
            return None  # the graph keeps it, and the verifier names what is undefined
        for operand in e.args:
            self._constant(operand)  # which checks the bounds of a fixed variable
        return found

    def _fixed_value(self, variable: Any) -> float:
        """One that is fixed outside its bounds also becomes an input, so that they are judged."""
        if id(variable) not in self._fixed:
            self._fixed[id(variable)] = number(variable)
            if outside_bounds(variable):
                self.include(variable)
        return self._fixed[id(variable)]

    def _node(self, operator: op.Operator, operands: Sequence[Any]) -> int:
        if isinstance(operator, External):
            self._operators.append(operator)
        self._queue += operands
        self._nodes.append(
            len(self._operators) - 1 if isinstance(operator, External) else _CODES[operator.name]
        )
        return -len(self._nodes)

    def run(self) -> Draft:
        kinds, known, queue, nodes = self._kinds, self._known, self._queue, self._nodes
        sources, weights, ends, inputs = self._sources, self._weights, self._ends, self.inputs
        constant, fold = self._constant, not self.parametric
        # By kind, what finds the value of a factor that may be constant.
        constant_of = [
            constant if k <= VARIABLE else self._of_constants for k in range(FUNCTION + 1)
        ]
        foldable = FUNCTION if fold else VARIABLE
        stack: list[tuple[Any, float]] = []
        copied: set[int] = set()  # sums written out once; a second use makes each a node
        for e in queue:  # grows as nodes are made
            k = 1.0
            while True:
                # Each branch finds the source that e stands for, or goes on to a part of e.
                kind = kinds[type(e)]
                source: Any
                if kind == VARIABLE:
                    source = known.get(id(e))
                    if source is None:
                        if fold and e.fixed:
                            source, k = 0, k * self._fixed_value(e)
                        else:
                            inputs.append(e)
                            source = known[id(e)] = len(inputs)
                elif kind == PRODUCT:
                    a, b = e.args
                    first, second = kinds[type(a)], kinds[type(b)]
                    if first == NUMBER:
                        e, k = b, k * a
                        continue
                    factor = constant_of[first](a) if first <= foldable else None
                    if factor is not None:
                        e, k = b, k * factor
                        continue
                    factor = constant_of[second](b) if second <= foldable else None
                    if factor is not None:
                        e, k = a, k * factor
                        continue
                    source = known.get(id(e))
                    if source is None:
                        queue += (a,) if a is b else (a, b)
                        nodes.append(_SQUARE if a is b else _PRODUCT)
                        source = known[id(e)] = -len(nodes)
                elif kind >= LINEAR:
                    terms, source = e.args, None
                    if kind != LINEAR or len(terms) > SHORT_SUM:
                        if id(e) in copied:
                            terms, source = (), known.get(id(e)) or self._shared(e)
                        elif kind == NAMED:
                            self._note_named(e)
                        copied.add(id(e))
                    if source is None:
                        for term in terms[:0:-1]:
                            stack.append((term, k))
                        e = terms[0] if terms else 0
                        continue
                elif kind == NUMBER:
                    source, k = 0, k * e
                elif kind == NEGATION:
                    e, k = e.args[0], -k
                    continue
                elif kind == DATA:
                    source, k = 0, k * number(e)
                elif kind == COMBINATION:
                    stack += [(term, k * weight) for term, weight in e.terms]
                    e, k = stack.pop()
                    continue
                elif kind == DIVISION and (factor := constant(e.args[1])) is not None:
                    if not factor:
                        raise BadExpressionError(e)
                    e, k = e.args[0], k / factor
                    continue
                elif (source := known.get(id(e))) is not None:
                    pass
                elif kind == POWER:
                    a, b = e.args
                    if type(b) in _PLAIN and b in _SPECIAL_POWERS:
                        queue.append(a)
                        nodes.append(_SPECIAL_POWERS[b])
                        source = known[id(e)] = -len(nodes)
                    else:
                        source = known[id(e)] = self._power(e)
                elif kind == FUNCTION and (code := _CODES.get(e.getname())) is not None:
                    queue += e.args
                    nodes.append(code)
                    source = known[id(e)] = -len(nodes)
                else:
                    source = known[id(e)] = self._other(e)
                sources.append(source)
                weights.append(k)
                if not stack:
                    break
                e, k = stack.pop()
            ends.append(len(sources))
        return self._draft()

    def _shared(self, e: Any) -> int:
        terms = Combination([(term, 1.0) for term in reversed(e.args)])
        source = self._known[id(e)] = self._node(op.IDENTITY, (terms,))
        return source

    def _note_named(self, e: Any) -> None:
        if e.args[0] is None:
            raise BadExpressionError(e)
        self.named.append((e, e.args[0]))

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
        """The rarer operations: quotients, branches, their conditions, and external functions."""
        if isinstance(e, numeric_expr.DivisionExpression):
            return self._node(op.QUOTIENT, e.args)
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
        if isinstance(own := getattr(e._fcn, "operator", None), op.Operator):
            return self._node(own, e.args)  # one of IDAES's roots, or a row of a grey box
        arguments = [*map(self._argument, e.args)]
        places = [i for i, argument in enumerate(arguments) if argument is _VARYING]
        constants = [None if argument is _VARYING else argument for argument in arguments]
        callback = callback_of(e._fcn, constants, places)
        if places:
            operator = External(e.getname(), callback, len(places))
            return self._node(operator, [e.args[i] for i in places])
        try:
            constant = callback.value(np.zeros(0))
        except (ArithmeticError, ValueError):
            constant = math.nan
        if math.isnan(constant):
            raise BadExpressionError(e)
        return self._node(op.IDENTITY, (constant,))

    def _argument(self, e: Any) -> Any:
        """What an external function always gets in this place, or `_VARYING`."""
        if e.__class__ in native_types or not e.is_numeric_type() or e.is_constant():
            return value(e)
        if not e.is_potentially_variable() and isinstance(held := e(exception=False), str | bytes):
            self.strings.append((e, held))
            return held
        return _VARYING if self._constant(e) is None else value(e)

    def _draft(self) -> Draft:
        source = np.array(self._sources, np.intp)
        source = np.where(source < 0, len(self.inputs) - source, source)
        ends = np.array([0, *self._ends], np.intp)
        sizes = ends[1:] - ends[:-1]
        terms = Terms(np.arange(len(sizes)).repeat(sizes), source, np.array(self._weights, float))
        code = np.array(self._nodes, np.intp)
        used = np.bincount(code).nonzero()[0]
        operators, code = [self._operators[k] for k in used.tolist()], used.searchsorted(code)
        parameter = np.zeros(len(code))
        parameter[list(self._exponents)] = list(self._exponents.values())
        arity = np.array([operator.arity for operator in operators], np.intp)[code]
        first = self.roots + arity.cumsum() - arity
        outputs = np.arange(self.roots)
        return Draft(
            len(self.inputs), operators, code, parameter, first, len(sizes), outputs, terms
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


def _less(a: Any, b: Any, strict: bool) -> _Call:
    return _Call(op.NEGATIVE_TEST if strict else op.NONPOSITIVE_TEST, (difference(a, b),))


def outside_bounds(variable: Any) -> bool:
    """Whether the value of a fixed variable breaks its own bounds, or those of its domain."""
    lower, upper = variable.bounds
    held = variable.value
    margin = FIXING_TOLERANCE * max(abs(held), 1.0)
    return bool(
        (lower is not None and held < lower - margin)
        or (upper is not None and held > upper + margin)
    )


def number(e: Any) -> float:
    """The value of a constant expression, which must be a number. It may be infinite."""
    try:
        result = float(e(exception=False) if callable(e) else e)
    except (ArithmeticError, TypeError, ValueError):
        raise BadExpressionError(e) from None
    if math.isnan(result):
        raise BadExpressionError(e)
    return result
