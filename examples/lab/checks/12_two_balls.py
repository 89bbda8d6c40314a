from optmodel_solvers.ball import minimise_on_two_balls

right = x @ next(c.step for c in two_ball_candidates(*data) if c.case == "rim")
mistakes = {"|x + s|^2 holds 2 x's.": 2 * right, "|x + s|^2 holds |x|^2 too.": right + x @ x / 2}
hint = "Subtract |s|^2 = trust^2 from |x + s|^2 = radius^2."
lab.expect("the rim's plane", rim_constant(x, radius, trust), right, hint, mistakes)

for quadratic in data[:2], (np.diag([1.0, 2.0]), np.array([-1.5, -5.2])):
    candidates = two_ball_candidates(*quadratic, x, radius, trust)
    best = minimise_on_two_balls(*quadratic, x, radius, trust)
    mistakes = {
        f"{c.case} "
        + ("is feasible, but not the lowest." if c.feasible else "is outside a ball."): c.step
        for c in candidates
    }
    answer = best_step(candidates, x, radius, trust)
    lab.expect(f"the step, of the case {best.case}", answer, best.step, "Pick one.", mistakes)

trust = random.uniform(1.1, 1.9)
lab.expect("another rim", rim_constant(x, radius, trust), (3 - trust**2) / 2, "Use `trust`.")
