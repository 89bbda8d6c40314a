"""Trust regions on balls, spheres and ellipsoids: the kernels on arrays, and the set interface."""

from .functions import Minimum, minimise
from .kernels import (
    local_minimiser_on_sphere,
    minimise_on_ball,
    minimise_on_sphere,
    minimise_on_two_balls,
    two_ball_candidates,
)
from .sets import Ball, ClosedSet, Outside, Space, Sphere
from .spectrum import Solution

__all__ = [
    "Ball",
    "ClosedSet",
    "Minimum",
    "Outside",
    "Solution",
    "Space",
    "Sphere",
    "local_minimiser_on_sphere",
    "minimise",
    "minimise_on_ball",
    "minimise_on_sphere",
    "minimise_on_two_balls",
    "two_ball_candidates",
]
