# %% Solution
def estimate(h, shift, rho):
    return rho * (h + shift)


def next_shift(h, shift, rho):
    return h + shift
