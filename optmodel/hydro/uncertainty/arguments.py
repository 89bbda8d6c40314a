"""The arguments of `train`, checked, and the policy from which a training starts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from ...errors import OptionError
from ..case.definition import Case
from ..case.names import CaseError, nearest
from .autoregression import Opening, fit, given
from .cuts import Cuts
from .identity import Identity
from .policy import Method, Policy

#: At the usual 12 % a year, a cost that lies further off counts for under 4 %.
MOST_EXTRA_YEARS = 30


def check_limits(case: Case, **limits: Any) -> None:
    if case.objective != "dispatch":
        raise CaseError(
            f"A policy is trained for the objective 'dispatch', not '{case.objective}'."
        )
    for name, value in limits.items():
        whole = name in ("iterations", "series")
        if value is not None or name in ("tolerance", "series"):
            _require(name, value, 0, np.inf, whole)


def _require(name: str, value: Any, low: float, high: float, whole: bool) -> None:
    if not (isinstance(value, Integral if whole else Real) and low <= value <= high):  # type: ignore[operator]
        span = f"{low:g} or more" if high == np.inf else f"from {low:g} to {high:g}"
        raise OptionError(f"'{name}' takes a {'whole ' * whole}number, {span}, not {value!r}.")


def _method(given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments as a `Method` keeps them: the user's own openings count as 0."""
    ranges = {
        "seed": (0, np.inf),
        "order": (0, 12),
        "openings": (1, np.inf),
        "risk_weight": (0, 1),
        "risk_tail": (1e-6, 1),
        "extra_years": (0, MOST_EXTRA_YEARS),
        "lanes": (1, 10_000),
        "cut_selection": (0, 1),
    }
    checked = {}
    for name, value in given.items():
        if name not in ranges:
            raise OptionError(f"'{name}' is no argument of train.{nearest(name, ranges)}")
        own = name == "openings" and isinstance(value, Mapping)
        if not own:
            _require(name, value, *ranges[name], whole=not name.startswith("risk"))
        checked[name] = 0 if own else type(Method._field_defaults[name])(value)
    return checked


def _require_a_year(case: Case, method: Method) -> None:
    if method.extra_years and len(case.horizon) < 12:
        raise CaseError("Extra years repeat the last year of the horizon, which needs 12 months.")


def untrained(case: Case, arguments: Mapping[str, Any]) -> Policy:
    method = Method(**_method(arguments))
    months = len(case.horizon)
    _require_a_year(case, method)
    stages = months + 12 * method.extra_years
    if method.openings:
        inflows = fit(case, stages, method.order, method.openings, method.seed)
    else:
        own: Mapping[str, Sequence[Opening]] = arguments["openings"]
        inflows = given(case, stages, own)
    reservoirs = [name for name, plant in case.cascade.items() if plant.useful_storage]
    return Policy(
        case.name,
        case.labels[0],
        months,
        method,
        simulated=None,
        stop="interrupted",
        history=[],
        _fingerprints={},
        _identity=Identity.of(case, bool(method.openings)),
        _plants=list(case.cascade),
        _reservoirs=reservoirs,
        _inflows=inflows,
        _cuts=[Cuts.none(len(reservoirs) + len(inflows.memory))] * stages,
        _bound_cuts=[],
        _costs=[],
    )


def resumed(case: Case, policy: Policy, arguments: Mapping[str, Any]) -> Policy:
    """If the case begins elsewhere, the cuts stay and the figures begin anew."""
    moved = policy._from(case)
    if len(case.horizon) != moved.months:
        raise CaseError(
            f"The policy has {moved.months} months from {moved.start} on, and the case "
            f"{len(case.horizon)}. Training needs them all."
        )
    _require_a_year(case, policy.method)
    for name, value in _method(arguments).items():
        if name not in ("seed", "lanes") and value != getattr(policy.method, name):
            raise OptionError(
                f"The policy was trained with {name} = {getattr(policy.method, name)}, and its "
                f"cuts do not hold for {value}. Leave it out, or train a new policy."
            )
    identity = Identity.of(case, bool(policy.method.openings))
    if policy._identity is None and policy.method.risk_weight:
        # Format 2 took the plain mean of each part, and such cuts hold only for the parts' sum.
        moved = replace(moved, _cuts=[cuts.on_whole(cuts.trials) for cuts in moved._cuts])
    earlier = policy._identity or identity
    same_past = np.allclose(moved._inflows.memory, policy._inflows.memory, rtol=1e-9)
    if identity.beginning != earlier.beginning or not same_past:
        moved = replace(moved, history=[], _costs=[])
    return replace(
        moved,
        method=policy.method._replace(**_method(arguments)),
        simulated=None,
        stop="interrupted",
        _fingerprints={},
        _identity=identity._replace(record=earlier.record),
    )
