"""The options of `grad_proj`, and its presets."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from optmodel import OptionError, Options, option
from optmodel.plugin.options import choice, flag, positive

#: Ferreira's settings, for the static examples and for the cascade. He does not print tau; this
#: value reproduces his tables. The three rivals, which he did not run, keep the tight defaults.
_AS_PUBLISHED = {"tau": 0.01, "restore": False}
PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "ferreira": {"eps1": 1e-2, "eps2": 1e-3, "line_search": "secant", **_AS_PUBLISHED},
    "ferreira_dynamic": {"eps1": 0.15, "eps2": 0.05, "line_search": "halving", **_AS_PUBLISHED},
    "rosen": {},
    "reduced_gradient": {},
    "decomposition": {},
}


def _names(given: Any) -> tuple[str, ...]:
    """One name or Pyomo component, or several."""
    single = isinstance(given, str) or hasattr(given, "name") or not isinstance(given, Iterable)
    names = tuple(getattr(item, "name", item) for item in ([given] if single else given))
    if not all(isinstance(name, str) for name in names):
        raise ValueError("a variable or its name, or a list of them")
    return names


@dataclass(frozen=True)
class ProjectionOptions(Options):
    presets: ClassVar[Mapping[str, Mapping[str, Any]]] = PRESETS

    preset: str = option("default", choice(*PRESETS), "The variant of the method.")
    newton: bool = option(True, flag, "The default preset takes Newton steps on a settled face.")
    eps1: float = option(1e-8, positive, "A classical preset stops at |s| / (1 + |g|) below this.")
    eps2: float = option(1e-11, positive, "The tolerance of its dual solver.")
    tau: float = option(1e-9, positive, "A bound within this share of the range is active.")
    line_search: str = option("exact", choice("exact", "secant", "halving"), "Its step length.")
    restore: bool = option(True, flag, "Project each of its iterates back on the feasible set.")
    states: tuple[str, ...] = option((), _names, "The variables that `ferreira_dynamic` removes.")

    def __post_init__(self) -> None:
        if self.eps2 >= self.eps1:
            raise OptionError(
                f"The option 'eps2' ({self.eps2:g}) must be below 'eps1' ({self.eps1:g}), or the "
                "error of the dual solver alone could keep the method from stopping."
            )
        if self.tau >= 0.5:
            raise OptionError(
                f"The option 'tau' must be below 0.5, not {self.tau:g}: a variable would be at "
                "both of its bounds."
            )
