"""Read a text .nl file, plain or gzipped, into a Pyomo model, and write a model as one.

optmodel has a reader of its own, but the judge must not rest on it. The model has variables `x[j]`,
constraints `c[i]`, named expressions `defined[j]`, an `objective` and the suffix `scaling_factor`.
A variable with no initial value in the file starts at 0. The format is that of D. M. Gay,
"Writing .nl Files" (2005).
"""

from __future__ import annotations

import gzip
import math
import operator
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TextIO

import pyomo.environ as pyo
from pyomo.repn.plugins.nl_writer import NLWriter

from .pairs import complement

Lines = Iterator[str]
Pairs = list[tuple[int, float]]


def _comparison(relation: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    """A condition is kept as a function that chooses between two expressions."""
    return lambda a, b: lambda yes, no: pyo.Expr_if(relation(a, b), yes, no)


def _atan2(y: Any, x: Any) -> Any:
    """Half-angle form; undefined on the branch cut y = 0, x <= 0."""
    return 2 * pyo.atan(y / (pyo.sqrt(x**2 + y**2) + x))


_FUNCTIONS = "tanh tan sqrt sinh sin log10 log exp cosh cos atanh atan asinh asin acosh acos"
_FUNCTION_CODES = (*range(37, 48), *range(49, 54))
_UNARY = {
    15: abs,
    16: operator.neg,
    34: lambda p: lambda yes, no: p(no, yes),  # not
    **{k: getattr(pyo, name) for k, name in zip(_FUNCTION_CODES, _FUNCTIONS.split(), strict=True)},
}
_BINARY = {
    0: operator.add,
    1: operator.sub,
    2: operator.mul,
    3: operator.truediv,
    5: operator.pow,
    48: _atan2,
    20: lambda p, q: lambda yes, no: p(yes, q(yes, no)),  # or
    21: lambda p, q: lambda yes, no: p(q(yes, no), no),  # and
    22: _comparison(operator.lt),
    23: _comparison(operator.le),
    24: _comparison(operator.eq),
    28: _comparison(operator.ge),
    29: _comparison(operator.gt),
    30: lambda a, b: lambda yes, no: pyo.Expr_if(a == b, no, yes),
}
# opcode -> (number of operands, or None if the file states it; builder)
_OPERATORS: dict[int, tuple[int | None, Any]] = {
    **{code: (1, build) for code, build in _UNARY.items()},
    **{code: (2, build) for code, build in _BINARY.items()},
    35: (3, lambda condition, yes, no: condition(yes, no)),
    54: (None, lambda *terms: pyo.quicksum(terms)),
}


def _expression(lines: Lines, symbols: dict[int, Any]) -> Any:
    """Consume one expression in prefix notation, without recursion."""
    waiting: list[tuple[int, Any, list[Any]]] = []  # operators that still lack operands
    while True:
        line = next(lines)
        kind, rest = line[0], line[1:]
        if kind == "o":
            if int(rest) not in _OPERATORS:
                raise ValueError(f"unsupported operator {line}")
            arity, build = _OPERATORS[int(rest)]
            waiting.append((arity or int(next(lines)), build, []))
            continue
        if kind == "v":
            value = symbols[int(rest)]
        elif kind in "nsl":
            value = float(rest)
        else:
            raise ValueError(f"unsupported expression line {line!r}")
        while waiting:
            arity, build, operands = waiting[-1]
            operands.append(value)
            if len(operands) < arity:
                break
            waiting.pop()
            value = build(*operands)
        else:
            return value


def _pairs(lines: Lines, count: int) -> Pairs:
    rows = [next(lines).split() for _ in range(count)]
    return [(int(index), float(value)) for index, value in rows]


def _bounds(line: str) -> Any:
    """The two bounds, or the index of the variable that a constraint complements."""
    kind, *numbers = line.split()
    if kind == "5":
        return int(numbers[1]) - 1
    low = float(numbers[0]) if kind in "024" else -math.inf
    high = float(numbers[-1]) if kind in "014" else math.inf
    return tuple(None if math.isinf(b) else b for b in (low, high))


def _add_linear(nonlinear: Any, pairs: Pairs, symbols: dict[int, Any]) -> Any:
    return pyo.quicksum([a * symbols[j] for j, a in pairs if a] + [nonlinear])


def _holds_anyway(row: Any, low: float | None, high: float | None) -> bool:
    """Whether a constraint has no variable, and holds. Pyomo would refuse it."""
    constant = isinstance(row, int | float)
    return constant and (low is None or low <= row) and (high is None or row <= high)


def _discrete_columns(header: list[list[int]]) -> list[int]:
    """Columns are ordered nonlinear in both constraints and objectives, in constraints only,
    in objectives only, then linear; each block ends with its discrete variables."""
    n = header[0][0]
    in_constraints, in_objectives, in_both = header[3][:3]
    binary, integer, *nonlinear = header[5][:5]
    ends = (in_both, in_constraints, max(in_constraints, in_objectives), n)
    counts = (*nonlinear, binary + integer)
    return [j for end, count in zip(ends, counts, strict=True) for j in range(end - count, end)]


def _open(path: Path) -> TextIO:
    """The file, with its first line read."""
    opener: Any = gzip.open if path.suffix == ".gz" else open
    stream = opener(path, "rt", encoding="latin-1")
    if not stream.readline().startswith("g"):
        stream.close()
        raise ValueError(f"{path} is not an .nl file in text form")
    return stream


def size(path: Path) -> tuple[int, int]:
    """The numbers of variables and of constraints."""
    with _open(path) as stream:
        variables, constraints = stream.readline().split()[:2]
    return int(variables), int(constraints)


def read(path: Path) -> Any:
    with _open(path) as stream:
        lines = filter(None, (line.partition("#")[0].strip() for line in stream))
        try:
            return _build(path.name.removesuffix(".gz").removesuffix(".nl"), lines)
        except (StopIteration, LookupError) as error:
            raise ValueError(f"{path} is cut short or malformed") from error


def write(model: Any, path: Path) -> None:
    """Write the model as it stands, with no presolve or scaling. The file is whole or absent."""
    unfinished = path.with_suffix(".part")
    with unfinished.open("w", encoding="utf-8", newline="") as stream:
        NLWriter().write(model, stream, linear_presolve=False, scale_model=False)
    unfinished.replace(path)


def _build(name: str, lines: Lines) -> Any:
    header = [[int(word) for word in next(lines).split()] for _ in range(9)]
    n, m = header[0][:2]
    model = pyo.ConcreteModel(name)
    model.x = pyo.Var(range(n), initialize=0.0)
    model.defined = pyo.Expression(pyo.Any)
    symbols = dict(model.x.items())
    nonlinear: dict[tuple[str, int], Any] = {}
    linear: dict[tuple[str, int], Pairs] = {}
    maximize: dict[int, bool] = {}
    factors: dict[int, Pairs] = {}
    row_bounds = []

    for line in lines:
        segment, words = line[0], line[1:].split()
        if segment == "C":
            nonlinear["row", int(words[0])] = _expression(lines, symbols)
        elif segment == "O":
            nonlinear["objective", int(words[0])] = _expression(lines, symbols)
            maximize[int(words[0])] = words[1] != "0"
        elif segment in "JG":
            owner = "row" if segment == "J" else "objective"
            linear[owner, int(words[0])] = _pairs(lines, int(words[1]))
        elif segment == "V":
            j = int(words[0])
            pairs = _pairs(lines, int(words[1]))
            model.defined[j] = _add_linear(_expression(lines, symbols), pairs, symbols)
            symbols[j] = model.defined[j]
        elif segment == "x":
            for j, value in _pairs(lines, int(words[0])):
                model.x[j].set_value(value, skip_validation=True)
        elif segment == "b":
            for var in model.x.values():
                var.bounds = _bounds(next(lines))
        elif segment == "r":
            row_bounds = [_bounds(next(lines)) for _ in range(m)]
        elif segment == "S" and words[2] == "scaling_factor":
            factors[int(words[0]) & 3] = _pairs(lines, int(words[1]))
        elif segment in "kd" or (segment == "S" and words[2] not in ("sosno", "sos")):
            for _ in range(int(words[1 if segment == "S" else 0])):
                next(lines)
        else:
            raise ValueError(f"unsupported segment {line!r}")

    entries = sum(map(len, linear.values()))
    if entries != sum(header[6][:2]):
        raise LookupError("the header announces another number of coefficients")

    for j in _discrete_columns(header):
        model.x[j].domain = pyo.Binary if model.x[j].bounds == (0, 1) else pyo.Integers

    def body(owner: str, k: int) -> Any:
        return _add_linear(nonlinear.get((owner, k), 0.0), linear.get((owner, k), []), symbols)

    model.objective = pyo.Objective(
        expr=body("objective", 0), sense=pyo.maximize if maximize.get(0) else pyo.minimize
    )
    model.c = pyo.Constraint(pyo.Any)
    complementary = []
    for i, bounds in enumerate(row_bounds):
        row = body("row", i)
        if isinstance(bounds, int):
            complementary.append((model.x[bounds], row))
        elif bounds != (None, None) and not _holds_anyway(row, *bounds):
            low, high = bounds
            model.c[i] = (row, low) if low == high else (low, row, high)
    if complementary:
        complement(model, complementary)
    if factors:
        model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        for kind, owners in enumerate((model.x, model.c, {0: model.objective})):
            for k, factor in factors.get(kind, ()):
                if k in owners:
                    model.scaling_factor[owners[k]] = factor
    return model
