# %% Solution
def multiplier(x):
    gradient, normal = np.array([6 * x[0], -2 * x[1]]), 2 * x
    return -(gradient @ normal) / (normal @ normal)


def curvature(x):
    z = np.array([-x[1], x[0]]) / np.linalg.norm(x)
    return z @ (np.diag([6, -2]) + 2 * multiplier(x) * np.eye(2)) @ z
