"""Stored energy, as planners count it: what the useful storage would give on its way to the sea.

    energy = sum over reservoirs of useful storage * sum over the plants from there down of
             productivity * (mean forebay level from empty to that storage - mean tailrace - loss)

This is the figure that NEWAVE reports for its equivalent reservoirs. The energy
counts in the reservoir's own region until the river enters another area, and then in the region at
which it enters.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .cascade import Array, polynomial
from .definition import WHOLE_SYSTEM, Case
from .months import within

#: Gauss-Legendre points and weights on [-1, 1]: exact for the mean of a curve up to degree 9.
_GAUSS = np.polynomial.legendre.leggauss(5)


def stored_energy(case: Case, storage: Array, by_area: bool = True) -> dict[str, Array]:
    """By area or region, the energy of storages [plant, month], in power times mean months."""
    useful = storage - case.limits.bottom
    energy = {name: np.zeros(len(case.horizon)) for name in _places(case, by_area)}
    for place, k, most, per_volume in _reaches(case, storage, by_area):
        energy[place] += per_volume * np.minimum(useful[k], most)
    return energy


def greatest_energy(case: Case, by_area: bool = True) -> dict[str, Array]:
    """The energy of full reservoirs in each month. Room that is kept for floods counts too."""
    return stored_energy(case, _full(case), by_area)


def initial_energy(case: Case, by_area: bool = True) -> dict[str, float]:
    start = np.c_[[plant.storage_start for plant in case.cascade.values()]]
    storage = np.broadcast_to(start, case.limits.storage_max.shape)
    return {name: float(e[0]) for name, e in stored_energy(case, storage, by_area).items()}


def energy_rates(case: Case, by_area: bool = False) -> dict[str, Array]:
    """The energy of each unit of useful storage [plant, month], exact when empty and when full."""
    full = _full(case)
    useful = np.array([plant.useful_storage for plant in case.cascade.values()])
    rates = {name: np.zeros(full.shape) for name in _places(case, by_area)}
    for place, k, most, per_volume in _reaches(case, full, by_area):
        rates[place][k] += per_volume * min(1.0, most / useful[k])
    return rates


def reserve_rows(case: Case) -> dict[tuple[str, int], tuple[Array, float]]:
    """By region and month, (rates, least): the reserve is kept if rates @ storage >= least."""
    rates = energy_rates(case) if case.reserves else {}
    bottom = case.limits.bottom[:, 0]
    room = _full(case) - case.limits.bottom
    rows = {}
    for reserve in case.reserves:
        for month in within(reserve.first, reserve.last, case.horizon):
            t = month - case.horizon[0]
            own = rates[reserve.region][:, t]
            if reserve.share and own.any():
                rows[reserve.region, t] = own, float(own @ (bottom + reserve.share * room[:, t]))
    return rows


def _full(case: Case) -> Array:
    limits = case.limits
    top = np.array([[plant.storage_max] for plant in case.cascade.values()])
    return np.where(limits.storage_max > limits.bottom, top, limits.bottom)


def _place(case: Case, name: str, by_area: bool) -> str:
    return (case.cascade[name].area or WHOLE_SYSTEM) if by_area else case.regions[name]


def _places(case: Case, by_area: bool) -> list[str]:
    found = dict.fromkeys(_place(case, name, by_area) for name in case.cascade)
    return [name for name in dict.fromkeys([*case.areas, *found]) if name in found]


def _reaches(case: Case, storage: Array, by_area: bool) -> Iterator[tuple[str, int, float, Array]]:
    """Each stretch of river below a reservoir that lies in one area.

    It gives the place, the reservoir, the most storage that counts, and the energy of each unit.
    """
    plants = case.cascade
    per_volume = _productivities(case, storage) * case.weights / case.volume_per_flow
    row = case.plant_index
    # From each plant down to its area's border: the energy of a unit, and the first plant beyond.
    to_border: dict[str, Array] = {}
    beyond: dict[str, str | None] = {}
    for name in reversed(plants.upstream_first()):
        below = plants[name].downstream
        to_border[name] = per_volume[row[name]]
        beyond[name] = below
        if below is not None and plants[below].area == plants[name].area:
            to_border[name] = to_border[name] + to_border[below]
            beyond[name] = beyond[below]
    for name, plant in plants.items():
        most = np.inf
        entry = name if plant.useful_storage else None
        while entry is not None:
            yield _place(case, entry, by_area), row[name], most, to_border[entry]
            most = np.inf if plant.storage_shared is None else plant.storage_shared
            entry = beyond[entry]


def _productivities(case: Case, storage: Array) -> Array:
    """The power of a unit of flow, at the mean head between empty and this storage."""
    limits = case.limits
    middle = (storage + limits.bottom) / 2
    half = (storage - limits.bottom) / 2
    forebay = sum(
        weight / 2 * polynomial(limits.forebay, middle + point * half)
        for point, weight in zip(*_GAUSS, strict=True)
    )
    tailrace = [
        polynomial(plant.tailrace, min(max(flow, 0.0), plant.turbine_max))
        if plant.tailrace_mean is None
        else plant.tailrace_mean
        for plant, flow in zip(case.cascade.values(), case.record.mean(axis=1), strict=True)
    ]
    level = np.where(np.isnan(limits.tailrace_level), np.c_[tailrace], limits.tailrace_level)
    return (limits.turbine_max > 0) * limits.productivity * (forebay - level - limits.loss).clip(0)
