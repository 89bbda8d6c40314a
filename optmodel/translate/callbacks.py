"""A Pyomo `ExternalFunction`, as a callback of the expression graph."""

from __future__ import annotations

import math
import traceback
from abc import ABC, abstractmethod
from collections.abc import Sequence
from ctypes import byref
from typing import Any

import numpy as np
from pyomo.core.base import external

from ..errors import ModelError
from ..numerics.arrays import Floats


def callback_of(function: Any, arguments: Sequence[Any], places: Sequence[int]) -> CallSite:
    """`arguments` holds the constant arguments, and `places` says where the varying ones go."""
    compiled = isinstance(function, external.AMPLExternalFunction)
    return (CompiledCall if compiled else PythonCall)(function, arguments, places)


class CallSite(ABC):
    """One call of a function. A derivative that it does not give is None."""

    def __init__(self, function: Any, arguments: Sequence[Any], places: Sequence[int]) -> None:
        self.function = function
        self.arguments = list(arguments)
        self.places = list(places)
        self.fixed = [i not in self.places for i in range(len(self.arguments))]

    def _filled(self, values: Floats) -> list[Any]:
        arguments = self.arguments.copy()
        for place, value in zip(self.places, values.tolist(), strict=True):
            arguments[place] = value
        return arguments

    @abstractmethod
    def value(self, arguments: Floats) -> float: ...

    @abstractmethod
    def gradient(self, arguments: Floats) -> Floats | None: ...

    @abstractmethod
    def hessian(self, arguments: Floats) -> Floats | None: ...


class PythonCall(CallSite):
    def __init__(self, function: Any, arguments: Sequence[Any], places: Sequence[int]) -> None:
        super().__init__(function, arguments, places)
        # Pyomo offers no public way to ask which derivatives a callback has.
        self.order = 2
        if isinstance(function, external.PythonCallbackFunction) and function._fgh is None:
            self.order = 0 if function._grad is None else 1 if function._hess is None else 2

    def value(self, arguments: Floats) -> float:
        value = self.function.evaluate(self._filled(arguments))
        return value if type(value) is float else float(self._numbers(value, 1, "value")[0])

    def gradient(self, arguments: Floats) -> Floats | None:
        return self._derivatives(arguments, 1)[self.places] if self.order >= 1 else None

    def hessian(self, arguments: Floats) -> Floats | None:
        return self._derivatives(arguments, 2)[_packed(self.places)] if self.order >= 2 else None

    def _derivatives(self, arguments: Floats, order: int) -> Floats:
        try:
            found = self.function.evaluate_fgh(self._filled(arguments), self.fixed, order)[order]
        except (RuntimeError, TypeError) as error:
            if traceback.extract_tb(error.__traceback__)[-1].filename != external.__file__:
                raise
            raise ModelError(  # Pyomo's own check of the lists has failed
                f"The ExternalFunction '{self.function.name}' must give its derivatives as lists "
                f"of numbers: {error}"
            ) from None
        count = len(self.arguments)
        if order == 1:
            return self._numbers(found, count, "gradient")
        return self._numbers(found, count * (count + 1) // 2, "Hessian")

    def _numbers(self, found: Any, count: int, what: str) -> Floats:
        """A complex number, such as (-1.0) ** 0.5, says that the function is undefined."""
        try:
            items = np.array(found, object).ravel().tolist()
            if len(items) >= count and (what != "value" or len(items) == 1):
                return np.array([*map(_number, items)])
        except (TypeError, ValueError):
            pass
        wanted = "a number" if what == "value" else f"a list of {count} numbers"
        raise ModelError(
            f"The ExternalFunction '{self.function.name}' gave {repr(found)[:80]} as its {what}: "
            f"it must return {wanted}."
        )


def _number(item: Any) -> float:
    if isinstance(item, str | bytes):
        raise TypeError
    return math.nan if isinstance(item, complex) else float(item)


class CompiledCall(CallSite):
    """A function of a library that follows AMPL's `funcadd.h`.

    Pyomo's own `evaluate` drops the function's error message, so the call is made here. A message
    that begins with ' says that there is no gradient, and one with " that there is no Hessian.
    Any other says that there is no value.
    """

    def __init__(self, function: Any, arguments: Sequence[Any], places: Sequence[int]) -> None:
        super().__init__(function, arguments, places)
        numbers = [i for i, item in enumerate(arguments) if not isinstance(item, str | bytes)]
        self._numeric_places = [numbers.index(place) for place in places]
        self._entry()

    def _entry(self) -> Any:
        """It is looked up at each call, since a pickled function must load its library again."""
        function = self.function
        if function._known_functions is None:
            try:
                function.load_library()
            except (OSError, AttributeError, TypeError) as error:
                function._so = function._known_functions = None
                raise ModelError(
                    f"The ExternalFunction '{function.name}' needs the compiled library "
                    f"'{function._library}', which cannot be loaded: {error}"
                ) from None
        if function._function not in function._known_functions:
            raise ModelError(
                f"The ExternalFunction '{function.name}' calls '{function._function}', "
                f"which the library '{function._library}' does not hold."
            )
        return function._known_functions[function._function][0]

    def value(self, arguments: Floats) -> float:
        call = external._ARGLIST(self._filled(arguments), 0, None)
        value = self._entry()(byref(call))
        return math.nan if call.Errmsg and call.Errmsg[:1] not in b"'\"" else float(value)

    def gradient(self, arguments: Floats) -> Floats | None:
        return self._derivatives(arguments, 1, np.array(self._numeric_places))

    def hessian(self, arguments: Floats) -> Floats | None:
        return self._derivatives(arguments, 2, _packed(self._numeric_places))

    def _derivatives(self, arguments: Floats, order: int, wanted: Any) -> Floats | None:
        call = external._ARGLIST(self._filled(arguments), order, self.fixed)
        answers = call.derivs if order == 1 else call.hes
        # Minus zero counts as zero, and shows whether the function wrote anything at all.
        for k in wanted.flat:
            answers[k] = -0.0
        self._entry()(byref(call))
        if call.Errmsg and call.Errmsg[:1] not in b"'\"":
            return np.full(wanted.shape, np.nan)
        found = np.array(answers[: wanted.max() + 1])[wanted]
        untouched = ((found == 0) & np.signbit(found)).all()
        return None if call.Errmsg or untouched else found


def _packed(places: Sequence[int]) -> Any:
    """Where each second derivative lies in an upper triangle that is stored by columns."""
    i, j = np.minimum.outer(places, places), np.maximum.outer(places, places)
    return i + j * (j + 1) // 2
