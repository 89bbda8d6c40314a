"""The default method of `auglag`: multipliers, with primal-dual Newton steps."""

from .recovery import Recovery
from .scaling import IN_NATURAL_UNITS
from .strategies import STRATEGIES

__all__ = ["IN_NATURAL_UNITS", "STRATEGIES", "Recovery"]
