"""IDAES's compiled libraries `cubic_roots` and `functions`, and advice on those that we lack."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial, wraps
from typing import TYPE_CHECKING, Any

from pyomo.core.base.external import AMPLExternalFunction, ExternalFunction

from ...errors import ModelError
from ..patches import Patches

if TYPE_CHECKING:
    from ...algebra.operators import Operator

#: IDAES checks that a library is a file. This one stands for both.
LIBRARY = __file__
_ADVICE = "optmodel does not replace it: run `idaes get-extensions` to install it."


class BuiltInFunction(AMPLExternalFunction):
    """A function that is an operator of our graph. It works after the stand-in has ended, too.

    To Pyomo it is a compiled function, so that an `.nl` file can call it by its name.
    """

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords | {"library": None})
        self._library = LIBRARY

    @property
    def operator(self) -> Operator:
        return _operators()[self._function]

    def __call__(self, *arguments: Any) -> Any:
        call = super().__call__(*arguments)
        if call.nargs() != self.operator.arity:
            raise ModelError(
                f"'{self._function}' takes {self.operator.arity} arguments, not {call.nargs()}."
            )
        return call

    def _evaluate(self, arguments: Sequence[float], fixed: Any, order: int) -> tuple[Any, ...]:
        import numpy as np

        operator = self.operator
        operands = np.array(arguments, float)
        with np.errstate(all="ignore"):
            value = operator.value(0.0, *operands)
            partials = [*map(float, operator.derivatives(0.0, value, *operands))] if order else []
        return float(value), partials[: operator.arity], partials[operator.arity :]


def _operators() -> dict[str, Operator]:
    from ...algebra.operators import IMPORTED  # NumPy and SciPy load at the first use

    return IMPORTED


def supply(patches: Patches) -> None:
    """A library that is installed is left alone: IDAES then asks for it by its own path."""
    _supply_functions(patches)
    for module, patch in (
        ("idaes.core.util.functions", _find_functions),
        ("idaes.models.properties.modular_properties.eos.ceos_common", _find_cubic_roots),
        ("idaes.models.properties.general_helmholtz.helmholtz_functions", _explain_helmholtz),
        ("idaes.core.solvers.petsc", _explain_petsc),
    ):
        patches.when_imported(module, partial(_attempt, patch, patches))


def _attempt(patch: Callable[[Patches, Any], None], patches: Patches, module: Any) -> None:
    """Another version of IDAES may have other names. Its import must not fail because of us."""
    with suppress(AttributeError):
        patch(patches, module)


def _supply_functions(patches: Patches) -> None:
    """Make `ExternalFunction` give ours for a library that was not found, which is None."""
    pyomo_new = ExternalFunction.__new__

    def new(cls: type, *arguments: Any, **keywords: Any) -> Any:
        library, name = keywords.get("library", ""), keywords.get("function")
        if cls is ExternalFunction and library in (None, LIBRARY):
            if name in _operators():
                cls = BuiltInFunction
            elif library == LIBRARY:
                raise ModelError(f"The function '{name}' needs IDAES's own library. {_ADVICE}")
        return pyomo_new(cls, *arguments, **keywords)

    patches.set_attribute(ExternalFunction, "__new__", staticmethod(new))


def _find_functions(patches: Patches, module: Any) -> None:
    if module.functions_lib() is None:
        patches.set_attribute(module, "find_library", lambda name: LIBRARY)


def _find_cubic_roots(patches: Patches, module: Any) -> None:
    if not module.cubic_roots_available():
        patches.set_attribute(module, "cubic_so_path", LIBRARY)


def _explain_helmholtz(patches: Patches, module: Any) -> None:
    if not module.helmholtz_available():
        _add_advice(patches, module.HelmholtzParameterBlockData, "build")


def _explain_petsc(patches: Patches, module: Any) -> None:
    _add_advice(patches, module.Petsc, "_default_executable")


def _add_advice(patches: Patches, owner: type, name: str) -> None:
    """IDAES says that something is missing, but not where to get it."""
    method = getattr(owner, name)

    @wraps(method)
    def advised(self: Any) -> Any:
        try:
            return method(self)
        except RuntimeError as error:
            cause = str(error).removesuffix(_ADVICE).rstrip(". ")  # stand-ins may be nested
            raise RuntimeError(f"{cause}. {_ADVICE}") from None

    patches.set_attribute(owner, name, advised)
