# %% Solution
def multiplier(hessian, g, radius):
    low = max(0.0, -np.linalg.eigvalsh(hessian)[0])
    high = low + np.linalg.norm(g) / radius  # from here on, the step is short enough
    for _ in range(50):
        mu = (low + high) / 2
        step = np.linalg.solve(hessian + mu * np.eye(len(g)), -g)
        low, high = (mu, high) if np.linalg.norm(step) > radius else (low, mu)
    return high
