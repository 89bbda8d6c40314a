"""Choose the pipes of a gravity main from a catalogue, at least cost.

Each pipe loses head by the Hazen-Williams formula, and each village needs some pressure.
"""

import pyomo.environ as pyo

import optmodel  # noqa: F401

#: Length (m), flow (m3/s), and the head that may be lost up to the pipe's end (m).
PIPES = {
    "hill": (900, 0.12, 12),
    "ford": (1500, 0.08, 21),
    "mill": (700, 0.05, 24),
    "port": (1200, 0.02, 33),
}
ROUGHNESS = 130

m = pyo.ConcreteModel()
m.pipes = pyo.Set(initialize=list(PIPES))
m.catalogue = pyo.Set(initialize=[0.08, 0.1, 0.125, 0.15, 0.2, 0.25, 0.3, 0.4])
m.diameter = pyo.Var(m.pipes, domain=m.catalogue)


def loss(pipe):
    length, flow, _ = PIPES[pipe]
    return 10.67 * length * (flow / ROUGHNESS) ** 1.852 / m.diameter[pipe] ** 4.87


@m.Constraint(m.pipes)
def pressure(m, end):
    return (
        sum(loss(pipe) for pipe in m.pipes if m.pipes.ord(pipe) <= m.pipes.ord(end))
        <= PIPES[end][2]
    )


m.cost = pyo.Objective(expr=sum(800 * PIPES[p][0] * m.diameter[p] ** 1.5 for p in m.pipes))

results = pyo.SolverFactory("outer_approx").solve(m)
pyo.assert_optimal_termination(results)
print(results.solver.message)
for pipe in m.pipes:
    print(f"{pipe}: {1000 * m.diameter[pipe].value:.0f} mm")
