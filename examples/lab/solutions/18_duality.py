# %% Solution
def outputs(price):
    return np.clip(price / c, 0, u)


def dual_function(price):
    x = outputs(price)
    return c @ x**2 / 2 + price * (demand - x.sum())


best_price = (demand - 4) / (1 / 2 + 1 / 4)  # the first plant is full, and the others make p / c
