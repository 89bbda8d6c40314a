"""Systems of equations: Newton's method with bounds, on the whole or block by block."""

from .direct import solve_directly
from .simulation import is_simulation, simulate

__all__ = ["is_simulation", "simulate", "solve_directly"]
