# %% Solution
def value_before(storage, release, value):
    return value + 0.02 * release * np.exp(-0.02 * storage)
