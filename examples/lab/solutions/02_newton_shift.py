# %% Solution
def first_shift(hessian):
    shift = 0
    while np.linalg.eigvalsh(hessian).min() + shift <= 0:
        shift += 3
    return shift


def direction(g, hessian, shift):
    return np.linalg.solve(hessian + shift * np.eye(len(g)), -g)
