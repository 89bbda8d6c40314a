"""The operator table: all that optmodel knows about each nonlinear operation.

Every rule works on arrays, one entry for each node. `p` is the node's parameter (the exponent
of a power), `u`, `a` and `b` are operands, and `z` is the value.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics.arrays import FEW_ROUNDINGS, Floats
from . import roots
from .ranges import ANY, NEGATIVE, POSITIVE, ZERO, Interval, Signs, everything, times

INF = math.inf
LOG10_E = math.log10(math.e)
TABLE: dict[str, Operator] = {}


def _anywhere(p: Floats, *operands: Interval) -> Interval:
    return everything(len(p))


def _shapeless(p: Floats, *operands: Interval) -> tuple[Signs, ...]:
    return (ANY,) * (len(operands) + 1)


@dataclass(frozen=True, eq=False)
class Operator:
    """One operation.

    Attributes:
        name: What messages call it.
        value: `(p, *operands) -> z`.
        derivatives: `(p, z, *operands) ->` the first partials, then one second partial for
            each pair in `curved`.
        interval: `(p, *operand intervals) ->` the range of z.
        shape: `(p, *operand intervals) ->` the signs of each first partial, then those of the
            curvature in the operands that are not constant.
        curved: The operand pairs (i <= j) whose second partial is not identically zero.
        domain: The interval that the first operand must lie in.
        pole: The operand that must not be zero, if any.
        smooth: False if it has kinks or jumps.
        selects: A zero partial means that the operand is unused, and may be undefined.
        degrees: `(p) ->` the power of each operand's unit in the unit of z. None if z has none.
    """

    name: str
    value: Callable[..., Floats]
    derivatives: Callable[..., tuple[Any, ...]]
    interval: Callable[..., Interval] = _anywhere
    shape: Callable[..., tuple[Signs, ...]] = _shapeless
    arity: int = 1
    curved: tuple[tuple[int, int], ...] = ((0, 0),)
    domain: tuple[float, float] = (-INF, INF)
    pole: int | None = None
    smooth: bool = True
    selects: bool = False
    degrees: Callable[[Floats], tuple[Any, ...]] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_table, (self.name,)  # the rules are lambdas, which pickle refuses


def _from_table(name: str) -> Operator:
    return TABLE[name]


def _define(name: str, *rules: Any, **facts: Any) -> Operator:
    TABLE[name] = Operator(name, *rules, **facts)
    return TABLE[name]


def _monotone(
    name: str,
    function: Callable[[Floats], Floats],
    derivatives: Callable[..., tuple[Any, ...]],
    bend: Callable[[Interval], Signs],
    slope: int = POSITIVE,
    domain: tuple[float, float] = (-INF, INF),
    **facts: Any,
) -> Operator:
    return _define(
        name,
        lambda p, u: function(u),
        derivatives,
        lambda p, u: u.clip(*domain).image(function),
        lambda p, u: (slope, bend(u)),
        domain=domain,
        **facts,
    )


def _degrees(*powers: float) -> Callable[[Floats], tuple[float, ...]]:
    return lambda p: powers


def _concave(u: Interval) -> Signs:
    return NEGATIVE


def _like(u: Interval) -> Signs:
    """Convex where u > 0 and concave where u < 0."""
    return u.signs


def _unlike(u: Interval) -> Signs:
    return times(NEGATIVE, u.signs)


# Powers.


def _power_derivatives(p: Floats, z: Floats, u: Floats) -> tuple[Floats, Floats]:
    return p * u ** (p - 1), p * (p - 1) * u ** (p - 2)


def _power_interval(p: Any, u: Interval) -> Interval:
    base = u.where(p % 2 == 1, u.magnitude().where(p % 2 == 0, u.clip(0.0, INF)))
    raised = base.image(lambda end: end ** abs(p))
    return raised.where(p >= 0, raised.reciprocal())


def _power_shape(p: Any, u: Interval) -> tuple[Signs, Signs]:
    """The signs of p u^(p-1) and of p (p-1) u^(p-2)."""
    slope = times(Interval(p, p).signs, np.where(p % 2 == 0, u.signs, POSITIVE))
    factor = p * (p - 1)
    bend = times(Interval(factor, factor).signs, np.where(p % 2 == 1, u.signs, POSITIVE))
    broken = ((p < 0) & (u.signs == ANY)) * ANY
    return slope | broken, bend | broken


def _define_power(name: str, **facts: Any) -> Operator:
    rules = (lambda p, u: u**p), _power_derivatives, _power_interval, _power_shape
    return _define(name, *rules, degrees=lambda p: (p,), **facts)


IDENTITY = _define(
    "identity",
    lambda p, u: u,
    lambda p, z, u: (1.0,),
    lambda p, u: u,
    lambda p, u: (POSITIVE, ZERO),
    curved=(),
    degrees=_degrees(1),
)
SQUARE = _define(
    "square",
    lambda p, u: u * u,
    lambda p, z, u: (u + u, 2.0),
    lambda p, u: u.magnitude().image(np.square),
    lambda p, u: (u.signs, POSITIVE),
    degrees=_degrees(2),
)
CUBE = _monotone(
    "cube", lambda u: u * u * u, lambda p, z, u: (3 * u * u, 6 * u), _like, degrees=_degrees(3)
)
FOURTH = _define(
    "fourth power",
    lambda p, u: np.square(u * u),
    lambda p, z, u: (4 * u * u * u, 12 * u * u),
    lambda p, u: u.magnitude().image(lambda end: end**4),
    lambda p, u: (u.signs, POSITIVE),
    degrees=_degrees(4),
)
WHOLE_POWER = _define_power("whole power")
NEGATIVE_POWER = _define_power("negative power", pole=0)
FRACTIONAL_POWER = _define_power("fractional power", domain=(0.0, INF))
SQRT = _monotone(
    "sqrt",
    np.sqrt,
    lambda p, z, u: (0.5 / z, -0.25 / (z * u)),
    _concave,
    domain=(0.0, INF),
    degrees=_degrees(0.5),
)


def power(exponent: float) -> Operator:
    """The operator for `u ** exponent`, where the exponent is neither 0 nor 1."""
    if exponent in SPECIAL_POWERS:
        return SPECIAL_POWERS[exponent]
    if exponent % 1:
        return FRACTIONAL_POWER
    return WHOLE_POWER if exponent > 0 else NEGATIVE_POWER


SPECIAL_POWERS = {2: SQUARE, 3: CUBE, 4: FOURTH, 0.5: SQRT}


# Intrinsic functions, under the names that Pyomo gives them.


def _wave_interval(u: Interval, wave: Callable[[Floats], Floats], peak: float) -> Interval:
    """The range of sin or cos. A peak counts as reached if rounding may hide it."""
    start = u.low - FEW_ROUNDINGS * abs(u.low)
    stop = u.high + FEW_ROUNDINGS * abs(u.high)

    def reaches(angle: float) -> Any:
        return np.ceil((start - angle) / math.tau) <= np.floor((stop - angle) / math.tau)

    low, high = u.image(wave)
    return Interval(
        np.where(reaches(peak + math.pi), -1.0, low), np.where(reaches(peak), 1.0, high)
    )


def _sine_interval(u: Interval) -> Interval:
    return _wave_interval(u, np.sin, math.pi / 2)


def _cosine_interval(u: Interval) -> Interval:
    return _wave_interval(u, np.cos, 0.0)


def _tan_interval(p: Floats, u: Interval) -> Interval:
    return everything(len(p)).where(_cosine_interval(u).signs == ANY, u.image(np.tan))


EXP = _monotone("exp", np.exp, lambda p, z, u: (z, z), lambda u: POSITIVE)
_monotone("log", np.log, lambda p, z, u: (1 / u, -1 / (u * u)), _concave, domain=(0.0, INF))
_monotone(
    "log10",
    np.log10,
    lambda p, z, u: (LOG10_E / u, -LOG10_E / (u * u)),
    _concave,
    domain=(0.0, INF),
)
_define(
    "sin",
    lambda p, u: np.sin(u),
    lambda p, z, u: (np.cos(u), -z),
    lambda p, u: _sine_interval(u),
    lambda p, u: (_cosine_interval(u).signs, _unlike(_sine_interval(u))),
)
_define(
    "cos",
    lambda p, u: np.cos(u),
    lambda p, z, u: (-np.sin(u), -z),
    lambda p, u: _cosine_interval(u),
    lambda p, u: (_unlike(_sine_interval(u)), _unlike(_cosine_interval(u))),
)
_define(
    "tan", lambda p, u: np.tan(u), lambda p, z, u: (1 + z * z, 2 * z * (1 + z * z)), _tan_interval
)
_monotone(
    "asin",
    np.arcsin,
    lambda p, z, u: ((1 - u * u) ** -0.5, u * (1 - u * u) ** -1.5),
    _like,
    domain=(-1.0, 1.0),
)
_monotone(
    "acos",
    np.arccos,
    lambda p, z, u: (-((1 - u * u) ** -0.5), -u * (1 - u * u) ** -1.5),
    _unlike,
    slope=NEGATIVE,
    domain=(-1.0, 1.0),
)
_monotone("atan", np.arctan, lambda p, z, u: (1 / (1 + u * u), -2 * u / (1 + u * u) ** 2), _unlike)
_monotone("sinh", np.sinh, lambda p, z, u: (np.cosh(u), z), _like)
_define(
    "cosh",
    lambda p, u: np.cosh(u),
    lambda p, z, u: (np.sinh(u), z),
    lambda p, u: u.magnitude().image(np.cosh),
    lambda p, u: (u.signs, POSITIVE),
)
_monotone("tanh", np.tanh, lambda p, z, u: (1 - z * z, -2 * z * (1 - z * z)), _unlike)
_monotone(
    "asinh", np.arcsinh, lambda p, z, u: ((1 + u * u) ** -0.5, -u * (1 + u * u) ** -1.5), _unlike
)
_monotone(
    "acosh",
    np.arccosh,
    lambda p, z, u: ((u * u - 1) ** -0.5, -u * (u * u - 1) ** -1.5),
    _concave,
    domain=(1.0, INF),
)
_monotone(
    "atanh",
    np.arctanh,
    lambda p, z, u: (1 / (1 - u * u), 2 * u / (1 - u * u) ** 2),
    _like,
    domain=(-1.0, 1.0),
)
# The slope at 0 is that of the right branch: a slope of 0 would make every kink look stationary.
ABS = _define(
    "abs",
    lambda p, u: abs(u),
    lambda p, z, u: (np.where(u < 0, -1.0, 1.0),),
    lambda p, u: u.magnitude(),
    lambda p, u: (u.signs, POSITIVE),
    curved=(),
    smooth=False,
    degrees=_degrees(1),
)

MAXIMUM = _define(
    "max",
    lambda p, a, b: np.maximum(a, b),
    lambda p, z, a, b: (a >= b, a < b),
    lambda p, a, b: Interval(np.maximum(a.low, b.low), np.maximum(a.high, b.high)),
    lambda p, a, b: (POSITIVE, POSITIVE, POSITIVE),
    arity=2,
    curved=(),
    smooth=False,
)


# Complementarity. A condition is the row `residual == 0`, with one of these natural residuals.


def _box_residual(p: Floats, above: Floats, f: Floats, below: Floats) -> Floats:
    return np.minimum(above, np.maximum(f, -below))


def _box_derivatives(p: Floats, z: Floats, *operands: Floats) -> tuple[Any, ...]:
    above, f, _ = operands
    between = (z == f) & (z != above)
    return z == above, between, -1.0 * ((z != above) & ~between)


#: a >= 0 and b >= 0, and one of them is 0.
CONDITION = _define(
    "complementarity",
    lambda p, a, b: np.minimum(a, b),
    lambda p, z, a, b: (a <= b, a > b),
    lambda p, a, b: Interval(np.minimum(a.low, b.low), np.minimum(a.high, b.high)),
    lambda p, a, b: (POSITIVE, POSITIVE, NEGATIVE),
    arity=2,
    curved=(),
    smooth=False,
    degrees=_degrees(0.5, 0.5),
)
#: Of x - l, f and u - x: f >= 0 if x is at l, f <= 0 if x is at u, and f = 0 between them.
BOX_CONDITION = _define(
    "mixed complementarity",
    _box_residual,
    _box_derivatives,
    arity=3,
    curved=(),
    smooth=False,
    degrees=_degrees(0.5, 0.5),
)
CONDITIONS = CONDITION, BOX_CONDITION


def _fischer(a: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
    """a + b - sqrt(a^2 + b^2) and its slopes (Fischer 1992). It has the sign of min(a, b)."""
    radius, total = np.hypot(a, b), a + b
    value = np.where(total > 0, 2 * a * b / (total + radius), total - radius)  # nothing cancels
    cosine, sine = (np.where(radius > 0, side / radius, math.sqrt(0.5)) for side in (a, b))
    return value, 1 - cosine, 1 - sine


def _box_fischer(above: Floats, f: Floats, below: Floats) -> tuple[Floats, ...]:
    """The same for min(above, -min(-f, below))."""
    inner, in_f, in_below = _fischer(-f, below)
    value, in_above, in_inner = _fischer(above, -inner)
    return value, in_above, in_inner * in_f, -in_inner * in_below


def _smoothed(condition: Operator, rule: Callable[..., tuple[Floats, ...]]) -> Operator:
    """It has no second derivatives, as it serves Newton's method on equations only."""
    return _define(
        f"smoothed {condition.name}",
        lambda p, *operands: rule(*operands)[0],
        lambda p, z, *operands: rule(*operands)[1:],
        arity=condition.arity,
        curved=(),
        smooth=False,
        degrees=condition.degrees,
    )


#: For each kind of condition, a residual with the same roots whose square is smooth.
SMOOTHED = {
    CONDITION: _smoothed(CONDITION, _fischer),
    BOX_CONDITION: _smoothed(BOX_CONDITION, _box_fischer),
}


# Steps and branches.


def _step(
    name: str, function: Callable[[Floats], Floats], interval: Any = None, degree: int = 0
) -> Operator:
    return _define(
        name,
        lambda p, u: function(u),
        lambda p, z, u: (0.0,),
        interval or (lambda p, u: u.image(function)),
        curved=(),
        smooth=False,
        selects=True,
        degrees=_degrees(degree),
    )


_step("floor", np.floor, degree=1)
_step("ceil", np.ceil, degree=1)
# Conditions are 1 or 0, and undefined where their operand is.
NEGATIVE_TEST = _step("<", lambda u: np.heaviside(-u, 0.0))
NONPOSITIVE_TEST = _step("<=", lambda u: np.heaviside(-u, 1.0))
ZERO_TEST = _step(
    "==",
    lambda u: np.heaviside(-abs(u), 1.0),
    lambda p, u: u.magnitude().image(lambda end: np.heaviside(-end, 1.0)),
)


def _branch_interval(p: Floats, test: Interval, a: Interval, b: Interval) -> Interval:
    either = Interval(np.minimum(a.low, b.low), np.maximum(a.high, b.high))
    return a.where(test.low != 0, b).where(test.constant, either)


def _branch_shape(p: Floats, test: Interval, a: Interval, b: Interval) -> tuple[Signs, ...]:
    switches = ~test.constant * ANY
    return ANY, (test.low != 0) | switches, (test.low == 0) | switches, switches


BRANCH = _define(
    "Expr_if",
    lambda p, test, a, b: np.where(test != 0, a, b) + 0.0 * test,
    lambda p, z, test, a, b: (0.0, test != 0, test == 0),
    _branch_interval,
    _branch_shape,
    arity=3,
    curved=(),
    smooth=False,
    selects=True,
)


# Functions of two operands.


def _quotient_derivatives(p: Floats, z: Floats, a: Floats, b: Floats) -> tuple[Floats, ...]:
    inverse = 1 / b
    slope = -z * inverse
    return inverse, slope, -inverse * inverse, -2 * slope * inverse


def _quotient_shape(p: Floats, a: Interval, b: Interval) -> tuple[Signs, ...]:
    broken = (b.signs == ANY) * ANY
    bend = np.where(b.constant, ZERO, np.where(a.constant, times(a.signs, b.signs), ANY))
    return b.signs, _unlike(a) | broken, bend | broken


def _general_power_derivatives(p: Floats, z: Floats, a: Floats, b: Floats) -> tuple[Floats, ...]:
    log = np.where(z == 0, 0.0, np.log(a))  # at a = 0 the limit of z log a is 0
    lowered = a ** (b - 1)
    slope = np.where(b == 0, 0.0, b * lowered)
    bend = np.where(b * (b - 1) == 0, 0.0, b * (b - 1) * a ** (b - 2))
    return slope, z * log, bend, lowered * (1 + b * log), z * log * log


def _general_power_interval(p: Floats, a: Interval, b: Interval) -> Interval:
    varying = a.image(np.log).product(b).image(np.exp).where(a.low >= 0, everything(len(p)))
    return _power_interval(b.low, a).where(b.constant, varying)


def _general_power_shape(p: Floats, a: Interval, b: Interval) -> tuple[Signs, ...]:
    slope, bend = _power_shape(b.low, a)
    fixed_exponent = b.constant & ((b.low % 1 == 0) | (a.low >= 0))
    fixed_base = a.constant & (a.low > 0)
    return (
        np.where(fixed_exponent, slope, ANY),
        np.where(fixed_base, a.image(np.log).signs, ANY),
        np.where(fixed_exponent, bend, np.where(fixed_base, POSITIVE, ANY)),
    )


PRODUCT = _define(
    "product",
    lambda p, a, b: a * b,
    lambda p, z, a, b: (b, a, 1.0),
    lambda p, a, b: a.product(b),
    lambda p, a, b: (b.signs, a.signs, ~(a.constant | b.constant) * ANY),
    arity=2,
    curved=((0, 1),),
    degrees=_degrees(1, 1),
)
QUOTIENT = _define(
    "division",
    lambda p, a, b: a / b,
    _quotient_derivatives,
    lambda p, a, b: a.product(b.reciprocal()),
    _quotient_shape,
    arity=2,
    curved=((0, 1), (1, 1)),
    pole=1,
    degrees=_degrees(1, -1),
)
GENERAL_POWER = _define(
    "power",
    lambda p, a, b: a**b,
    _general_power_derivatives,
    _general_power_interval,
    _general_power_shape,
    arity=2,
    curved=((0, 0), (0, 1), (1, 1)),
    domain=(0.0, INF),
)


# Functions that IDAES takes from compiled libraries, under the names that they have there.

_CUBIC: dict[str, Any] = {"arity": 3, "curved": roots.CUBIC_PAIRS}
IMPORTED = {
    operator.name: operator
    for operator in (
        _monotone("cbrt", np.cbrt, roots.cube_root_derivatives, _unlike, degrees=_degrees(1 / 3)),
        _define("cubic_root_l", roots.lowest_root, roots.root_derivatives, **_CUBIC),
        _define("cubic_root_h", roots.highest_root, roots.root_derivatives, **_CUBIC),
    )
}
