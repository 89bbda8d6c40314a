"""The options of the three methods."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

from optmodel import option
from optmodel.plugin.options import Presets
from optmodel.plugin.parsers import above_one, choice, count, flag, number, positive

from ..search.options import GapOptions

_PUBLISHED = {"formulation": "published", "rel_gap": 1e-6, "restarts": 0}
_PUBLISHED_REGION = {**_PUBLISHED, "region": "all", "norm": "max", "local_steps": 1_000_000}
#: The first two stages of the method are in her text alone, with no integer cut.
_STAGE = {**_PUBLISHED_REGION, "certify": False, "exclude_visited": False}


@dataclass(frozen=True)
class MixedOptions(GapOptions):
    presets: ClassVar[Presets] = {"hsing": _PUBLISHED}

    assume_convex: bool = option(False, flag, "Take the objective and the inequalities as convex.")
    formulation: str = option(
        "extended",
        choice("extended", "published"),
        "Split terms and tighten bounds, or cut whole constraints at subproblems' points alone.",
    )
    restarts: int = option(
        12, count, "Without convexity, stop after this many restarts in a row that gain nothing."
    )


@dataclass(frozen=True)
class RegionOptions(MixedOptions):
    certify: bool = option(True, flag, "Follow the local method with outer approximation.")
    local_steps: int = option(6, count, "The most masters of the local method.")
    region: str = option(
        "discrete", choice("discrete", "all"), "The variables that the region limits."
    )
    norm: str = option("sum", choice("sum", "max"), "The region's norm.")


@dataclass(frozen=True)
class SeqLinearOptions(RegionOptions):
    presets: ClassVar[Presets] = {
        "hsing": _PUBLISHED_REGION,
        "slp1": {**_STAGE, "acceptance": "always"},
        "slp2": {**_STAGE, "acceptance": "descent"},
    }
    published: ClassVar = {"certify": False, "exclude_visited": True}

    acceptance: str = option(
        "tolerant",
        choice("tolerant", "descent", "always"),
        "Accept nearly feasible descent, only feasible descent, or every step with no region.",
    )
    first_radius: float = option(5.0, positive, "The region's first radius, t0.")
    shrink: float = option(2.0, above_one, "What a rejected step divides the radius by.")
    step_tol: float = option(1e-3, positive, "The move or radius that ends the method, delta.")
    first_violation: float = option(
        1.0, positive, "The first total violation that is tolerated, eps0."
    )
    least_violation: float = option(1e-3, positive, "The least that it falls to, eps_f.")
    tighten: float = option(2.0, above_one, "What an accepted step's violation is divided by.")
    exclude_visited: bool = option(
        False, flag, "Hsing's integer cut: never return to an assignment of binaries."
    )


@dataclass(frozen=True)
class PolyOptions(RegionOptions):
    presets: ClassVar[Presets] = {"hsing": _PUBLISHED_REGION}
    published: ClassVar = {"certify": False, "stop": "published"}

    near: float = option(2.0, positive, "A failed step up to this long adds cuts, rho_L.")
    shrink: float = option(
        2.0, above_one, "A longer one sets the radius to its length over this, 1 / beta."
    )
    stop: str = option(
        "master",
        choice("master", "gradient", "published"),
        "Stop when the master cannot beat the centre; or by Hsing's gradient test, at the master's "
        "solution as her text has it, or at the subproblem's as her programs do.",
    )
    stop_slope: float = option(
        -1e-4,
        number("a number", math.isfinite),
        "The gradient test stops when the objective's gradient at the centre, times the step, is "
        "at least this.",
    )
