"""What water and power are worth in a case, and so the price of each missed requirement."""

from __future__ import annotations

import numpy as np

from .cascade import Array
from .definition import Case

#: A missed requirement costs this many times the most that its water could earn.
SHORTFALL_FACTOR = 2.0
#: Water that passes no turbine is priced as if it had this share of the best fall of the case.
LEAST_FALL_SHARE = 0.01
#: Storage that is missing for this many months costs as much as water that is missing for good.
MONTHS_OF_STORAGE = 12
#: A flow, storage or power below this share of its usual size is left by a solver's tolerance.
AMOUNT_ROUNDING = 1e-6
#: The same for a water value or a price, as a share of the usual one.
PRICE_ROUNDING = 1e-5
#: What each kind of miss is measured in. A reserve is a region's; the others are a plant's.
MISS_UNITS = {
    "outflow_min": "flow",
    "turbine_min": "flow",
    "withdrawal": "flow",
    "spill_max": "flow",
    "storage_min": "volume",
    "storage_end": "volume",
    "power_min": "power",
    "reserve": "energy",
}


def falls(case: Case) -> dict[str, float]:
    """The power of one unit of flow from each plant down to the sea, with full reservoirs."""
    total: dict[str, float] = {}
    for i in reversed(case.cascade.upstream_first()):
        plant = case.cascade[i]
        own = plant.productivity * plant.head(plant.storage_max, 0, 0) if plant.turbine_max else 0
        total[i] = own + (total[plant.downstream] if plant.downstream else 0)
    floor = LEAST_FALL_SHARE * max(total.values()) or 1.0
    return {i: max(total[i], floor) for i in case.cascade}


def usual_worth(case: Case) -> float:
    """What one unit of power usually adds to the objective in a month, as an order of size."""
    if case.objective == "dispatch":
        prices = [unit.price for unit in case.thermals] or [*filter(None, case.areas.values())]
        return float(np.median([p for p in prices if p] or [1.0]) * case.megawatt_hours.mean())
    return 1.0 if case.objective == "energy" else float(abs(case.total_load).max()) or 1.0


def usual_water_values(case: Case) -> Array:
    """By plant, what one unit of volume would earn at the usual worth of power."""
    return usual_worth(case) / case.volume_per_flow.mean() * np.array([*falls(case).values()])


def usual_sizes(case: Case) -> dict[str, float]:
    """A mean plant's flow and power, and the volume and energy of a month of them."""
    plants = case.cascade.values()
    flow = float(np.mean([p.turbine_max for p in plants])) or 1.0
    power = float(np.mean([p.rating for p in plants])) or 1.0
    volume = flow * float(case.volume_per_flow.mean())
    return {"flow": flow, "power": power, "volume": volume, "energy": power}


def miss_prices(case: Case) -> dict[str, Array]:
    """By kind, the price of one unit that is missed, as [plant, month] and in that month's money.

    The price of a reserve is the same in every row.
    """
    # First, by what it is missing from, the price of water that gives a unit of power for a month.
    if case.objective == "dispatch":
        deficit = max(price or 0.0 for price in case.areas.values())
        fuel = max((unit.price for unit in case.thermals), default=0.0)
        shed = min([deficit, *(tier.price for tier in case.deficit_tiers)])
        # Every thermal plant runs before a target is missed, but no load is shed to refill.
        target = (shed + min(fuel, shed)) / 2 * case.megawatt_hours
        flow = (case.shortfall_price or SHORTFALL_FACTOR * deficit) * case.megawatt_hours
        storage = (flow if case.shortfall_price else target) / MONTHS_OF_STORAGE
        withdrawal = np.maximum(flow, deficit * case.megawatt_hours)
    else:
        flow = target = withdrawal = SHORTFALL_FACTOR * usual_worth(case) * case.weights
        storage = target / MONTHS_OF_STORAGE
    fall = np.c_[list(falls(case).values())]
    each = np.ones_like(fall)
    return {
        "outflow_min": fall * flow,
        "turbine_min": fall * flow,
        "withdrawal": fall * withdrawal,
        "spill_max": fall * flow,
        "storage_min": fall * storage / case.volume_per_flow,
        "storage_end": fall * target / case.volume_per_flow,
        "power_min": each * flow,
        "reserve": each * storage / case.weights,
    }
