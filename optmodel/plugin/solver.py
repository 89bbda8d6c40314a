"""The base class of a solver."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from ..errors import UnsupportedModelError
from ..problem import Point, Problem
from ..reductions import Preparation
from ..result import Outcome
from .options import Options
from .run import Run


class Solver(ABC):
    """A method. Subclass it, and give the subclass to the lab or to `register_solver`.

    A package names its subclass in the entry-point group `optmodel.solvers` instead.

    Keep no state on the instance: all that belongs to one solve lives in its `Run`.
    """

    #: The dataclass that declares the options.
    options: ClassVar[type[Options]] = Options
    #: The log's own columns, after the iteration, objective and violation, with their formats.
    columns: ClassVar[dict[str, str]] = {}
    #: Whether it takes discrete variables and special ordered sets.
    discrete: ClassVar[bool] = False

    def check(self, problem: Problem, name: str) -> None:
        """Raise `UnsupportedModelError` if the user's problem is not one for this solver."""
        if self.discrete:
            return
        discrete = problem.discrete.nonzero()[0]
        if len(discrete):
            others = f" (and {len(discrete) - 1} more)" if len(discrete) > 1 else ""
            raise UnsupportedModelError(
                f"'{name}' takes continuous variables only, and "
                f"'{problem.variable_names[discrete[0]]}'{others} is discrete. Use 'outer_approx', "
                "or fix it, or relax it with TransformationFactory('core.relax_integer_vars')."
            )
        if problem.special_sets:
            raise UnsupportedModelError(
                f"'{name}' cannot take the SOSConstraint '{problem.special_sets[0].name}': "
                "it needs a mixed-integer solver such as 'outer_approx'."
            )

    def gives_bound(self, problem: Problem) -> bool:
        """Whether `optimal` is to rest on a bound that it proves, and not on multipliers."""
        return not problem.continuous

    def log_columns(self, problem: Problem, options: Any) -> dict[str, str]:
        """The columns for one solve, if they depend on it."""
        return self.columns

    def preparation(self, options: Any) -> Preparation:
        """Which reductions come before `solve`. A method run as published may want fewer."""
        return Preparation()

    def solve_unprepared(self, problem: Problem, run: Run) -> Point | None:
        """A point that `run.verify` has passed, if one is found with no presolve and no scaling.

        Those take longer than an easy problem does. With None, they and `solve` follow.
        """
        return None

    @abstractmethod
    def solve(self, problem: Problem, run: Run) -> Outcome:
        """Minimise a presolved problem, which has at least one variable and no fixed one.

        A problem for which it `gives_bound` comes as the user stated it, with no reduction.
        Call `run.report` at each iterate, and let the exception that it raises at a limit pass.
        """
