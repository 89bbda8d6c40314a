"""Penachi's random change of a point, which breaks a problem's symmetry."""

from __future__ import annotations

from itertools import accumulate

import numpy as np

from optmodel.numerics.arrays import Floats

#: Park and Miller's generator is s <- MULTIPLIER s mod MODULUS.
MULTIPLIER = 16807
MODULUS = 2**31 - 1
#: The first s of Penachi (2015), chapter 6.
FIRST_STATE = 123456


def perturbed(x: Floats, size: float, seed: int = 0, turn: int = 0) -> Floats:
    """x + size (2 U - 1) max(1, |x|), with U uniform on (0, 1). Seed 0 gives Penachi's numbers.

    Each `turn` takes the numbers that follow those of the turn before.
    """
    first = (FIRST_STATE - 1 + seed) % (MODULUS - 1) + 1
    first = first * pow(MULTIPLIER, turn * len(x), MODULUS) % MODULUS
    states = accumulate(range(len(x)), lambda s, _: MULTIPLIER * s % MODULUS, initial=first)
    uniform = np.fromiter(states, float)[1:] / MODULUS
    return x + size * (2 * uniform - 1) * np.maximum(1.0, abs(x))
