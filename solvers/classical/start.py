"""Penachi's perturbation of the start."""

from __future__ import annotations

from itertools import accumulate

import numpy as np

from optmodel.arrays import Floats

#: Park and Miller's generator, and the seed that she gave it.
MULTIPLIER, MODULUS, SEED = 16807, 2**31 - 1, 123456


def perturbed(x: Floats, size: float, seed: int = 0) -> Floats:
    """x + size (2 U - 1) max(1, |x|), with U uniform on (0, 1). Seed 0 gives her numbers."""
    first = (SEED - 1 + seed) % (MODULUS - 1) + 1
    states = accumulate(range(len(x)), lambda s, _: MULTIPLIER * s % MODULUS, initial=first)
    uniform = np.fromiter(states, float)[1:] / MODULUS
    return x + size * (2 * uniform - 1) * np.maximum(1.0, abs(x))
