"""Explain a failure in the model's own names."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ..algebra import domain
from ..algebra.functions import Evaluation
from ..algebra.operators import MAXIMUM, Operator
from ..numerics.arrays import Floats, Ints, largest, scatter
from ..numerics.gram import GramSystem
from ..numerics.libraries import sp
from ..numerics.seeded import normal_numbers
from ..problem import Problem
from ..result import Diagnosis, Finding, Stop
from .conflict import Conflict
from .first_order import FirstOrder
from .singular import operand_sizes
from .verdict import Verdict

#: How many operators with a restricted domain are looked at, to explain a conflict.
SEARCHED_DOMAINS = 100
#: How many components a sentence names.
NAMED = 6
#: How many a ranking keeps.
RANKED = 20
#: A component with less than this share of the largest one's part in a fault is not named.
MINOR_SHARE = 1e-3
#: An operand within this share of its size of a kink, a jump or a domain's edge is at it.
EDGE_SHARE = 1e-5
#: Multipliers this many times the objective's gradient suggest that there are none.
HUGE_MULTIPLIER_RATIO = 1e4
#: Coefficients that span this ratio are badly scaled.
BAD_SCALING_RATIO = 1e8
#: Rows of norm 1 with a combination smaller than this are dependent.
DEPENDENT_NORM = 1e-7
#: A few rows need only come this near. In a long chain, such as a fine discretisation, all do.
NEARLY_DEPENDENT_NORM = 1e-4
#: An optimum gets a caveat if its violation is worth this share of the objective.
FRAGILE_SHARE = 1e-4


def listed(parts: Iterable[str]) -> str:
    parts = list(parts)
    more = f" and {len(parts) - NAMED} more" if len(parts) > NAMED else ""
    return ", ".join(parts[:NAMED]) + more


def amounts_of(findings: Sequence[Finding], word: str = "by") -> str:
    return listed(f"'{name}' ({word} {amount:.3g})" for name, amount in findings)


def constraints_named(rows: Sequence[Finding]) -> str:
    return f"the constraint{'s' * (len(rows) > 1)} " + listed(f"'{row.name}'" for row in rows)


def _worst(scores: np.ndarray, threshold: float) -> Ints:
    scores = np.where(np.isnan(scores), np.inf, scores)
    ranked = (-scores).argsort(kind="stable")[:RANKED]
    return ranked[scores[ranked] > threshold]


def _findings(names: Sequence[str], chosen: Ints, amounts: Floats) -> tuple[Finding, ...]:
    return tuple(Finding(names[k], float(amounts[k])) for k in chosen.tolist())


def most_violated(check: FirstOrder, tolerance: float) -> tuple[Finding, ...]:
    problem, chosen = check.problem, _worst(check.violations, tolerance)
    return _findings(problem.row_names, chosen, abs(problem.excess(check.evaluation.rows)))


def _bounds(problem: Problem, variables: Ints, bounds: Floats) -> tuple[tuple[Finding, ...], str]:
    findings, words = [], []
    for j, bound in zip(variables.tolist(), bounds.tolist(), strict=True):
        at_lower, at_upper = bound == problem.lower[j], bound == problem.upper[j]
        relation = "==" if at_lower and at_upper else ">=" if at_lower else "<="
        findings.append(Finding(problem.variable_names[j], bound))
        words.append(f"{problem.variable_names[j]} {relation} {bound:.6g}")
    return tuple(findings), f"the bounds {listed(words)}" if findings else ""


def proved_conflict(problem: Problem, conflict: Conflict) -> Diagnosis:
    rows = tuple(
        Finding(problem.row_names[i], float(conflict.shortfall)) for i in conflict.rows.tolist()
    )
    bounds, bound_words = _bounds(problem, conflict.variables, conflict.bounds)
    row_words = constraints_named(rows) if rows else ""
    text = f"{' and '.join(filter(None, (row_words, bound_words)))} cannot hold"
    if conflict.shortfall:
        text += f"; the shortfall is {conflict.shortfall:.3g}"
    else:
        text += _where_defined(problem, conflict.rows)
    return Diagnosis(
        "conflict",
        f"Infeasible (proved by {conflict.basis}): {text}.",
        "Relax or correct one of them." if len(rows + bounds) > 1 else "Relax or correct it.",
        proved=True,
        rows=rows,
        bounds=bounds,
    )


def _where_defined(problem: Problem, rows: Ints) -> str:
    """Words for an operator whose domain limits these rows' variables, as a bound would."""
    sweep = problem.functions.at(problem.clip(problem.start.x)).sweep
    graph, (i, j) = sweep.evaluator.graph, problem.functions.jacobian_pattern
    variables = j[np.isin(i, rows)]
    for form in domain.guards(sweep, problem.box, 1.0).forms[:SEARCHED_DOMAINS].tolist():
        if np.isin(graph.inputs_under(np.array([form])), variables).any():
            name = problem.output_name(graph.output_using(form))
            return f" where the {graph.operator_of(form).name} in '{name}' is defined"
    return ""


def local_conflict(check: FirstOrder, tolerance: float) -> Diagnosis:
    """From a stationary point of the violation: the rows that pull hardest against each other."""
    problem, values = check.problem, check.evaluation.rows
    excess = abs(problem.excess(values))
    share = abs(check.y) * np.where(check.violations > tolerance, excess, 0.0)
    chosen = _worst(share, 1e-4 * largest(share))
    rows = _findings(problem.row_names, chosen, excess)
    # A row that became a bound holds exactly, and takes part all the same.
    pulls = abs(check.y) * check.row_sizes
    holding = _worst(pulls * (share == 0), MINOR_SHARE * largest(pulls[chosen]))
    rows += _findings(problem.row_names, holding, excess)
    moves = check.free_sizes
    pressed = _worst(abs(check.z) * moves, MINOR_SHARE * largest(check.scale * moves))
    bounds, words = _bounds(
        problem, pressed, np.where(check.z > 0, problem.lower, problem.upper)[pressed]
    )
    return Diagnosis(
        "conflict",
        "Infeasible (local: no nearby point is less violated, but one elsewhere may be feasible). "
        f"In conflict: {amounts_of(rows, 'violated by')}{', with ' + words if words else ''}.",
        "Check these constraints, or start from another point.",
        rows=rows,
        bounds=bounds,
    )


def runaway(problem: Problem, first: Floats, last: Evaluation) -> Diagnosis:
    # A variable that is in no row, and only harms the objective, was merely carried along.
    tied = np.bincount(problem.functions.jacobian_pattern.columns, minlength=problem.n) > 0
    harms = problem.sense * last.gradient() * (last.x - first) > 0
    move = abs(last.x - first) * (tied | ~harms)
    # Along a parabola, one variable runs as the square root of the other.
    least = MINOR_SHARE * min(largest(move), largest(move) ** 0.5)
    variables = _findings(problem.variable_names, _worst(move, least), last.x)
    return Diagnosis(
        "runaway",
        f"Unbounded: '{problem.objective_name}' reaches {last.objective:.3g} along feasible "
        f"points. Running away: {amounts_of(variables, 'to')}.",
        "Bound them, or add the constraint that should hold them.",
        variables=variables,
    )


def _nowhere_defined(problem: Problem, form: int) -> bool:
    """Whether the whole range of an operand is outside its operator's domain."""
    graph, ranges = problem.box.graph, problem.box.forms
    operator, low, high = graph.operator_of(form), ranges.low[form], ranges.high[form]
    if operator.arity > 1:
        return operator.pole is not None and low == high == 0
    low, high = max(low, operator.domain[0]), min(high, operator.domain[1])
    parameter = graph.parameter[graph.feeds[[form]] - graph.base]
    if low != high:
        return low > high
    return not np.isfinite(operator.value(parameter, np.array([low]))[0])


def undefined(problem: Problem, x: Floats) -> Diagnosis | None:
    """The operator that has no value or no slope at x. `proved` if it has none anywhere."""
    sweep = problem.functions.at(x).sweep
    graph, ranges = sweep.evaluator.graph, problem.box.forms
    faults = domain.faults(sweep, problem.box).tolist()
    if not faults:
        return None

    branches = any(operator.selects for operator in graph.operators)  # one may avoid the fault
    proofs = [form for form in faults if not branches and _nowhere_defined(problem, form)]
    form = (proofs or faults)[0]
    name, operator = problem.output_name(graph.output_using(form)), graph.operator_of(form).name
    inputs = graph.inputs_under(np.array([form]))[:RANKED]
    variables = _findings(problem.variable_names, inputs, x)
    if proofs:
        text = (
            f"Infeasible (proved by bounds): the {operator} in '{name}' is undefined everywhere, "
            f"as its argument lies in [{ranges.low[form]:.6g}, {ranges.high[form]:.6g}]."
        )
    else:
        text = (
            f"No point was found where the model is defined: the {operator} in '{name}' has no "
            f"value or no slope at its argument {sweep.forms[form]:.6g}."
        )
    names = listed(f"'{variable.name}'" for variable in variables)
    advice = f"Check the bounds and start values of {names}." if variables else ""
    rows = (Finding(name, float(sweep.forms[form])),)
    return Diagnosis("domain", text, advice, bool(proofs), rows, variables=variables)


def fragility(check: FirstOrder) -> Diagnosis | None:
    """For an optimum whose multipliers are so large that the violation moves the objective."""
    problem = check.problem
    if not (check.residuals.violation and check.y.any()):
        return None
    worth = abs(check.y * problem.excess(check.evaluation.rows))
    if worth.sum() <= FRAGILE_SHARE * check.value_scale:
        return None
    rows = _findings(problem.row_names, _worst(worth, largest(worth) / 100), check.point.y)
    text = (
        f"The objective is uncertain by {worth.sum():.1g} or more, as the violation that is left "
        f"meets huge multipliers: {amounts_of(rows, 'multiplier')}."
    )
    return Diagnosis("huge multipliers", text, _DEGENERACY_ADVICE, rows=rows)


def trouble(verdict: Verdict, tolerance: float, stop: Stop) -> Diagnosis:
    """The worst rows and variables of a point that is not optimal, and the likely cause."""
    check, problem = verdict.check, verdict.check.problem
    rows = most_violated(check, tolerance)
    scores, way = check.errors, verdict.saddle
    if verdict.better is not None:
        way = verdict.better[: problem.n] - check.x
    if way is not None:
        scores = abs(way[: problem.n]) / check.sizes
        scores /= largest(scores)
    elif verdict.root_distance is not None:
        scores = verdict.root_distance
    variables = _findings(problem.variable_names, _worst(scores, check.tolerance), check.x)
    found = _edge(check) or _flat(check, tolerance) or (None if way is None else _SADDLE)
    cause, text, advice = (
        found or _multipliers(check, stop.limited) or _scaling(check) or _fallback(stop)
    )
    worst = f"Most violated: {amounts_of(rows)}. " if rows else ""
    if variables and not rows:
        worst = f"Not at rest: {amounts_of(variables, 'at')}. "
    return Diagnosis(cause, f"{worst}Likely cause: {text}.", advice, rows=rows, variables=variables)


_DEGENERACY_ADVICE = (
    "Relax these constraints slightly, or rewrite them so that their gradients do not vanish."
)
#: A diagnosis's cause, the words for it, and the advice.
_Cause = tuple[str, str, str]
_SADDLE = (
    "saddle",
    "the point is stationary, but the objective improves nearby",
    "Start from another point.",
)


def _fallback(stop: Stop) -> _Cause:
    if stop is Stop.CONVERGED:
        return (
            "early stop",
            "the test is looser than the verifier's, or there are no multipliers here",
            "Use a smaller tol, or the default preset.",
        )
    if stop.limited:
        return (
            "limit",
            "the run ended before it could converge",
            "Allow more, or solve again from this point.",
        )
    return "unknown", "none was found", "Try another start, or tighter bounds."


def _edge(check: FirstOrder) -> _Cause | None:
    """An operand at a kink, a jump, a pole or the end of its operator's domain."""
    problem, sweep = check.problem, check.sweep
    graph = sweep.evaluator.graph
    forms, sizes = np.arange(graph.forms), np.nan_to_num(operand_sizes(check), posinf=1.0)
    for operator, _, _, operands, _ in graph.groups:
        span = operands[operator.pole or 0]
        u = sweep.forms[span]
        if operator.arity == 1 and not operator.smooth:
            distance = abs(u - np.rint(u)) if operator.name in ("floor", "ceil") else abs(u)
        elif operator is MAXIMUM:
            distance = abs(u - sweep.forms[operands[1]])
            sizes[span] += sizes[operands[1]]
        else:
            ends = [*operator.domain, 0.0 if operator.pole is not None else np.inf]
            distance = np.min([abs(u - end) for end in ends], axis=0)
        for form in forms[span][distance <= EDGE_SHARE * sizes[span]].tolist():
            if problem.box.forms.constant[form : form + 1 + (operator is MAXIMUM)].all():
                continue
            return _edge_of(operator, problem.output_name(graph.output_using(form)))
    return None


def _edge_of(operator: Operator, owner: str) -> _Cause:
    if operator.smooth:
        return (
            "domain",
            f"the {operator.name} in '{owner}' is at the edge of its domain",
            "Give its argument a variable with a bound just inside the domain.",
        )
    what = operator.name if operator.name.isalpha() else "Expr_if"
    return (
        "kink",
        f"the {'max or min' if operator is MAXIMUM else what} in '{owner}' is at a kink or a jump",
        "The default 'auglag' solves a kink as it is written, and 'spatial_bb' a jump.",
    )


def _flat(check: FirstOrder, tolerance: float) -> _Cause | None:
    """A violated row that no small move changes, as is x * y == 1 at the origin."""
    problem = check.problem
    excess = abs(problem.excess(check.evaluation.rows))
    flat = (excess > tolerance) & (check.row_changes() < tolerance * excess)
    if not flat.any():
        return None
    name = problem.row_names[int(flat.argmax())]
    return (
        "zero gradient",
        f"the gradient of '{name}' is 0 here, so the method sees no way to meet it",
        "Give its variables other initial values: one that has none starts at 0.",
    )


def _multipliers(check: FirstOrder, limited: bool) -> _Cause | None:
    problem = check.problem
    rows, columns = problem.functions.jacobian_pattern
    moves = check.free_sizes
    jacobian = np.nan_to_num(check.evaluation.jacobian() * moves[columns])
    norms = np.sqrt(scatter(rows, jacobian**2, problem.m))
    unit_rows = jacobian / np.where(norms > 0, norms, 1.0)[rows]
    dependent = _dependent_rows(problem, unit_rows, norms > 0)
    force = abs(check.y) * np.maximum(norms, problem.sizes.rows)
    slope = largest(check.evaluation.gradient() * moves)
    huge = _worst(force, HUGE_MULTIPLIER_RATIO * max(problem.sizes.objective, slope))
    if len(dependent) and (len(huge) or not limited or not check.y.any()):
        names = listed(f"'{problem.row_names[i]}'" for i in dependent.tolist())
        return (
            "dependent rows",
            f"the equalities {names} are linearly dependent here, or nearly",
            "If one follows from the others, remove it. If none does, the cause is this point, "
            "such as a flow of 0: start elsewhere, or bound that variable away from it.",
        )
    if len(huge):
        names = amounts_of(_findings(problem.row_names, huge, check.y), "multiplier")
        return (
            "huge multipliers",
            f"huge multipliers on {names}, so these constraints leave no interior or barely meet",
            _DEGENERACY_ADVICE,
        )
    return None


def _dependent_rows(problem: Problem, unit_rows: Floats, nonzero: np.ndarray) -> Ints:
    """Equalities with a vanishing combination, by inverse iteration on A A'."""
    equal = ((problem.row_lower == problem.row_upper) & nonzero).nonzero()[0]
    if len(equal) < 2:
        return equal[:0]
    pattern = problem.functions.jacobian_pattern
    rows = sp.csr_matrix((unit_rows, pattern), (problem.m, problem.n))[equal]
    system = GramSystem(rows)
    shift = np.full(len(equal), 1e-10)  # above the rounding of A A', so that it has factors
    if not system.factor(np.ones(problem.n), shift):
        return equal[:0]
    weights = normal_numbers(len(equal))
    for _ in range(4):
        weights = system.solve(weights)
        weights /= largest(weights)
    involved = _worst(abs(weights), MINOR_SHARE)
    limit = NEARLY_DEPENDENT_NORM if len(involved) < RANKED else DEPENDENT_NORM
    return equal[involved] if largest(rows.T @ weights) <= limit else equal[:0]


def _scaling(check: FirstOrder) -> _Cause | None:
    problem = check.problem
    rows, columns = problem.functions.jacobian_pattern
    outputs = np.concatenate((np.zeros(problem.n, np.intp), rows + 1))
    columns = np.concatenate((np.arange(problem.n), columns))
    sizes = abs(np.concatenate((check.evaluation.gradient(), check.evaluation.jacobian())))
    sizes = np.where(np.isfinite(sizes) & (problem.lower < problem.upper)[columns], sizes, 0.0)
    strongest = np.zeros(problem.n)
    np.maximum.at(strongest, columns, sizes)
    steepest, faintest = largest(sizes), strongest[strongest > 0].min(initial=1.0)
    if not steepest > BAD_SCALING_RATIO * faintest or steepest < np.sqrt(BAD_SCALING_RATIO):
        return None
    k = int(sizes.argmax())
    output, variable = problem.output_name(outputs[k]), problem.variable_names[columns[k]]
    text = f"scaling: '{output}' has the slope {sizes[k]:.1e} in '{variable}'"
    return (
        "scaling",
        text,
        "Give the variables initial values of the right size, or set the scaling_factor suffix.",
    )
