"""The penalty method and the classical methods of multipliers."""

from __future__ import annotations

from typing import TYPE_CHECKING

from optmodel.lazy import exports

from .options import COLUMNS, MultiplierOptions

if TYPE_CHECKING:
    from .attempts import solve_classically

__all__ = ["COLUMNS", "MultiplierOptions", "solve_classically"]

# The default `auglag` needs the options, and should not wait for the methods to load.
__getattr__, __dir__ = exports(__name__, {"attempts": ("solve_classically",)})
