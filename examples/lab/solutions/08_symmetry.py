# %% Solution
bad_start = (3, 0)


def perturbed(x, u, delta):
    return x + delta * (2 * u - 1) * np.maximum(1, abs(x))
