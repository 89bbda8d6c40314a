hint = "The least eigenvalue, plus the shift, must be above 0."
lab.expect("the shift at the start", first_shift(H), 9, hint, {"Go up in threes.": 8})
mistakes = {"A positive diagonal is not enough: look at the eigenvalues.": 0}
lab.expect("a full matrix", first_shift(np.array([[1.0, 5.0], [5.0, 1.0]])), 6, hint, mistakes)
lab.expect("a singular matrix", first_shift(np.diag([0.0, 1.0])), 3, hint)
lab.expect("a convex function", first_shift(np.eye(2)), 0, "Try 0 first.")

right = [shifted.history[1].tables["direction"][name] for name in ("x[1]", "x[2]")]
mistakes = {
    "That is plain Newton: the shift is missing.": [-1 / 8, -3],
    "The shift goes on the diagonal only.": [-65 / 70, 15 / 70],
}
lab.expect("the direction", direction(g, H, 9), right, "Solve the linear system.", mistakes)

threes, d = random.integers(1, 20), random.normal(size=3)
other = np.diag([1 - 3.0 * threes, 2, 5])
lab.expect("the shift of another matrix", first_shift(other), 3 * threes, hint)
g = -(other.diagonal() + 3 * threes) * d
lab.expect("its direction", direction(g, other, 3 * threes), d, "Use all three arguments.")
