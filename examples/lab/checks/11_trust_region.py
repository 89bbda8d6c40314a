from optmodel_solvers.ball import minimise_on_ball

mistakes = {"That root is the local minimiser: B + mu I is not positive semidefinite.": 1.2987}
right, hint = minimise_on_ball(B, g, radius).trust_multiplier, "Take the root furthest right."
lab.expect("mu in the picture", multiplier(B, g, radius), right, hint, mistakes, 1e-3)

full = np.array([[1.0, 3.0], [3.0, 2.0]])
right, hint = minimise_on_ball(full, g, 0.5).trust_multiplier, "Use eigenvalues, not the diagonal."
lab.expect("mu for a full matrix", multiplier(full, g, 0.5), right, hint, tol=1e-3)
hint = "Newton's step is inside this ball, so the ball plays no part."
lab.expect("mu for a convex quadratic", multiplier(np.eye(2), g, 5.0), 0, hint, tol=1e-3)

g = random.uniform(1, 3, 2)
right, hint = minimise_on_ball(B, g, radius).trust_multiplier, "Use `g`."
lab.expect("mu for another gradient", multiplier(B, g, radius), right, hint, tol=1e-3)
