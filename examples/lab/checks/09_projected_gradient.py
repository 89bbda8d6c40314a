def by_solver(g, normals):
    """The d nearest to -g with A d = 0, and its multipliers, as `auglag` finds them."""
    m = pyo.ConcreteModel()
    m.d = pyo.Var([0, 1], initialize=0)
    d = np.array([m.d[0], m.d[1]])
    m.distance = pyo.Objective(expr=(d + g) @ (d + g) / 2)
    m.stays = pyo.Constraint(range(len(normals)), rule=lambda m, i: normals[i] @ d == 0)
    found = lab.trace(m, "auglag")
    return -np.array([*found.duals.values()]), [found.values[f"d[{j}]"] for j in (0, 1)]


names = ["slope", "roof"]
g, both = corner
mu, d = by_solver(g, both)
hint = "Multiply d = -g - A'mu by A, and set the result to 0."
mistakes = {"The normals are not of length 1, nor at right angles: solve with A A'.": -both @ g}
lab.expect("the multipliers at the corner", multipliers(g, both), mu, hint, mistakes)
lab.expect("the direction at the corner", direction(g, both), d, hint)
lab.expect("the constraint to let go", let_go, names[mu.argmin()], "Look at the signs of mu.")
kept = np.delete(both, mu.argmin(), axis=0)
_, d = by_solver(g, kept)
mistakes = {"That is the part along the normal, which is to be taken away.": -g - d}
lab.expect("the direction from the corner", direction(g, kept), d, hint, mistakes)

g = random.normal(size=2)
mu, d = by_solver(g, kept)
lab.expect("the multiplier of another gradient", multipliers(g, kept), mu, hint)
lab.expect("its direction", direction(g, kept), d, hint)
