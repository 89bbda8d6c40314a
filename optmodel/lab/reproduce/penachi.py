"""Penachi (2015): ALGENCAN on symmetric problems, and the five modifications A1 to A5."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from ...output.svg import COLOURS, Series, chart
from ...problems import gomes, penachi
from .. import Comparison, Trial, compare
from .tables import Chapter, Row, Table, fixed, near, when

VARIANTS = [name.upper() for name in penachi.VARIANTS]
PERTURBED = "A1", "A4", "A5"
TODAY = "default"
#: The number of problems in Table 6.3.
CUTEST_PROBLEMS = 1158
#: There, a run within this share of the best objective counts as solved.
SOLVED_GAP = 0.01
#: There, the ratio to the fastest variant at which robustness is counted.
ROBUST_RATIO = 3.0
#: The ratios at which a profile is drawn. So many put the chart's labels on round numbers.
TAUS = np.linspace(1.0, ROBUST_RATIO, 181)

FALSE_ALARM = (
    "The gradient of the violation is zero at this start, so the test for infeasibility fires "
    "before the first iteration. The problem is feasible: the start maximises the violation or is "
    "a saddle of it."
)
ON_AXIS = (
    "The start lies on an axis of symmetry. Every gradient does too, so the iterates never leave "
    "it, and end at a maximiser that passes any first-order test. The default checks the curvature."
)
NO_MULTIPLIER = (
    "The iterates keep x₁ = x₂ and approach the origin with a multiplier that grows without limit. "
    "The approximate KKT test passes, though the origin is no minimiser."
)
MISPRINT = "The printed -0.00384 is a slip for -0.00338, which the printed x₁ = x₂ = 8.46e-5 gives."
CALLED_MINIMISER = (
    "The text calls (1, 0) a local minimiser. It is a maximiser: along the hyperbola the objective "
    "is 5x₁² - 14x₁ + 48, which falls as x₁ rises from 1."
)
SYMMETRY = (
    "Tables 6.1 and 6.2 credit this variant with examples 4 and 6. It does not perturb the start, "
    "so its iterates stay on the axis of symmetry, and no global minimiser of either lies there. "
    "ALGENCAN 3.1.1, changed in the same way, solves what the rerun solves."
)


def chapter() -> Chapter:
    starts = {
        _label(name, start): partial(penachi.symmetric, name, start)
        for name, table in penachi.TABLES.items()
        for start, _ in table
    }
    symmetric, ordinary = _compare(starts), _compare(_ordinary())
    source = (
        "R. Penachi, Uma introdução à otimização não linear e a solução de problemas simétricos "
        "via ALGENCAN, UNICAMP."
    )
    tables = [_starts(symmetric), _variants(symmetric), _profiles(ordinary, symmetric)]
    return Chapter("Penachi", 2015, source, tables)


def _label(name: str, start: tuple[float, ...]) -> str:
    return f"{name} ({start[0]:.7g}, {start[1]:.7g})"


def _ordinary() -> dict[str, Callable[[], Any]]:
    """The constrained lab examples that have a minimum, and Gomes's problems."""
    lab = {
        name: partial(penachi.example, name)
        for name, known in penachi.EXAMPLES.items()
        if (known.h or known.g) and known.minimiser is not None
    }
    return {**lab, **{f"gomes {k}": partial(gomes.problem, k, bounds=True) for k in gomes.OPTIMA}}


def _compare(models: Mapping[str, Any]) -> Comparison:
    solvers = {name: f"auglag:{name.lower()},as_published=True" for name in VARIANTS}
    found = compare(models, solvers | {TODAY: "auglag"}, gap=SOLVED_GAP)
    if any(trial.status == "interrupted" for trial in found.trials):
        raise KeyboardInterrupt
    return found


def _objective(trial: Trial) -> float:
    return math.nan if trial.objective is None else trial.objective


def _ending(name: str, trial: Trial) -> str:
    """What the last point is, by the closed forms of the KKT points."""
    known = penachi.SYMMETRIC[name]
    if trial.status not in ("optimal", "feasible"):
        return "false infeasibility" if trial.stop == "infeasible" else trial.status
    for point, kind in penachi.KKT_POINTS[name].items():
        if near(_objective(trial), known.f(*point), 1e-5):
            local = kind == "minimiser" and not near(known.f(*point), known.minimum or 0.0, 1e-9)
            return f"local {kind}" if local else kind
    return "not a KKT point"


def _starts(found: Comparison) -> Table:
    rows = []
    for name, table in penachi.TABLES.items():
        for start, printed in table:
            run, now = (found[_label(name, start), solver] for solver in ("A0", TODAY))
            end, f = _ending(name, run), _objective(run)
            agrees = math.isclose(f, printed, rel_tol=2e-3, abs_tol=1e-6)
            reasons = when((printed == -0.00384 and round(f, 5) == -0.00338, MISPRINT))
            remarks = when(
                (end == "false infeasibility" and run.iterations == 0, FALSE_ALARM),
                (end == "maximiser", ON_AXIS),
                (end == "maximiser" and name == "hyperbola", CALLED_MINIMISER),
                (end == "not a KKT point" and name == "complementarity", NO_MULTIPLIER),
            )
            rerun, today = (
                (fixed(_objective(t), 5), _ending(name, t), t.status) for t in (run, now)
            )
            rows.append(Row(run.model, [f"{printed:g}"], rerun, today, agrees, reasons, remarks))
    ends = [(row.rerun[1], row.today[1]) for row in rows]
    bad = [sum("minimiser" not in end for end in column) for column in zip(*ends, strict=True)]
    cells = "Objective", "Ends at", "Status"
    return Table(
        "Forty starts on six symmetric problems, Tables 5.1 to 5.6",
        "The published runs are ALGENCAN 3.0.0's. The rerun is `auglag` with `preset=a0` and "
        "`as_published=True`.",
        ("Problem and start", cells[:1], cells, cells),
        rows,
        "the objective, to 0.2 %",
        [f"Starts that end at no minimiser: {bad[0]} in the rerun, and {bad[1]} by default."],
    )


def _variants(found: Comparison) -> Table:
    def solved(solver: str) -> tuple[int, ...]:
        return tuple(
            number
            for number, (name, known) in enumerate(penachi.SYMMETRIC.items(), 1)
            if _ending(name, found[_label(name, known.start), solver]) == "minimiser"
        )

    def listed(numbers: tuple[int, ...]) -> list[str]:
        return [", ".join(map(str, numbers)) or "none"]

    tests = "stops", "stops", "removed", "modified", "removed", "modified"
    rows = []
    for name, test, then in zip(VARIANTS, tests, penachi.VARIANTS.values(), strict=True):
        now = solved(name)
        rows.append(
            Row(
                f"{name}: {'perturbed start, ' * (name in PERTURBED)}test {test}",
                listed(then.printed),
                listed(now),
                listed(solved(TODAY)),
                now == then.printed,
                when((now == then.measured != then.printed, SYMMETRY)),
            )
        )
    cells = ["Examples solved"]
    return Table(
        "The variants A0 to A5, Tables 6.1 and 6.2",
        "Each of the six problems is run from the first of its starts above. A variant may move "
        "the start by a relative 1e-8. Where the test for infeasibility fires, it stops, or goes "
        "on (removed), or multiplies the penalty by 1000 (modified). The presets are `a0` to `a5`.",
        ("Variant", cells, cells, cells),
        rows,
        "the examples solved",
    )


def _profiles(ordinary: Comparison, symmetric: Comparison) -> Table:
    sets = {"Ordinary": ordinary, "Symmetric": symmetric}
    costs = [found.among(VARIANTS).profile("evaluations") for found in sets.values()]
    today = [f"{found.profile().share(TODAY):.0%}" for found in sets.values()]
    note = (
        "The problems are not the same, so the shares cannot be matched. The 1,158 problems of "
        "CUTEst are not shipped, and neither the published curves nor the runs behind them survive "
        "in our copy. The rerun's shares are by evaluations, which do not depend on the machine."
    )
    rows = [
        Row(
            name,
            [f"{count / CUTEST_PROBLEMS:.0%}" for count in (then.fastest, then.robust)],
            [f"{profile.share(name, tau):.0%}" for profile in costs for tau in (1.0, ROBUST_RATIO)],
            today,
            remarks=[note],
        )
        for name, then in zip(VARIANTS, penachi.VARIANTS.values(), strict=True)
    ]
    plain = [name for name in VARIANTS if name not in PERTURBED]

    def solved(k: int, names: Any) -> str:
        counts = sorted({costs[k].count(name) for name in names})
        return f"{counts[0]} to {counts[-1]}" if counts[1:] else str(counts[0])

    return Table(
        "Performance profiles of A0 to A5, Table 6.3",
        "A profile gives the share of problems that a variant solves within τ times the cost of "
        "the best variant. Solved is within 1 % of the best objective and, here, `optimal`. The "
        f"rerun has two sets: {len(ordinary.models)} ordinary problems, which are Penachi's "
        f"constrained examples and Gomes's tests, and the {len(symmetric.models)} "
        "symmetric starts.",
        (
            "Variant",
            ("By time, τ = 1", "τ = 3"),
            [f"{name}, τ = {tau:g}" for name in sets for tau in (1.0, ROBUST_RATIO)],
            [f"{name}, solved" for name in sets],
        ),
        rows,
        "other problems: no rows to match",
        [
            "In print, the variants that always perturb the start (A1, A4, A5) solve 44 to 47 "
            "fewer problems than their twins within τ = 3, and A3 is recommended. Its lead at "
            "τ = 1 is probably noise of a clock with steps of 0.01 s, since A3 repeats the "
            "iterations of A0 unless the test fires. The profiles by time below are noisy too.",
            f"In the rerun the perturbed variants solve {solved(0, PERTURBED)} ordinary problems, "
            f"and the others {solved(0, plain)}. These are small and tame; the losses that Table "
            "6.4 lists are problems that stayed infeasible. Of the symmetric starts, which were "
            f"chosen as traps, they solve {solved(1, PERTURBED)} and {solved(1, plain)}. In the "
            "charts, the perturbed variants are dashed.",
        ],
        [
            _chart(f"{name} problems", found.among(VARIANTS), by)
            for name, found in sets.items()
            for by in ("evaluations", "time")
        ],
    )


def _chart(title: str, found: Comparison, by: str) -> str:
    """Variants with the same curve share a line, or one would hide the others."""
    profile = found.profile(by)
    curves: dict[tuple[float, ...], list[str]] = {}
    for name in VARIANTS:
        curves.setdefault(tuple(100 * profile.share(name, tau) for tau in TAUS), []).append(name)
    lines = []
    for curve, names in curves.items():
        colour, dashed = COLOURS[VARIANTS.index(names[0])], set(names) <= set(PERTURBED)
        lines.append(Series(", ".join(names), np.array(curve), colour, dashed=dashed))
    caption = f"{title}, by {by}: % solved within τ"
    return chart(caption, [f"τ = {tau:.3g}" for tau in TAUS], lines, include=(0, 100))
