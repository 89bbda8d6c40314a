"""The options of `grad_proj`, and its presets."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

from optmodel import OptionError, Options, option
from optmodel.plugin.parsers import choice, flag, positive

#: Ferreira's settings, for the static examples and for the cascade. He does not print tau; this
#: value reproduces his tables. The three rivals, which he did not run, keep the tight defaults.
_AS_PUBLISHED = {"active_tol": 0.01, "restore": False}
PRESETS: dict[str, dict[str, Any]] = {
    "ferreira": {"direction_tol": 1e-2, "dual_tol": 1e-3, "line_search": "secant", **_AS_PUBLISHED},
    "ferreira_dynamic": {
        "direction_tol": 0.15,
        "dual_tol": 0.05,
        "line_search": "halving",
        **_AS_PUBLISHED,
    },
    "rosen": {},
    "reduced_gradient": {},
    "decomposition": {},
}

_CLASSICAL_ONLY = ("direction_tol", "dual_tol", "active_tol", "line_search", "restore", "states")


def _names(given: Any) -> tuple[str, ...]:
    """One name or Pyomo component, or several."""
    single = isinstance(given, str) or hasattr(given, "name") or not isinstance(given, Iterable)
    names = tuple(getattr(item, "name", item) for item in ([given] if single else given))
    if not all(isinstance(name, str) for name in names):
        raise ValueError("a variable or its name, or a list of them")
    return names


@dataclass(frozen=True)
class ProjectionOptions(Options):
    presets: ClassVar = PRESETS

    newton: bool = option(True, flag, "The default preset takes Newton steps on a settled face.")
    direction_tol: float = option(
        1e-8, positive, "A classical preset stops at |s| / (1 + |g|) below this, eps1."
    )
    dual_tol: float = option(1e-11, positive, "The smaller tolerance of its dual solver, eps2.")
    active_tol: float = option(
        1e-9,
        positive,
        "A bound is active within this share of the range, or of 1 with none, tau.",
    )
    line_search: str = option(
        "exact",
        choice("exact", "secant", "halving"),
        "Its step: a minimiser, one secant step, or the whole step halved until f falls.",
    )
    restore: bool = option(True, flag, "Project each of its iterates back on the feasible set.")
    states: tuple[str, ...] = option((), _names, "The variables that `ferreira_dynamic` removes.")

    def __post_init__(self) -> None:
        self._require_preset("grad_proj", _CLASSICAL_ONLY)
        if self.dual_tol >= self.direction_tol:
            raise OptionError(
                f"The option 'dual_tol' ({self.dual_tol:g}) must be below 'direction_tol' "
                f"({self.direction_tol:g}), or the dual solver's error alone could prevent a stop."
            )
        if self.active_tol >= 0.5:
            raise OptionError(
                f"The option 'active_tol' must be below 0.5, not {self.active_tol:g}: a variable "
                "would be at both of its bounds."
            )
