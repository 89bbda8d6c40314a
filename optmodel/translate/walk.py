"""One pass over Pyomo expressions that writes their graph, without recursion.

Sums, negations and constant factors dissolve into the form being written. Any other operation
becomes a node, whose operands join the queue of forms. Each kind of expression has one rule, and
`Walk._other` takes the rare operations. This is most of the time of a large, easy solve.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.numeric_types import native_types, value
from pyomo.core.expr import numeric_expr, relational_expr
from pyomo.core.expr.base import ExpressionBase, NPV_Mixin
from pyomo.core.kernel.parameter import IParameter

from ..algebra import operators as op
from ..algebra.external import External
from ..algebra.graph import SHORT_SUM, Draft, Terms
from ..stopping import check_deadline
from .callbacks import callback_of
from .coefficients import BadExpressionError, Coefficients, number, outside_bounds

#: A chain of more products than this is regrouped as a balanced tree. As a chain, n factors take
#: n levels and n^2 / 2 entries of gradients; as a tree, log n and n log n.
LONG_PRODUCT = 32
#: The forms that are written between two looks at the clock: a few milliseconds of work.
FORMS_PER_CHECK = 1024

# Kinds of expression. Those up to VARIABLE are leaves, and those up to FUNCTION may be constants.
NUMBER, NUMPY_NUMBER, DATUM, VARIABLE, PRODUCT, NEGATION, POWER, DIVISION, FUNCTION = range(9)
COMBINATION, LINEAR, SUM, NAMED, END_OF_SCOPE, OTHER = range(9, 15)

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
# From Pyomo 6.11 on, `args` builds a tuple from two slots. Reading those saves a tenth of a walk.
_SLOTS = all(
    (getattr(probe, "_l_arg", None), getattr(probe, "_r_arg", None)) == probe.args
    for probe in (base((2, 3)) for base, kind in _BASES if kind in (PRODUCT, POWER, DIVISION))
)
_VARYING = object()
_CODES = {name: code for code, name in enumerate(op.TABLE)}
_SQUARE = _CODES[op.SQUARE.name]
_PRODUCT = _CODES[op.PRODUCT.name]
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


class _EndOfScope:
    """On the stack, it marks where the terms that a datum multiplies end."""


_END_OF_SCOPE = _EndOfScope()


class _Kinds(dict[type, int]):
    """The kind of each class of expression, worked out when the class is first met."""

    def __init__(self, parametric: bool) -> None:
        super().__init__({float: NUMBER, int: NUMBER, Combination: COMBINATION, _Call: OTHER})
        self[_EndOfScope] = END_OF_SCOPE
        self.parametric = parametric

    def __missing__(self, cls: Any) -> int:
        # Pyomo's predicates of type are methods, but none of them reads its instance.
        def is_(predicate: str) -> bool:
            return bool(getattr(cls, f"is_{predicate}")(None))

        if not hasattr(cls, "is_potentially_variable"):
            kind = NUMPY_NUMBER if issubclass(cls, Real) else DATUM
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
            kind = OTHER if is_("potentially_variable") else DATUM
        self[cls] = kind
        return kind


_KINDS = _Kinds(parametric=False), _Kinds(parametric=True)


class Walk:
    """Writes the graph of some root expressions.

    Fixed variables and mutable parameters are replaced by their values, unless `parametric`
    makes them inputs.

    A rule takes an expression e and its weight k in the form being written. It returns the source
    that e stands for, or else None after it has put the parts of e on the stack.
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
        self.coefficients = Coefficients()
        #: Whether `coefficients` knows all the data that the graph depends on.
        self.repeatable = True
        #: The terms' weights, before the data multiply them.
        self.written = np.zeros(0)
        self._queue = list(roots)
        self._stack: list[tuple[Any, float]] = []
        self._kinds = _KINDS[parametric]
        self._operators = list(op.TABLE.values())
        # Until the inputs are counted, node k is source ~k. `_known` maps ids to sources.
        self._known: dict[int, int] = {}
        self._copied: set[int] = set()  # written out once; a second use makes each a node
        self._nodes: list[int] = []
        self._exponents: dict[int, float] = {}
        self._sources: list[int] = []
        self._weights: list[float] = []
        self._ends: list[int] = []

    def run(self) -> Draft:
        waiting = iter(self._queue)  # which grows as nodes are made
        while (left := len(self._queue) - len(self._ends)) > 0:
            check_deadline()
            self._write_forms(islice(waiting, min(left, FORMS_PER_CHECK)))
        draft = self._draft()
        self.written = draft.terms.weight
        weight = self.coefficients.weights(self.written, self.coefficients.values)
        draft.terms = draft.terms._replace(weight=weight)
        return draft

    def _write_forms(self, expressions: Iterable[Any]) -> None:
        """The commonest cases are dealt with here, without a call."""
        kinds, known, stack = self._kinds, self._known, self._stack
        sources, weights, ends = self._sources, self._weights, self._ends
        for e in expressions:
            k = 1.0
            while True:
                kind = kinds[type(e)]
                if kind == PRODUCT and type(a := e._l_arg if _SLOTS else e.args[0]) in _PLAIN:
                    e, k = e._r_arg if _SLOTS else e.args[1], k * a
                    continue
                if kind == NUMBER:
                    sources.append(0)
                    weights.append(k * e)
                elif kind == LINEAR and len(terms := e.args) <= SHORT_SUM:
                    for term in terms[::-1]:
                        stack.append((term, k))
                elif source := known.get(id(e)) or _RULES[kind](self, e, k):
                    sources.append(source)
                    weights.append(k)
                if not stack:
                    break
                e, k = stack.pop()
            ends.append(len(sources))

    def include(self, variable: Any) -> int:
        """Make a variable an input, fixed or not, and return its position."""
        if id(variable) not in self._known:
            self.inputs.append(variable)
            self._known[id(variable)] = len(self.inputs)
        return self._known[id(variable)] - 1

    # The rules that dissolve an expression into terms.

    def _numpy_number(self, e: Any, k: float) -> None:
        self._stack.append((number(e), k))

    def _lone_datum(self, e: Any, k: float) -> None:
        self._scale_term(self.coefficients.datum(e), 0, k)

    def _variable(self, e: Any, k: float) -> int | None:
        if not self.parametric and e.fixed:
            self._scale_term(self._fixed(e), 0, k)
            return None
        self.inputs.append(e)
        source = self._known[id(e)] = len(self.inputs)
        return source

    def _negation(self, e: Any, k: float) -> None:
        self._stack.append((e.args[0], -k))

    def _combination(self, e: Combination, k: float) -> None:
        for term, weight in e.terms:
            self._stack.append((term, k * weight))

    def _sum(self, e: Any, k: float) -> int | None:
        terms = e.args
        if id(e) in self._copied:
            shared = Combination([(term, 1.0) for term in reversed(terms)])
            return self._remember(e, self._node(op.IDENTITY, (shared,)))
        self._copied.add(id(e))
        stack = self._stack
        for term in terms[::-1]:
            stack.append((term, k))
        return None

    def _named(self, e: Any, k: float) -> int | None:
        if e.args[0] is None:
            raise BadExpressionError(e)
        if id(e) not in self._copied:
            self.named.append((e, e.args[0]))
        return self._sum(e, k)

    def _scale(self, datum: int, e: Any, k: float, divides: bool = False) -> None:
        """Go on with e, multiplied or divided by a datum."""
        outer = self.coefficients.enter(datum, len(self._sources), divides)
        self._stack += (_END_OF_SCOPE, outer), (e, k)

    def _scale_term(self, datum: int, source: int, k: float) -> None:
        """Write one term that a datum multiplies. It needs no scope."""
        self.coefficients.lone += len(self._sources), datum
        self._sources.append(source)
        self._weights.append(k)

    def _end_of_scope(self, e: _EndOfScope, outer: Any) -> None:
        self.coefficients.resume(outer, len(self._sources))

    # The rules that make a node, unless an operand is constant.

    def _product(self, e: Any, k: float) -> int | None:
        a, b = (e._l_arg, e._r_arg) if _SLOTS else e.args
        first, second = self._kinds[type(a)], self._kinds[type(b)]
        if first <= FUNCTION and self._takes_factor(first, a, b, k):
            return None
        if second <= FUNCTION and self._takes_factor(second, b, a, k):
            return None
        if (type(a) is type(e) or type(b) is type(e)) and _is_long_product(e):
            a, b = self._balanced(e)
        self._queue += (a,) if a is b else (a, b)
        self._nodes.append(_SQUARE if a is b else _PRODUCT)
        source = self._known[id(e)] = -len(self._nodes)
        return source

    def _takes_factor(self, kind: int, factor: Any, other: Any, k: float) -> bool:
        """If the factor is constant, go on with the other."""
        if kind < DATUM:
            self._stack.append((other, k * (factor if kind == NUMBER else number(factor))))
            return True
        datum: int | None
        if kind == DATUM:
            datum = self.coefficients.datum(factor)
        elif self.parametric or (kind == VARIABLE and not factor.fixed):
            return False
        elif kind == VARIABLE:
            datum = self._fixed(factor)
        elif (datum := self._of_constants(factor)) is None:
            return False
        if source := self._known.get(id(other)):
            self._scale_term(datum, source, k)
        else:
            self._scale(datum, other, k)
        return True

    def _balanced(self, e: Any) -> list[Any]:
        """The two halves of a long product. A part that was met before stays one factor."""
        factors, waiting = [], list(e.args[::-1])
        while waiting:
            part = waiting.pop()
            if type(part) is type(e) and not (id(part) in self._known or id(part) in self._copied):
                self._copied.add(id(part))
                waiting += part.args[::-1]
            else:
                factors.append(part)
        while len(factors) > 2:
            pairs = zip(factors[::2], factors[1::2], strict=False)
            odd_one = factors[len(factors) // 2 * 2 :]
            factors = [_Call(op.PRODUCT, pair) for pair in pairs] + odd_one
        return factors

    def _division(self, e: Any, k: float) -> int | None:
        a, b = (e._l_arg, e._r_arg) if _SLOTS else e.args
        if self._kinds[type(b)] < DATUM:
            if not (divisor := number(b)):
                raise BadExpressionError(e)
            self._stack.append((a, k / divisor))
        elif (datum := self._datum(b)) is not None:
            if not self.coefficients.values[datum]:
                raise BadExpressionError(e)
            self._scale(datum, a, k, divides=True)
        else:
            return self._remember(e, self._node(op.QUOTIENT, (a, b)))
        return None

    def _power(self, e: Any, k: float) -> int:
        a, b = (e._l_arg, e._r_arg) if _SLOTS else e.args
        if type(b) not in _PLAIN or b not in _SPECIAL_POWERS:
            return self._remember(e, self._rare_power(e))
        self._queue.append(a)
        self._nodes.append(_SPECIAL_POWERS[b])
        source = self._known[id(e)] = -len(self._nodes)
        return source

    def _function(self, e: Any, k: float) -> int:
        if (code := _CODES.get(e.getname())) is None:
            return self._rare(e, k)
        self._queue += e.args
        self._nodes.append(code)
        source = self._known[id(e)] = -len(self._nodes)
        return source

    def _rare(self, e: Any, k: float) -> int:
        return self._remember(e, self._other(e))

    def _remember(self, e: Any, source: int) -> int:
        self._known[id(e)] = source
        return source

    def _node(self, operator: op.Operator, operands: Sequence[Any]) -> int:
        if isinstance(operator, External):
            self._operators.append(operator)
            self.repeatable = False  # its callback holds constants, and may keep a state
        self._queue += operands
        self._nodes.append(
            len(self._operators) - 1 if isinstance(operator, External) else _CODES[operator.name]
        )
        return -len(self._nodes)

    # Constants.

    def _datum(self, e: Any) -> int | None:
        """The position among the data of an operand that is plainly constant, or None."""
        kind = self._kinds[type(e)]
        if kind == VARIABLE:
            return self._fixed(e) if not self.parametric and e.fixed else None
        return self.coefficients.datum(e) if kind == DATUM else None

    def _fixed(self, variable: Any) -> int:
        """One that is fixed outside its bounds also becomes an input, so that they are judged."""
        datum = self.coefficients.datum(variable)
        if id(variable) not in self.coefficients.fixed:
            self.coefficients.fixed[id(variable)] = variable
            if outside_bounds(variable):
                self.include(variable)
                self.repeatable = False
        return datum

    def _of_constants(self, e: Any) -> int | None:
        """As a datum, one operation on constants, such as the root of a fixed temperature.

        As a factor it then gives the same graph as a parameter would. None if e is not one.
        """
        for operand in e.args:
            kind = self._kinds[type(operand)]
            if kind > VARIABLE or (kind == VARIABLE and not operand.fixed):
                return None
        try:
            datum = self.coefficients.datum(e)
        except BadExpressionError:
            self.repeatable = False
            return None  # the graph keeps it, and the verifier names what is undefined
        for operand in e.args:
            if self._kinds[type(operand)] == VARIABLE:
                self._fixed(operand)
        return datum

    def _constant(self, e: Any) -> float | None:
        """The value of an operand that is plainly constant and shapes the graph, or None."""
        if self._kinds[type(e)] < DATUM:
            return number(e)
        return None if (datum := self._datum(e)) is None else self.coefficients.pinned(datum)

    # The rare operations.

    def _rare_power(self, e: Any) -> int:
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
        """Branches, their conditions, and external functions."""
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
            largest = isinstance(e, numeric_expr.MaxExpression)
            return self._node(op.IDENTITY, (_extreme(e.args, largest),))
        if isinstance(e, numeric_expr.ExternalFunctionExpression):
            return self._external(e)
        raise BadExpressionError(e, unsupported=True)

    def _external(self, e: Any) -> int:
        if isinstance(own := getattr(e._fcn, "operator", None), op.Operator):
            return self._node(own, e.args)  # one of IDAES's roots, or a row of a grey box
        self.repeatable = False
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
        source = _packed(self._sources, "n")
        source = np.where(source < 0, len(self.inputs) - source, source)
        ends = _packed([0, *self._ends], "n")
        sizes = ends[1:] - ends[:-1]
        terms = Terms(np.arange(len(sizes)).repeat(sizes), source, _packed(self._weights, "d"))
        code = _packed(self._nodes, "n")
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


_RULES: dict[int, Callable[[Walk, Any, Any], int | None]] = {
    NUMPY_NUMBER: Walk._numpy_number,
    DATUM: Walk._lone_datum,
    VARIABLE: Walk._variable,
    PRODUCT: Walk._product,
    NEGATION: Walk._negation,
    POWER: Walk._power,
    DIVISION: Walk._division,
    FUNCTION: Walk._function,
    COMBINATION: Walk._combination,
    LINEAR: Walk._sum,
    SUM: Walk._sum,
    NAMED: Walk._named,
    END_OF_SCOPE: Walk._end_of_scope,
    OTHER: Walk._rare,
}


def _packed(numbers: list[Any], code: str) -> Any:
    """As an array of indices ("n") or of floats ("d"), in a third of the time of `numpy.array`."""
    array = np.empty(len(numbers), float if code == "d" else np.intp)
    struct.pack_into(f"{len(numbers)}{code}", array.data, 0, *numbers)
    return array


def _is_long_product(e: Any) -> bool:
    product, length = type(e), 0
    while type(e) is product and length <= LONG_PRODUCT:
        a, b = e.args
        e, length = a if type(a) is product else b, length + 1
    return length > LONG_PRODUCT


def root_of(draft: Draft, form: int) -> int:
    """A root, of a draft that a walk wrote, that depends on the form."""
    parents = draft.parents()
    while parents[form] >= 0:
        form = int(draft.terms.form[draft.terms.source == draft.inputs + 1 + parents[form]][0])
    return form


def _extreme(terms: Sequence[Any], largest: bool) -> Any:
    """By a tournament, so that the graph stays shallow."""
    if len(terms) == 1:
        return terms[0]
    a, b = _extreme(terms[: len(terms) // 2], largest), _extreme(terms[len(terms) // 2 :], largest)
    return _Call(op.BRANCH, (_less(*((b, a) if largest else (a, b)), strict=False), a, b))


def _less(a: Any, b: Any, strict: bool) -> _Call:
    return _Call(op.NEGATIVE_TEST if strict else op.NONPOSITIVE_TEST, (difference(a, b),))
