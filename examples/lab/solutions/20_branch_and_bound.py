# %% Solution
def branch(lower, upper, y):
    j = abs(y - y.round()).argmax()
    below, above = upper.copy(), lower.copy()
    below[j], above[j] = np.floor(y[j]), np.ceil(y[j])
    return [(lower, below), (above, upper)]


def can_prune(bound, incumbent):
    return bound >= incumbent


optimum = search(branch, can_prune)[0]
