"""The linearly constrained problems of P. A. V. Ferreira's dissertation (UNICAMP, 1983).

Each builder returns a new Pyomo model at the published start, where there is one.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo

__all__ = ["cascade", "crop_mix", "reservoir"]

CROPS = ("cotton", "rice", "beans", "maize", "cassava")
#: Of the crops' incomes, in (1000 Cr$ / ha)^2. The data are from Silveira (1982).
COVARIANCE = (
    (2.3939, 4.0666, 2.3431, 1.8039, 1.4329),
    (4.0666, 9.5703, 4.3505, 2.4916, 2.7912),
    (2.3431, 4.3505, 2.7333, 2.0979, 1.9803),
    (1.8039, 2.4916, 2.0979, 2.0617, 1.4827),
    (1.4329, 2.7912, 1.9803, 1.4827, 1.6692),
)
#: The expected income, in 1000 Cr$ / ha.
INCOME = (2.8774, 4.0706, 3.5436, 2.0518, 7.6398)
#: What a hectare of each crop uses of a resource, and how much of it there is.
RESOURCES = (
    ((0, 1, 1, 0, 0), 1.86),
    ((1, 0, 0, 1, 1), 2.75),
    ((4.65, 21.47, 8.79, 9.13, 10.81), 300.0),
)


def crop_mix(income: float = 10_000.0) -> pyo.ConcreteModel:
    """Example 1: the areas `x` of five crops that earn an `income` (Cr$) at the least variance.

    A convex quadratic program. The risk that Table II.1 prints is `1000 sqrt(variance)`. For its
    incomes, 2500 to 20000, the optimum is cassava alone, on `income / 7639.8` ha. Above 28580.77
    the problem is infeasible. The start is not published; this one, 0, is infeasible.
    """
    m = pyo.ConcreteModel("crop mix")
    m.x = pyo.Var(CROPS, bounds=(0, None), initialize=0.0)

    def total(row: Sequence[float]) -> Any:
        return sum(a * m.x[crop] for a, crop in zip(row, CROPS, strict=True) if a)

    m.income = pyo.Constraint(expr=total(INCOME) >= income / 1000)
    m.resource = pyo.Constraint(
        range(len(RESOURCES)), rule=lambda m, k: total(RESOURCES[k][0]) <= RESOURCES[k][1]
    )
    m.variance = pyo.Objective(
        expr=sum(m.x[crop] * total(row) for crop, row in zip(CROPS, COVARIANCE, strict=True))
    )
    return m


RESERVOIR_INFLOW = (5, 10, 10, 10, 20, 25, 5, 5, 5, 5, 5, 5)


def reservoir() -> pyo.ConcreteModel:
    """Example 2: the releases `u` and storages `x` of one reservoir, for the most energy.

    The initial storage and the start, which passes on all the inflow that it can, are not
    printed; these reproduce Table II.3. The published run stops at 68.4259, on its way to the
    local maximum 68.598325. The global one is 69.247711. The start is a degenerate point.
    """
    m = pyo.ConcreteModel("reservoir")
    periods = range(len(RESERVOIR_INFLOW))
    m.x = pyo.Var(range(len(periods) + 1), bounds=(8, 80), initialize=8.0)
    m.u = pyo.Var(periods, bounds=(0, 20))
    m.x[0].fix()
    for t, inflow in enumerate(RESERVOIR_INFLOW):
        m.u[t] = min(inflow, 20)
        m.x[t + 1] = m.x[t].value + inflow - m.u[t].value
    m.balance = pyo.Constraint(
        periods, rule=lambda m, t: m.x[t + 1] - m.x[t] + m.u[t] == RESERVOIR_INFLOW[t]
    )
    m.energy = pyo.Objective(
        expr=sum(m.u[t] * (1 - pyo.exp(-0.02 * m.x[t])) for t in periods), sense=pyo.maximize
    )
    return m


class Plant(NamedTuple):
    """Storage is in km3, and flows in km3 a month. `head` (m) is a polynomial in the storage."""

    downstream: str | None
    storage: tuple[float, float]
    initial: float
    release: tuple[float, float]
    efficiency: float
    head: tuple[float, ...]
    linear_head: tuple[float, float]
    inflow: tuple[float, ...]
    start: tuple[float, ...]


_SAO_SIMAO = (6.30, 5.76, 5.06, 5.58, 5.17, 4.50, 4.18, 4.13, 3.99, 3.61, 4.34, 5.93)
_MARIMBONDO = (5.13, 6.38, 4.00, 3.47, 1.79, 3.87, 3.90, 3.79, 3.42, 3.17, 1.97, 2.98)
#: Chapter IV and appendix A. Four digits of the start, Table IV.4, are corrected.
PLANTS = {
    "sao_simao": Plant(
        "ilha_solteira", (7.00, 12.50), 9.75, (1.79, 6.63), 0.89,
        (30.03, 8.4567, -0.90713, 0.06007, -0.00161), (48.48879, 1.91744),
        _SAO_SIMAO, _SAO_SIMAO,
    ),
    "marimbondo": Plant(
        "agua_vermelha", (0.90, 6.15), 3.52, (1.18, 6.94), 0.88,
        (33.06, 11.671, -2.1615, 0.21912, -0.00824), (41.59181, 3.66532),
        _MARIMBONDO, _MARIMBONDO,
    ),
    "agua_vermelha": Plant(
        "ilha_solteira", (4.40, 11.00), 5.80, (1.25, 7.57), 0.88,
        (17.77, 8.2191, -0.923, 0.06241, -0.00169), (32.38264, 2.09883),
        (0.42, 0.76, 0.45, 0.38, 0.41, 0.31, 0.23, 0.19, 0.16, 0.19, 0.21, 0.32), _MARIMBONDO,
    ),
    "ilha_solteira": Plant(
        None, (12.74, 21.16), 16.90, (3.63, 20.71), 0.89,
        (13.25, 3.2762, -0.15157, 0.00448, -0.00005), (25.27652, 1.03756),
        (1.10, 1.53, 1.27, 1.59, 0.66, 1.81, 1.47, 1.58, 1.41, 1.25, 0.46, 0.31),
        (12.53, 13.67, 10.33, 10.64, 7.62, 10.18, 9.55, 9.50, 8.82, 8.03, 9.01, 9.22),
    ),
}  # fmt: skip
#: GW from 1 km3 a month that falls 1 m, with his g of 10 m/s2 and months of 30 days.
GW_PER_FLOW_AND_HEAD = 1 / 259.2


def cascade(linear_head: bool = False) -> pyo.ConcreteModel:
    """Chapter IV: twelve months of four plants, for the most energy in GW-months.

    The head is that of the opening storage `x`; there is no spill, and nothing values what is
    left. The dual of `balance` is the value of water. There are many local maxima: the best known
    is 54.866627, and most methods reach 54.856981. With the `linear_head` of appendix A the
    global one is 55.278540. The published 52.85 and 53.21 come from a faulty gradient.
    """
    m = pyo.ConcreteModel("cascade")
    months = range(len(_SAO_SIMAO))
    m.x = pyo.Var(list(PLANTS), range(len(months) + 1), bounds=lambda m, i, t: PLANTS[i].storage)
    m.u = pyo.Var(
        list(PLANTS),
        months,
        bounds=lambda m, i, t: PLANTS[i].release,
        initialize=lambda m, i, t: PLANTS[i].start[t],
    )

    def net_release(i: str, t: int) -> Any:
        return m.u[i, t] - sum(m.u[j, t] for j, above in PLANTS.items() if above.downstream == i)

    def power(i: str, t: int) -> Any:
        head = PLANTS[i].linear_head if linear_head else PLANTS[i].head
        metres = sum(c * m.x[i, t] ** k for k, c in enumerate(head))
        return GW_PER_FLOW_AND_HEAD * PLANTS[i].efficiency * m.u[i, t] * metres

    for i, plant in PLANTS.items():
        m.x[i, 0].fix(plant.initial)
        for t in months:
            m.x[i, t + 1] = pyo.value(m.x[i, t] + plant.inflow[t] - net_release(i, t))
    m.balance = pyo.Constraint(
        list(PLANTS),
        months,
        rule=lambda m, i, t: m.x[i, t + 1] - m.x[i, t] + net_release(i, t) == PLANTS[i].inflow[t],
    )
    m.energy = pyo.Objective(
        expr=sum(power(i, t) for i in PLANTS for t in months), sense=pyo.maximize
    )
    return m
