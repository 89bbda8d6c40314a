"""The subproblems, as functions on arrays. Each minimises g's + s'Bs / 2.

The `hessian` B is a symmetric array, a SciPy sparse matrix or a `LinearOperator`. A small problem
is solved to rounding. A large one is solved to a residual of `tol` times |g|, with no dense matrix
unless B is one, and `seed` fixes the random vector that looks for a hard case.
"""

from __future__ import annotations

import warnings
from typing import Any, TypeVar

from optmodel.errors import ModelError, OptmodelWarning, ProblemTooLargeError

from .arguments import positive, symmetric, vector
from .matrices import MAX_DENSE_VARIABLES
from .quadratic import MAX_SUBSPACE_ROUNDS, Quadratic
from .spectrum import INSIDE, Solution, TwoBalls

#: The relative residual of a large subproblem, unless `tol` is given.
DEFAULT_TOL = 1e-10

T = TypeVar("T")


def minimise_on_ball(
    hessian: Any,
    gradient: Any,
    radius: float,
    *,
    tol: float = DEFAULT_TOL,
    seed: int = 0,
    convex: bool = False,
) -> Solution:
    """The global minimiser with |s| <= radius. Its case is "interior", "global" or "hard".

    `convex` promises that B has no negative eigenvalue, which spares the search for one. If B has,
    the step is still feasible and stationary, but a hard case may be missed.
    """
    model = _model(hessian, gradient, tol, seed)
    model.thorough = not convex
    return _warn_if_inexact(model, model.on_ball(positive(radius, "radius")))


def minimise_on_sphere(
    hessian: Any, gradient: Any, radius: float, *, tol: float = DEFAULT_TOL, seed: int = 0
) -> Solution:
    """The global minimiser with |s| = radius. Its case is "global" or "hard"."""
    model = _model(hessian, gradient, tol, seed)
    return _warn_if_inexact(model, model.on_sphere(positive(radius, "radius")))


def local_minimiser_on_sphere(
    hessian: Any, gradient: Any, radius: float, *, tol: float = DEFAULT_TOL, seed: int = 0
) -> Solution | None:
    """Algorithm IV: the local minimiser with |s| = radius that is not global, or None."""
    model = _model(hessian, gradient, tol, seed)
    return _warn_if_inexact(model, model.local(positive(radius, "radius")))


def minimise_on_two_balls(
    hessian: Any,
    gradient: Any,
    x: Any,
    radius: float,
    trust_radius: float,
    *,
    tol: float = DEFAULT_TOL,
    seed: int = 0,
) -> Solution:
    """Algorithm III: the global minimiser with |x + s| <= radius and |s| <= trust_radius."""
    model = _model(hessian, gradient, tol, seed)
    x = vector(x, "x", model.matrix.order)
    found = model.on_two(
        x, positive(radius, "radius"), positive(trust_radius, "trust_radius"), INSIDE
    )
    if found is None:
        raise ModelError("The two balls do not meet: |x| exceeds 'radius' plus 'trust_radius'.")
    return _warn_if_inexact(model, found)


def two_ball_candidates(
    hessian: Any, gradient: Any, x: Any, radius: float, trust_radius: float
) -> list[Solution]:
    """The points that Algorithm III looks at, feasible or not. The lowest feasible one wins."""
    model = _model(hessian, gradient, DEFAULT_TOL, 0)
    order = model.matrix.order
    if order > MAX_DENSE_VARIABLES:
        raise ProblemTooLargeError(
            f"The candidates are listed for up to {MAX_DENSE_VARIABLES} variables, not {order}. "
            "minimise_on_two_balls has no limit."
        )
    balls = TwoBalls(model.spectrum, vector(x, "x", order), positive(radius, "radius"), INSIDE)
    return [*map(model.spectrum.restored, balls.candidates(positive(trust_radius, "trust_radius")))]


def _model(hessian: Any, gradient: Any, tol: float, seed: int) -> Quadratic:
    g = vector(gradient, "gradient")
    matrix = symmetric(hessian, "hessian", len(g))
    if matrix is None:
        raise ModelError("'hessian' holds NaN or infinity.")
    return Quadratic(matrix, g, positive(tol, "tol"), seed=seed, rounds=MAX_SUBSPACE_ROUNDS)


def _warn_if_inexact(model: Quadratic, found: T) -> T:
    if not model.converged:
        warnings.warn(
            "The subproblem was not solved to 'tol' within the limit of work: the step is "
            "feasible, but may not be the best. Loosen 'tol', or pass a matrix to factor.",
            OptmodelWarning,
            stacklevel=3,
        )
    return found
