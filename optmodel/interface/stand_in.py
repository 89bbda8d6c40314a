"""Answer to another solver's name, for code that insists on that name."""

from __future__ import annotations

from contextlib import AbstractContextManager
from importlib import import_module
from typing import Any

from ..errors import OptionError
from ..plugin import registry
from .legacy import LegacyInterface
from .modern import ModernInterface
from .named import named
from .patches import Patches

_REDUCED_HESSIAN = "pyomo.contrib.interior_point.inverse_reduced_hessian"
_WATERTAP = "ipopt-watertap"
#: The programs that Pyomo also runs as "asl:name".
_ASL_PROGRAMS = ("ipopt", "ipopt_sens", "bonmin")


def stand_in_for(name: str, solver: str | None = None) -> AbstractContextManager[Any]:
    """Make `SolverFactory(name)` give one of our solvers, in this process and in both factories.

    It takes effect at once. Used in a `with` statement, it is undone at the end. "ipopt" also
    covers `ipopt_v2`, `appsi_ipopt`, `asl:ipopt` and `ipopt-watertap`. "cyipopt", "ipopt_sens",
    "bonmin" and "mindtpy" take the options of those solvers.

    Any of Ipopt's names also supplies PyNumero's evaluator and IDAES's cubic roots and cube root,
    where their compiled libraries are missing.

    Args:
        solver: By default `auglag` for Ipopt, and for any other name the one that fits the model.
    """
    import_module("pyomo.environ")  # which would otherwise register the real one later
    from pyomo.contrib.appsi.base import SolverFactory as AppsiFactory
    from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
    from pyomo.opt import SolverFactory as LegacyFactory

    from .ipopt import appsi, covariance, solvers
    from .packages import idaes, pynumero

    if not isinstance(name, str) or not name or ":" in name:
        raise OptionError(f"Expected the name of a solver, such as 'ipopt', not {name!r}.")
    as_ipopt = "ipopt" in name
    method = solver or ("auglag" if as_ipopt else registry.AUTOMATIC)
    registry.require(method)
    patches = Patches()

    def answer(factory: Any, alias: str, interface: type) -> None:
        patches.set_item(factory._cls, alias, named(interface, alias, method))
        patches.set_item(factory._doc, alias, f"optmodel's {method}, standing in")

    answer(NewFactory, name, solvers.NewIpopt if as_ipopt else ModernInterface)
    for alias, interface in _legacy_interfaces(name).items():
        answer(LegacyFactory, alias, interface)
        if alias == _WATERTAP:
            _hold(LegacyFactory, alias, patches)
    if name in _ASL_PROGRAMS:
        _answer_with_prefix(LegacyFactory, name, patches)
    if name == "ipopt":
        answer(AppsiFactory, name, appsi.AppsiIpopt)
        module = import_module(_REDUCED_HESSIAN)
        ours = covariance.inverse_reduced_hessian
        patches.set_attribute(module, "inv_reduced_hessian_barrier", ours)
    if as_ipopt:
        pynumero.supply(patches)
        idaes.supply(patches)
    return patches


def _legacy_interfaces(name: str) -> dict[str, type]:
    """The names of the legacy factory that a name covers, and the class behind each."""
    from .ipopt import appsi, solvers
    from .packages import bonmin, cyipopt, mindtpy, sipopt

    families: dict[str, dict[str, type]] = {
        "ipopt": {
            "ipopt": solvers.Ipopt,
            "ipopt_v2": solvers.IpoptV2,
            "appsi_ipopt": appsi.LegacyAppsiIpopt,
            _WATERTAP: solvers.WaterTapIpopt,
        },
        "cyipopt": {"cyipopt": cyipopt.CyIpopt},
        "ipopt_sens": {"ipopt_sens": sipopt.IpoptSens},
        "bonmin": {"bonmin": bonmin.Bonmin},
        "mindtpy": dict.fromkeys(mindtpy.NAMES, mindtpy.MindtPy),
    }
    members = {alias: kind for family in families.values() for alias, kind in family.items()}
    otherwise = solvers.Ipopt if "ipopt" in name else LegacyInterface
    return families.get(name) or {name: members.get(name, otherwise)}


def _answer_with_prefix(factory: Any, name: str, patches: Patches) -> None:
    """The factory takes "asl:ipopt" for the class `asl`, with the keyword `solver="ipopt"`."""
    general = factory._cls["asl"]
    ours = factory._cls[name]

    def choose(**keywords: Any) -> Any:
        return (ours if keywords.get("solver") == name else general)(**keywords)

    patches.set_item(factory._cls, "asl", choose)


def _hold(factory: Any, name: str, patches: Patches) -> None:
    """Keep a name that a package registers when it is imported, which may be later.

    The package's class waits, and is registered when we stop standing in. What is not a class
    passes: IDAES registers objects that wrap the present class with its default options.
    """
    register = factory.register
    later = Patches()

    def guarded(key: str, doc: str | None = None) -> Any:
        def decorate(made: Any) -> Any:
            if not isinstance(made, type):
                return register(key, doc)(made)
            later.callback(register(key, doc), made)
            return made

        return decorate if key == name else register(key, doc)

    # The stack unwinds backwards, and `later` must come after all that it already holds.
    earlier = patches.pop_all()
    patches.enter_context(later)
    patches.enter_context(earlier)
    patches.set_attribute(factory, "register", guarded)
