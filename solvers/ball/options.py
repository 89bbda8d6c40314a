"""The options of `ball_tr` and of `minimise`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from optmodel import Options, option
from optmodel.plugin.options import choice, count, flag, positive


def _share(given: Any) -> float:
    try:
        if 0 <= float(given) <= 1 and not isinstance(given, bool):
            return float(given)
    except (TypeError, ValueError):
        pass
    raise ValueError("a number from 0 to 1")


@dataclass(frozen=True)
class BallOptions(Options):
    presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "santos": {"radius_rule": "reset", "stop": "published", "max_iter": 150, "scaling": "none"}
    }

    preset: str = option("default", choice("default", "santos"), "The variant of the method.")
    max_iter: int = option(3000, count, "The most iterations.")
    radius_rule: str = option(
        "ratio",
        choice("ratio", "reset"),
        "Follow the ratio of actual to predicted decrease, or start each point from the first "
        "radius and halve.",
    )
    first_radius: float | None = option(None, positive, "The first trust radius.")
    radius_floor: float = option(
        1e-4,
        _share,
        "The first trial at a point has at least this share of the first radius. 0 is Algorithm I.",
    )
    stop: str = option(
        "verified",
        choice("verified", "published"),
        "Stop at a second-order point, or at a short step or a small gradient.",
    )
    differences: bool = option(
        False, flag, "Take the Hessian from differences of gradients, which may leave the set."
    )
    step_tol: float = option(1e-4, positive, "The length of a short step, for that stop rule.")
