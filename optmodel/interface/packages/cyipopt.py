"""`cyipopt` of the legacy factory: its `config`, its callback, and its signs of multipliers."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NoReturn, TextIO

from pyomo.common.modeling import unique_component_name
from pyomo.contrib.pynumero.algorithms.solvers.cyipopt_solver import PyomoCyIpoptSolver
from pyomo.core import Objective

from ...errors import OptmodelWarning
from ..ipopt.solvers import Ipopt, take
from ..patches import Patches
from . import pynumero

if TYPE_CHECKING:
    from ...result import Step
    from ..ipopt.session import IpoptSession

#: Ipopt's `ApplicationReturnStatus`, for each code that its executable gives.
_RETURN_CODES = {0: 0, 200: 2, 300: 4, 400: -1, 401: -4, 402: -5, 403: 5, 500: -2, 550: -13}


class CyIpopt(Ipopt):
    CONFIG = PyomoCyIpoptSolver.CONFIG

    def __init__(self, **keywords: Any) -> None:
        self.config = self.CONFIG(take(keywords, self.CONFIG))
        super().__init__(**keywords)

    def solve(self, model: Any, **keywords: Any) -> Any:
        config = self.config(take(keywords, self.CONFIG), preserve_implicit=True)
        options = config.options.value()
        if config.halt_on_evaluation_error:
            message = "halt_on_evaluation_error has no effect: an undefined step is shortened."
            warnings.warn(message, OptmodelWarning, stacklevel=2)
        callback = config.intermediate_callback
        nlp = _Nlp(model) if config.return_nlp or callback else None
        if nlp and callback:
            options["callback"] = nlp.step_callback(callback)
        results = super().solve(
            model, tee=config.tee, load_solutions=config.load_solutions, options=options, **keywords
        )
        results.solver.return_code = _RETURN_CODES[results.solver.id]
        if not (nlp and config.return_nlp):
            return results
        nlp.move_to(results.details.values, results.details.duals)
        return results, nlp.pynumero

    def _session(
        self, layers: Sequence[Mapping[str, Any]], streams: Sequence[TextIO]
    ) -> IpoptSession:
        from .cyipopt_session import CyIpoptSession  # NumPy and SciPy load at the first solve

        return CyIpoptSession(self.method, layers, streams)


class _Nlp:
    """PyNumero's view of a model, which a callback and `return_nlp` hand to the user."""

    def __init__(self, model: Any) -> None:
        from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
        from pyomo.contrib.pynumero.interfaces.pyomo_grey_box_nlp import PyomoNLPWithGreyBoxBlocks
        from pyomo.contrib.pynumero.interfaces.pyomo_nlp import PyomoNLP

        objective = next(model.component_data_objects(Objective, active=True), None)
        self._sense = 1 if objective is None else int(objective.sense)
        with Patches() as patches:
            pynumero.supply(patches)
            if any(model.component_data_objects(ExternalGreyBoxBlock, active=True)):
                self.pynumero = PyomoNLPWithGreyBoxBlocks(model)
                return
            if objective is None:  # PyomoNLP insists on one
                name = unique_component_name(model, "_objective")
                model.add_component(name, Objective(expr=0.0))
                patches.callback(model.del_component, name)
            self.pynumero = PyomoNLP(model)

    def move_to(self, values: Mapping[str, float], duals: Mapping[str, float]) -> None:
        import numpy as np

        from ...translate.grey_box import pynumero_name

        nlp = self.pynumero
        x = zip(nlp.primals_names(), nlp.init_primals(), strict=True)
        nlp.set_primals(np.array([values.get(name, start) for name, start in x]))
        duals = {pynumero_name(name): dual for name, dual in duals.items()}
        y = [duals.get(name, 0.0) for name in nlp.constraint_names()]
        nlp.set_duals(-self._sense * np.array(y))

    def step_callback(self, callback: Callable[..., Any]) -> Callable[[Step], bool]:
        """Ours stops on a true result, and cyipopt's on a false one other than None."""
        # The newer of its two signatures has a thirteenth argument, in the second place.
        newer = len(inspect.signature(callback).parameters) == 13
        handles = (self.pynumero, _NoProblem()) if newer else (self.pynumero,)

        def on_step(step: Step) -> bool:
            self.move_to(step.values, step.duals)
            measures = step.measures
            figures = {
                "alg_mod": int(bool(measures.get("restoring"))),
                "iter_count": step.iteration,
                "obj_value": self._sense * step.objective,
                "inf_pr": step.violation,
                "inf_du": measures.get("dual", 0.0),
                "mu": measures.get("barrier", 0.0),
                "d_norm": 0.0,
                "regularization_size": measures.get("shift", 0.0),
                "alpha_du": 0.0,
                "alpha_pr": measures.get("step", 0.0),
                "ls_trials": 0,
            }
            go_on = callback(*handles, *figures.values())
            return go_on is not None and not go_on

        return on_step


class _NoProblem:
    """In the place of `cyipopt.Problem`, which reaches into Ipopt."""

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(
            f"optmodel stands in for cyipopt, and has no '{name}'. The callback's first argument "
            "is at the iterate: use its get_primals, get_duals and evaluate_constraints."
        )
