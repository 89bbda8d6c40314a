"""The options of the three methods."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from optmodel import Options, option
from optmodel.plugin.options import choice, count, flag, not_negative, positive

Presets = Mapping[str, Mapping[str, Any]]

_PUBLISHED = {"formulation": "published", "rel_gap": 1e-6, "restarts": 0}
_PUBLISHED_REGION = {**_PUBLISHED, "region": "all", "norm": "max", "local_steps": 1_000_000}


def _above_one(given: Any) -> float:
    if not positive(given) > 1:
        raise ValueError("a number above 1")
    return float(given)


def _share(given: Any) -> float:
    if not positive(given) < 1:
        raise ValueError("a number between 0 and 1")
    return float(given)


@dataclass(frozen=True)
class MixedOptions(Options):
    presets: ClassVar[Presets] = {"hsing": _PUBLISHED}

    preset: str = option("default", choice("default", "hsing"), "The variant of the method.")
    rel_gap: float = option(
        1e-5, not_negative, "The gap that counts as closed, over the objective."
    )
    abs_gap: float = option(1e-6, not_negative, "The absolute gap that counts as closed.")
    assume_convex: bool = option(False, flag, "Take the objective and the inequalities as convex.")
    formulation: str = option(
        "extended",
        choice("extended", "published"),
        "Split terms and tighten bounds, or cut whole rows at the subproblems' points alone.",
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
        "slp1": {**_PUBLISHED_REGION, "acceptance": "always", "certify": False},
        "slp2": {**_PUBLISHED_REGION, "acceptance": "descent", "certify": False},
    }

    preset: str = option(
        "default", choice("default", "hsing", "slp1", "slp2"), "The variant of the method."
    )
    acceptance: str = option(
        "tolerant",
        choice("tolerant", "descent", "always"),
        "Accept nearly feasible descent, only feasible descent, or every step with no region.",
    )
    first_radius: float = option(5.0, positive, "The region's first radius, t0.")
    shrink: float = option(2.0, _above_one, "What a rejected step divides the radius by.")
    least_move: float = option(1e-3, positive, "The move or radius that ends the method, delta.")
    first_violation: float = option(
        1.0, positive, "The first total violation that is tolerated, eps0."
    )
    least_violation: float = option(1e-3, positive, "The least that it falls to, eps_f.")
    tighten: float = option(2.0, _above_one, "What an accepted step's violation is divided by.")
    exclude_visited: bool = option(False, flag, "Never return to an assignment of binaries.")


@dataclass(frozen=True)
class PolyOptions(RegionOptions):
    presets: ClassVar[Presets] = {"hsing": _PUBLISHED_REGION}

    near: float = option(2.0, positive, "A failed step up to this long adds cuts, rho_L.")
    beta: float = option(0.5, _share, "A longer one sets the radius to this share of its length.")
