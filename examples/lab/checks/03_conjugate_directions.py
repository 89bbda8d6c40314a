g, g_new, d = np.array([2.0, 0.0]), np.array([1.0, 2.0]), np.array([-1.0, 1.0])
mistakes = {
    "That is steepest descent: beta is 0.": [-1, -2],
    "The sign of beta is wrong.": [0, -3],
    "Fletcher and Reeves's beta needs an exact search. Use y.": [-2.25, -0.75],
}
hint = "Multiply d_new = -g_new + beta d by y, and solve for beta."
lab.expect("one direction", next_direction(g, g_new, d), [-2, -1], hint, mistakes)

H, x = np.diag([1.0, 3.0, 10.0, 30.0, 100.0]), random.uniform(0.5, 1.5, 5)
d = -H @ x
for _ in range(5):
    g, x = H @ x, x - (x @ H @ d) / (d @ H @ d) * d
    d = next_direction(g, H @ x, d)
lab.expect("the point after five steps in five variables", x, np.zeros(5), hint)
