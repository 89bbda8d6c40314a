"""Judge simpler head curves by the energy that their plans lose (Ferreira 1983, appendix A)."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..case.cascade import Cascade, Plant, polynomial
from ..case.curves import HeadFit, fit_head
from ..case.definition import Case
from ..reports.plan import Plan
from .model import build_model
from .schedule import solve
from .solution import heads_and_powers
from .ties import COST_TOLERANCE

#: Ferreira samples this many storages, evenly spaced, and leaves the least storage out.
SAMPLES = 50


@dataclass(frozen=True)
class HeadStudy:
    """The plan of most energy when every forebay curve has one degree.

    Attributes:
        fits: The fitted curve of each reservoir.
        promised: The energy of that plan by the fitted curves.
        delivered: Its energy by the case's own curves.
        loss: What it delivers less than the plan made with the case's own curves, in per cent.
    """

    degree: int
    fits: dict[str, HeadFit]
    promised: float
    delivered: float
    loss: float


def compare_head_fits(
    case: Case, degrees: Iterable[int] = (0, 1, 2, 3), **keywords: Any
) -> list[HeadStudy]:
    """Plan for most energy with curves of each degree. `keywords` go to `solve`."""
    case = replace(case, objective="energy")
    reference = solve(case, **keywords)
    best = reference.energy
    studies = []
    for degree in degrees:
        fits = {i: _fit(plant, degree) for i, plant in case.cascade.items() if plant.useful_storage}
        plants = (
            replace(plant, forebay=fits[i].coefficients) if i in fits else plant
            for i, plant in case.cascade.items()
        )
        plan = _best_plan(replace(case, cascade=Cascade(plants)), reference, keywords)
        water = (np.array([*t.values()]) for t in (plan.storage, plan.turbined, plan.spill))
        delivered = float(heads_and_powers(case, *water)[1].sum(axis=0) @ case.weights)
        loss = 100 * (1 - delivered / best) if best else 0.0
        studies.append(HeadStudy(degree, fits, plan.energy, delivered, loss))
    return studies


def _best_plan(case: Case, reference: Plan, keywords: dict[str, Any]) -> Plan:
    """Also from the reference plan, so that a poorer local optimum is not blamed on the curves."""
    plan = solve(case, **keywords)
    model = build_model(case)
    for name in "storage", "turbined", "spill":
        for (i, t), variable in model.component(name).items():
            value = getattr(reference, name)[i][case.month_index[t]]
            variable.set_value(float(value), skip_validation=True)
    near = solve(case, **keywords | {"model": model})
    return near if near.energy > (1 + COST_TOLERANCE) * plan.energy else plan


def _fit(plant: Plant, degree: int) -> HeadFit:
    storage = np.linspace(plant.storage_min, plant.storage_max, SAMPLES + 1)[1:]
    level = np.broadcast_to(polynomial(plant.forebay, storage), storage.shape)
    datum = plant.tailrace[0] + plant.loss
    # A dam with no turbines has no head, and so no relative error of it.
    return fit_head(storage, level, degree, datum if level.min() > datum else level.min() - 1)
