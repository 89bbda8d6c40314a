"""Which solver runs when the user names none."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from . import registry
from .options import Options, resolve
from .registry import AUTOMATIC

if TYPE_CHECKING:
    from ..problem import Problem

#: The solvers that the name `AUTOMATIC` chooses from: the most reliable ones.
NLP = "auglag"
MINLP = "outer_approx"


def chosen(name: str, problem: Problem) -> str:
    """The solver that a name stands for."""
    name = registry.split(name)[0]
    if name != AUTOMATIC:
        return name
    return NLP if problem.continuous else MINLP


def candidates(name: str) -> tuple[str, ...]:
    """The solvers that a name may stand for."""
    name = registry.split(name)[0]
    return (NLP, MINLP) if name == AUTOMATIC else (name,)


def options_of(name: str, solver: str, layers: Sequence[Mapping[str, Any]]) -> Options:
    """The checked options. An automatic choice drops those that only the other solver has."""
    name, named = registry.split(name)
    layers = [named, *layers]
    if name == AUTOMATIC and (foreign := {k for layer in layers for k in layer} - _own(solver)):
        foreign &= _own(NLP if solver == MINLP else MINLP)
        layers = [{k: v for k, v in layer.items() if k not in foreign} for layer in layers]
    return resolve(registry.load(solver).options, solver, *layers)


def _own(solver: str) -> set[str]:
    return {option.name for option in fields(registry.load(solver).options)}
