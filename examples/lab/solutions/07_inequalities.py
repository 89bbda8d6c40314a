# %% Solution
def term(g, mu, rho):
    h = max(g, -mu / rho)
    return mu * h + rho * h**2 / 2


def next_multiplier(g, mu, rho):
    return max(0, mu + rho * g)
