"""Answer to another solver's name, for code that insists on that name."""

from __future__ import annotations

from contextlib import AbstractContextManager, ExitStack
from importlib import import_module
from typing import Any

from ..errors import OptionError
from ..plugin import registry
from .legacy import LegacyInterface
from .modern import ModernInterface
from .named import named

_REDUCED_HESSIAN = "pyomo.contrib.interior_point.inverse_reduced_hessian"
_WATERTAP = "ipopt-watertap"


def stand_in_for(name: str, solver: str | None = None) -> AbstractContextManager[Any]:
    """Make `SolverFactory(name)` give one of our solvers, in this process and in both factories.

    It takes effect at once. Used in a `with` statement, it is undone at the end. "ipopt" also
    covers `ipopt_v2`, `appsi_ipopt` and `ipopt-watertap`.

    Args:
        solver: By default `auglag` for Ipopt, and for any other name the one that fits the model.
    """
    import_module("pyomo.environ")  # which would otherwise register the real one later
    from pyomo.contrib.appsi.base import SolverFactory as AppsiFactory
    from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
    from pyomo.opt import SolverFactory as LegacyFactory

    from .ipopt import appsi, covariance, solvers

    if not isinstance(name, str) or not name or ":" in name:
        raise OptionError(f"Expected the name of a solver, such as 'ipopt', not {name!r}.")
    method = solver or ("auglag" if "ipopt" in name else registry.AUTOMATIC)
    registry.require(method)
    ipopts: dict[str, type] = {
        "ipopt": solvers.Ipopt,
        "ipopt_v2": solvers.IpoptV2,
        "appsi_ipopt": appsi.LegacyAppsiIpopt,
        _WATERTAP: solvers.WaterTapIpopt,
    }
    undo = ExitStack()

    def answer(factory: Any, alias: str, interface: type) -> None:
        _replace(factory._cls, alias, named(interface, alias, method), undo)
        _replace(factory._doc, alias, f"optmodel's {method}, standing in", undo)

    if "ipopt" not in name:
        answer(NewFactory, name, ModernInterface)
        answer(LegacyFactory, name, LegacyInterface)
        return undo
    answer(NewFactory, name, solvers.NewIpopt)
    for alias in ipopts if name == "ipopt" else [name]:
        answer(LegacyFactory, alias, ipopts.get(alias, solvers.Ipopt))
        if alias == _WATERTAP:
            _hold(LegacyFactory, alias, undo)
    if name == "ipopt":
        answer(AppsiFactory, name, appsi.AppsiIpopt)
        module = vars(import_module(_REDUCED_HESSIAN))
        _replace(module, "inv_reduced_hessian_barrier", covariance.inverse_reduced_hessian, undo)
    return undo


def _replace(table: dict[str, Any], key: str, value: Any, undo: ExitStack) -> None:
    if key in table:
        undo.callback(table.__setitem__, key, table[key])
    else:
        undo.callback(table.pop, key, None)
    table[key] = value


def _hold(factory: Any, name: str, undo: ExitStack) -> None:
    """Keep a name that a package registers when it is imported, which may be later.

    The package's class waits, and is registered when we stop standing in. What is not a class
    passes: IDAES registers objects that wrap the present class with its default options.
    """
    register = factory.register
    later = ExitStack()

    def guarded(key: str, doc: str | None = None) -> Any:
        def decorate(made: Any) -> Any:
            if not isinstance(made, type):
                return register(key, doc)(made)
            later.callback(register(key, doc), made)
            return made

        return decorate if key == name else register(key, doc)

    # The stack unwinds backwards, and `later` must come after all that it already holds.
    earlier = undo.pop_all()
    undo.enter_context(later)
    undo.enter_context(earlier)
    _replace(vars(factory), "register", guarded, undo)
