"""PyNumero's evaluator and IDAES's functions, without their compiled libraries."""

import math
import pickle
import sys
from importlib import import_module

import numpy as np
import pyomo.environ as pyo
import pytest
from models import build, optimum
from programs import output
from pyomo.contrib.pynumero import asl
from pyomo.contrib.pynumero.exceptions import PyNumeroEvaluationError
from pyomo.contrib.pynumero.interfaces.ampl_nlp import AslNLP
from pyomo.contrib.pynumero.interfaces.pyomo_nlp import PyomoNLP
from pyomo.core.base.external import AMPLExternalFunction
from pytest import approx

from optmodel import ModelError, UnsupportedModelError, read_model, stand_in_for, to_pyomo
from optmodel.interface.patches import Patches

pytestmark = pytest.mark.skipif(asl.AmplInterface.available(), reason="the library is installed")


@pytest.fixture
def ipopt():
    with stand_in_for("ipopt"):
        yield


def small(sense=pyo.minimize):
    return build([2, 3], lambda x, y: x * x * y, lambda x, y: [pyo.log(x) * y == 1], None, sense)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_evaluator_gives_the_derivatives_of_the_minimisation(ipopt, sense):
    nlp = PyomoNLP(small(sense))
    nlp.set_duals(np.array([5.0]))
    nlp.set_obj_factor(0.5)
    assert nlp.evaluate_objective() == sense * 12
    assert nlp.evaluate_grad_objective() == approx(sense * np.array([12, 4]))
    assert nlp.evaluate_constraints() == approx([3 * math.log(2) - 1])
    assert nlp.evaluate_jacobian().toarray() == approx(np.array([[1.5, math.log(2)]]))
    hessian = sense * 0.5 * np.array([[6, 4], [4, 0]]) + 5 * np.array([[-0.75, 0.5], [0.5, 0]])
    assert nlp.evaluate_hessian_lag().toarray() == approx(hessian)
    nlp.set_primals(np.array([-1.0, 3]))
    assert nlp.evaluate_objective() == sense * 3
    with pytest.raises(PyNumeroEvaluationError, match="Error in AMPL evaluation"):
        nlp.evaluate_constraints()


def test_the_evaluator_reads_a_file_by_its_stub(ipopt, tmp_path):
    small().write(str(tmp_path / "small.nl"))
    assert AslNLP(str(tmp_path / "small")).init_primals().tolist() == [2, 3]


def roots():
    """z^3 - 7 z + d has the roots -3, 1 and 2 for d = 6."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], initialize={0: 5, 1: 20})
    for name in "cubic_root_l", "cubic_root_h", "cbrt":
        m.add_component(name, pyo.ExternalFunction(library=None, function=name))
    d, u = m.x.values()
    m.high = pyo.Constraint(expr=m.cubic_root_h(0, -7, d) == 2)
    m.low = pyo.Constraint(expr=m.cubic_root_l(0, -7, d) == -m.cbrt(u))
    m.goal = pyo.Objective(expr=d)
    return m


def test_what_was_made_under_the_stand_in_outlives_it():
    finders, new = list(sys.meta_path), pyo.ExternalFunction.__new__
    with stand_in_for("ipopt"), stand_in_for("cyipopt"):
        m = roots()
        nlp = PyomoNLP(m)
        assert type(pyo.ExternalFunction(library=None, function="h")) is AMPLExternalFunction
        with pytest.raises(ModelError, match="'cbrt' takes 1 arguments, not 2"):
            m.cbrt(1, 2)
        with pytest.raises(ModelError, match=r"'h' needs .* `idaes get-extensions`"):
            pyo.ExternalFunction(library=m.cbrt._library, function="h")
    assert (sys.meta_path, pyo.ExternalFunction.__new__) == (finders, new)
    assert not asl.AmplInterface.available()
    assert type(pyo.ExternalFunction(library=None, function="cbrt")) is AMPLExternalFunction
    nlp.set_primals(np.array([6.0, 27.0]))
    assert nlp.evaluate_constraints() == approx([0, 0], abs=1e-12)
    assert nlp.evaluate_jacobian().toarray() == approx(np.array([[-1 / 5, 0], [-1 / 20, 1 / 27]]))
    for twin in m.clone(), pickle.loads(pickle.dumps(m)):
        optimum(twin)
        assert [x.value for x in twin.x.values()] == approx([6, 27])
        assert pyo.value(twin.low.body) == approx(0, abs=1e-8)
    assert m.cbrt.evaluate_fgh([8]) == (2, [approx(1 / 12)], [approx(-1 / 144)])
    with pytest.raises(UnsupportedModelError, match="cannot be rebuilt"):
        to_pyomo(read_model(m))


def test_all_the_calls_of_one_function_are_evaluated_together(ipopt):
    m = build([1] * 50)
    m.root = pyo.ExternalFunction(library=None, function="cubic_root_h")
    m.goal = pyo.Objective(expr=sum(m.root(0, -7, d) for d in m.x.values()))
    assert len(read_model(m).functions.evaluator.graph.groups) == 1


def test_an_installed_library_is_left_alone(monkeypatch):
    monkeypatch.setattr(asl.AmplInterface, "libname", sys.executable)
    init = asl.AmplInterface.__init__
    with stand_in_for("ipopt"):
        assert asl.AmplInterface.__init__ is init
        function = pyo.ExternalFunction(library=sys.executable, function="cbrt")
        assert type(function) is AMPLExternalFunction


def test_a_module_is_patched_when_it_is_imported_and_keeps_its_own_loader(tmp_path, monkeypatch):
    (tmp_path / "late.py").write_text("size = 1")
    monkeypatch.syspath_prepend(tmp_path)
    with Patches() as patches:
        patches.when_imported("late", lambda module: patches.set_attribute(module, "size", 2))
        assert "late" not in sys.modules
        late = import_module("late")
        assert late.size == 2 and late.__loader__.get_source("late") == "size = 1"
    assert sys.modules.pop("late").size == 1


IDAES = """
import sys, optmodel, pytest
with optmodel.stand_in_for("ipopt"):
    assert "idaes" not in sys.modules
    import pyomo.environ as pyo
    from idaes.core.solvers import petsc
    from idaes.core.util.functions import functions_available, functions_lib
    from idaes.models.properties.general_helmholtz import HelmholtzParameterBlock
    from idaes.models.properties.modular_properties.eos import ceos_common as cubic
    assert functions_available() and not petsc.petsc_available()
    m = pyo.ConcreteModel()
    m.cbrt = pyo.ExternalFunction(library=functions_lib(), function="cbrt")
    z = cubic.CubicThermoExpressions(m).z_liq(b=0, c=-7, d=6)
    with pytest.raises(RuntimeError, match="not available. .* `idaes get-extensions`"):
        m.steam = HelmholtzParameterBlock(pure_component="h2o")
    with pytest.raises(RuntimeError, match="No PETSc .* `idaes get-extensions`"):
        pyo.SolverFactory("petsc_snes").executable()
print(round(pyo.value(z + m.cbrt(1000)), 9), functions_lib(), cubic.cubic_roots_available())
"""


def test_idaes_finds_its_functions_and_is_told_what_else_to_install(tmp_path, monkeypatch):
    """Its import changes Pyomo's settings, so it gets its own process."""
    monkeypatch.setenv("IDAES_DATA", str(tmp_path))  # where no extensions are
    assert output("python", "-c", IDAES, folder=tmp_path).splitlines()[-1] == "7.0 None False"
