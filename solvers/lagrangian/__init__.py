"""The default method of `auglag`: multipliers, with primal-dual Newton steps."""

from .recovery import STRATEGIES, Recovery

__all__ = ["STRATEGIES", "Recovery"]
