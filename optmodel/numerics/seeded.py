"""Random numbers that are the same at every call. The first few are kept: a generator is slow to
start."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from .arrays import Floats

#: Making more numbers than this takes longer than starting a generator.
KEPT_NUMBERS = 2000


@lru_cache(maxsize=8)
def _first(kind: str, seed: int) -> Floats:
    return getattr(np.random.default_rng(seed), kind)(KEPT_NUMBERS)


def _numbers(kind: str, count: int, seed: int) -> Floats:
    if count <= KEPT_NUMBERS:
        return _first(kind, seed)[:count].copy()
    return getattr(np.random.default_rng(seed), kind)(count)


def uniform_numbers(count: int, seed: int = 0) -> Floats:
    """From 0 to 1."""
    return _numbers("random", count, seed)


def normal_numbers(count: int, seed: int = 0) -> Floats:
    return _numbers("standard_normal", count, seed)
