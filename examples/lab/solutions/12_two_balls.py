# %% Solution
def rim_constant(x, radius, trust):
    return (radius**2 - trust**2 - x @ x) / 2


def best_step(candidates, x, radius, trust):
    def feasible(s):
        return np.linalg.norm(s) <= trust + 1e-9 and np.linalg.norm(x + s) <= radius + 1e-9

    return min((c for c in candidates if feasible(c.step)), key=lambda c: c.value).step
