"""The largest eigenpair of a symmetric operator."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .arrays import Floats

#: The iteration ends when the Ritz pair's residual is this share of its value.
RITZ_TOLERANCE = 1e-3


def largest_eigenpair(
    apply: Callable[[Floats], Floats], start: Floats, steps: int
) -> tuple[float, Floats]:
    """The top Ritz pair after at most `steps` of Lanczos with full reorthogonalisation.

    Start from a random vector: one that shares a symmetry of the problem never leaves it.
    (Golub and Van Loan, Matrix Computations, section 10.1.)
    """
    steps = min(steps, len(start))
    basis, projected = np.empty((steps, len(start))), np.zeros((steps, steps))
    basis[0] = start / np.linalg.norm(start)
    for k in range(steps):
        image, known = apply(basis[k]), basis[: k + 1]
        projected[k, : k + 1] = known @ image
        if not np.isfinite(projected[k, k]):
            return 0.0, basis[0]
        image = image - projected[k, : k + 1] @ known
        image -= (known @ image) @ known
        size = np.linalg.norm(image)
        values, vectors = np.linalg.eigh(projected[: k + 1, : k + 1])
        if k + 1 == steps or size * abs(vectors[-1, -1]) <= RITZ_TOLERANCE * abs(values[-1]):
            break
        basis[k + 1] = image / size
    return float(values[-1]), vectors[:, -1] @ known
