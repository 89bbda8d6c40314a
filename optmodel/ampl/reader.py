"""Read an `.nl` file into a `Problem`. The format is that of D. M. Gay, "Writing .nl Files"."""

from __future__ import annotations

import io
import math
import os
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..algebra.evaluator import Evaluator
from ..algebra.functions import Functions
from ..algebra.graph import SHORT_SUM, Terms
from ..collector import collector_paused
from ..errors import ModelError, OptionError, OptmodelWarning, UnsupportedModelError
from ..numerics.arrays import Floats
from ..problem import Names, Point, Problem, SpecialSet, without_far_bounds
from ..stopping import check_deadline
from .expressions import Builder, Value, added, shared
from .header import Header, read_header
from .source import BOUND_FIELDS, BinarySource, MalformedError, Source, TextSource, contents

#: What a suffix belongs to, as the two lowest bits of its flags say.
VARIABLES, ROWS, OBJECTIVES, PROBLEM = range(4)
#: The flag of a suffix whose values are real.
REAL_FLAG = 4
#: The flags of a complementarity row for the bounds of its variable that take part.
LOWER_FLAG = 1
UPPER_FLAG = 2
_USED_SUFFIXES = ("scaling_factor", "ipopt_zL_in", "ipopt_zU_in", "sosno", "ref")


class NlFile(NamedTuple):
    """A problem, the header that its `.sol` file needs, and whether it came with names."""

    problem: Problem
    header: Header
    named: bool


def read_nl(path: str | os.PathLike[str]) -> Problem:
    """The `Problem` of an `.nl` file, text or binary, gzipped or not, with its first objective.

    Names come from the `.col` and `.row` files beside it, if there are any.
    """
    return read_file(Path(path)).problem


def stub_of(path: Path) -> str:
    """The name that the `.nl`, `.col`, `.row` and `.sol` files share."""
    stub = str(path)
    for ending in ".gz", ".nl":
        stub = stub[: -len(ending)] if stub.lower().endswith(ending) else stub
    return stub


def read_file(path: Path, objective: int | None = None) -> NlFile:
    """`objective` counts from 1, and 0 asks for none."""
    data = contents(path)
    stream = io.BytesIO(data)
    source: Source
    source = text = TextSource(data, stream)
    try:
        header = read_header(text)
        if header.byte_order is not None:
            source = BinarySource(data, stream, header.byte_order)
        with collector_paused():
            segments = _Segments(source, header)
            segments.read()
            return segments.assemble(stub_of(path), objective)
    except StopIteration:
        cause = "the file ends too soon: it is truncated" if data else "the file is empty"
    except MalformedError as fault:
        cause = str(fault)
    except UnsupportedModelError as refusal:
        raise type(refusal)(f"Cannot take '{path}' ({source.place()}). {refusal}") from None
    raise ModelError(f"Cannot read '{path}', {source.place()}: {cause}.")


class _Segments:
    """What follows the header. Each method reads one kind of segment."""

    def __init__(self, source: Source, header: Header) -> None:
        self.source = source
        self.header = header
        n, m = header.variables, header.rows
        self.builder = Builder(n)
        self.seen: set[tuple[str, int]] = set()
        self.nonlinear: dict[tuple[str, int], Value] = {}
        self.maximised: dict[int, bool] = {}
        #: For each row that complements a variable: which of its bounds count, and that variable.
        self.conditions: dict[int, tuple[int, int]] = {}
        #: For "J" and "G": the row or objective, the variable and the weight of each term.
        self.linear: dict[str, tuple[list[int], list[int], list[float]]] = {
            key: ([], [], []) for key in "JG"
        }
        self.bounds = {key: np.zeros((2, 0)) for key in "br"}
        self.starts = {"x": np.zeros(n), "d": np.zeros(m)}
        self.suffixes: dict[tuple[int, str], Floats] = {}
        self.sizes = dict.fromkeys("bx", n) | dict.fromkeys("CJrd", m)
        self.sizes |= dict.fromkeys("OG", header.objectives)

    def read(self) -> None:
        readers: dict[str, Callable[[str], None]] = {
            **dict.fromkeys("CO", self._expression),
            **dict.fromkeys("JG", self._terms),
            **dict.fromkeys("br", self._bounds),
            **dict.fromkeys("xd", self._start),
            **dict.fromkeys("kK", self._column_counts),
            "F": self._function,
            "V": self._defined,
            "S": self._suffix,
        }
        while True:
            check_deadline()
            try:
                key = self.source.key()
            except StopIteration:
                return self._check_complete()
            if key not in readers:
                raise MalformedError(f"expected a segment such as 'C' or 'b', and found {key!r}")
            readers[key](key)

    def _claim(self, key: str, index: int | None = None) -> None:
        name = key if index is None else f"{key}{index}"
        if index is not None and not 0 <= index < self.sizes[key]:
            raise MalformedError(f"{name} is not among the {self.sizes[key]} of the header")
        if (key, index or 0) in self.seen:
            raise MalformedError(f"the segment {name} comes twice")
        self.seen.add((key, index or 0))

    def _pairs(
        self, count: int, size: int, kinds: str = "id"
    ) -> tuple[Sequence[int], Sequence[float]]:
        if not 0 <= count <= size:
            raise MalformedError(f"the segment announces {count:,} entries, of {size:,} possible")
        return self.source.pairs(count, size, kinds)

    def _expression(self, key: str) -> None:
        index, *sense = self.source.fields("ii" if key == "O" else "i")
        self._claim(key, index)
        if sense:
            self.maximised[index] = sense != [0]
        self.nonlinear[key, index] = self.builder.read(self.source)

    def _function(self, key: str) -> None:
        index, _, _, name = self.source.fields("iiiw")
        self.builder.import_function(index, name)

    def _defined(self, key: str) -> None:
        index, count, _ = self.source.fields("iii")
        first, builder = self.header.variables, self.builder
        if not first <= index < first + self.header.defined or index in builder.defined:
            raise MalformedError(f"V{index} comes twice, or the header does not announce it")
        columns, weights = self._pairs(count, first + self.header.defined)
        linear = zip(weights, map(builder.reference, columns), strict=True)
        terms = [k * v if type(v) is float else (k, v) for k, v in linear]
        rest = builder.read(self.source)
        value = added(*terms, rest)
        short = type(rest) is float and count <= SHORT_SUM and max(columns, default=-1) < first
        builder.defined[index] = value if short else shared(value)

    def _terms(self, key: str) -> None:
        index, count = self.source.fields("ii")
        self._claim(key, index)
        owners, columns, weights = self.linear[key]
        more_columns, more_weights = self._pairs(count, self.header.variables)
        owners += [index] * count
        columns += more_columns
        weights += more_weights

    def _bounds(self, key: str) -> None:
        source = self.source
        lower: list[float] = []
        upper = []
        source.fields("")
        self._claim(key)
        for _ in range(self.sizes[key]):
            kind = source.key()
            if kind == "5" and key == "r":
                self._note_condition(len(lower))
                lower.append(0.0)
                upper.append(0.0)
                continue
            if kind not in BOUND_FIELDS:
                raise MalformedError(f"expected a kind of bound, 0 to 4, and found {kind!r}")
            numbers = source.fields(BOUND_FIELDS[kind])
            # 0 is a range, 1 an upper bound, 2 a lower bound, 3 no bound and 4 an equality.
            low = numbers[0] if kind in "024" else -math.inf
            high = numbers[-1] if kind in "014" else math.inf
            if not (low < math.inf and high > -math.inf):
                raise MalformedError(f"{low} and {high} cannot be a lower and an upper bound")
            lower.append(low)
            upper.append(high)
        self.bounds[key] = np.array(without_far_bounds(*np.array([lower, upper], float)))

    def _note_condition(self, row: int) -> None:
        ends, variable = self.source.fields("ii")
        if not (0 <= ends <= LOWER_FLAG | UPPER_FLAG and 1 <= variable <= self.header.variables):
            raise MalformedError(f"'5 {ends} {variable}' names no variable that a row complements")
        self.conditions[row] = ends, variable - 1

    def _state_conditions(self) -> None:
        """Make each row that complements a variable the residual of that condition."""
        rows, columns, weights = self.linear["J"]
        bodies = {row: [self.nonlinear.get(("C", row), 0.0)] for row in self.conditions}
        for k, row in enumerate(rows if bodies else ()):
            if row in bodies:
                bodies[row].append((weights[k], columns[k] + 1))
                weights[k] = 0.0
        for row, (ends, j) in self.conditions.items():
            low, high = self.bounds["b"][:, j].tolist()
            low = low if ends & LOWER_FLAG else -math.inf
            high = high if ends & UPPER_FLAG else math.inf
            self.nonlinear["C", row] = self.builder.condition(added(*bodies[row]), j + 1, low, high)

    def _start(self, key: str) -> None:
        (count,) = self.source.fields("i")
        indices, values = self._pairs(count, self.sizes[key])
        self.starts[key][indices] = values

    def _column_counts(self, key: str) -> None:
        """They help a reader that stores the Jacobian by columns."""
        (count,) = self.source.fields("i")
        if count != self.header.variables - 1 and (count or self.header.variables):
            raise MalformedError(f"expected {self.header.variables - 1} column counts, not {count}")
        for _ in range(count):
            self.source.record("i")

    def _suffix(self, key: str) -> None:
        flags, count, name = self.source.fields("iiw")
        header = self.header
        kind = flags & 0b11
        size = (header.variables, header.rows, header.objectives, 1)[kind]
        # Pyomo writes reals into integer suffixes, which in text does no harm.
        real = flags & REAL_FLAG or header.byte_order is None
        indices, values = self._pairs(count, size, "id" if real else "ii")
        if name in _USED_SUFFIXES:
            if (kind, name) not in self.suffixes:
                self.suffixes[kind, name] = np.zeros(size)
            self.suffixes[kind, name][indices] = values

    def _check_complete(self) -> None:
        header, data = self.header, self.source.data
        if name := next(self._missing_segments(), None):
            raise MalformedError(f"the file ends without the segment {name}: it is truncated")
        for key, announced in zip("JG", header.nonzeros, strict=True):
            if (found := len(self.linear[key][0])) != announced:
                raise MalformedError(
                    f"the {key} segments hold {found:,} terms, and the header announces "
                    f"{announced:,}: the file is truncated or damaged"
                )
        last_line = data[data.rfind(b"\n") + 1 :]
        ends_in_number = last_line[-1:].strip() and b"#" not in last_line
        if header.byte_order is None and ends_in_number:
            raise MalformedError(
                "the last line has no line end, so its number may be truncated; "
                "if it is whole, add one"
            )

    def _missing_segments(self) -> Iterator[str]:
        yield from (key for key in "br" if self.sizes[key] and (key, 0) not in self.seen)
        for key, count in ("C", self.header.nonlinear_rows), ("O", self.header.objectives):
            yield from (f"{key}{k}" for k in range(count) if (key, k) not in self.seen)

    def assemble(self, stub: str, objective: int | None) -> NlFile:
        header = self.header
        n, m = header.variables, header.rows
        if objective is not None and objective > header.objectives:
            raise OptionError(f"'objno' is {objective}, and the file has {header.objectives}.")
        # The objective's index, or -1 for none.
        goal = (min(1, header.objectives) if objective is None else objective) - 1
        columns = _names(f"{stub}.col", (n,))
        rows = _names(f"{stub}.row", (m, m + header.objectives))
        row_names = rows[:m] if rows else Names(m, "c{}".format)
        goal_name = None if goal < 0 else rows[m + goal] if rows[m:] else f"o{goal}"
        self._state_conditions()
        outputs = [("O", goal), *(("C", i) for i in range(m))]
        graph = self.builder.graph(
            [self.nonlinear.get(key, 0.0) for key in outputs], self._linear_terms(goal)
        )
        for form in graph.terms.form[~np.isfinite(graph.terms.weight)][:1].tolist():
            output = graph.output_using(form)
            name = row_names[output - 1] if output else goal_name
            raise ModelError(f"'{name}' holds a coefficient that overflows.")
        y = self.starts["d"]
        z = self._values(VARIABLES, "ipopt_zL_in", n) + self._values(VARIABLES, "ipopt_zU_in", n)
        (lower, upper), (row_lower, row_upper) = self.bounds["b"], self.bounds["r"]
        problem = Problem(
            Functions.of(Evaluator(graph)),
            Point(self.starts["x"], y, z),
            lower,
            upper,
            row_lower,
            row_upper,
            header.discrete,
            columns or Names(n, "v{}".format),
            row_names,
            goal_name,
            sense=-1.0 if self.maximised.get(goal) else 1.0,
            warm=bool(y.any() or z.any()),
            scaling=self._scaling(goal),
            special_sets=self._special_sets(),
        )
        return NlFile(problem, header, bool(columns or rows))

    def _linear_terms(self, goal: int) -> list[Terms]:
        jacobian, gradients = (
            Terms(np.array(owner, np.intp), np.array(column, np.intp) + 1, np.array(weight, float))
            for owner, column, weight in self.linear.values()
        )
        gradient = gradients.take(gradients.form == goal)
        return [
            gradient._replace(form=0 * gradient.form),
            jacobian._replace(form=jacobian.form + 1),
        ]

    def _values(self, kind: int, name: str, size: int) -> Floats:
        return self.suffixes.get((kind, name), np.zeros(size))

    def _scaling(self, goal: int) -> tuple[Floats, Floats] | None:
        """A factor of 0 is how the format says that there is none."""
        if all(name != "scaling_factor" for _, name in self.suffixes):
            return None
        header = self.header
        variables, rows, goals = (
            abs(self._values(kind, "scaling_factor", size))
            for kind, size in enumerate((header.variables, header.rows, header.objectives))
        )
        outputs = np.concatenate(([goals[goal] if goal >= 0 else 0.0], rows))
        return np.where(variables > 0, variables, 1.0), np.where(outputs > 0, outputs, 1.0)

    def _special_sets(self) -> tuple[SpecialSet, ...]:
        """Variables with the same `sosno` are a set, of level 2 if that is negative, in the order
        of `ref`."""
        if (VARIABLES, "sosno") not in self.suffixes:
            return ()
        numbers = self.suffixes[VARIABLES, "sosno"]
        order = np.lexsort((self._values(VARIABLES, "ref", len(numbers)), numbers))
        found, starts = np.unique(numbers[order], return_index=True)
        return tuple(
            SpecialSet(f"sosno {number:g}", 1 if number > 0 else 2, members)
            for number, members in zip(found.tolist(), np.split(order, starts[1:]), strict=False)
            if number
        )


def _names(name: str, counts: tuple[int, ...]) -> list[str]:
    """The names in a `.col` or `.row` file; none if it is absent or belongs to another model."""
    path = Path(name)
    if not path.is_file():
        return []
    lines = contents(path).splitlines()
    names = [line.strip().decode("utf-8", "backslashreplace") for line in lines if line.strip()]
    if len(names) in counts:
        return _distinct(names)
    message = f"'{path}' is ignored: it has {len(names):,} names, and should have {counts[-1]:,}."
    warnings.warn(message, OptmodelWarning, stacklevel=5)
    return []


def _distinct(names: list[str]) -> list[str]:
    """Results are tables by name, so a repeated name gets a number: x, x#2, x#3."""
    taken = set(names)
    if len(taken) == len(names):
        return names
    uses: Counter[str] = Counter()
    for k, name in enumerate(names):
        uses[name] += 1
        if uses[name] > 1:
            while f"{name}#{uses[name]}" in taken:
                uses[name] += 1
            names[k] = f"{name}#{uses[name]}"
    return names
