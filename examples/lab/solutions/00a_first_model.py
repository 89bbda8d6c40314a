# %% Solution
def best_box(volume):
    box = pyo.ConcreteModel()
    box.side = pyo.Var(bounds=(0, None), initialize=1)
    box.height = pyo.Var(bounds=(0, None), initialize=1)
    box.cardboard = pyo.Objective(expr=box.side**2 + 4 * box.side * box.height)
    box.holds = pyo.Constraint(expr=box.side**2 * box.height == volume)
    pyo.SolverFactory("auglag").solve(box)
    return box
