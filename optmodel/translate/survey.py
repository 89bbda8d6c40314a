"""Find a model's active parts, and refuse what a nonlinear program cannot express."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from pyomo.core import Block, Constraint, Objective, SOSConstraint, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.kernel.block import IBlock

from ..errors import ModelError, UnsupportedModelError
from . import kernel
from .conditions import conditions_of, marked_constraint
from .data import PIECEWISE_ADVICE
from .grey_box import GreyBox

_GDP = "apply TransformationFactory('gdp.bigm') or 'gdp.hull' first"
_DAE = "apply TransformationFactory('dae.collocation') or 'dae.finite_difference' first"
#: What to do about each kind of component, by class name so that its package is not imported.
_ADVICE = {
    "Disjunction": _GDP,
    "Disjunct": _GDP,
    "DerivativeVar": _DAE,
    "Integral": _DAE,
    "PiecewiseLinearFunction": PIECEWISE_ADVICE,
    "LogicalConstraint": "apply TransformationFactory('core.logical_to_linear') first",
    "Arc": "apply TransformationFactory('network.expand_arcs') first",
}


class Survey(NamedTuple):
    """The active objective (or None), constraints, suffixes (outer ones first) and SOS.

    The constraints end with a `Condition` for each complementarity.
    """

    objective: Any
    constraints: list[Any]
    suffixes: list[Any]
    special_sets: list[Any]
    #: Their objectives and constraints are among the others, and are made anew by each survey.
    grey_boxes: Sequence[GreyBox] = ()

    def exported(self, name: str) -> list[Any]:
        return [s for s in self.suffixes if s.local_name == name and s.export_enabled() and len(s)]


def survey(model: Any, known: Sequence[Any] = ()) -> Survey:
    """`known` holds the constraints of an earlier survey."""
    objectives, *others = kernel.parts(model) if isinstance(model, IBlock) else _parts(model, known)
    if len(objectives) > 1:
        names = ", ".join(f"'{objective.name}'" for objective in objectives[:5])
        raise ModelError(
            f"The model has {len(objectives)} active objectives ({names}): deactivate all but one."
        )
    return Survey(objectives[0] if objectives else None, *others)


def _parts(model: Any, known: Sequence[Any]) -> tuple[list[Any], ...]:
    if not isinstance(model, BlockData) and not (isinstance(model, Block) and model.is_indexed()):
        raise ModelError(f"Expected a Pyomo ConcreteModel or Block, not {type(model).__name__}.")
    if not model.parent_component().is_constructed():
        raise ModelError(
            f"The model '{model.name}' is abstract: solve the result of create_instance() instead."
        )
    found = _Found(_active(model) if model.is_indexed() else [model])
    seen = set()
    for block in found.blocks:  # grows
        if id(block) not in seen:  # a Reference may hold it too
            seen.add(id(block))
            found.add_block(block)
    constraints = _distinct(found.constraints) if found.referenced else found.constraints
    return (
        _distinct(found.objectives),
        constraints + conditions_of(found.conditions, known),
        found.suffixes,
        _distinct(found.special_sets),
        found.grey_boxes,
    )


class _Found:
    """The active parts of the blocks that have been visited, and the blocks that these hold."""

    def __init__(self, blocks: list[Any]) -> None:
        self.blocks = blocks
        self.objectives: list[Any] = []
        self.constraints: list[Any] = []
        self.conditions: list[Any] = []
        self.special_sets: list[Any] = []
        self.grey_boxes: list[GreyBox] = []
        self.suffixes: list[Any] = []
        #: Whether some constraints came through a Reference, and so may have come twice.
        self.referenced = False

    def add_block(self, block: Any) -> None:
        if (marked := marked_constraint(block)) is not None:
            self.conditions.append(block)
        for component in block.component_map(active=True).values():
            if component is not marked:  # whose bounds are a placeholder for the condition
                self._add(component)

    def _add(self, component: Any) -> None:
        kind = component.ctype
        if kind is Constraint:
            self.constraints += _active(component)
            self.referenced |= component.is_reference()
        elif kind is Objective:
            self.objectives += _active(component)
        elif kind is Block:
            self.blocks += _active(component)
        elif kind is SOSConstraint:
            self.special_sets += _active(component)
        elif kind is Suffix:
            self.suffixes.append(component)
        elif kind.__name__ == "Complementarity":
            members = _active(component)
            self.conditions += [m for m in members if marked_constraint(m) is None]
            self.blocks += members
        elif kind.__name__ == "ExternalGreyBoxBlock":
            for member in _active(component):
                self.grey_boxes.append(GreyBox(member))
                self.blocks += member, self.grey_boxes[-1].restated
        elif kind.__name__ in _ADVICE or isinstance(component, ActiveComponent):
            _refuse(component)


def _distinct(components: list[Any]) -> list[Any]:
    return list({id(component): component for component in components}.values())


def _active(component: Any) -> list[Any]:
    # `values()` checks every index against the index set, which takes several times as long.
    plain = component.is_indexed() and not component.is_reference()
    data = getattr(component, "_data", None)  # without it, only speed is lost
    members = data.values() if plain and type(data) is dict else component.values()
    if component.ctype is Constraint:  # there are many, and the property only reads this slot
        return [member for member in members if member._active]
    return [member for member in members if getattr(member, "active", True)]


def _refuse(component: Any) -> None:
    kind = component.ctype.__name__
    if kind == "Integral" and "scheme" in component.get_continuousset().get_discretization_info():
        return  # a finished sum
    if _active(component) or kind == "DerivativeVar":
        advice = _ADVICE.get(kind, "deactivate it, or transform it into constraints")
        raise UnsupportedModelError(
            f"Cannot solve a model with the active {kind} '{component.name}': {advice}."
        )
