"""The default method of `auglag`: multipliers, with primal-dual Newton steps."""

from .recovery import Recovery
from .scaling import IN_NATURAL_UNITS
from .strategies import GENTLE, STRATEGIES, Strategy

__all__ = ["GENTLE", "IN_NATURAL_UNITS", "STRATEGIES", "Recovery", "Strategy"]
