"""External functions from a library that follows AMPL's protocol."""

import shutil
import subprocess

import pyomo.environ as pyo
import pytest
from models import build, optimum, values
from pytest import approx

from optmodel import ModelError, PersistentSolver

SOURCE = r"""
#include <math.h>
typedef struct { int n, nr, *at; double *ra; const char **sa; double *derivs, *hes; char *dig;
                 void *info, *exports, *f, *tva; const char *error; } Call;
typedef struct Exports { void *log;
    void (*add)(const char *, double (*)(Call *), int, int, void *, struct Exports *); } Exports;
static double minus_log(Call *c) {
    double x = c->ra[0];
    if (x <= 0) { c->error = "not positive"; return 0; }
    if (c->derivs) c->derivs[0] = -1 / x;
    if (c->hes) c->hes[0] = 1 / (x * x);
    return -log(x);
}
static double silent(Call *c) { return (c->ra[0] - 3) * (c->ra[0] - 3); }
static double no_gradient(Call *c) { if (c->derivs) c->error = "'none"; return silent(c); }
static double no_hessian(Call *c) {
    if (c->derivs) c->derivs[0] += 2 * (c->ra[0] - 3);
    if (c->hes) c->error = "\"none";
    return silent(c);
}
void funcadd_ASL(Exports *e) {
    e->add("minus_log", minus_log, 0, 1, 0, e);
    e->add("silent", silent, 0, 1, 0, e);
    e->add("no_gradient", no_gradient, 0, 1, 0, e);
    e->add("no_hessian", no_hessian, 1, 2, 0, e);
}
"""


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    if not shutil.which("gcc"):
        pytest.skip("it needs gcc")
    folder = tmp_path_factory.mktemp("library")
    (folder / "f.c").write_text(SOURCE)
    subprocess.run(["gcc", "-shared", "-fPIC", "f.c", "-o", "f.so", "-lm"], cwd=folder, check=True)
    return str(folder / "f.so")


def calling(library, name, start, goal):
    m = build([start])
    m.f = pyo.ExternalFunction(library=library, function=name)
    m.goal = pyo.Objective(expr=goal(m.f, m.x[0]))
    return m


def test_an_error_means_undefined(library):
    optimum(m := calling(library, "minus_log", 3, lambda f, x: f(x) + (x + 1) ** 2))
    assert values(m) == approx([(3**0.5 - 1) / 2])
    m.k = pyo.Var()
    m.k.fix(-1)
    m.goal.expr += m.f(m.k)
    with pytest.raises(ModelError, match="'goal' cannot be evaluated"):
        optimum(m)


@pytest.mark.parametrize("name", ["silent", "no_gradient", "no_hessian"])
def test_a_missing_derivative_is_not_zero(library, name):
    optimum(m := calling(library, name, 0, lambda f, x: f("a word first", x)))
    assert values(m) == approx([3])


def test_what_is_missing_is_named(library, tmp_path):
    with pytest.raises(ModelError, match=r"'f' needs the compiled library '.*absent\.so'"):
        optimum(calling(str(tmp_path / "absent.so"), "f", 0, lambda f, x: f(x)))
    with pytest.raises(ModelError, match="calls 'cbrt', which the library"):
        optimum(calling(library, "cbrt", 0, lambda f, x: f(x)))


def test_a_string_in_a_mutable_parameter_may_change():
    m = build([0])
    m.kind = pyo.Param(mutable=True, initialize="a", within=pyo.Any)
    m.f = pyo.ExternalFunction(lambda x, kind: (x - {"a": 1, "b": 5}[kind]) ** 2)
    m.goal = pyo.Objective(expr=m.f(m.x[0], m.kind))
    solver = PersistentSolver(m)
    for kind, centre in ("a", 1), ("b", 5):
        m.kind = kind
        solver.solve()
        assert values(m) == approx([centre])
