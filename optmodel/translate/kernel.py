"""Models of `pyomo.kernel`, whose components share only their expressions with ordinary ones."""

from __future__ import annotations

from typing import Any

from pyomo.core import Integers, Reals
from pyomo.core.kernel.constraint import IConstraint
from pyomo.core.kernel.objective import IObjective
from pyomo.core.kernel.sos import ISOS
from pyomo.core.kernel.suffix import ISuffix


def parts(model: Any) -> tuple[list[Any], list[Any], list[Any], list[Any]]:
    """The active objectives, constraints, suffixes (outer ones first) and special ordered sets."""
    objectives, constraints, suffixes, special_sets = (
        list(model.components(kind, active=True))
        for kind in (IObjective, IConstraint, ISuffix, ISOS)
    )
    return objectives, constraints, sorted(suffixes, key=_depth), special_sets


def _depth(component: Any) -> int:
    return 0 if component.parent is None else 1 + _depth(component.parent)


def domain_of(variable: Any) -> Any:
    """The domain of a variable of either kind, as a set."""
    if hasattr(variable, "domain_type"):
        return Reals if variable.is_continuous() else Integers
    return variable.domain
