"""Hsing (1995): three mixed-integer problems by three methods."""

from __future__ import annotations

from typing import Any, NamedTuple

from ... import Result, Step
from ...problems import hsing
from .tables import Chapter, Row, Table, fixed, near, solve, value, when

#: Each problem's builder and its optimum.
PROBLEMS = {
    1: (hsing.problem_1, 6.009759),
    2: (hsing.problem_2, 73.035316),
    3: (hsing.problem_3, 159.0),
}


class Printed(NamedTuple):
    """A line of Tables 6 to 8. Her `calls` of LINDO are 1 + masters, or else 2 x masters.

    Attributes:
        reason: Why it differs from a rerun that ends at `expected`, or else at the optimum.
        stop_slope: The threshold of her gradient test, if she changed it.
    """

    problem: int
    solver: str
    start: tuple[int, ...]
    objective: float
    y: tuple[int, ...]
    calls: int
    reason: str = ""
    expected: float | None = None
    stop_slope: float | None = None

    @property
    def masters(self) -> int:
        return self.calls - 1 if self.solver == "outer_approx" else self.calls // 2


INEXACT = (
    "Her NLP code, GINO, returned 7.906643 for y = (0, 1, 0), where the least value is 6.009759. "
    "That assignment was then excluded for good, and the next best won, itself solved inexactly. "
    "The rerun solves each subproblem to optimality, and gets Duran and Grossmann's answer."
)
MORE_MASTERS = (
    "The same optimum, but she needed more masters. Her program for this problem is not printed, "
    "so the cause is unknown; inexact subproblems, as in problem 1, would give weaker cuts."
)
AT_START = (
    "Her run stopped at its start after one master, and its value there is above the subproblem's "
    "optimum of 133.389056. The program is not printed, so we cannot say why it stopped."
)
WRONG_TEST = (
    "She applied the gradient test for a stop at the subproblem's solution, but it is valid only "
    "at the master's. It stopped her at y = (0, 1, 0, 0, 0), before she had seen the optimum. The "
    "rerun has the same test, but its first master already gives the optimum. Her program for this "
    "problem is not printed, so we cannot say why her masters chose otherwise."
)
NOT_CONVEX = (
    "Her answer is the start, which is infeasible: the program never checks, and has a bracket "
    "misplaced in a derivative. The rerun misses the optimum too. The problem is not convex, and "
    "the tangent at the start cuts the optimum off."
)
_FIRST = 1, 0, 1
_SECOND = 1, 0, 0, 0, 0
PRINTED = (
    Printed(1, "outer_approx", _FIRST, 7.165374, (1, 0, 0), 7, INEXACT),
    Printed(1, "seq_linear", _FIRST, 7.1654, (1, 0, 0), 14, INEXACT),
    Printed(1, "poly_tr", _FIRST, 7.165374, (1, 0, 0), 10, INEXACT),
    Printed(2, "outer_approx", _SECOND, 73.035316, (0, 1, 1, 1, 0), 10),
    Printed(2, "seq_linear", _SECOND, 134.713505, _SECOND, 2, AT_START),
    Printed(2, "poly_tr", _SECOND, 74.294030, (0, 1, 1, 0, 0), 4, WRONG_TEST),
    Printed(2, "poly_tr", _SECOND, 73.035316, (0, 1, 1, 1, 0), 20, stop_slope=51),
    Printed(3, "outer_approx", (7, 5), 59, (7, 5), 2, NOT_CONVEX, 217),
    Printed(3, "seq_linear", (7, 5), 159, (5, 3), 6),
    Printed(3, "poly_tr", (4, 3), 159, (5, 3), 4),
)


class Visits(NamedTuple):
    """One of Tables 1 to 5: the start, and then the choice of each master.

    Attributes:
        seen: The rerun's sequence when we looked into the difference.
    """

    problem: int
    solver: str
    options: dict[str, bool]
    printed: str
    seen: str = ""
    reason: str = ""


ROUNDED = (
    "The first three agree. Her NLP code gave 7.906643 at 010, and not 6.009759, so she moved on "
    "to 100 where the rerun rejects it. Fed her points, a rebuild of the method gives her first "
    "five. She says that both entries 000 are fractional output of LINDO, rounded."
)
OTHER_MASTER = (
    "The cause is not known. The first master is that of Table 1, where it chose 010, as the "
    "rerun's does. She reports that LINDO failed on some masters, and gave fractional output."
)
LINDO_BOUND = (
    "Her subproblems were inexact, and LINDO bounds the master's objective variable by 0 unless it "
    "is told not to. With her points and that bound, a rebuild of the method can give her "
    "sequence, but four of its masters then have ties."
)
OTHER_CENTRES = (
    "Probably her inexact subproblems, as in Table 3: they gave her other centres and other cuts. "
    "We have not rebuilt this run."
)
SEQUENCES = {
    "Table 1": Visits(
        1, "seq_linear", {}, "101 010 100 011 000 000 001 100", "101 010 100 000", ROUNDED
    ),
    "Table 2": Visits(
        1,
        "seq_linear",
        {"exclude_visited": False},
        "101 000 000",
        "101 010 100 100 100",
        OTHER_MASTER,
    ),
    "Table 3": Visits(
        1, "poly_tr", {}, "101 010 000 100 011 001", "101 010 100 000 011", LINDO_BOUND
    ),
    "Table 4": Visits(
        2, "poly_tr", {}, "10000 01100 01000", "10000 01110 10100 01100 01010 10110", WRONG_TEST
    ),
    "Table 5": Visits(3, "poly_tr", {}, "43 53 53"),
}
#: Her runs of `poly_tr` with the 1-norm, by problem: the masters in print and in the rerun that we
#: looked into, and why they differ. She says that problems 2 and 3 did not change.
ONE_NORM = {1: (5, 3, OTHER_CENTRES), 2: (2, 4, WRONG_TEST), 3: (2, 2, "")}
#: The starts of all those runs, by problem.
STARTS = {1: _FIRST, 2: _SECOND, 3: (4, 3)}


def chapter() -> Chapter:
    cells = "Objective", "y", "Masters", "Status"
    table = Table(
        "Three problems by three methods, Tables 6 to 8",
        "The rerun has `preset=hsing` and `as_published=True`. So, as in her programs, all three "
        "methods add her integer cut for each assignment of binaries that they visit, `poly_tr` "
        "stops by her gradient test, and no proof follows the two local methods. One run has "
        "`stop_slope=51`, to which she raised that test's threshold. Her masters are worked out "
        "from her counts of calls to LINDO. Misprints in problems 2 and 3 are corrected.",
        ("Problem, method and start", cells[:3], cells, cells),
        [_row(line) for line in PRINTED],
        "the objective and y",
        [
            "Here `optimal` means that a valid bound closed the gap. A run that stops inside a "
            "box, or that cuts a problem that is not convex, has no such bound and is `feasible` "
            "even at the optimum. The default is not so limited on problem 3, since it writes "
            "functions of a few small integers exactly as linear constraints."
        ],
    )
    source = (
        "Hsing Pei Chin, Um algoritmo para um problema não linear misto-discreto e análise "
        "comparativa, COPPE/UFRJ."
    )
    return Chapter("Hsing", 1995, source, [table, _sequences(), _one_norm()])


def _written(y: tuple[int, ...]) -> str:
    return ",".join(map(str, y))


def _y(result: Result | Step) -> tuple[int, ...]:
    return tuple(round(v) for name, v in sorted(result.values.items()) if name.startswith("y["))


def _cells(result: Result) -> tuple[str, ...]:
    masters = result.evaluations.get("masters", 0)
    return fixed(value(result), 4), _written(_y(result)), str(masters), result.status


def _row(then: Printed) -> Row:
    build, optimum = PROBLEMS[then.problem]
    own = {} if then.stop_slope is None else {"stop_slope": then.stop_slope}
    run = solve(f"{then.solver}:hsing", build(then.start), as_published=True, **own)
    agrees = near(value(run), then.objective, 1e-5) and _y(run) == then.y
    foreseen = near(value(run), then.expected or optimum, 1e-6)
    fewer = run.evaluations.get("masters", 0) < then.masters
    return Row(
        f"{then.problem}, {then.solver}, {_written(then.start)}"
        + "".join(f", {key}={number}" for key, number in own.items()),
        (fixed(then.objective, 4), _written(then.y), str(then.masters)),
        _cells(run),
        _cells(solve(then.solver, build(then.start))),
        agrees,
        when((then.reason and foreseen, then.reason)),
        when((then.problem == 2 and agrees and fewer, MORE_MASTERS)),
    )


def _traced(problem: int, solver: str, **options: Any) -> Result:
    model = PROBLEMS[problem][0](STARTS[problem])
    return solve(f"{solver}:hsing", model, as_published=True, history=True, **options)


def _sequences() -> Table:
    rows = []
    for name, then in SEQUENCES.items():
        run = _traced(then.problem, then.solver, **then.options)
        # `seq_linear` stops on its master's value, and that line repeats the best point.
        ends_so = then.solver == "seq_linear" and run.history[-1].measures.get("step") == "stop"
        steps = run.history[:-1] if ends_so else run.history
        visited = " ".join("".join(map(str, _y(step))) for step in steps)
        now = solve(then.solver, PROBLEMS[then.problem][0](STARTS[then.problem]))
        rows.append(
            Row(
                f"{name}: problem {then.problem}, {then.solver}",
                [then.printed],
                [visited],
                _cells(now)[1:],
                visited == then.printed,
                when((visited == then.seen, then.reason)),
            )
        )
    return Table(
        "The points that each method visits, Tables 1 to 5",
        "Each group of digits is a value of y: the start, and then the choice of each master. The "
        "rerun has `preset=hsing` and `as_published=True`. Table 2 is Loh and Papalambros's method "
        "without her integer cuts, so its rerun has `exclude_visited=False`.",
        ("Table", ["Points"], ["Points"], ("y", "Masters", "Status")),
        rows,
        "the whole sequence",
    )


def _one_norm() -> Table:
    rows = []
    for problem, (printed, seen, reason) in ONE_NORM.items():
        run, boxed = (_traced(problem, "poly_tr", norm=norm) for norm in ("sum", "max"))
        now = solve("poly_tr", PROBLEMS[problem][0](STARTS[problem]))
        masters = run.evaluations.get("masters", 0)
        points = [max(step.measures.get("points", 0) for step in r.history) for r in (run, boxed)]
        rows.append(
            Row(
                str(problem),
                [str(printed)],
                (*_cells(run)[::2], str(points[0]), _cells(boxed)[2], str(points[1])),
                _cells(now)[::2],
                masters == printed,
                when((masters == seen, reason)),
            )
        )
    most = "Most points cut at"
    return Table(
        "The polyhedral method with the 1-norm",
        "The rerun is `poly_tr` with `preset=hsing`, `as_published=True` and `norm=sum`. Its last "
        "two columns repeat it with her usual maximum norm.",
        (
            "Problem",
            ["Masters"],
            ("Objective", "Masters", most, "Masters, maximum norm", most),
            ("Objective", "Masters"),
        ),
        rows,
        "the number of masters",
        [
            "She found that with the 1-norm her run on problem 1 added no cuts, and took a little "
            "over half the time. A failed step is longer in that norm, so it shrinks the region "
            "where it would have added a cut. A master then holds the cuts of one point alone."
        ],
    )
