# %% Solution
def multipliers(g, normals):
    return np.linalg.solve(normals @ normals.T, -normals @ g)


def direction(g, normals):
    return -g - normals.T @ multipliers(g, normals)


let_go = "slope"
