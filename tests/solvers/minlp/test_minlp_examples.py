"""The mixed-integer examples, each against an independent answer."""

import itertools
import runpy

import numpy as np
import pytest
from locations import ROOT


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def test_the_process_example():
    assert example("process_synthesis")["m"].profit() == pytest.approx(
        1.9231, abs=1e-4
    )  # published


def test_the_pipe_example_against_enumeration():
    m = example("pipe_sizes")["m"]
    found, costs = m.cost(), []
    for sizes in itertools.product(list(m.catalogue)[2:], repeat=4):  # narrower ones never suffice
        m.diameter.set_values(dict(zip(m.pipes, sizes, strict=True)))
        if all(row.uslack() >= 0 for row in m.pressure.values()):
            costs.append(m.cost())
    assert found == pytest.approx(min(costs))


def test_the_disjunctive_example_against_a_grid():
    scope = example("disjunctive")
    rim = np.exp(1j * np.linspace(0, 2 * np.pi, 5000))
    costs = [
        rent
        + sum(abs(complex(*centre) + radius * rim - complex(*c)) for c in scope["CUSTOMERS"]).min()
        for centre, radius, rent in scope["ZONES"].values()
    ]
    assert scope["m"].cost() == pytest.approx(min(costs), abs=1e-4)
