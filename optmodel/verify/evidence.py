"""Check a global solver's proofs as far as they can be checked, and say what they earn."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Floats
from ..numerics.mixed import is_trusted
from ..numerics.programs import Duals
from ..problem import Problem
from ..proof import Certificate, Ground, Proof, contradicts
from . import conflict

#: The most variables that are moved, one at a time, in the search for a point that beats a bound.
#: Each costs two evaluations.
PROBED_VARIABLES = 12


class Bound(NamedTuple):
    """A bound that has passed, in the user's units and as for a minimisation.

    Attributes:
        basis: What it rests on, in words. Empty if there is no bound.
        closes: Whether it shows the point to be optimal or, with no point, that there is none.
        refuted: Whether a proof failed its check, or a feasible point beat one.
    """

    value: float = -math.inf
    basis: str = ""
    closes: bool = False
    ground: Ground | None = None
    refuted: bool = False


def checked_bound(problem: Problem, certificate: Certificate, value: float, least: float) -> Bound:
    """The best bound that the proofs earn.

    `value` is that of the point which is to be reported, and `least` the lowest that is known of
    any feasible point. Both are infinite if there is none.
    """
    tolerance = certificate.tolerance(value) if value < math.inf else 0.0
    claims = [proof.bound / certificate.unit for proof in certificate.proofs]
    if any(
        contradicts(least, claim, tolerance or certificate.tolerance(least)) for claim in claims
    ):
        return Bound(refuted=True)  # the proofs share their relaxation, so none is kept
    shown = [_shown(problem, proof) / certificate.unit for proof in certificate.proofs]
    if not shown:
        return Bound()
    best = max(shown)
    grounds = {proof.ground for proof in certificate.proofs}
    ground = Ground.TREE if Ground.TREE in grounds else certificate.proofs[shown.index(best)].ground
    closes = best == math.inf or value - best <= tolerance
    basis = _basis(certificate, Ground.TANGENTS if Ground.TANGENTS in grounds else ground, closes)
    if not basis:
        return Bound()
    return Bound(min(best, value, least), basis, closes, ground, best < max(claims))


def _shown(problem: Problem, proof: Proof) -> float:
    """What the evidence itself shows of the bound that is claimed."""
    ground, bound, evidence = proof
    if ground is Ground.RANGES:
        return bound if conflict.leaves_no_point(problem, conflict.PROOF_MARGIN) else -math.inf
    if isinstance(evidence, Duals):
        return min(bound, evidence.bound()[0])
    if ground in (Ground.MULTIPLIERS, Ground.MASTER):
        return bound if evidence is not None and is_trusted(evidence) else -math.inf
    return bound  # each of its parts was checked as it was made, and there are too many to keep


def _basis(certificate: Certificate, ground: Ground, closes: bool) -> str:
    if ground is Ground.RANGES:
        return "proved by bounds"
    if ground is Ground.TREE:
        return "proved by branch and bound"
    if ground is Ground.TANGENTS or not certificate.unproved:
        return "convexity proved"
    if certificate.weak and not closes:
        return ""
    if certificate.assumed and ground is not Ground.POINTS:
        return "convexity asserted"
    if certificate.exhausted:
        return "every discrete point settled"
    return "proved by a convex relaxation"


def probes(problem: Problem, x: Floats | None) -> Iterator[Floats]:
    """Points to hold a bound against: the start, and the neighbours of x, the integers' first."""
    start = problem.clip(np.where(problem.whole, np.rint(problem.start.x), problem.start.x))
    yield start
    if problem.guarded or x is None:
        return
    free = (problem.lower < problem.upper).nonzero()[0]
    for j in free[np.argsort(~problem.whole[free], kind="stable")][:PROBED_VARIABLES].tolist():
        ends = x[j] + np.array([-1.0, 1.0]) if problem.whole[j] else np.array(problem.bounds)[:, j]
        for end in ends[np.isfinite(ends)].clip(problem.lower[j], problem.upper[j]).tolist():
            if end != x[j]:
                yield np.where(np.arange(problem.n) == j, end, x)
