"""The options of `ball_tr` and of `minimise`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from optmodel import Options, option
from optmodel.plugin.parsers import choice, count, flag, number, positive

_share = number("a number from 0 to 1", lambda value: 0 <= value <= 1)


@dataclass(frozen=True)
class BallOptions(Options):
    presets: ClassVar = {
        "santos": {"radius_rule": "reset", "stop": "published", "max_iter": 150, "scaling": "none"}
    }
    published: ClassVar = {"differences": True}

    max_iter: int = option(3000, count, "The most iterations.")
    radius_rule: str = option(
        "ratio",
        choice("ratio", "reset"),
        "Follow the ratio of actual to predicted decrease, or start each point from the first "
        "radius and halve.",
    )
    first_radius: float | None = option(
        None,
        positive,
        "The first trust radius. With none, max(1, 0.1 |x|), but at most the set's diameter; and "
        "that diameter for a quadratic objective or the rule `reset`.",
    )
    radius_floor: float = option(
        1e-4,
        _share,
        "The first trial at a point has at least this share of the first radius. 0 is Algorithm I.",
    )
    stop: str = option(
        "verified",
        choice("verified", "published"),
        "Stop at a second-order point that the verifier passes, or at a step within `step_tol` "
        "or a gradient within `tol`.",
    )
    differences: bool = option(
        False,
        flag,
        "Take the Hessian from forward differences of gradients, as she did. They may leave the "
        "set. Up to 2,000 variables.",
    )
    step_tol: float = option(1e-4, positive, "The length of a step that ends the published method.")
