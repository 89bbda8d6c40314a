"""What was done in each month, by a plan or by a policy, and which requirements it missed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ..case.cascade import Array
from ..case.definition import Case
from ..case.names import listing
from ..case.worth import AMOUNT_ROUNDING, MISS_UNITS, miss_prices, usual_sizes

REQUIREMENTS = {
    "outflow_min": "least outflow",
    "turbine_min": "least turbined flow",
    "withdrawal": "withdrawal",
    "spill_max": "largest spill",
    "storage_min": "least storage",
    "storage_end": "end target",
    "power_min": "least power",
    "reserve": "reserve",
}


class Miss(NamedTuple):
    """A requirement that a plant, or for a reserve a region, missed in some months.

    `amount` is the volume of a flow or the energy of a power over those months. Of a storage or a
    reserve it is the largest miss. `penalty` is in the unit of the objective, and discounted.
    """

    name: str
    limit: str
    months: int
    amount: float
    penalty: float


class Course(NamedTuple):
    """Arrays are [plant, month]. For a dispatch there are tables by area, and costs by kind."""

    storage: Array
    turbined: Array
    spill: Array
    power: Array
    misses: tuple[Miss, ...]
    dispatch: dict[str, dict[str, Array]]
    costs: dict[str, float]


def misses_of(case: Case, short: Iterable[tuple[str, str, int, float]]) -> tuple[Miss, ...]:
    """Sum up (kind, name, month, amount) by plant and kind. The dearest comes first."""
    sizes = usual_sizes(case)
    found = defaultdict(list)
    for kind, name, t, amount in short:
        if amount > AMOUNT_ROUNDING * sizes[MISS_UNITS[kind]]:
            found[kind, name].append((t, amount))
    prices = miss_prices(case)
    lengths = {"flow": case.volume_per_flow, "power": case.weights}
    misses = []
    for (kind, name), own in found.items():
        length = lengths.get(MISS_UNITS[kind])
        total = max(x for _, x in own) if length is None else sum(length[t] * x for t, x in own)
        price = prices[kind][case.plant_index.get(name, 0)] * case.discounts
        penalty = sum(price[t] * x for t, x in own)
        misses.append(Miss(name, kind, len(own), float(total), float(penalty)))
    return tuple(sorted(misses, key=lambda miss: -miss.penalty))


def unit_of(limit: str) -> str:
    """The kind of unit, as in `Case.units`, of the amount of a miss."""
    return "volume" if MISS_UNITS[limit] in ("flow", "volume") else "energy"


def name_misses(misses: Sequence[tuple[str, str]]) -> str:
    """Pairs of a name and a limit, as a phrase."""
    return listing(f"'{name}' ({REQUIREMENTS[limit]})" for name, limit in misses)
