B, s = np.diag(random.uniform(1, 2, 3)), random.uniform(0.5, 1.5, 3)
y = s * random.uniform(3, 9, 3)
# The inverse of the update has a formula of its own, which shares nothing with the student's.
projector = np.eye(3) - np.outer(s, y) / (s @ y)
right = np.linalg.inv(projector @ np.linalg.inv(B) @ projector.T + np.outer(s, s) / (s @ y))
seen, miss = B + np.outer(y, y) / (s @ y), y - B @ s
mistakes = {
    "The old curvature along s is still there: b is not 0.": seen,
    "The sign of b is wrong.": 2 * seen - right,
    "That is the update of the inverse of B.": np.linalg.inv(right),
    "That is the symmetric rank-one update.": B + np.outer(miss, miss) / (miss @ s),
}
hint = "Multiply the correction by s, and compare the terms in y and in B s."
lab.expect("the update", bfgs(B, s, y), right, hint, mistakes)
lab.expect("a step with negative curvature", bfgs(B, s, -y), B, "Return B if s'y <= 0.")
lab.expect("the end of the valley", minimise(bfgs)[-1], [1, 1], hint)
