# %% Solution
def choice(centre, gradient, radius):
    return np.clip(centre - np.sign(gradient) * np.floor(radius), 0, 4)


missed = (1, 2)
