"""Changes to other packages' state, each with its way back."""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import ExitStack
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class Patches(ExitStack):
    """Each takes effect at once, and `close` undoes them, last first."""

    def set_item(self, table: dict[str, Any], key: str, value: Any) -> None:
        if key in table:
            self.callback(table.__setitem__, key, table[key])
        else:
            self.callback(table.pop, key, None)
        table[key] = value

    def set_attribute(self, owner: Any, name: str, value: Any) -> None:
        if name in vars(owner):
            self.callback(setattr, owner, name, vars(owner)[name])
        else:
            self.callback(delattr, owner, name)
        setattr(owner, name, value)

    def when_imported(self, name: str, patch: Callable[[Any], None]) -> None:
        """Call `patch` with a module, now or as soon as somebody else imports it.

        To import IDAES ourselves would cost seconds, in scripts that do not use it.
        """
        if name in sys.modules:
            patch(sys.modules[name])
        else:
            finder = _Watcher(name, patch)
            sys.meta_path.insert(0, finder)
            self.callback(sys.meta_path.remove, finder)


class _Watcher(MetaPathFinder):
    def __init__(self, name: str, patch: Callable[[Any], None]) -> None:
        self._name = name
        self._patch = patch

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name != self._name:
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            spec = finder.find_spec(name, path, target) if hasattr(finder, "find_spec") else None
            if spec is not None and spec.loader is not None:
                spec.loader = _PatchingLoader(spec.loader, self._patch)
                return spec
        return None


class _PatchingLoader(Loader):
    def __init__(self, loader: Loader, patch: Callable[[Any], None]) -> None:
        self._loader = loader
        self._patch = patch

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        module.__spec__.loader = module.__loader__ = self._loader  # the module keeps no trace of us
        self._loader.exec_module(module)
        self._patch(module)
