# %% Solution
def least_cost(protein):
    model = ration(protein)
    results = solver.solve(model)
    return pyo.value(model.cost) if pyo.check_optimal_termination(results) else "infeasible"


innocent = "energy"
