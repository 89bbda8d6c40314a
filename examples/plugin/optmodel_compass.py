"""A solver in a package of its own. To try it: pip install ./examples/plugin"""

from dataclasses import dataclass

import numpy as np

from optmodel import Options, Outcome, Point, Solver, Stop, UnsupportedModelError, option


def fraction(given):
    if not 0 < float(given) < 1:
        raise ValueError("a number between 0 and 1")
    return float(given)


@dataclass(frozen=True)
class CompassOptions(Options):
    shrink: float = option(0.5, fraction, "What multiplies the step when no direction helps.")


class Compass(Solver):
    """Compass search, for models with bounds only."""

    options = CompassOptions
    columns = {"step": ".1e"}  # noqa: RUF012

    def check(self, problem, name):
        super().check(problem, name)
        if problem.m:
            raise UnsupportedModelError(f"'{name}' takes no rows: '{problem.row_names[0]}'.")

    def solve(self, problem, run):
        best, step = problem.functions.at(problem.clip(problem.start.x)), 1.0
        directions = np.vstack((np.eye(problem.n), -np.eye(problem.n)))

        def point(at):
            held = (at.x == problem.lower) | (at.x == problem.upper)
            return Point(at.x, np.zeros(0), at.gradient() * held)

        while step > run.options.tol:
            run.report(best, lambda best=best: point(best), step=step)
            trials = [problem.functions.at(problem.clip(best.x + step * d)) for d in directions]
            winner = min([best, *trials], key=lambda at: at.objective)
            best, step = winner, step * (run.options.shrink if winner is best else 1)
        return Outcome(Stop.CONVERGED, point(best))
