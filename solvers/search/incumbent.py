"""The best feasible point of a search, and the gap that counts as closed at it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from optmodel.numerics.arrays import EPSILON, Floats
from optmodel.reductions import Scaling

from .options import GapOptions
from .subproblem import Candidate
from .units import objective_size

#: The default absolute gap, in the user's units.
ABSOLUTE_GAP = 1e-6
#: It is this share of the objective's terms, if that is less.
GAP_SHARE_OF_TERMS = 1e-5
#: No bound is more accurate than this share of the terms, so no smaller gap can be asked for.
LEAST_GAP_SHARE_OF_TERMS = 1e-11


@dataclass
class Visit:
    """An assignment, the best that was found for it, and a proved floor under all its points."""

    assignment: Floats
    candidate: Candidate
    floor: float = -math.inf
    excluded: bool = False

    def position(self, everything: bool) -> Floats:
        """All its variables, or its decisions."""
        return self.candidate.x if everything else self.assignment


class Incumbent:
    """The best visit so far, and its value.

    Attributes:
        terms: The size of the objective's terms at the last good point, in the user's units.
        gaps: The relative gap, and the absolute one in the user's units.
    """

    def __init__(self, units: Scaling, options: GapOptions) -> None:
        self._units, self._options = units, options
        self.visit: Visit | None = None
        self.value, self.terms = math.inf, 0.0
        self.gaps = options.rel_gap, options.abs_gap or 0.0

    @property
    def absolute_gap(self) -> float:
        return self.gaps[1] * self._units.objective

    def gap_at(self, value: float) -> float:
        return max(self.gaps[0] * abs(value) if value < math.inf else 0.0, self.absolute_gap)

    def fit_gap(self, candidate: Candidate) -> None:
        """Set the absolute gap by the size of the objective's terms at a point."""
        self.terms = objective_size(self._units.original, candidate.at.x)
        given = self._options.abs_gap
        gap = min(ABSOLUTE_GAP, GAP_SHARE_OF_TERMS * self.terms)
        if given is not None:
            gap = max(given, min(gap, LEAST_GAP_SHARE_OF_TERMS * self.terms))
        self.gaps = self.gaps[0], gap

    def take(self, visit: Visit) -> bool:
        """Keep a visit if it is feasible and better, unless rounding could explain its gain.

        Far out, a polynomial's terms cancel to any value at all.
        """
        candidate = visit.candidate
        if not (candidate.feasible and candidate.value < self.value):
            return False
        if self._rounding(candidate) > max(self.value - candidate.value, self.gap_at(self.value)):
            return False
        self.visit, self.value = visit, candidate.value
        return True

    def _rounding(self, candidate: Candidate) -> float:
        """To first order, what rounding may have added to the objective (Wilkinson, 1963)."""
        sweep = candidate.at.sweep
        adjoints = sweep.adjoints(np.eye(1, len(sweep.outputs))[0], absolute=True)
        errors = np.nan_to_num(adjoints * abs(sweep.sources), posinf=0.0)
        return EPSILON * float(errors.sum()) * self._units.objective
