"""Run a test file or a notebook of IDAES, WaterTAP or PrOMMiS, and save some of its solves.

A flowsheet is initialised by a chain of solves, each of which starts where the last one ended.
POUNCE stands in for Ipopt along that chain, so that no saved problem depends on optmodel.
A solve is named by its place, a test or a notebook's cell, and by its number in that place.
With no place, its number is counted through the whole file.
"""

from __future__ import annotations

import contextlib
import json
import os
import runpy
import sys
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
import pytest
from pyomo.common.collections import Bunch
from pyomo_pounce.pounce_solver import POUNCE

from . import nlfile

#: The options of Ipopt that POUNCE gets. The others tune Ipopt's own linear solvers and log.
PASSED_ON = ("tol", "constr_viol_tol", "max_iter", "bound_push", "mu_init", "bound_relax_factor")
WATERTAP_DEFAULTS = {"tol": 1e-8, "constr_viol_tol": 1e-8, "bound_relax_factor": 0.0}


class Finished(KeyboardInterrupt):
    """Every wanted solve is saved. Flowsheets and pytest would catch any other exception."""


class Recorder:
    """Counts the solves and saves the wanted ones. It is also a plugin of pytest."""

    def __init__(self, wanted: dict[tuple[str, int], Path]) -> None:
        self.wanted = dict(wanted)
        self.total = 0
        self.enter("import")

    def enter(self, place: str) -> None:
        self.place = place
        self.count = 0

    def see(self, model: Any) -> None:
        self.count += 1
        self.total += 1
        for key in (self.place, self.count), ("", self.total):
            if path := self.wanted.pop(key, None):
                nlfile.write(model, path)
        if not self.wanted:
            raise Finished

    def pytest_collection_modifyitems(self, items: list[Any]) -> None:
        """The tests of a class build on each other, so only a whole class can be left out."""
        classes = {place.partition("::")[0] for place, _ in self.wanted}
        if classes and "" not in classes:
            items[:] = [item for item in items if item.cls is None or item.cls.__name__ in classes]

    def pytest_runtest_logstart(self, nodeid: str) -> None:
        self.enter(nodeid.partition("::")[2])


class StandIn(POUNCE):
    """POUNCE under one of Ipopt's names, which shows each model to `see` before it solves it."""

    def __init__(self, see: Callable[[Any], None], alias: str, **keywords: Any) -> None:
        super().__init__()
        self.see = see
        self.alias = alias
        self.config = Bunch(writer_config=Bunch(**dict(keywords.get("writer_config", {}))))
        if alias == "ipopt-watertap":
            self.options.update(WATERTAP_DEFAULTS | {"nlp_scaling_method": "user-scaling"})
        self.options.update(dict(keywords.get("options") or {}))

    def solve(self, model: Any, **keywords: Any) -> Any:
        self.see(model)
        asked = dict(self.options) | dict(keywords.get("options") or {})
        options = {name: asked[name] for name in PASSED_ON if name in asked}
        scaled = self.config.writer_config.scale_model
        if scaled or asked.get("nlp_scaling_method") == "user-scaling":
            options["nlp_scaling_method"] = "user-scaling"
        return POUNCE().solve(model, options=options)


def play(source: str, recorder: Recorder) -> None:
    """Run an installed file, such as "idaes/models/unit_models/tests/test_cstr.py"."""
    package, _, inside = source.partition("/")
    spec = find_spec(package)
    assert spec is not None and spec.submodule_search_locations, f"{package} is not installed"
    path = Path(next(iter(spec.submodule_search_locations)), inside)
    _stand_in_for_ipopt(recorder.see)
    with contextlib.suppress(Finished):
        if path.suffix == ".ipynb":
            _run_notebook(path, recorder)
        elif not path.name.startswith("test_"):
            runpy.run_path(str(path), run_name="__main__")
        else:
            flags = "-p no:cacheprovider --noconftest -q --tb=line --show-capture=no -W ignore"
            settings = ["-c", os.devnull, "--rootdir", str(path.parent)]
            pytest.main([str(path), *flags.split(), *settings], plugins=[recorder])


def _stand_in_for_ipopt(see: Callable[[Any], None]) -> None:
    with contextlib.suppress(ImportError):
        import watertap_solvers  # noqa: F401  It registers its own solver, which must come first.

    for alias in "ipopt", "ipopt_v2", "ipopt-watertap":
        pyo.SolverFactory.unregister(alias)
        pyo.SolverFactory.register(alias)(partial(StandIn, see, alias))


def _run_notebook(path: Path, recorder: Recorder) -> None:
    sys.path.insert(0, str(path.parent))
    scope = {"__name__": "__main__"}
    for number, cell in enumerate(json.loads(path.read_text("utf-8"))["cells"], 1):
        if cell["cell_type"] == "code":
            recorder.enter(f"cell {number}")
            try:
                exec("".join(cell["source"]), scope)
            except Exception as error:  # a picture, or a check of Ipopt's last digits
                print(f"cell {number}: {error!r}")
