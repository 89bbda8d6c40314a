"""SciPy, loaded only as far as a solve needs it.

`import scipy.sparse` or `scipy.linalg` takes longer than NumPy does, and fifty times as long as a
small solve. So a module that every solve imports takes `sp`, `blas` and `lapack` from here.
"""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any


def _import_scipy() -> Any:
    """SciPy's top level, without Pyomo's hook, which would load `scipy.stats` and all it needs.

    Pyomo still loads those when it first uses SciPy itself.
    """
    dependencies = sys.modules.get("pyomo.common.dependencies")
    finder = getattr(dependencies, "DeferredImportCallbackFinder", None)
    getattr(finder, "_callbacks", {}).pop("scipy", None)
    return import_module("scipy")


class _OnFirstUse:
    """Stands for a module, and imports it when one of its names is asked for."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # tools probe for these
            raise AttributeError(name)
        found = vars(self)[name] = getattr(import_module(self._module), name)
        return found


def _routines(public: str, compiled: str) -> Any:
    """The compiled module whose routines `scipy.linalg.blas` or `lapack` hands out.

    It loads in a few milliseconds without its package. If SciPy moves it, the public one serves.
    """
    name = f"scipy.linalg.{compiled}"
    if "scipy.linalg" not in sys.modules:
        try:
            spec = PathFinder.find_spec(name, [str(Path(_SCIPY.__file__).with_name("linalg"))])
            if spec is not None and spec.loader is not None:
                module = module_from_spec(spec)
                spec.loader.exec_module(module)
                sys.modules.pop(name, None)  # the package must find it unloaded, to bind it
                return module
        except ImportError:
            pass
    return import_module(f"scipy.linalg.{public}")


_SCIPY = _import_scipy()
blas = _routines("blas", "_fblas")
lapack = _routines("lapack", "_flapack")
if TYPE_CHECKING:
    import scipy.sparse as sp
else:
    sp = _OnFirstUse("scipy.sparse")

__all__ = ["blas", "lapack", "sp"]
