"""The prefix expressions of an `.nl` file, written into a graph without recursion.

An expression's value is one of:

    float           a constant
    int             a source of the graph
    (k, value)      k times a value that is not a constant
    [value, ...]    a sum of such values
    Shared          a value that is used in several places

So linear operations only wrap their operands, and `Builder.graph` unwraps each of them once.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..algebra import operators as op
from ..algebra.graph import Draft, Graph, Terms
from ..errors import UnsupportedModelError
from .source import MalformedError, Source

Value = Any
_CODES = {operator: code for code, operator in enumerate(op.TABLE.values())}


class Shared:
    """Written out where it is first met. Any later use refers to a node that holds it."""

    __slots__ = ("source", "value", "written")

    def __init__(self, value: Value) -> None:
        self.value, self.written, self.source = value, False, 0


def shared(value: Value) -> Value:
    plain = value[1] if type(value) is tuple else value
    return value if type(plain) in (float, int, Shared) else Shared(value)


def scaled(factor: float, value: Value) -> Value:
    return factor * value if type(value) is float else (factor, value)


def added(*values: Value) -> Value:
    terms = [value for value in values if type(value) is not float]
    if len(terms) < len(values):
        constant = sum(value for value in values if type(value) is float)
        if not terms:
            return constant
        if constant:
            terms.append((constant, 0))
    return terms[0] if len(terms) == 1 else terms or 0.0


def minus(a: Value, b: Value) -> Value:
    return added(a, scaled(-1.0, b))


class Builder:
    """Collects nodes. Variable j is source j + 1, and the nodes follow in order of creation."""

    def __init__(self, variables: int) -> None:
        self.variables = variables
        #: The values of the defined variables, by index.
        self.defined: dict[int, Value] = {}
        self._codes: list[int] = []
        self._parameters: list[float] = []
        self._operands: list[Value] = []
        self._rules: dict[Any, tuple[int, Callable[..., Value]]] = {**_rules(self)}

    def import_function(self, index: int, name: str) -> None:
        """A file holds only the name of an imported function, so we must know it ourselves."""
        if name not in op.IMPORTED:
            raise UnsupportedModelError(
                f"It calls the imported function '{name}', which an .nl file does not hold. "
                "In Pyomo, 'import optmodel' solves models with an ExternalFunction."
            )
        operator = op.IMPORTED[name]
        self._rules[index, operator.arity] = operator.arity, partial(self.node, operator)

    def read(self, source: Source) -> Value:
        """Consume one expression."""
        rules, variables = self._rules, self.variables
        waiting: list[tuple[int, Callable[..., Value], list[Value]]] = []
        for key, value in source.tokens:
            if key == "o":
                if value not in rules:
                    raise _refusal(value)
                arity, build = rules[value]
                if arity <= COUNTED:
                    (count,) = source.record("i")
                    if count < 1:
                        raise MalformedError(f"an operator cannot have {count} operands")
                    arity = count if arity == COUNTED else 2 * count
                waiting.append((arity, build, []))
                continue
            if key == "v":
                value = value + 1 if 0 <= value < variables else self.reference(value)
            elif not math.isfinite(value):
                raise MalformedError(f"the constant {value} is not finite")
            while waiting:
                arity, build, operands = waiting[-1]
                operands.append(value)
                if len(operands) < arity:
                    break
                waiting.pop()
                value = build(*operands)
            else:
                return value
        raise StopIteration  # as a `Source` does at the end of the file

    def reference(self, index: int) -> Value:
        """The value of a variable or of a defined variable."""
        if 0 <= index < self.variables:
            return index + 1
        if index not in self.defined:
            raise MalformedError(f"v{index} is neither a variable nor defined above")
        return self.defined[index]

    def node(self, operator: op.Operator, *operands: Value, parameter: float = 0.0) -> int:
        self._codes.append(_CODES[operator])
        self._parameters.append(parameter)
        self._operands += operands
        return self.variables + len(self._codes)

    def product(self, a: Value, b: Value) -> Value:
        if type(a) is float:
            return scaled(a, b)
        if type(b) is float:
            return scaled(b, a)
        try:
            same = a == b
        except RecursionError:  # they are too deep to compare, and a product is right in any case
            same = False
        return self.node(op.SQUARE, a) if same else self.node(op.PRODUCT, a, b)

    def quotient(self, a: Value, b: Value) -> Value:
        if type(b) is not float or not b:
            return self.node(op.QUOTIENT, a, b)
        return a / b if type(a) is float else (1 / b, a)

    def power(self, a: Value, b: Value) -> Value:
        if type(b) is float:
            if b in (0, 1):
                return a if b else 1.0
            if not math.isfinite(b):
                raise MalformedError("an exponent overflows")
            return self.node(op.power(b), a, parameter=b)
        if type(a) is float and a > 0:
            return self.node(op.EXP, scaled(math.log(a), b))
        return self.node(op.GENERAL_POWER, a, b)

    def less(self, a: Value, b: Value) -> Value:
        return self.node(op.NEGATIVE_TEST, minus(a, b))

    def at_most(self, a: Value, b: Value) -> Value:
        return self.node(op.NONPOSITIVE_TEST, minus(a, b))

    def equal(self, a: Value, b: Value) -> Value:
        return self.node(op.ZERO_TEST, minus(a, b))

    def false(self, test: Value) -> Value:
        return self.node(op.ZERO_TEST, test)

    def true(self, test: Value) -> Value:
        return self.false(self.false(test))

    def branch(self, test: Value, yes: Value, no: Value) -> Value:
        return self.node(op.BRANCH, test, yes, no)

    def extreme(self, largest: bool, *values: Value) -> Value:
        """By a tournament, so that the graph stays shallow."""
        rest = [*map(shared, values)]
        while len(rest) > 1:
            winners = [
                self.branch(self.at_most(*((b, a) if largest else (a, b))), a, b)
                for a, b in zip(rest[::2], rest[1::2], strict=False)
            ]
            rest = winners + rest[2 * len(winners) :]
        return rest[0]

    def condition(self, body: Value, variable: int, low: float, high: float) -> Value:
        """What is 0 if the body complements the variable between these bounds."""
        above, below = minus(variable, low), minus(high, variable)
        if low > -math.inf and high < math.inf:
            return self.node(op.BOX_CONDITION, above, body, below)
        if high < math.inf:
            return self.node(op.CONDITION, below, scaled(-1.0, body))
        return self.node(op.CONDITION, above, body) if low > -math.inf else body

    def positive_part(self, value: Value) -> Value:
        value = shared(value)
        return scaled(0.5, added(value, self.node(op.ABS, value)))

    def piecewise(self, *items: Value) -> Value:
        """Slopes and breakpoints in turn, then the argument. The function is 0 at 0."""
        slopes, breaks, x = items[:-1:2], items[1:-1:2], shared(items[-1])
        if any(type(item) is not float for item in items[:-1]):
            raise MalformedError("the slopes and breakpoints of a piecewise term must be numbers")
        hinges = [
            scaled(right - left, minus(self.positive_part(minus(x, at)), max(-at, 0.0)))
            for left, right, at in zip(slopes, slopes[1:], breaks, strict=False)
        ]
        return added(scaled(slopes[0], x), *hinges)

    def atan2(self, y: Value, x: Value) -> Value:
        """By the half angle, which is smooth everywhere but on the cut y = 0, x <= 0."""
        x, y = shared(x), shared(y)
        radius = self.node(op.SQRT, added(self.power(x, 2.0), self.power(y, 2.0)))
        return scaled(2.0, self.node(op.TABLE["atan"], self.quotient(y, added(radius, x))))

    def logistic(self, x: Value) -> Value:
        """By tanh, since the exponential of 1 / (1 + exp(-x)) overflows in a steep switch."""
        return added(0.5, scaled(0.5, self.node(op.TABLE["tanh"], scaled(0.5, x))))

    def signed_power(self, x: Value, exponent: Value) -> Value:
        """sign(x) |x|^exponent."""
        x = shared(x)
        size = shared(self.power(self.node(op.ABS, x), exponent))
        return self.branch(self.less(x, 0.0), scaled(-1.0, size), size)

    def whole_quotient(self, a: Value, b: Value) -> Value:
        """Rounded towards zero."""
        ratio = shared(self.quotient(a, b))
        up, down = (self.node(op.TABLE[name], ratio) for name in ("ceil", "floor"))
        return self.branch(self.less(ratio, 0.0), up, down)

    def remainder(self, a: Value, b: Value) -> Value:
        a, b = shared(a), shared(b)
        return minus(a, self.product(b, self.whole_quotient(a, b)))

    def graph(self, outputs: Sequence[Value], linear: Sequence[Terms]) -> Graph:
        """The graph of these outputs, with `linear` added to them. Its forms count the outputs."""
        roots = len(outputs)
        self._operands[:0] = outputs
        sources, weights, ends = self._unwrap()
        cuts = np.array([0, *ends], np.intp)
        sizes = cuts[1:] - cuts[:-1]
        inner = np.arange(len(sizes)).repeat(sizes), np.array(sources, np.intp), np.array(weights)
        terms = Terms(*map(np.concatenate, zip(inner, *linear, strict=True)))
        terms = terms.take(terms.weight != 0)
        used, code = np.unique(np.array(self._codes, np.intp), return_inverse=True)
        operators = [list(_CODES)[k] for k in used.tolist()]
        arity = np.array([operator.arity for operator in operators], np.intp)[code]
        draft = Draft(
            self.variables,
            operators,
            code,
            np.array(self._parameters, float),
            roots + arity.cumsum() - arity,
            len(sizes),
            np.arange(roots),
            terms,
        )
        users = np.bincount(terms.source, minlength=self.variables + 1 + len(code))
        return Graph(draft, prune=not users[self.variables + 1 :].all())

    def _unwrap(self) -> tuple[list[int], list[float], list[int]]:
        """The terms of each form, and where those of each end."""
        sources: list[int] = []
        weights: list[float] = []
        ends: list[int] = []
        stack: list[tuple[float, Value]] = []
        for value in self._operands:  # grows when a shared value gets its node
            k = 1.0
            while True:
                kind = type(value)
                if kind is tuple:
                    factor, value = value
                    k *= factor
                    continue
                if kind is list:
                    stack += [(k, term) for term in value[:0:-1]]
                    value = value[0]
                    continue
                if kind is Shared:
                    if not value.written:
                        value.written, value = True, value.value
                        continue
                    value.source = value.source or self.node(op.IDENTITY, value.value)
                    value = value.source
                elif kind is float:
                    k, value = k * value, 0
                sources.append(value)
                weights.append(k)
                if not stack:
                    break
                k, value = stack.pop()
            ends.append(len(sources))
        return sources, weights, ends


#: In the place of an arity: the file gives the number of operands.
COUNTED = 0
#: The same, where it gives half that number.
TWICE_COUNTED = -1
#: The functions of one operand, by their codes. Each word of a list has the next code.
_FUNCTIONS = {
    **dict(enumerate("floor ceil abs".split(), 13)),
    **dict(enumerate("tanh tan sqrt sinh sin log10 log exp cosh cos atanh".split(), 37)),
    **dict(enumerate("atan asinh asin acosh acos".split(), 49)),
}
_UNSUPPORTED = {
    **{56: "precision", 57: "round", 58: "trunc", 60: "numberof", 61: "numberof"},
    **{65: "a symbolic if", 74: "alldiff", 75: "alldiff"},
}


def _rules(b: Builder) -> dict[int, tuple[int, Callable[..., Value]]]:
    """For each code of an operator, its arity and what it builds. Conditions are 1 or 0."""

    def count(*tests: Value) -> Value:
        return added(*map(b.true, tests))

    return {
        0: (2, added),
        1: (2, minus),
        2: (2, b.product),
        3: (2, b.quotient),
        4: (2, b.remainder),
        **dict.fromkeys((5, 76, 78), (2, b.power)),
        6: (2, lambda x, y: b.positive_part(minus(x, y))),
        11: (COUNTED, partial(b.extreme, False)),
        12: (COUNTED, partial(b.extreme, True)),
        16: (1, partial(scaled, -1.0)),
        20: (2, lambda p, q: b.branch(p, 1.0, q)),  # or
        21: (2, lambda p, q: b.branch(p, q, 0.0)),  # and
        **dict.fromkeys((22, 68), (2, b.less)),  # the second of each pair compares with a count
        **dict.fromkeys((23, 62), (2, b.at_most)),
        **dict.fromkeys((24, 66), (2, b.equal)),
        **dict.fromkeys((28, 63), (2, lambda x, y: b.at_most(y, x))),
        **dict.fromkeys((29, 67), (2, lambda x, y: b.less(y, x))),
        **dict.fromkeys((30, 69), (2, lambda x, y: b.false(b.equal(x, y)))),
        34: (1, b.false),
        **dict.fromkeys((35, 72), (3, b.branch)),
        48: (2, b.atan2),
        54: (COUNTED, added),
        55: (2, b.whole_quotient),
        59: (COUNTED, count),
        64: (TWICE_COUNTED, b.piecewise),
        70: (COUNTED, lambda *tests: b.equal(count(*tests), float(len(tests)))),  # for all
        71: (COUNTED, lambda *tests: b.true(count(*tests))),  # exists
        73: (2, lambda p, q: b.equal(b.false(p), b.false(q))),  # if and only if
        77: (1, lambda x: b.power(x, 2.0)),
        79: (1, b.logistic),
        80: (2, b.signed_power),
        **{code: (1, partial(b.node, op.TABLE[name])) for code, name in _FUNCTIONS.items()},
    }


def _refusal(code: int | tuple[int, int]) -> Exception:
    if isinstance(code, tuple):
        return MalformedError(f"no imported function f{code[0]} takes {code[1]} operands")
    if code in _UNSUPPORTED:
        return UnsupportedModelError(f"It uses {_UNSUPPORTED[code]}, which is not supported.")
    return MalformedError(f"there is no operator o{code}")
