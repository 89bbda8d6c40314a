"""What a solver sees: arrays, functions and names, and nothing of Pyomo."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .algebra.analysis import BoxAnalysis, plainly_nonlinear, polynomial_degrees, whole_outputs
from .algebra.evaluator import Evaluator
from .algebra.external import External
from .algebra.functions import Evaluation, Functions
from .algebra.ranges import NEGATIVE, POSITIVE, ZERO, Interval, times
from .algebra.units import Dimensions, Hints, Sizes
from .algebra.violation import NEGLIGIBLE_VIOLATION, ROW_ROUNDING, Yardstick, floors
from .copies import copied, replaced
from .lazy import cached_property
from .numerics.arrays import EPSILON, Bools, Floats, Ints, Pattern, renumber

#: A bound of this size or more is no bound, and a value of this size has diverged.
INFINITE = 1e20
#: A value this many times its natural size is as good as infinite.
FAR_OUT = 1e12
#: A value below this share of its natural size is measured as if it were that large, since it may
#: be meant as 0.
TRACE = 1e-3
#: A value of this size stands for 0, where 0 itself would be divided by.
NEARLY_ZERO = 1e-100
#: On the way to infinity, each gain of the objective is at least this share of the one before.
STEADY = 0.99

# What a model says about its natural sizes is weighed in a fit, where a term of a sum weighs 1.
#: An initial value that the user chose.
START_WEIGHT = 1.0
#: A variable's bound, which is often only a generous limit.
BOUND_WEIGHT = 0.04
#: The right side of an inequality, which may be one too.
INEQUALITY_WEIGHT = 0.25
#: A scaling factor, by which the user states the size outright.
SCALING_FACTOR_WEIGHT = 4.0
#: A bound this many times smaller than the other one only keeps its variable off 0...
GUARD_RATIO = 1e4
#: ...and so says next to nothing.
GUARD_WEIGHT = 0.002


def _sizes_by_factors(factors: Floats) -> Floats:
    """A factor of 1 is what stands for none, and gives 0."""
    return (factors != 1) / factors


def without_far_bounds(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """A bound of size `INFINITE` is none, unless it is the side of an equation."""
    ranged = lower != upper
    return (
        np.where(ranged & (lower <= -INFINITE), -np.inf, lower),
        np.where(ranged & (upper >= INFINITE), np.inf, upper),
    )


class Names(Sequence[str]):
    """Names that are worked out when asked for: naming every component takes longer than
    many a solve. It pickles as a plain list."""

    def __init__(self, count: int, name_of: Callable[[int], str]) -> None:
        self._count = count
        self._name_of = name_of

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        chosen = range(self._count)[index]
        return [*map(self._name_of, chosen)] if isinstance(chosen, range) else self._name_of(chosen)

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)

    @staticmethod
    def subset(names: Sequence[str], kept: Ints) -> Names:
        return Names(len(kept), lambda i: names[int(kept[i])])

    @staticmethod
    def extended(names: Sequence[str], count: int, name_of: Callable[[int], str]) -> Names:
        old = len(names)
        return Names(old + count, lambda i: names[i] if i < old else name_of(i - old))


class Point(NamedTuple):
    """Values with their multipliers. A multiplier is d(objective)/d(bound), in both senses:

        grad f = J' y + z

    `kinks` holds operand forms of `abs` and `max` nodes, and the slope that each has in that sum.
    """

    x: Floats
    y: Floats
    z: Floats
    kinks: tuple[Ints, Floats] | None = None


class SpecialSet(NamedTuple):
    """Of these variables at most `level` are not zero, and those are neighbours in this order."""

    name: str
    level: int
    variables: Ints


class Square(NamedTuple):
    """As many equalities as free variables, with their Jacobian's pattern and its `entries`."""

    rows: Ints
    columns: Ints
    pattern: Pattern
    entries: Bools


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise or maximise f(x) with `row_lower <= c(x) <= row_upper` and `lower <= x <= upper`.

    Each constraint is a row of the Jacobian of c, and the names here call it a row. A missing bound
    is infinite. A problem can be pickled.

    Attributes:
        n, m: The numbers of variables and of constraints.
        variable_names, row_names: Their names.
        functions: f and c, with their derivatives. See docs/guides/extending.md.
        discrete, linear_rows: Which variables are discrete, and which constraints are linear.
        start: A `Point` at which to begin. It may lie outside the bounds.
        warm: Whether the start's multipliers are estimates rather than zeros.
        sense: 1 to minimise, -1 to maximise.
        objective_name: None if the model has no objective; f is then 0.
        scaling: The user's factors for the variables, and for the objective and the rows.
        catalogues: The ascending values of each discrete variable that is not simply an integer.
        special_sets: The special ordered sets. No reduction carries them, nor the catalogues.
    """

    functions: Functions
    start: Point
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    discrete: Bools
    variable_names: Sequence[str]
    row_names: Sequence[str]
    objective_name: str | None
    sense: float = 1.0
    warm: bool = False
    scaling: tuple[Floats, Floats] | None = None
    catalogues: Mapping[int, Floats] = field(default_factory=dict)
    special_sets: Sequence[SpecialSet] = ()

    @cached_property
    def continuous(self) -> bool:
        """Whether it has no discrete variable and no special ordered set."""
        return not (self.special_sets or self.discrete.any())

    @property
    def has_objective(self) -> bool:
        """Whether there is an objective that is more than a constant."""
        return self.objective_terms > 0

    @cached_property
    def objective_terms(self) -> int:
        """How many terms that are not constants the objective's outermost sum has."""
        graph = self.functions.evaluator.graph
        form = graph.outputs[self.functions.outputs[0]]
        span = slice(*graph.term_start[form : form + 2])
        return int(np.count_nonzero(graph.terms.source[span]))

    @cached_property
    def guarded(self) -> bool:
        """Whether a function of the user's may rely on being called at feasible points only.

        `ball_tr` and `grad_proj` promise that, and their rows are at most quadratic.
        """
        view = self.functions
        graph = view.evaluator.graph
        if not (self.m and any(isinstance(rule, External) for rule in graph.operators)):
            return False
        degrees = polynomial_degrees(graph, view.columns[self.lower < self.upper])[1]
        return bool((degrees[graph.outputs[view.outputs[1:]]] <= 2).all())

    @cached_property
    def square(self) -> Square | None:
        """The equalities and the free variables, if there are some, and as many of each."""
        free = (self.lower < self.upper).nonzero()[0]
        equal = (self.row_lower == self.row_upper).nonzero()[0]
        if not len(free) == len(equal) > 0:
            return None
        rows, columns = self.functions.jacobian_pattern
        i, j = renumber(equal, self.m)[rows], renumber(free, self.n)[columns]
        entries = (i >= 0) & (j >= 0)
        return Square(equal, free, Pattern(i[entries], j[entries]), entries)

    @property
    def whole(self) -> Bools:
        """The discrete variables that are plain integers, with no list of values."""
        whole = self.discrete.copy()
        whole[list(self.catalogues)] = False
        return whole

    @cached_property
    def whole_rows(self) -> Bools:
        """The rows that take only integer values: integer coefficients on integer variables."""
        whole = self.whole | ((self.lower == self.upper) & (self.lower // 1 == self.lower))
        for j, values in self.catalogues.items():
            whole[j] = not (values % 1).any()
        return whole_outputs(self.functions.evaluator.graph, whole)[1:]

    @property
    def n(self) -> int:
        return len(self.lower)

    @property
    def m(self) -> int:
        return len(self.row_lower)

    @property
    def bounds(self) -> Interval:
        return Interval(self.lower, self.upper)

    @property
    def row_bounds(self) -> Interval:
        return Interval(self.row_lower, self.row_upper)

    @property
    def output_bounds(self) -> Interval:
        """Where the objective and the rows may lie."""
        return Interval(np.append(-np.inf, self.row_lower), np.append(np.inf, self.row_upper))

    def clip(self, x: Floats) -> Floats:
        """The nearest point within the variables' bounds."""
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def point(self, x: Floats) -> Point:
        """These values, with no multipliers."""
        return Point(x, np.zeros(self.m), np.zeros(self.n))

    def output_name(self, output: int) -> str:
        """The name of the objective (0) or of a row (1 to m)."""
        return self.row_names[output - 1] if output else self.objective_name or "the objective"

    @cached_property
    def box(self) -> BoxAnalysis:
        """What the expression graph proves within the variables' bounds."""
        with np.errstate(all="ignore"):
            return self.functions.analyse(self.lower, self.upper)

    @cached_property
    def curvature(self) -> Ints:
        """The proved signs of the curvature of the objective and of each row."""
        view = self.functions
        with np.errstate(all="ignore"):
            signs = self.box.curvature[view.outputs]
        return times(signs, np.where(view.output_scale < 0, NEGATIVE, POSITIVE))

    @property
    def linear_rows(self) -> Bools:
        return self.curvature[1:] == ZERO

    @property
    def pressure(self) -> Ints:
        """For the objective and each row: the curvature that a convex problem needs there.

        That is POSITIVE if it is minimised or has an upper bound, NEGATIVE if it is maximised or
        has a lower bound, both for a range, and 0 for a row with no bound.
        """
        rows = (self.row_upper < np.inf) * POSITIVE + (self.row_lower > -np.inf) * NEGATIVE
        return np.concatenate(([POSITIVE if self.sense > 0 else NEGATIVE], rows))

    @property
    def unproved(self) -> Bools:
        """The objective and the rows that composition rules do not prove to curve the right way."""
        return times(self.pressure, self.curvature) & NEGATIVE > 0

    @cached_property
    def _plainly_nonlinear(self) -> Bools:
        view = self.functions
        evaluator = view.evaluator
        if not evaluator.graph.levels:
            return np.zeros(self.m, bool)
        free = view.inputs(self.lower) < view.inputs(self.upper)
        nonlinear = evaluator.remembered(
            "bent", free.tobytes(), lambda: plainly_nonlinear(evaluator.graph, free)
        )
        return nonlinear[view.outputs[1:]]

    def has_curved(self, rows: Bools) -> bool:
        """Whether one of these rows is plainly nonlinear. This needs no analysis of the ranges."""
        return bool(np.count_nonzero(rows) and np.count_nonzero(self._plainly_nonlinear & rows))

    @property
    def has_curved_equality(self) -> bool:
        return self.has_curved(self.row_lower == self.row_upper)

    @cached_property
    def convex(self) -> bool:
        """Whether composition rules prove the problem convex, with discrete variables relaxed."""
        return not (self.has_curved_equality or self.unproved.any())

    def _variable_hints(self, given: Floats) -> Hints:
        """A line each for the start, the two bounds and the user's factors, by the inputs."""
        view, width = self.functions, self.upper - self.lower
        # A start outside the bounds, or as good as 0 or infinity, was not chosen.
        zero = np.where(width < np.inf, EPSILON * width, NEARLY_ZERO)
        chosen = (given == self.clip(given)) & (abs(given) > zero) & (abs(given) < INFINITE)
        stated = [given * chosen, self.lower, self.upper]
        if self.scaling is not None:
            stated.append(_sizes_by_factors(self.scaling[0]))
        sizes, weights = np.zeros((2, len(stated), len(view.anchor)))
        sizes[:, view.columns] = abs(np.array(stated) * view.column_unit)
        bounds = sizes[1:3]
        weights[0] = START_WEIGHT
        weights[1:3] = np.where(GUARD_RATIO * bounds < bounds[::-1], GUARD_WEIGHT, BOUND_WEIGHT)
        weights[3:] = SCALING_FACTOR_WEIGHT
        return Hints(sizes, weights)

    def _output_hints(self, equal: Bools) -> Hints:
        """A line each for the rows' two sides and the user's factors, by the graph's outputs."""
        view, rows = self.functions, self.functions.outputs[1:]
        lines = 2 if self.scaling is None else 3
        sizes, weights = np.zeros((2, lines, len(view.evaluator.graph.outputs)))
        sides = np.array([self.row_lower, self.row_upper * ~equal])
        sizes[:2, rows] = abs(sides / view.output_scale[1:])
        if self.scaling is not None:
            sizes[2, view.outputs] = abs(_sizes_by_factors(self.scaling[1]) / view.output_scale)
        weights[:2] = INEQUALITY_WEIGHT
        weights[0][rows[equal]] = 1.0
        weights[2:] = SCALING_FACTOR_WEIGHT
        return Hints(sizes, weights)

    def natural_sizes(self, x: Floats | None = None) -> Sizes:
        """The sizes that the expressions, the bounds and the start, or else x, suggest."""
        view = self.functions
        graph = view.evaluator.graph
        given = self.start.x if x is None else x
        free = (self.lower < self.upper) & ~self.discrete
        equal = self.row_lower == self.row_upper
        rows, scale = view.outputs[1:], abs(view.output_scale)
        unknown, balanced = np.zeros(graph.inputs, bool), np.zeros(len(graph.outputs), bool)
        unknown[view.columns], balanced[rows] = free, equal
        with np.errstate(all="ignore"):
            any_fixed = np.count_nonzero(self.lower < self.upper) < graph.inputs
            dimensions = Dimensions(
                view.evaluator,
                view.inputs(self.clip(given)),
                unknown,
                self.box if any_fixed else None,
                evaluate=not self.guarded,
            )
            hints = self._variable_hints(given), self._output_hints(equal)
            variables, largest, typical = dimensions.fit(*hints, balanced)
        # No size lies beyond what the bounds allow.
        least, most = Interval(self.lower, self.upper).magnitude()
        variables = np.minimum(np.maximum(variables[view.columns] / view.column_unit, least), most)
        return Sizes(
            np.where(free, variables, 1.0),
            largest[rows] * scale[1:],
            float(typical[view.outputs[0]] * scale[0]),
        )

    @cached_property
    def sizes(self) -> Sizes:
        """The natural sizes at the start."""
        return self.natural_sizes()

    @property
    def sizes_on_demand(self) -> Sizes | Callable[[], Sizes]:
        """The `sizes` if they have been needed, and else a function that fits them.

        A result keeps that function. So it holds the graph, but not the far larger evaluator.
        """
        if "sizes" in vars(self):
            return self.sizes
        graph, view = self.functions.evaluator.graph, replaced(self.functions, evaluator=None)
        bare = replaced(self, functions=None)
        return lambda: replaced(bare, functions=replaced(view, evaluator=Evaluator(graph))).sizes

    def with_sizes(self, sizes: Sizes) -> Problem:
        """A copy that takes these as its `sizes`, and need not fit them."""
        problem = copied(self, sizes=sizes)
        vars(problem).pop("yardstick", None)
        return problem

    def with_factors(self, scaling: tuple[Floats, Floats] | None) -> Problem:
        """A copy with this `scaling`, which keeps what has been worked out about the problem."""
        return copied(self, scaling=scaling)

    @cached_property
    def yardstick(self) -> Yardstick:
        """What measures each row's violation against its natural size and its terms."""
        factors = None if self.scaling is None else self.scaling[1][1:]
        least = floors(self.lower, self.upper, self.sizes.variables)
        return Yardstick(self.functions, *self.row_bounds, self.sizes.rows, factors, least)

    def rounding_violations(self, rows: Floats, terms: Floats) -> Floats | None:
        """Upper bounds on the yardstick's violations, if each miss is rounding beside its `terms`.

        They hold whatever the natural sizes are, and so need none.
        """
        misses = abs(self.excess(rows))
        if not (misses <= ROW_ROUNDING * terms).all():
            return None
        factors = 1.0 if self.scaling is None else np.maximum(self.scaling[1][1:], 1.0)
        return np.fmax(self.violations(rows) * factors, misses / terms)

    def strict_violation(self, at: Evaluation, enough: float = NEGLIGIBLE_VIOLATION) -> float:
        """The worst violation as the verifier measures it: beside each row's own terms too."""
        return self.yardstick.violation(at.sweep, enough) if self.m else 0.0

    @cached_property
    def _row_units(self) -> tuple[Floats, Floats]:
        units = np.maximum(abs(np.array(self.row_bounds)), 1.0)
        units[units == np.inf] = 1.0
        return units[0], units[1]

    def excess(self, rows: Floats) -> Floats:
        """How far each row is above its upper bound, or minus how far below its lower."""
        return rows - np.minimum(np.maximum(rows, self.row_lower), self.row_upper)

    def violations(self, rows: Floats) -> Floats:
        """How far each row is outside its bounds, relative to a bound that is larger than 1."""
        return np.maximum(self._relative_excess(rows), 0.0)

    def _relative_excess(self, rows: Floats) -> Floats:
        below, above = self._row_units
        return np.maximum((self.row_lower - rows) / below, (rows - self.row_upper) / above)

    def violation(self, rows: Floats) -> float:
        if not len(rows):
            return 0.0
        excess = self._relative_excess(rows)
        return max(float(excess[excess.argmax()]), 0.0)  # in this order, NaN stays
