"""An `ExternalGreyBoxBlock`, restated as ordinary constraints on external functions.

A grey box computes an objective, the residuals of equality constraints, and outputs, all from one
vector of inputs. Each of them becomes a scalar function of those inputs, here called a row.
"""

from __future__ import annotations

import re
import weakref
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Block, Constraint, ExternalFunction, Objective, Suffix

from ..algebra.external import External
from ..errors import ModelError, OptmodelError, ProblemTooLargeError
from ..numerics.arrays import Floats
from ..numerics.libraries import sp

#: With up to this many inputs a dense Hessian costs little, and we rely on no sparsity pattern.
DENSE_INPUTS = 20
#: The most first and second partials of one box. Each is a step in Python at every iteration.
MAX_PARTIALS = 1_000_000


class _Part(NamedTuple):
    """Rows of one kind, and the names of the methods of `ExternalGreyBoxModel` that serve them."""

    rows: int
    values: str
    jacobian: str
    hessian: str
    multipliers: str | None


def _parts(model: Any) -> list[_Part]:
    parts = (
        _Part(
            int(model.has_objective()),
            "evaluate_objective",
            "evaluate_grad_objective",
            "evaluate_hessian_objective",
            None,
        ),
        _Part(
            model.n_equality_constraints(),
            "evaluate_equality_constraints",
            "evaluate_jacobian_equality_constraints",
            "evaluate_hessian_equality_constraints",
            "set_equality_constraint_multipliers",
        ),
        _Part(
            model.n_outputs(),
            "evaluate_outputs",
            "evaluate_jacobian_outputs",
            "evaluate_hessian_outputs",
            "set_output_constraint_multipliers",
        ),
    )
    return [part for part in parts if part.rows]


class _Derivatives(NamedTuple):
    jacobian: sp.csr_matrix
    #: The lower triangle for each row, or nothing if the model has no Hessians.
    hessians: list[sp.coo_matrix]


class _Calls:
    """Calls the user's model once for all the rows at a point.

    An answer is None where the model is undefined. A model that breaks its interface raises
    `OptmodelError`: a `ValueError` would be taken for one more undefined point.
    """

    def __init__(self, name: str, model: Any) -> None:
        self.name = name
        self.model = model
        self.inputs = model.n_inputs()
        self.parts = _parts(model)
        self.has_hessians = all(hasattr(model, part.hessian) for part in self.parts)
        self._values: dict[bytes, Any] = {}
        self._derivatives: dict[bytes, Any] = {}

    def values(self, at: Floats) -> Floats | None:
        return self._cached(self._values, 1, at, self._evaluate)

    def derivatives(self, at: Floats) -> _Derivatives | None:
        # Each row takes differences at the same points: at most four for each input.
        capacity = 1 if self.has_hessians else 4 * self.inputs + 1
        return self._cached(self._derivatives, capacity, at, self._differentiate)

    def _cached(
        self, cache: dict[bytes, Any], capacity: int, at: Floats, compute: Callable[[], Any]
    ) -> Any:
        key = at.tobytes()
        if key not in cache:
            try:
                self.model.set_input_values(at.copy())
                found = compute()
            except (ArithmeticError, ValueError):
                found = None
            if len(cache) >= capacity:
                del cache[next(iter(cache))]
            cache[key] = found
        return cache[key]

    def _ask(self, method: str, convert: Callable[[Any], Any], *shape: int) -> Any:
        answer = convert(getattr(self.model, method)())
        if answer.shape != shape:
            raise OptmodelError(
                f"{method} of the grey box '{self.name}' gives the shape {answer.shape}, "
                f"and should give {shape}."
            )
        return answer

    def _evaluate(self) -> Floats:
        values = [self._ask(part.values, np.ravel, part.rows) for part in self.parts]
        return np.concatenate(values, dtype=float)

    def _differentiate(self) -> _Derivatives:
        blocks = [self._ask(part.jacobian, _sparse, part.rows, self.inputs) for part in self.parts]
        parts = self.parts if self.has_hessians else ()
        hessians = [self._hessian(part, row) for part in parts for row in range(part.rows)]
        return _Derivatives(sp.vstack(blocks).tocsr(), hessians)

    def _hessian(self, part: _Part, row: int) -> sp.coo_matrix:
        """The model gives only a weighted sum of Hessians, so one multiplier is 1 at a time."""
        if part.multipliers is not None:
            getattr(self.model, part.multipliers)(1.0 * (np.arange(part.rows) == row))
        lower = self._ask(part.hessian, _sparse, self.inputs, self.inputs)
        if lower.data[lower.row < lower.col].any():
            raise OptmodelError(
                f"{part.hessian} of the grey box '{self.name}' should give only the lower triangle."
            )
        return lower


def _sparse(matrix: Any) -> sp.coo_matrix:
    """A copy, since a model may write its next answer into the same arrays."""
    if hasattr(matrix, "tocoo"):
        return sp.coo_matrix(matrix.tocoo(), dtype=float, copy=True)
    dense = np.atleast_2d(np.array(matrix, float))
    return sp.coo_matrix((dense.ravel(), np.indices(dense.shape).reshape(2, -1)), dense.shape)


class _Row:
    """The callback of one row. Only the inputs in `pattern` may have a slope."""

    def __init__(self, calls: _Calls, row: int, pattern: Sequence[int]) -> None:
        self._calls = calls
        self._row = row
        self._outside = np.ones(calls.inputs, bool)
        self._outside[pattern] = False

    def value(self, arguments: Floats) -> float:
        values = self._calls.values(arguments)
        return np.nan if values is None else float(values[self._row])

    def gradient(self, arguments: Floats) -> Floats:
        found = self._calls.derivatives(arguments)
        if found is None:
            return np.full(len(arguments), np.nan)
        gradient = np.zeros(len(arguments))
        entries = slice(*found.jacobian.indptr[self._row : self._row + 2])
        gradient[found.jacobian.indices[entries]] = found.jacobian.data[entries]
        if gradient[self._outside].any():
            raise OptmodelError(
                f"The Jacobian of the grey box '{self._calls.name}' has a new entry. Its sparsity "
                "pattern must not change: store every entry that can be nonzero, even when it is 0."
            )
        return gradient

    def hessian(self, arguments: Floats) -> Floats | None:
        found = self._calls.derivatives(arguments)
        if found is None:
            return np.full((len(arguments),) * 2, np.nan)
        if not found.hessians:
            return None
        lower = found.hessians[self._row].toarray()
        return lower + np.tril(lower, -1).T


class _RowFunction(ExternalFunction):
    """A row as Pyomo's expressions hold it. The walk finds its `operator`.

    It keeps its `GreyBox` alive, without which the constraints would lose their names.
    """

    def __init__(self, operator: External, box: GreyBox) -> None:
        super().__init__(name=operator.name)
        self.operator = operator
        self._box = box

    def _evaluate(self, arguments: Sequence[float], fixed: Any, order: int) -> tuple[Any, ...]:
        return self.operator.callback.value(np.array(arguments, float)), None, None


class GreyBox:
    """`restated` is a block with the box's objective, constraints and scaling factors.

    It takes its name from the user's block, but that does not hold it: the model is not changed.
    """

    def __init__(self, block: Any) -> None:
        self._block = block
        if getattr(block, "_ex_model", None) is None:
            raise ModelError(f"The grey box '{block.name}' is empty: call set_external_model.")
        self._model = model = block.get_external_model()
        self._inputs = list(block.inputs.values())
        rows = iter(self._rows(_Calls(block.name, model)))
        self.restated = restated = Block(concrete=True, name="external_model")
        if model.has_objective():
            restated.objective = Objective(expr=next(rows))
        restated.equality_constraints = Constraint(model.equality_constraint_names())
        for name in model.equality_constraint_names():
            restated.equality_constraints[name] = next(rows) == 0
        restated.outputs = Constraint(model.output_names())
        for name, output in zip(model.output_names(), block.outputs.values(), strict=True):
            restated.outputs[name] = next(rows) - output == 0
        restated.scaling_factor = Suffix(direction=Suffix.EXPORT)
        for constraints, factors in (
            (restated.equality_constraints, model.get_equality_constraint_scaling_factors()),
            (restated.outputs, model.get_output_constraint_scaling_factors()),
        ):
            if len(constraints) and factors is not None:
                restated.scaling_factor.update(zip(constraints.values(), factors, strict=True))
        restated._parent = weakref.ref(block)

    def _rows(self, calls: _Calls) -> list[Any]:
        count = sum(part.rows for part in calls.parts)
        self._check_size(count * calls.inputs)
        patterns = self._patterns(calls) or [list(range(calls.inputs))] * count
        self._check_size(sum(calls.inputs + len(p) * (len(p) + 1) // 2 for p in patterns))
        rows = []
        for row, pattern in enumerate(patterns):
            curved = tuple((i, j) for j in pattern for i in pattern if i <= j)
            callback = _Row(calls, row, pattern)
            operator = External(f"grey box '{calls.name}'", callback, calls.inputs, curved=curved)
            rows.append(_RowFunction(operator, self)(*self._inputs))
        return rows

    def _patterns(self, calls: _Calls) -> list[list[int]] | None:
        """For each row of a large box, the inputs that its Jacobian stores at the start."""
        if calls.inputs <= DENSE_INPUTS or not calls.parts:
            return None
        lower, upper = np.array([variable.bounds for variable in self._inputs], float).T
        with np.errstate(all="ignore"):
            found = calls.derivatives(np.fmin(np.fmax(self._point(), lower), upper))
        if found is None:
            return None
        return [p.tolist() for p in np.split(found.jacobian.indices, found.jacobian.indptr[1:-1])]

    def _check_size(self, partials: int) -> None:
        if partials > MAX_PARTIALS:
            raise ProblemTooLargeError(
                f"The grey box '{self._block.name}' has {partials:,} or more first and second "
                f"partial derivatives, and the limit is {MAX_PARTIALS:,}. Split it into several."
            )

    def _point(self) -> Floats:
        return np.array([variable.value or 0.0 for variable in self._inputs], float)

    def follow_inputs(self) -> None:
        """Leave the user's external model at the loaded point, and not at the last trial point."""
        self._model.set_input_values(self._point())

    def file_duals(self, suffix: Any) -> None:
        """Move the rows' multipliers to `suffix[block]`, under the names that PyNumero uses."""
        rows = self.restated.component_data_objects(Constraint)
        suffix[self._block] = {pynumero_name(row.name): suffix.pop(row) for row in rows}


def pynumero_name(constraint: str) -> str:
    """What PyNumero calls a constraint of ours. Only those of grey boxes differ."""
    found = re.fullmatch(r"(.*)\.external_model\.(\w+)\['?(.*?)'?\]", constraint)
    if found is None:
        return constraint
    block, kind, row = found.groups()
    return f"{block}.output_constraints[{row}]" if kind == "outputs" else f"{block}.{row}"
