"""A dispatch item by item: each thermal plant, link and area, in each month and load block."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..case.cascade import Array
from ..case.definition import Case
from ..case.market import DEFICIT_ROUNDING, Offer, Period, hydro_peaks


class Item(NamedTuple):
    """`block` is empty for a figure of the whole month."""

    month: str
    quantity: str
    name: str
    block: str = ""


class Market(NamedTuple):
    """For each month, an array that runs through its periods, and within these through:

    `amounts` the offers; `block_hydro` the areas that have hydro plants, if there are load blocks;
    and `prices`, per MWh, the areas that have a demand.
    """

    amounts: Sequence[Array]
    block_hydro: Sequence[Array]
    prices: Sequence[Array]


class Detail:
    """`items` names the numbers that `values` gives."""

    def __init__(self, case: Case, months: Sequence[Sequence[Period]]) -> None:
        periods = [(t, p) for t, own in zip(case.labels, months, strict=True) for p in own]
        hydro_areas = list(hydro_peaks(case)) if case.block_shares else []
        given = [Item(t, *_named(offer), *p.block) for t, p in periods for offer in p.offers]
        for quantity, areas in ("block_hydro", hydro_areas), ("marginal_cost", list(case.load)):
            given += [Item(t, quantity, area, *p.block) for t, p in periods for area in areas]
        self.items = list(dict.fromkeys(given))  # an area's deficit tiers are one item
        place = {item: k for k, item in enumerate(self.items)}
        self._places = np.array([place[item] for item in given])
        self._deficits = np.array([item.quantity == "deficit" for item in self.items])
        self._rounding = DEFICIT_ROUNDING * abs(case.total_load).max()

    def values(self, market: Market) -> Array:
        given = np.concatenate([month for part in market for month in part])
        values = np.bincount(self._places, given).astype(float)
        values[self._deficits & (values < self._rounding)] = 0.0
        return values


def _named(offer: Offer) -> tuple[str, str]:
    if offer.kind == "interchange":
        return offer.kind, "{} -> {}".format(*offer.key)
    return "deficit" if offer.kind == "tier" else offer.kind, str(offer.key[0])
