"""Gomes (1981): the 17 test problems by both methods, and the fish harvest."""

from __future__ import annotations

from ... import Result
from ...problems import gomes
from .tables import (
    Chapter,
    Row,
    Table,
    evaluations,
    fixed,
    near,
    small,
    solve,
    value,
    violation,
    when,
)

AS_PUBLISHED = {"preset": "gomes", "as_published": True}
#: The settings of 1981 for the test problems.
TOLERANCE_OF_1981 = 1e-4
MOST_SUBPROBLEMS = 9
#: Those for the fish, with the limit on subproblems of each run.
FISH_TOLERANCE = 1e-2
FISH_SUBPROBLEMS = {"I": 9, "II": 4, "flat": 25}
#: An objective further than this from the optimum is not owed to the tolerance.
OBJECTIVE_ERROR = 1e-3
#: The problems on which the rerun's multipliers settle sooner than in print, with its subproblems.
SOONER = {12: 4, 13: 4, 14: 4, 16: 3}
#: The one on which they settle later.
LATER = {11: 3}
#: The problem on which the penalty method was seen to stop at the very edge of its tolerance.
AT_THE_TOLERANCE = 9
#: The catch of the rerun from the flat start, which an independent implementation gives too.
FLAT_CATCH = 3648
#: Section 4.4 quotes Diniz's (1980) two codes with second derivatives: the iterations and the
#: evaluations of f of LAPRO, and then of NEWPQ, which has no entry for problems 4 and 12.
# fmt: off
DINIZ = {
    1: (8, 19, 28, 53), 2: (4, 8, 4, 6), 3: (8, 9, 8, 9), 4: (7, 18), 5: (3, 4, 3, 4),
    6: (1, 2, 2, 3), 7: (21, 27, 21, 27), 8: (2, 3, 2, 3), 9: (5, 8, 7, 8), 10: (2, 3, 2, 3),
    11: (2, 4, 6, 10), 12: (7, 13), 13: (7, 13, 4, 5), 14: (16, 28, 5, 6), 15: (5, 10, 4, 5),
    16: (12, 13, 2, 4), 17: (2, 3, 2, 3),
}
# fmt: on

POLE = (
    "Problem 1 has the constraint 1/x₁ ≤ x₂, and its sign conditions are only penalised. A step "
    "can jump the pole to a tiny negative x₁, where every constraint holds to rounding and the "
    "objective is 0, not 3.464. Whether it does is luck: it changes with the first penalty and the "
    "line search. "
)
BORDERLINE = (
    "The rerun's violation is just under the tolerance of 1e-4 one subproblem earlier. The "
    "program of 1981, in single precision, presumably fell just over it, and raised the penalty "
    "once more: its violation is a tenth of ours."
)
CYCLING = (
    "Probably the line search of 1981. It kept no bracket, so it could spend a subproblem's "
    "evaluations in one search, and leave that subproblem unsolved. A rebuild of it does so on "
    "problems 13 and 16, and on 12 by penalties. The rerun's search keeps a bracket."
)
WAITS = (
    "The cause is not known. The rerun is feasible after two subproblems too, but then waits for "
    "its multipliers to settle, as the other rows suggest that the program of 1981 did."
)
OUT_OF_SUBPROBLEMS = (
    "The run of 1981 used all nine subproblems, and ended with a violation above its tolerance."
)
SETTLING = (
    " The text stops at the first feasible point, and the listing is unreadable in our copy. The "
    "rerun also waits for the multipliers to settle, a test that we inferred from these counts."
)
STOPS_SHORT = (
    "Both runs stop well short of the optimum. The inner solver accepts a gradient that is small "
    "beside the length of x, and the stocks are in thousands, so almost any point that is nearly "
    "feasible passes. The author blamed local maxima, but the default reaches the optimum from the "
    "same start."
)
DEPENDS_ON_PATH = (
    "With so loose a stop, the catch depends on the path. Ours has another line search, and the "
    "first penalties of 1981 are not printed."
)


def chapter() -> Chapter:
    today = {number: solve("auglag", gomes.problem(number)) for number in gomes.OPTIMA}
    source = "H. S. Gomes, Penalização e Lagrangeano Aumentado, UNICAMP."
    tables = [_seventeen("penalty", today), _seventeen("auglag", today), _fish(), _diniz(today)]
    return Chapter("Gomes", 1981, source, tables)


def _rerun(solver: str, number: int) -> Result:
    own = {"first_multiplier": 0} if (solver, number) == ("auglag", 1) else {}
    settings = {
        "tol": TOLERANCE_OF_1981,
        "max_subproblems": MOST_SUBPROBLEMS,
        **AS_PUBLISHED,
        **own,
    }
    return solve(solver, gomes.problem(number), **settings)


def _reasons(solver: str, number: int, run: Result) -> list[str]:
    then, optimum = gomes.PUBLISHED[solver][number], gomes.OPTIMA[number]
    at_optimum = near(value(run), optimum, OBJECTIVE_ERROR) and violation(run) <= TOLERANCE_OF_1981
    if number == 1:
        past = (
            "The published run ended beyond the pole."
            if solver == "penalty"
            else "In 1981 it did from multipliers of 0.01, so the table has a second run, from 0."
        )
        # Each end is known only as the opposite of the published one.
        seen = at_optimum if solver == "penalty" else near(value(run), 0.0, OBJECTIVE_ERROR)
        now = "stays on the right side" if at_optimum else "ends beyond the pole"
        return when((seen, f"{POLE}{past} The rerun, with the table's settings, {now}."))
    if solver == "penalty":
        seen = number == AT_THE_TOLERANCE and run.iterations == then.subproblems - 1 and at_optimum
        return when((seen and near(violation(run) / then.violation, 10, 0.1), BORDERLINE))
    sooner, later = (at_optimum and run.iterations == seen.get(number) for seen in (SOONER, LATER))
    return when(
        (sooner, CYCLING),
        (sooner and then.violation > TOLERANCE_OF_1981, OUT_OF_SUBPROBLEMS),
        (later, WAITS),
    )


def _seventeen(solver: str, today: dict[int, Result]) -> Table:
    published = gomes.PUBLISHED[solver]
    runs = {number: _rerun(solver, number) for number in published}
    rows = []
    for number, then in published.items():
        run, now = runs[number], today[number]
        # The published penalty run on problem 1 did not end at the optimum, though the other did.
        same_end = number != 1 or near(value(run), gomes.OPTIMA[1], OBJECTIVE_ERROR) == (
            solver == "auglag"
        )
        rows.append(
            Row(
                str(number),
                (str(then.subproblems), str(then.evaluations), small(then.violation)),
                (
                    *(str(run.iterations), str(evaluations(run)), small(violation(run))),
                    *(fixed(value(run), 5), run.status),
                ),
                (str(evaluations(now)), fixed(value(now), 5), now.status),
                run.iterations == then.subproblems and same_end,
                _reasons(solver, number, run),
            )
        )
    spent = [sum(evaluations(r) for r in found.values()) for found in (runs, today)]
    reached = sum(near(value(now), gomes.OPTIMA[number], 1e-6) for number, now in today.items())
    loose = sum(run.status == "unknown" for run in runs.values())
    counts = "Subproblems", "Evaluations", "Violation"
    return Table(
        "The 17 test problems by " + ("penalties" if solver == "penalty" else "multipliers"),
        f"The rerun is `{solver}` with `preset=gomes`, `as_published=True` and `tol=1e-4`. The "
        "default is `auglag`. The dissertation prints no objectives."
        + (SETTLING if solver == "auglag" else ""),
        ("Problem", counts, (*counts, "Objective", "Status"), (counts[1], "Objective", "Status")),
        rows,
        "the number of subproblems",
        [
            f"The evaluations add up to {sum(then.evaluations for then in published.values()):,} "
            f"in 1981 and {spent[0]:,} in the rerun, and are not expected to match. The old line "
            "search kept no bracket, so it could cycle where an inequality switches on; ours keeps "
            "one, and has no low limit on the evaluations of a subproblem. The verifier, whose "
            f"tolerance is 1e-6, rejects the last point of {loose} reruns. The default reaches "
            f"{reached} of the 17 known optima in {spent[1]:,} evaluations, with the help of "
            "second derivatives."
        ],
    )


def _fish() -> Table:
    rows = []
    for name, then in gomes.PUBLISHED_FISH.items():
        model = gomes.fish(then.periods, catches=then.catches, bounds=False)
        limit = FISH_SUBPROBLEMS[name]
        run = solve("auglag", model, tol=FISH_TOLERANCE, max_subproblems=limit, **AS_PUBLISHED)
        now = solve("auglag", gomes.fish(then.periods, catches=then.catches))
        agrees = near(value(run), then.catch, 0.005)
        seen = name == "flat" and near(value(run), FLAT_CATCH, 0.005)
        short = (agrees or seen) and near(value(now), then.optimum, 1e-6)
        start = "every variable 600" if then.catches is None else f"run {name}"
        rows.append(
            Row(
                f"{then.periods} periods, {start}",
                (f"{then.catch:.0f}", f"{then.catch / then.optimum:.0%}"),
                (fixed(value(run), 0), f"{value(run) / then.optimum:.0%}", small(violation(run))),
                (fixed(value(now), 2), f"{value(now) / then.optimum:.0%}", now.status),
                agrees,
                when((seen, DEPENDS_ON_PATH)),
                when((short, STOPS_SHORT)),
            )
        )
    catch = "Catch", "Of the optimum"
    return Table(
        "The fish harvest",
        "Three species are fished for the largest total catch. The rerun is `auglag` with "
        "`preset=gomes`, `as_published=True` and `tol=1e-2`, and has the sign conditions as "
        "constraints. The default has them as bounds. Two signs of the printed model are "
        "corrected, as its own trajectories require.",
        ("Run", catch, (*catch, "Violation"), (*catch, "Status")),
        rows,
        "the catch, to 0.5 %",
    )


def _diniz(today: dict[int, Result]) -> Table:
    rows = [
        Row(
            str(number),
            [*map(str, counts), "", ""][:4],
            ["not rerun"],
            (str(today[number].iterations), str(evaluations(today[number])), today[number].status),
        )
        for number, counts in DINIZ.items()
    ]
    cells = "iterations", "evaluations"
    return Table(
        "Two codes with second derivatives, section 4.4",
        "Gomes sets his methods beside Diniz's codes LAPRO and NEWPQ, and concludes that such "
        "codes are far cheaper where Hessians can be had. We do not have them. The default "
        "`auglag` also uses second derivatives.",
        (
            "Problem",
            [f"{code}, {cell}" for code in ("LAPRO", "NEWPQ") for cell in cells],
            [""],
            ("Iterations", "Evaluations", "Status"),
        ),
        rows,
        "other codes: no rows to match",
    )
