"""Plants, and the rivers that join them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import MISSING, asdict, dataclass, fields
from numbers import Real
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from .names import CaseError, fold, nearest

Array = NDArray[np.float64]
_MAY_BE_NEGATIVE = (
    "end_value",
    "withdrawal",
    "evaporation",
    "forebay_level",
    "tailrace_level",
    "tailrace_mean",
)


def polynomial(coefficients: Any, x: Any) -> Any:
    """c0 + c1 x + c2 x^2 + ..., of a number, an array or a Pyomo expression; c may be arrays."""
    value = coefficients[-1]
    for c in reversed(coefficients[:-1]):
        value = c + x * value
    return value


def amounts(kind: Any) -> list[str]:
    """The fields of a kind of record that hold a number."""
    return [f.name for f in fields(kind) if str(f.type).startswith("float")]


def require_amounts(record: Any, title: str, shares: Sequence[str] = ()) -> None:
    """Store the numbers of a frozen record as floats, if they are finite and not negative.

    The fields that are `shares` must also be at most 1.
    """
    for field in fields(record):
        name = field.name
        value = getattr(record, name)
        if field.type != "float" and (field.type != "float | None" or value is None):
            continue
        if not isinstance(value, Real) or not math.isfinite(value):
            raise CaseError(f"{title}: {name} must be a finite number, not {value!r}.", record)
        if float(value) < 0 and name not in _MAY_BE_NEGATIVE:
            raise CaseError(f"{title}: {name} is {value:g}, but cannot be negative.", record)
        object.__setattr__(record, name, float(value))
    for name in shares:
        if (value := getattr(record, name)) is not None and value > 1:
            raise CaseError(f"{title}: {name} is {value:g}, but is a share from 0 to 1.", record)


@dataclass(frozen=True)
class Plant:
    """A hydro plant, in the units of its case. docs/reference/hydro-files.md describes each field.

    Its power is productivity * turbined flow * (forebay(storage) - tailrace(outflow) - loss).
    With equal storage limits it is a run-of-river plant.
    """

    name: str
    turbine_max: float
    productivity: float
    forebay: Sequence[float]
    downstream: str | None = None
    storage_min: float = 0.0
    storage_max: float = 0.0
    storage_start: float = 0.0
    storage_end: float | None = None
    end_value: float = 0.0
    outflow_min: float = 0.0
    spill_max: float | None = None
    tailrace: Sequence[float] = (0.0,)
    spill_raises_tailrace: bool = True
    loss: float = 0.0
    capacity: float | None = None
    area: str | None = None
    availability: float = 1.0
    turbine_min: float = 0.0
    power_min: float = 0.0
    power_max: float | None = None
    withdrawal: float = 0.0
    evaporation: float = 0.0
    surface_min: float | None = None
    surface_max: float = 0.0
    region: str | None = None
    tailrace_mean: float | None = None
    storage_shared: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not fold(self.name):
            raise CaseError(f"A plant's name must be some text, not {self.name!r}.")
        title = f"Plant '{self.name}'"
        require_amounts(self, title, shares=["availability"])
        for curve in "forebay", "tailrace":
            object.__setattr__(self, curve, self._coefficients(curve))
        low, high = self.storage_min, self.storage_max
        if low > high:
            raise CaseError(f"{title}: storage_min {low:g} is above storage_max {high:g}.")
        for name in "storage_start", "storage_end":
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise CaseError(
                    f"{title}: {name} {value:.10g} is outside its bounds, "
                    f"{low:.10g} to {high:.10g}."
                )
        if self.turbine_max and self.productivity and not self.head(high, 0.0, 0.0) > 0:
            raise CaseError(
                f"{title}: the net head of the full reservoir is {self.head(high, 0.0, 0.0):g} m. "
                "Check forebay, tailrace and loss, and the units of their coefficients."
            )

    def _coefficients(self, curve: str) -> tuple[float, ...]:
        try:
            values = np.atleast_1d(np.asarray(getattr(self, curve), float))
        except (TypeError, ValueError):
            values = np.array([])
        if values.ndim > 1 or not values.size or not np.isfinite(values).all():
            raise CaseError(f"Plant '{self.name}': {curve} must be a list of finite coefficients.")
        return tuple(np.trim_zeros(values, "b").tolist()) or (0.0,)

    @property
    def useful_storage(self) -> float:
        return self.storage_max - self.storage_min

    @property
    def rating(self) -> float:
        """The installed power: `capacity`, or else that of full turbines at a full reservoir."""
        if self.capacity is not None:
            return self.capacity
        head = self.head(self.storage_max, self.turbine_max, 0.0)
        return max(self.productivity * self.turbine_max * head, 0.0)

    def head(self, storage: Any, turbined: Any, spill: Any) -> Any:
        """The net head in metres, for numbers, arrays or Pyomo expressions."""
        outflow = turbined + spill if self.spill_raises_tailrace else turbined
        return polynomial(self.forebay, storage) - self.loss - polynomial(self.tailrace, outflow)


class Cascade(Mapping[str, Plant]):
    """A directed graph of plants, whose edges follow the water. It maps a name to its plant.

    Plants keep the order in which they were given. Several separate rivers are fine.
    """

    def __init__(self, plants: Iterable[Plant]) -> None:
        self._plants: dict[str, Plant] = {}
        seen: dict[str, str] = {}
        for plant in plants:
            if (key := fold(plant.name)) in seen:
                raise CaseError(f"Plant '{plant.name}' is a duplicate of '{seen[key]}'.", plant)
            seen[key] = plant.name
            self._plants[plant.name] = plant
        if not self._plants:
            raise CaseError("A cascade needs at least one plant.")
        self._graph = nx.DiGraph()
        self._graph.add_nodes_from(self._plants)
        for plant in self._plants.values():
            if plant.downstream in self._plants:
                self._graph.add_edge(plant.name, plant.downstream)
            elif plant.downstream is not None:
                raise CaseError(
                    f"Plant '{plant.name}' flows into '{plant.downstream}', which is unknown."
                    + nearest(str(plant.downstream), self._plants),
                    plant,
                )
        if not nx.is_directed_acyclic_graph(self._graph):
            ring = [source for source, _ in nx.find_cycle(self._graph)]
            path = " -> ".join([*ring, ring[0]])
            raise CaseError(f"Plant '{ring[0]}' is on a cycle: {path}.", self[ring[0]])

    def __getitem__(self, name: str) -> Plant:
        return self._plants[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._plants)

    def __len__(self) -> int:
        return len(self._plants)

    def __repr__(self) -> str:
        return f"Cascade({list(self.values())!r})"

    def above(self, name: str) -> list[str]:
        """The plants that flow straight into this one."""
        return list(self._graph.predecessors(name))

    def upstream_first(self) -> list[str]:
        """The names, each before that of the plant below it."""
        return list(nx.topological_sort(self._graph))

    def to_networkx(self) -> Any:
        """A new `networkx.DiGraph`. Nodes are names, and carry the plants' other fields."""
        graph = nx.DiGraph(self._graph)
        for name, plant in self.items():
            graph.nodes[name].update(asdict(plant))
            del graph.nodes[name]["name"], graph.nodes[name]["downstream"]
        return graph

    @classmethod
    def from_networkx(cls, graph: Any) -> Cascade:
        """The inverse of `to_networkx`. Attributes that a plant does not have are left out."""
        if not graph.is_directed():
            raise CaseError("The graph must be directed, with edges that follow the water.")
        known = [f for f in fields(Plant) if f.name not in ("name", "downstream")]
        plants = []
        for node, attributes in graph.nodes(data=True):
            below = [str(name) for name in graph.successors(node)]
            if len(below) > 1:
                raise CaseError(f"Plant '{node}' flows into several plants: {', '.join(below)}.")
            for f in known:
                if f.default is MISSING and f.name not in attributes:
                    raise CaseError(f"Plant '{node}' has no attribute '{f.name}'.")
            given = {f.name: attributes[f.name] for f in known if f.name in attributes}
            plants.append(Plant(str(node), downstream=below[0] if below else None, **given))
        return cls(plants)


def natural_flows(cascade: Cascade, local: Array) -> Array:
    """What would pass each site with no dams. Both arrays are [plant, month]."""
    flows = dict(zip(cascade, local.astype(float), strict=True))
    for name in cascade.upstream_first():
        if (below := cascade[name].downstream) is not None:
            flows[below] += flows[name]
    return np.array(list(flows.values()))


def local_flows(cascade: Cascade, natural: Array) -> Array:
    """What each site adds to those above it. It may be negative: clipping would create water."""
    flows = dict(zip(cascade, natural, strict=True))
    return np.array([flows[i] - sum(flows[j] for j in cascade.above(i)) for i in cascade])
