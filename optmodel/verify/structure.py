"""Name the parts of a square system that make it singular, whatever its values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..numerics.arrays import Floats, Ints, compressed
from ..numerics.libraries import sp
from ..numerics.structure import Part, singular_parts
from ..problem import Problem
from ..result import Diagnosis, Finding
from .diagnosis import listed


def with_structure(problem: Problem, x: Floats, found: Diagnosis | None) -> Diagnosis | None:
    """The diagnosis, or that of a singular structure. A conflict keeps its own cause."""
    if (square := problem.square) is None:
        return found
    equal, free, (rows, columns), _ = square
    starts = rows.searchsorted(np.arange(len(equal) + 1))
    pattern = compressed(sp.csr_matrix, np.ones(len(rows)), columns, starts, len(free))
    over, under = (Part(equal[part.rows], free[part.columns]) for part in singular_parts(pattern))
    if not len(over.rows):
        return found
    text = (
        f"The system is square but singular. Over-determined: {_words(problem, over)}. "
        f"Under-determined: {_words(problem, under)}."
    )
    if found is not None and found.cause in ("conflict", "domain"):
        return replace(found, explanation=f"{found.explanation} {text}")
    misses = abs(problem.excess(problem.functions.at(x).rows))
    return Diagnosis(
        "singular",
        text,
        "Free a variable of the first group, and fix one of the second.",
        proved=True,
        rows=tuple(Finding(problem.row_names[i], float(misses[i])) for i in over.rows.tolist()),
        variables=tuple(
            Finding(problem.variable_names[j], float(x[j])) for j in under.columns.tolist()
        ),
    )


def _words(problem: Problem, part: Part) -> str:
    def counted(kind: str, names: Sequence[str], chosen: Ints) -> str:
        if not len(chosen):
            return f"no {kind}"
        quoted = listed(f"'{names[k]}'" for k in chosen.tolist())
        return f"{len(chosen)} {kind}{'s' * (len(chosen) > 1)} ({quoted})"

    constraints = counted("constraint", problem.row_names, part.rows)
    return f"{constraints} in {counted('variable', problem.variable_names, part.columns)}"
