# %% Solution
def minimiser(rho):
    return 1 - 1 / (2 * rho)


def penalty_for(violation):
    return 1 / (2 * violation)
