# %% Solution
def good_units(hessian):
    return 1 / np.sqrt(hessian.diagonal())
