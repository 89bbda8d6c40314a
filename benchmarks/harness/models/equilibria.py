"""Square complementarity problems. Any point that meets the conditions is an answer."""

from __future__ import annotations

import math
from typing import Any

import pyomo.environ as pyo

from ..pairs import complement


def kojima_shindo() -> Any:
    """Two solutions, one of them degenerate."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(0, None), initialize=0)
    a, b, c, d = m.x.values()
    slopes = (
        3 * a**2 + 2 * a * b + 2 * b**2 + c + 3 * d - 6,
        2 * a**2 + a + b**2 + 10 * c + 2 * d - 2,
        3 * a**2 + a * b + 2 * b**2 + 2 * c + 9 * d - 9,
        a**2 + 3 * b**2 + 2 * c + 3 * d - 3,
    )
    complement(m, list(zip(m.x.values(), slopes, strict=True)))
    return m


def oligopoly(firms: int = 60) -> Any:
    """The dearest firms stay out, and the cheapest are full."""
    m = pyo.ConcreteModel()
    m.output = pyo.Var(range(firms), bounds=(0, 40), initialize=10)
    supply = sum(m.output.values())
    price = 9000 * (supply + 1) ** -0.9
    losses = [
        2 + 0.6 * i + 0.05 * q - price * (1 - 0.9 * q / (supply + 1)) for i, q in m.output.items()
    ]
    complement(m, list(zip(m.output.values(), losses, strict=True)))
    return m


def obstacle(n: int = 60) -> Any:
    """A membrane between two obstacles, at 3,600 points."""
    m, h = pyo.ConcreteModel(), 1 / (n + 1)
    grid = [(i, j) for i in range(1, n + 1) for j in range(1, n + 1)]

    def between(_: Any, i: int, j: int) -> tuple[float, float]:
        wave = math.sin(9.2 * i * h) * math.sin(9.3 * j * h)
        return wave**3, wave**2 + 0.02

    m.u = pyo.Var(grid, bounds=between, initialize=0)

    def at(*point: int) -> Any:
        return m.u[point] if point in m.u else 0  # noqa: SIM401

    def force(i: int, j: int) -> Any:
        return 4 * at(i, j) - at(i - 1, j) - at(i + 1, j) - at(i, j - 1) - at(i, j + 1) - h**2

    complement(m, [(m.u[point], force(*point)) for point in grid])
    return m


def spatial_prices(plants: int = 12, towns: int = 25) -> Any:
    """Goods move only where the price covers the freight."""
    m = pyo.ConcreteModel()
    sources, sinks = range(plants), range(towns)
    m.shipped = pyo.Var(sources, sinks, bounds=(0, None), initialize=1)
    m.rent = pyo.Var(sources, bounds=(0, None), initialize=1)
    m.price = pyo.Var(sinks, bounds=(1e-3, None), initialize=1)
    freight = {(i, j): 1 + abs(math.sin(3 * i + 7 * j)) * 4 for i, j in m.shipped}
    pairs = [(x, m.rent[i] + freight[i, j] - m.price[j]) for (i, j), x in m.shipped.items()]
    pairs += [(m.rent[i], 200 + 30 * i - sum(m.shipped[i, :])) for i in sources]
    pairs += [
        (m.price[j], sum(m.shipped[:, j]) - (500 + 40 * j) * m.price[j] ** -1.5) for j in sinks
    ]
    complement(m, pairs)
    return m
