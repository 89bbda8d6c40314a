"""What kind of problem a model is, and what in it may give a solver trouble. Nothing is solved."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..algebra.analysis import HIGHER, polynomial_degrees
from ..algebra.graph import Graph
from ..errors import OptmodelError
from ..numerics.arrays import Bools, Floats, Ints
from ..plugin import choice, registry
from ..plugin.options import Options
from ..problem import Problem
from ..reductions import reformulate
from ..reductions.branches import recognised
from ..result import NaturalSizes
from ..verify.convexity import proved_convex

#: The most names shown for one finding, so that they fit a line.
MAX_NAMES = 8
#: The report suggests `spatial_bb` for a nonconvex model of up to this many variables.
MAX_GLOBAL_VARIABLES = 500
#: A function is badly scaled if all its derivatives are below this.
SMALL_DERIVATIVE = 1e-6
#: So is one with a derivative above this, or with coefficients that are this many times apart.
LARGE_DERIVATIVE = 1e8


def inspect(problem: Problem) -> dict[str, Any]:
    """The report, as plain data."""
    graph = problem.functions.evaluator.graph
    with np.errstate(all="ignore"):
        degrees = polynomial_degrees(graph, problem.lower < problem.upper)[1][graph.top.forms]
        at = problem.functions.at(problem.clip(problem.start.x))
        gradient, jacobian = at.gradient(), at.jacobian_matrix()
        values = np.concatenate(([at.objective], at.rows))
        findings = list(_findings(problem, degrees, values, gradient, jacobian))
        convex = proved_convex(reformulate(recognised(problem)))
        unproved = problem.unproved & (not convex)
    sense = "minimise" if problem.sense > 0 else "maximise"
    return {
        "kind": _kind(problem, degrees),
        "objective": problem.objective_name and {"name": problem.objective_name, "sense": sense},
        "variables": {
            "all": problem.n,
            "discrete": int(problem.discrete.sum()),
            "fixed": int((problem.lower == problem.upper).sum()),
        },
        "rows": {
            "all": problem.m,
            "equalities": int((problem.row_lower == problem.row_upper).sum()),
            "nonlinear": int((degrees[1:] > 1).sum()),
        },
        "special_sets": len(problem.special_sets),
        "nonzeros": int(jacobian.nnz),
        "convex": convex,
        "not_proved_convex": _listed(unproved, problem.output_name),
        "scaling": {
            "gradient": _span(gradient),
            "jacobian": _span(jacobian.data),
            "bounds": _span(np.concatenate((problem.lower, problem.upper))),
            "row_bounds": _span(np.concatenate((problem.row_lower, problem.row_upper))),
        },
        "natural_sizes": NaturalSizes.of(problem)._asdict(),
        "suspicious": [finding for finding in findings if finding["count"]],
        "solvers": {name: _refusal(name, problem) for name in registry.names()},
        "choice": choice.chosen(registry.AUTOMATIC, problem),
    }


def _kind(problem: Problem, degrees: Ints) -> str:
    objective = degrees[0]
    rows = degrees[1:].max(initial=0)
    if max(objective, rows) >= HIGHER:
        kind = "nonlinear"
    elif rows == 2:
        kind = "quadratically constrained"
    else:
        kind = "quadratic" if objective == 2 else "linear"
    kind = ("" if problem.continuous else "mixed-integer ") + kind
    kind += " program" if problem.objective_name else " feasibility problem"
    if not problem.m:
        bounded = np.isfinite(problem.lower).any() or np.isfinite(problem.upper).any()
        return kind + (", with bounds only" if bounded else ", unconstrained")
    return kind + (", with linear constraints" if objective >= HIGHER and rows <= 1 else "")


def _listed(marked: Bools, name_of: Any) -> dict[str, Any]:
    found = marked.nonzero()[0]
    return {"count": len(found), "names": [name_of(k) for k in found[:MAX_NAMES].tolist()]}


def _span(values: Floats) -> list[float] | None:
    """The least and the greatest size of the numbers that are finite and not zero."""
    sizes = abs(values[np.isfinite(values) & (values != 0)])
    return [float(sizes.min()), float(sizes.max())] if len(sizes) else None


def _findings(
    problem: Problem, degrees: Ints, values: Floats, gradient: Floats, jacobian: sp.csr_matrix
) -> Iterator[dict[str, Any]]:
    def outputs(cause: str, marked: Bools) -> dict[str, Any]:
        return {"cause": cause, **_listed(marked, problem.output_name)}

    def rows(cause: str, marked: Bools) -> dict[str, Any]:
        return {"cause": cause, **_listed(marked, problem.row_names.__getitem__)}

    def variables(cause: str, marked: Bools) -> dict[str, Any]:
        return {"cause": cause, **_listed(marked, problem.variable_names.__getitem__)}

    free, equal = problem.lower < problem.upper, problem.row_lower == problem.row_upper
    slopes = sp.vstack((sp.csr_matrix(gradient[None]), jacobian), "csr")[:, free.nonzero()[0]]
    slopes.eliminate_zeros()
    least, most = _extreme_entries(slopes)
    defined = np.isfinite(values) & np.isfinite(most)
    graph = problem.functions.evaluator.graph

    yield variables("has a lower bound above its upper bound", problem.lower > problem.upper)
    yield rows("cannot hold within the bounds", _impossible_rows(problem))
    yield outputs("is undefined, or has no derivative, at the start", ~defined)
    yield rows("holds no free variable", degrees[1:] == 0)
    yield rows(
        "is an equality with no slope at the start", equal & (degrees[1:] > 0) & (most[1:] == 0)
    )
    yield rows(
        "repeats an earlier linear constraint, up to a factor",
        _repeats(slopes[1:], degrees[1:] == 1),
    )
    if equal.sum() > free.sum():
        yield rows(f"is one of more equalities than the {free.sum()} free variables", equal)
    yield outputs("has a kink or a jump", _nonsmooth(graph))
    yield outputs(
        f"has a derivative above {LARGE_DERIVATIVE:.0e} at the start",
        defined & (most > LARGE_DERIVATIVE),
    )
    yield outputs(
        f"has all derivatives under {SMALL_DERIVATIVE:.0e} at the start",
        (most > 0) & (most < SMALL_DERIVATIVE),
    )
    linear = defined & (degrees == 1)
    yield outputs(
        f"has coefficients over {LARGE_DERIVATIVE:.0e} apart",
        linear & (most > LARGE_DERIVATIVE * least),
    )
    used = np.bincount(graph.terms.source, minlength=graph.sources)[1 : graph.base] > 0
    yield variables("appears in no constraint and not in the objective", free & ~used)
    unbounded = ~(np.isfinite(problem.lower) & np.isfinite(problem.upper))
    listed = np.isin(np.arange(problem.n), list(problem.catalogues))
    yield variables("is an integer with an infinite range", problem.discrete & unbounded & ~listed)


def _impossible_rows(problem: Problem) -> Bools:
    """The constraints that are violated even at the best value that the variables' bounds allow."""
    low, high, ranges = problem.row_lower, problem.row_upper, problem.box.outputs
    wanted = np.maximum(low, np.minimum(high, 0))
    nearest = np.minimum(np.maximum(wanted, ranges.low[1:]), ranges.high[1:])
    return (low > high) | (problem.violations(nearest) > Options.feas_tol)


def _extreme_entries(matrix: sp.csr_matrix) -> tuple[Floats, Floats]:
    """The least and the greatest size of each row's stored entries."""
    count = matrix.shape[0]
    row = np.arange(count).repeat(np.diff(matrix.indptr))
    least, most = np.full(count, np.inf), np.zeros(count)
    np.minimum.at(least, row, abs(matrix.data))
    np.maximum.at(most, row, abs(matrix.data))
    return least, most


def _repeats(matrix: sp.csr_matrix, linear: Bools) -> Bools:
    """The linear rows of two or more terms that are parallel to an earlier one."""
    matrix.sort_indices()
    seen, repeats = set(), np.zeros(len(linear), bool)
    for i in (linear & (np.diff(matrix.indptr) > 1)).nonzero()[0].tolist():
        span = slice(matrix.indptr[i], matrix.indptr[i + 1])
        direction = (matrix.data[span] / matrix.data[span.start]).astype(np.float32)
        key = matrix.indices[span].tobytes(), direction.tobytes()
        repeats[i] = key in seen
        seen.add(key)
    return repeats


def _nonsmooth(graph: Graph) -> Bools:
    """The outputs that hold an operation which is not smooth."""
    sources, forms = np.zeros(graph.sources, bool), np.zeros(graph.forms, bool)
    for level in (*graph.levels, graph.top):
        form, source, _ = graph.terms.take(level.terms)
        forms[form[sources[source]]] = True
        for operator, _, nodes, operands, _ in level.groups:
            below = reduce(np.logical_or, [forms[span] for span in operands])
            sources[nodes] = below | (not operator.smooth)
    return forms[graph.top.forms]


def _refusal(name: str, problem: Problem) -> str | None:
    """Why a solver does not fit, or None if it does."""
    try:
        solver = registry.load(name)()
    except Exception as error:
        return f"Cannot be loaded: {error}"
    try:
        solver.check(problem, name)
    except OptmodelError as error:
        return str(error)
    return None


def _extremes(sizes: dict[str, float]) -> str:
    ranked = [f"{name} {sizes[name]:.0e}" for name in sorted(sizes, key=sizes.__getitem__)]
    if len(ranked) > MAX_NAMES:
        ranked[MAX_NAMES // 2 : -MAX_NAMES // 2] = ["..."]
    return ", ".join(ranked) or "none"


_LABELS = {"row_bounds": "right sides"}


def lines(report: dict[str, Any]) -> Iterator[str]:
    """The report, for a person."""
    yield from _summary_lines(report)
    yield from _size_lines(report)
    yield "\nSuspicious" if report["suspicious"] else "\nNothing looks suspicious."
    for finding in report["suspicious"]:
        yield f"  {_names(finding)}: {'each ' * (finding['count'] > 1)}{finding['cause']}"
    yield from _solver_lines(report)


def _names(found: dict[str, Any]) -> str:
    more = found["count"] - len(found["names"])
    return ", ".join(found["names"]) + (f" and {more:,} more" if more else "")


def _summary_lines(report: dict[str, Any]) -> Iterator[str]:
    def counts(part: dict[str, int]) -> str:
        kinds = ", ".join(f"{n:,} {kind}" for kind, n in part.items() if n and kind != "all")
        return f"{part['all']:,}" + (f" ({kinds})" if kinds else "")

    objective = report["objective"]
    unproved = report["not_proved_convex"]
    relaxed = ", once its variables are relaxed" * ("mixed" in report["kind"])
    yield f"kind         {report['kind']}"
    yield (
        f"objective    {objective['sense']} {objective['name']}"
        if objective
        else "objective    none"
    )
    yield f"variables    {counts(report['variables'])}"
    yield f"constraints  {counts(report['rows'])}, with {report['nonzeros']:,} nonzeros"
    if report["special_sets"]:
        yield f"SOS          {report['special_sets']:,}"
    doubt = f"not proved, because of {_names(unproved)}" if unproved["count"] else "not proved"
    yield f"convex       {f'proved{relaxed}' if report['convex'] else doubt}"


def _size_lines(report: dict[str, Any]) -> Iterator[str]:
    yield "\nSizes, with derivatives at the start"
    for part, span in report["scaling"].items():
        yield f"  {_LABELS.get(part, part):12}" + (
            "{:.0e} to {:.0e}".format(*span) if span else "none"
        )
    yield "\nNatural sizes, the least and the greatest"
    natural = report["natural_sizes"]
    for part in "variables", "constraints":
        yield f"  {part:12}{_extremes(natural[part])}"
    if report["objective"]:
        yield f"  {'objective':12}{natural['objective']:.0e}"


def _solver_lines(report: dict[str, Any]) -> Iterator[str]:
    fitting = [name for name, refusal in report["solvers"].items() if refusal is None]
    yield f"\nSolvers that fit: {', '.join(fitting)}. The automatic choice is {report['choice']}."
    if not report["convex"] and report["variables"]["all"] <= MAX_GLOBAL_VARIABLES:
        yield "That may give only a local optimum. spatial_bb seeks the global one, with a proof."
    for name, refusal in report["solvers"].items():
        if refusal is not None:
            yield f"  not {name}: {refusal.split('. ')[0].rstrip('.')}."
