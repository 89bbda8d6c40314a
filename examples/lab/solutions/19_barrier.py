# %% Solution
central_point = 0.1 / slope


def newton_step(x, z, g, hessian, mu):
    dx = np.linalg.solve(hessian + np.diag(z / x), mu / x - g)
    return dx, mu / x - z - z / x * dx


def step_length(v, dv, tau):
    falling = dv < 0
    return min([1.0, *(-tau * v[falling] / dv[falling])])
