# %% Solution
def future_cost(kept, cost):
    return np.mean(cost(100 - kept - FEBRUARY))
