"""Gomes's harvest of three interacting species: a Lotka-Volterra system in steps of one period.

maximise    the sum over i and t of price[i] u[i, t]
subject to  y[i, t + 1] = y[i, t] (1 + a[i] + sum_j M[i, j] y[j, t]) - u[i, t]
            u >= 0,   y >= floor[i],   y[i, 0] = 1000
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from ..errors import ModelError

SPECIES = (1, 2, 3)
GROWTH_RATE = {1: 0.05, 2: 0.05, 3: 0.08}
#: The dissertation prints M[2, 1] and M[2, 3] as positive; its trajectories need them negative.
INTERACTION = {
    1: {1: -5.0e-5, 2: 2.0e-5, 3: 1.25e-5},
    2: {1: -7.5e-5, 2: -0.333e-5, 3: -2.5e-5},
    3: {1: -1.6e-5, 2: -1.6e-5, 3: -8.0e-5},
}
INITIAL_STOCK = 1000.0
#: The value of every variable at the start of the dissertation's run "flat".
FLAT_START = 600.0
#: A simulated stock below this has diverged.
DIVERGED_STOCK = -1e6
#: From this horizon on, it never pays to keep any of species 3.
LONG_HORIZON = 30


class PublishedFish(NamedTuple):
    """A run of 1981: the arguments of `fish`, the catch that it reached, and the optimum."""

    periods: int
    catches: tuple[float, float, float] | None
    catch: float
    optimum: float


PUBLISHED_FISH = {
    "I": PublishedFish(5, (300.0, 200.0, 200.0), 3033.730, 3153.673897),
    "II": PublishedFish(50, (50.0, 30.0, 30.0), 3667.683, 8448.128298),
    "flat": PublishedFish(50, None, 3585.0, 8448.128298),
}


def _grown(y: Mapping[int, Any], i: int) -> Any:
    """The stock of species i after a period's growth, before the catch."""
    return (1 + GROWTH_RATE[i]) * y[i] + sum(INTERACTION[i][j] * y[i] * y[j] for j in SPECIES)


def _by_species(name: str, given: float | Sequence[float]) -> dict[int, float]:
    try:
        values = np.broadcast_to(np.asarray(given, float), len(SPECIES))
    except (TypeError, ValueError):
        values = np.array([math.nan])
    if not (np.isfinite(values) & (values >= 0)).all():
        raise ModelError(f"'{name}' takes one number or three, each 0 or more, not {given!r}.")
    return dict(zip(SPECIES, values.tolist(), strict=True))


def _check_periods(periods: int, least: int = 1) -> None:
    if not isinstance(periods, Integral) or periods < least:
        raise ModelError(f"'periods' takes a whole number, {least} or more, not {periods!r}.")


def simulate(periods: int, catches: float | Sequence[float]) -> list[dict[int, float]]:
    """The stocks at t = 0 to `periods`, by species, under constant catches. They may pass 0."""
    _check_periods(periods)
    catch = _by_species("catches", catches)
    path = [dict.fromkeys(SPECIES, INITIAL_STOCK)]
    for t in range(1, periods + 1):
        path.append({i: _grown(path[-1], i) - catch[i] for i in SPECIES})
        if min(path[-1].values()) < DIVERGED_STOCK:
            raise ModelError(f"The catches {catches!r} make the stocks diverge by period {t}.")
    return path


def fish(
    periods: int,
    *,
    prices: float | Sequence[float] = 1.0,
    floors: float | Sequence[float] = 0.0,
    catches: float | Sequence[float] | None = None,
    bounds: bool = True,
) -> Any:
    """The harvest: catches `u[i, t]` from t = 0, stocks `y[i, t]` from t = 1, and `balance`.

    Args:
        prices: The price of each species, kept in the mutable parameter `price`.
        floors: The least stock of each species, kept in the mutable parameter `floor`.
        catches: Start on the path of these constant catches. Otherwise all starts at 600.
        bounds: If False, the limits on u and y are constraints, as in 1981.
    """
    _check_periods(periods)
    if catches is None:
        catch = dict.fromkeys(SPECIES, FLAT_START)
        path = [catch] * (periods + 1)
    else:
        catch = _by_species("catches", catches)
        path = simulate(periods, catches)
    m = pyo.ConcreteModel("fish")
    m.species = pyo.Set(initialize=SPECIES)
    m.steps = pyo.RangeSet(0, periods - 1)
    m.times = pyo.RangeSet(1, periods)
    m.price = pyo.Param(m.species, initialize=_by_species("prices", prices), mutable=True)
    m.floor = pyo.Param(m.species, initialize=_by_species("floors", floors), mutable=True)
    m.u = pyo.Var(m.species, m.steps, initialize=lambda _, i, t: catch[i])
    m.y = pyo.Var(m.species, m.times, initialize=lambda _, i, t: path[t][i])
    if bounds:  # after the values, since the dissertation's starts overfish on purpose
        m.u.setlb(0)
        for (i, _), stock in m.y.items():
            stock.setlb(m.floor[i])
    else:
        m.u_sign = pyo.Constraint(m.species, m.steps, rule=lambda m, i, t: -m.u[i, t] <= 0)
        m.y_floor = pyo.Constraint(
            m.species, m.times, rule=lambda m, i, t: m.floor[i] - m.y[i, t] <= 0
        )

    def balance(m: Any, i: int, t: int) -> Any:
        y = {j: m.y[j, t] if t else INITIAL_STOCK for j in SPECIES}
        return m.y[i, t + 1] - _grown(y, i) + m.u[i, t] == 0

    m.balance = pyo.Constraint(m.species, m.steps, rule=balance)
    income = pyo.quicksum(m.price[i] * m.u[i, t] for i, t in m.u)
    m.obj = pyo.Objective(expr=income, sense=pyo.maximize)
    return m


def fish_optimum(periods: int) -> float:
    """The best known catch at unit prices with no floors, for 30 periods or more.

    Take all of species 1 and 3 at once, let species 2 grow to its greatest sustainable yield and
    hold it there, and take what is left in the last period.
    """
    _check_periods(periods, LONG_HORIZON)
    target = -GROWTH_RATE[2] / (2 * INTERACTION[2][2])
    y = dict.fromkeys(SPECIES, INITIAL_STOCK)
    taken = []
    for t in range(1, periods + 1):
        grown = {i: _grown(y, i) for i in SPECIES}
        y = {1: 0.0, 2: min(grown[2], target) if t < periods else 0.0, 3: 0.0}
        taken += [grown[i] - y[i] for i in SPECIES]
    return math.fsum(taken)
