mistakes = {"That is the optimum. The barrier keeps x away from its bound.": 0}
hint = "The derivative is slope - mu / x."
lab.expect("the central point", central_point, 0.1 / slope, hint, mistakes)

x, z = random.uniform(0.5, 3, (2, 2))
g, mu = linear + H @ x, 0.5


def both_steps(multipliers, target):
    matrix = np.block([[H, -np.eye(2)], [np.diag(multipliers), np.diag(x)]])
    return np.linalg.solve(matrix, [*(z - g), *(target - x * z)]).reshape(2, 2)


mistakes = {"That step aims at mu = 0, and not at the central path.": both_steps(z, 0)}
hint = "The second equation gives dz = mu / x - z - (z / x) dx. Put that into the first."
lab.expect("the Newton step", newton_step(x, z, g, H, mu), both_steps(z, mu), hint, mistakes)

hint = "Only the entries that fall can reach their bound."
mistakes = {"That goes all the way to the bound: multiply by tau.": 0.25}
lab.expect("a step that is cut", step_length(x, x * [-4, 5], 0.9), 0.225, hint, mistakes)
lab.expect("a short step", step_length(x, -x / 10, 0.9), 1, "The length is never above 1.")
lab.expect("a step away from the bounds", step_length(x, x, 0.9), 1, hint)
lab.expect("the end of the path", interior_point(newton_step, step_length, 0.2)[-1], [2, 0], hint)
