"""Santos (1991): 19 sums of squares on a large and a small ball."""

from __future__ import annotations

from typing import Any, NamedTuple

from ... import Result
from ...problems import santos
from .tables import Chapter, Row, Table, evaluations, solve, value, when

#: Her own settings on the large ball, by function.
OWN_SETTINGS: dict[int, dict[str, Any]] = {4: {"first_radius": 0.5}, 11: {"tol": 1e-4}}
#: The columns of her tables. Our copy lacks the last.
COLUMNS = {
    ("large", "inside"): "Large balls, from inside",
    ("large", "boundary"): "Large balls, from the boundary",
    ("small", "inside"): "Small balls, from inside",
    ("small", "boundary"): "Small balls, from the boundary",
}
Case = tuple[int, str, str]
INSIDE = "inside"
GLOBAL_ON_SPHERE = "sphere, global"
LOCAL_ON_SPHERE = "sphere, local"
#: Table 4.2 marks these runs. The others end inside a large ball, or at the global minimiser of the
#: last subproblem on a small one's sphere.
MARKED_KINDS = {
    (15, "large", "boundary"): GLOBAL_ON_SPHERE,
    (4, "small", "inside"): LOCAL_ON_SPHERE,
    (7, "small", "inside"): INSIDE,
}
#: It marks these as ended by the gradient test. The others that converge end by the step test.
BY_GRADIENT = {(k, "large", start) for k in (11, 17) for start in santos.STARTS}
BY_GRADIENT |= {(14, "large", "boundary")}
#: Her step test.
STOPPING_STEP = 1e-4

NO_START = (
    "She starts at the origin when she can, and does not print her start when she cannot. This "
    "one is ours, so the counts need not match."
)
JACOBIAN = (
    "Her program fills a whole block of this function's Jacobian with what belongs on its "
    "diagonal. The rerun has the right derivatives."
)
CREEP = (
    "She reports no convergence in 150 iterations. Progress is slow here, and most steps begin "
    "with rejections, since the radius is reset each time. Over so many steps, small differences "
    "in the subproblems' solutions change the counts, and can change the outcome."
)
KERNELS = (
    "She solves each subproblem to an absolute 1e-4 to 1e-6, and the rerun to rounding. A rebuild "
    "of her program with her own subproblem solver does give her counts here."
)
SENSITIVE = (
    "We do not know the cause: a close rebuild of her program misses these counts too. One test "
    "for a rejection or a short step that goes the other way is enough, and both her VAX's "
    "rounding and her Hessian by differences could tip one."
)
UNVERIFIED = (
    "The rerun meets her test, a short step or a small gradient, at a point that the verifier does "
    "not accept as an optimum."
)
PLATEAU = (
    "The run starts on a plateau, where the gradient is about 1e-22. Every step is then as good as "
    "any other to rounding, so the kind of solution means nothing."
)
ONLY_LOCAL = (
    "The default ends at a verified stationary point above the least value known on this ball."
)


class Difference(NamedTuple):
    """A rerun that differs from the print, as it was when we looked into it."""

    evaluations: int
    objective: float
    reasons: tuple[str, ...]

    def recurs(self, run: Result) -> bool:
        """Rounding moves a long run's count, so a factor of up to 1.5 is the same difference."""
        ratio = evaluations(run) / self.evaluations
        return 1 / 1.5 <= ratio <= 1.5 and value(run) <= 1.001 * self.objective + 1e-9


DIFFERENCES = {
    (2, "large", "inside"): Difference(12, 48.98, (SENSITIVE,)),
    (3, "large", "inside"): Difference(31, 0, (NO_START,)),
    (4, "large", "inside"): Difference(596, 0.2427, (CREEP,)),
    (6, "large", "inside"): Difference(461, 0, (CREEP,)),
    (7, "large", "inside"): Difference(3, 0, (NO_START,)),
    (8, "large", "inside"): Difference(16, 0, (JACOBIAN,)),
    (9, "large", "inside"): Difference(14, 0.002288, (SENSITIVE,)),
    (13, "large", "inside"): Difference(9, 85822, (SENSITIVE,)),
    (14, "large", "inside"): Difference(92, 5.401e-5, (NO_START,)),
    (18, "large", "inside"): Difference(16, 0, (NO_START,)),
    (4, "large", "boundary"): Difference(301, 0, (SENSITIVE,)),
    (7, "large", "boundary"): Difference(112, 0, (SENSITIVE,)),
    (8, "large", "boundary"): Difference(17, 0, (JACOBIAN,)),
    (9, "large", "boundary"): Difference(10, 0.002288, (SENSITIVE,)),
    (10, "large", "boundary"): Difference(89, 2.25e-5, (JACOBIAN, SENSITIVE)),
    (12, "large", "boundary"): Difference(298, 0, (SENSITIVE,)),
    (3, "small", "inside"): Difference(7, 56.25, (NO_START,)),
    (6, "small", "inside"): Difference(55, 0.006715, (KERNELS,)),
    (7, "small", "inside"): Difference(3, 0, (NO_START,)),
    (14, "small", "inside"): Difference(10, 0.001241, (NO_START,)),
    (18, "small", "inside"): Difference(5, 6.207, (NO_START,)),
}
#: The reruns that end otherwise than in print: how they were seen to end, and why.
OTHER_ENDINGS = {
    (6, "large", "inside"): ((INSIDE, "step"), CREEP),
    (7, "large", "inside"): ((INSIDE, "gradient"), NO_START),
    (7, "large", "boundary"): ((INSIDE, "gradient"), SENSITIVE),
    (7, "small", "inside"): ((INSIDE, "gradient"), NO_START),
    (14, "large", "boundary"): ((GLOBAL_ON_SPHERE, "gradient"), PLATEAU),
}


def chapter() -> Chapter:
    source = (
        "S. A. Santos, Métodos de região de confiança em conjuntos arbitrários e minimização em "
        "bolas, UNICAMP."
    )
    runs = {case: (_rerun(case), solve("ball_tr", santos.problem(*case))) for case in santos.RUNS}
    tables = [_column(runs, *column) for column in COLUMNS]
    return Chapter("Santos", 1991, source, [*tables, _endings(runs)])


def _rerun(case: Case) -> Result:
    own = OWN_SETTINGS.get(case[0], {}) if case[1] == "large" else {}
    return solve("ball_tr:santos", santos.problem(*case), as_published=True, history=True, **own)


def _counts(result: Result) -> tuple[int, int]:
    return result.iterations, evaluations(result)


def _cells(result: Result) -> tuple[str, ...]:
    return *map(str, _counts(result)), f"{value(result):.4g}", result.status


def _column(runs: dict[Case, tuple[Result, Result]], size: str, start: str) -> Table:
    rows, spent = [], []
    for number, function in santos.FUNCTIONS.items():
        case = number, size, start
        (run, now), then = runs[case], santos.PUBLISHED.get(case)
        least, known = santos.OPTIMA[number][size], DIFFERENCES.get(case)
        remarks = when(
            (run.stop == "converged" and run.status == "feasible", UNVERIFIED),
            (now.status == "optimal" and value(now) > least * (1 + 1e-6) + 1e-9, ONLY_LOCAL),
        )
        rows.append(
            Row(
                f"{number} {function.name}",
                (str(then[0] or "failed"), str(then[1])) if then else ("", ""),
                _cells(run),
                _cells(now),
                _counts(run) == then if then else None,
                known.reasons if known and known.recurs(run) else (),
                remarks,
            )
        )
        spent.append((then[1] if then else 0, evaluations(run), evaluations(now)))
    printed, rerun, default = (sum(column) for column in zip(*spent, strict=True))
    in_print = f"{printed:,} in print, " if printed else ""
    method = (
        "From Tables 4.1 and 4.2, which print no objectives. The rerun is `ball_tr` with "
        "`preset=santos` and `as_published=True`, and counts its last trial as an iteration."
    )
    if size == "large":
        method += " As she did, it has a first radius of 0.5 on function 4, and `tol=1e-4` on 11."
    if not printed:
        method += " Our copy lacks her figures for this column."
    cells = "Iterations", "Evaluations", "Objective", "Status"
    return Table(
        COLUMNS[size, start],
        method,
        ("Function", cells[:2], cells, cells),
        rows,
        "both counts, exactly" if printed else "nothing: her column is lost",
        [
            f"The evaluations add up to {in_print}{rerun:,} in the rerun and {default:,} by "
            "default. The default goes on to a far tighter tolerance."
        ],
    )


def _printed_ending(case: Case) -> tuple[str, str]:
    if santos.PUBLISHED[case][0] is None:
        return "", "no convergence"
    kind = MARKED_KINDS.get(case, INSIDE if case[1] == "large" else GLOBAL_ON_SPHERE)
    return kind, "gradient" if case in BY_GRADIENT else "step"


def _ending(run: Result) -> tuple[str, str]:
    """Where the last subproblem's solution lay, and which of her two tests ended the run."""
    if run.stop != "converged":
        return "", "no convergence"
    last = run.history[-1].measures
    kinds = {"ball_global": GLOBAL_ON_SPHERE, "ball_local": LOCAL_ON_SPHERE, "rim": "rim"}
    kind = kinds.get(str(last["case"]), INSIDE)
    return kind, "step" if last["step"] <= STOPPING_STEP else "gradient"


def _endings(runs: dict[Case, tuple[Result, Result]]) -> Table:
    rows = []
    for case in santos.PUBLISHED:
        (run, now), then = runs[case], _printed_ending(case)
        seen, reason = OTHER_ENDINGS.get(case, (None, ""))
        label = f"{case[0]}, {case[1]}, {case[2]}"
        ending = _ending(run)
        rows.append(
            Row(label, then, ending, [now.status], ending == then, when((ending == seen, reason)))
        )
    kinds = [(case[1], _ending(run)[0]) for case, (run, _) in runs.items()]
    free = kinds.count(("large", INSIDE))
    held = kinds.count(("small", GLOBAL_ON_SPHERE)) + kinds.count(("small", LOCAL_ON_SPHERE))
    verified = sum(run.status == "optimal" for run, _ in runs.values())
    cells = "Kind of solution", "Stop"
    return Table(
        "The kind of solution and the stop, Table 4.2",
        "These are the runs above. The kind is that of the last subproblem's solution: inside the "
        "ball, or the global or the other local minimiser on its sphere. A run stops at a step of "
        "at most 1e-4, or else at a small gradient.",
        ("Function, ball and start", cells, cells, ["Status"]),
        rows,
        "the kind and the stop",
        [
            "Of all 76 runs she counts 70 as successes: 35 end inside a large ball, and 35 on the "
            f"sphere of a small one. The rerun has {free} and {held}. The verifier accepts "
            f"{verified} of its 76 points as optimal."
        ],
    )
