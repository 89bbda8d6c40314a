"""The teaching lab: pictures, comparisons and exercises. docs/guides/lab.md describes it."""

from .answers import WrongAnswerError, expect
from .checking import check
from .comparison.profiles import Profile
from .comparison.runs import compare
from .comparison.table import Comparison, Trial
from .pictures.basins import basins
from .pictures.boxes import boxes
from .pictures.cuts import cuts
from .pictures.kkt import kkt_points
from .pictures.parabolas import parabolas
from .pictures.paths import animate, paths
from .pictures.penalties import penalties
from .pictures.progress import bounds, convergence
from .pictures.projection import projection
from .pictures.runs import trace
from .pictures.two_balls import two_balls

__all__ = [
    "Comparison",
    "Profile",
    "Trial",
    "WrongAnswerError",
    "animate",
    "basins",
    "bounds",
    "boxes",
    "check",
    "compare",
    "convergence",
    "cuts",
    "expect",
    "kkt_points",
    "parabolas",
    "paths",
    "penalties",
    "projection",
    "trace",
    "two_balls",
]
