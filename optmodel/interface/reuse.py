"""What a plain solve leaves for the next one of the same model: its reading, and its orderings.

Only work is saved. The next solve computes the same numbers as it would without them.

They are kept on `model.solutions`, whose pickles and clones leave them out. So they go when the
model goes. A table outside could not ensure that, since a constraint's rule may refer to its model.

A script may also build its model anew for each case. So each thread keeps the evaluator of its last
small model, which holds numbers alone, for the next one with the same structure.
"""

from __future__ import annotations

import threading
from typing import Any

from pyomo.core.base.block import BlockData
from pyomo.core.base.PyomoModel import ModelSolutions

from ..algebra.evaluator import Evaluator
from ..algebra.external import External
from ..algebra.graph import Draft
from ..copies import copied
from ..numerics.saddle import holds_costly_factor, next_workspace
from ..translate.reader import Reading, new_evaluator

#: The most terms in a graph that is kept. It bounds the memory that an idle model holds.
MOST_KEPT_TERMS = 500_000
#: The most terms in a graph that outlives its model. Larger ones spend little on their set-up.
MOST_SHARED_TERMS = 2000
_KEY = "_optmodel_last_solve"


class _Latest(threading.local):
    """The last small graph: its draft, whether it was pruned, and its evaluator."""

    graph: tuple[Draft, bool, Evaluator] | None = None


_LATEST = _Latest()


def take_reading(model: Any, workspace: dict[str, Any]) -> Reading:
    """A reading of the model as it is now. What else an earlier solve left goes into `workspace`.

    The reading is taken away, so a solve in another thread cannot use it too.
    """
    reading, earlier = _store(model).pop(_KEY, (None, {}))
    if reading is not None:
        reading.model = model
        if reading.refresh():
            workspace |= earlier
            return reading
    del reading, earlier  # free them before the new ones are made
    return Reading(model, evaluator_of=_evaluator_of)


def _evaluator_of(draft: Draft, prune: bool) -> Evaluator:
    latest = _LATEST.graph
    if latest and latest[1] == prune and draft.has_structure_of(latest[0]):
        evaluator = latest[2].reweighted(draft.terms.weight)
    else:
        evaluator = new_evaluator(draft, prune)
    # A user's function may refer to its model.
    external = any(isinstance(operator, External) for operator in draft.operators)
    if len(draft.terms.form) <= MOST_SHARED_TERMS and not external:
        _LATEST.graph = draft, prune, evaluator
    return evaluator


def leave_reading(reading: Reading, workspace: dict[str, Any]) -> None:
    """Keep it for the next solve, unless that takes much memory or would save little."""
    small = len(reading.evaluator.graph.terms.form) <= MOST_KEPT_TERMS
    if reading.repeatable and small and not holds_costly_factor(workspace):
        # No cycle: the model is freed as soon as the user drops it.
        kept = copied(reading, model=None)
        _store(reading.model)[_KEY] = kept, next_workspace(workspace)


def _store(model: Any) -> dict[str, Any]:
    """One for a model and all its blocks. For anything else, one that is thrown away."""
    root = model.model() if isinstance(model, BlockData) else None
    solutions = getattr(root, "solutions", None)
    return vars(solutions) if isinstance(solutions, ModelSolutions) else {}
