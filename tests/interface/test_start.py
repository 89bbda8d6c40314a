"""What a new process imports, and what it can do without."""

import sys

from programs import output

SOLVE = """
m = pyo.ConcreteModel()
m.x = pyo.Var(range(2), bounds=(1, 5), initialize=2)
m.cost = pyo.Objective(expr=m.x[0] * m.x[1] + m.x[0])
m.sphere = pyo.Constraint(expr=m.x[0] ** 2 + m.x[1] ** 2 == 9)
assert pyo.SolverFactory("auglag").solve(m).solver.termination_condition == "optimal"
"""


def test_a_small_solve_loads_little_of_scipy_and_leaves_the_rest_working(tmp_path):
    script = f"""
import sys, pyomo.environ as pyo, optmodel
{SOLVE}
print([m for m in ("scipy.sparse", "scipy.linalg", "scipy.stats", "highspy") if m in sys.modules])
from pyomo.common.dependencies import scipy, scipy_available
assert scipy_available and "scipy.stats" in sys.modules  # which Pyomo's own code relies on
assert scipy.linalg.solve([[2.0]], [4.0]) == 2 and scipy.linalg._flapack.dsytrf
"""
    assert output(sys.executable, "-c", script, folder=tmp_path).strip() == "[]"


def test_a_change_in_pyomos_new_interface_disables_only_that(tmp_path):
    script = f"""
import sys, warnings, pyomo.environ as pyo
for name in [name for name in sys.modules if name.startswith("pyomo.contrib.solver")]:
    sys.modules[name] = None
warnings.showwarning = lambda message, *_: print(message)
import optmodel
{SOLVE}"""
    said = output(sys.executable, "-c", script, folder=tmp_path)
    assert said.count("pyomo.environ.SolverFactory has them") == 1
